"""What one channel has yet to deliver, grouped by bed."""

import hashlib
import json
import threading
from collections.abc import Iterable
from dataclasses import dataclass

from hypnowatch.events import AlarmEvent, StageAlertEvent

Alert = AlarmEvent | StageAlertEvent
MOST_WAITING = 2000
MOST_IN_A_MESSAGE = 50


@dataclass(frozen=True)
class Message:
    bed: str
    alerts: tuple[Alert, ...]

    @property
    def urgent(self) -> bool:
        return any(isinstance(alert, AlarmEvent) and alert.state == "escalated" for alert in self.alerts)

    @property
    def id(self) -> str:
        return hashlib.sha256(repr([(alert.night, alert.seq) for alert in self.alerts]).encode()).hexdigest()[:32]

    @property
    def title(self) -> str:
        return _one_line(f"{'URGENT: ' if self.urgent else ''}{self.bed}")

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
        return json.dumps(
            {"id": self.id, "bed": self.bed, "title": self.title, "text": self.text, "events": events}
        ).encode()


class Outbox:
    """Bounded. A reminder replaces the one before it, and when it is full, alarms that are over go first."""

    def __init__(self, most: int = MOST_WAITING) -> None:
        self.dropped = 0
        self.filled = threading.Event()
        self._most = most
        self._lock = threading.Lock()
        self._waiting: dict[tuple[str, str], Alert] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, alert: Alert) -> None:
        with self._lock:
            self._waiting.pop(_key(alert), None)
            self._waiting[_key(alert)] = alert
            if len(self._waiting) > self._most:
                over = next((name for name, state in self._waiting if state == "cleared"), None)
                for key in [key for key in self._waiting if key[0] == over] or [self._least_urgent()]:
                    del self._waiting[key]
                    self.dropped += 1
            self.filled.set()

    def messages(self) -> list[Message]:
        """The next message of each bed, the urgent ones first. Alerts stay until they are ``delivered``."""
        by_bed: dict[str, list[Alert]] = {}
        with self._lock:
            for alert in self._waiting.values():
                by_bed.setdefault(alert.bed, []).append(alert)
        messages = [Message(bed, tuple(alerts[:MOST_IN_A_MESSAGE])) for bed, alerts in by_bed.items()]
        return sorted(messages, key=lambda message: not message.urgent)

    def delivered(self, alerts: Iterable[Alert]) -> None:
        with self._lock:
            for alert in alerts:
                if self._waiting.get(_key(alert)) is alert:
                    del self._waiting[_key(alert)]
            if not self._waiting:
                self.filled.clear()

    def _least_urgent(self) -> tuple[str, str]:
        return min(self._waiting, key=lambda key: key[1] == "escalated")


def _key(alert: Alert) -> tuple[str, str]:
    return (alert.id, alert.state) if isinstance(alert, AlarmEvent) else (f"{alert.night}:{alert.seq}", alert.type)


def _one_line(text: str) -> str:
    """Titles end up in mail and HTTP headers, where a line break would start another header."""
    return "".join(char if char.isprintable() else " " for char in text)
