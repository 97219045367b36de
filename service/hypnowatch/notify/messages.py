"""What a notifier sends, and the words that staff read."""

import hashlib
import json
from dataclasses import dataclass
from datetime import datetime

from hypnowatch.events import AlarmEvent, StageAlertEvent

Alert = AlarmEvent | StageAlertEvent


@dataclass(frozen=True)
class Update:
    """What a message tells of one alarm, or of one stage alert."""

    alerts: tuple[Alert, ...]
    """The events that the recipient has not had yet, oldest first."""
    latest: Alert
    """The event that says how things stand now."""
    began: datetime


@dataclass(frozen=True, eq=False)
class Message:
    bed: str
    updates: tuple[Update, ...]
    urgent: bool
    """Whether it must wake somebody."""

    @property
    def alerts(self) -> list[Alert]:
        alerts = [alert for update in self.updates for alert in update.alerts]
        return sorted(alerts, key=lambda alert: (alert.night, alert.seq))

    @property
    def id(self) -> str:
        places = [(alert.night, alert.seq) for alert in self.alerts]
        return hashlib.sha256(repr(places).encode()).hexdigest()[:32]

    @property
    def title(self) -> str:
        return _one_line(f"URGENT: {self.bed}" if self.urgent else self.bed)

    @property
    def text(self) -> str:
        lines = []
        for alert in self.alerts:
            state = alert.state if isinstance(alert, AlarmEvent) else ""
            prefix = {"cleared": "Over: ", "acknowledged": "Acknowledged: "}.get(state, "")
            lines.append(f"{alert.time:%H:%M:%S} {prefix}{alert.message}")
        hints = {alert.hint: None for alert in self.alerts if isinstance(alert, AlarmEvent) and alert.hint}
        return "\n".join(map(_one_line, [*hints, *lines]))

    def json(self) -> bytes:
        events = [alert.model_dump(mode="json") for alert in self.alerts]
        content = {"id": self.id, "bed": self.bed, "title": self.title, "text": self.text, "events": events}
        return json.dumps(content).encode()


def _one_line(text: str) -> str:
    """Titles end up in mail and HTTP headers, where a line break would start another header."""
    return "".join(char if char.isprintable() else " " for char in text)
