"""What a notifier sends: one bed's news, as text for people and as JSON for programs."""

import hashlib
import json
from dataclasses import dataclass
from enum import Enum, auto
from urllib.parse import quote

from hypnowatch.events import StageAlertEvent
from hypnowatch.live.bus import STATION
from hypnowatch.notify.wording import Alert, Update, one_line, page_text

MOST_CHARACTERS = 1000
"""Within Pushover's 1,024, Discord's 2,000 and ntfy's 4,096 bytes, also where a relay hides which service it is."""


class Loudness(Enum):
    WAKING = auto()
    NORMAL = auto()
    QUIET = auto()


@dataclass(frozen=True, eq=False)
class Message:
    bed: str
    updates: tuple[Update, ...]
    urgent: bool
    """Whether it must wake somebody."""
    public_url: str | None = None

    @property
    def alerts(self) -> list[Alert]:
        alerts = [alert for update in self.updates for alert in update.alerts]
        return sorted(alerts, key=lambda alert: (alert.night, alert.seq))

    @property
    def loudness(self) -> Loudness:
        if self.urgent:
            return Loudness.WAKING
        has_stage_alert = any(isinstance(update.latest, StageAlertEvent) for update in self.updates)
        return Loudness.NORMAL if has_stage_alert else Loudness.QUIET

    @property
    def title(self) -> str:
        return one_line(f"URGENT: {self.bed}" if self.urgent else self.bed)

    @property
    def link(self) -> str | None:
        if self.public_url is None:
            return None
        dashboard = f"{self.public_url.rstrip('/')}/"
        return dashboard if self.bed == STATION else f"{dashboard}#bed={quote(self.bed, safe='', errors='replace')}"

    def text(self, most_characters: int = MOST_CHARACTERS) -> str:
        """The link is left out if it would take more than half of the room."""
        if self.link is None or len(self.link) > most_characters // 2:
            return page_text(self.updates, most_characters)
        return f"{page_text(self.updates, most_characters - len(self.link) - 1)}\n{self.link}"

    def json(self) -> bytes:
        places = [(alert.night, alert.seq) for alert in self.alerts]
        content = {
            "id": hashlib.sha256(repr(places).encode()).hexdigest()[:32],
            "bed": self.bed,
            "title": self.title,
            "text": self.text(),
            "urgent": self.urgent,
            "url": self.link,
            "events": [alert.model_dump(mode="json") for alert in self.alerts],
        }
        return json.dumps(content).encode()
