"""The words of a page: what is wrong, what to do and since when, or what is well again. One cause is one line."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum, auto

from hypnowatch.core.causes import ALL_LEADS
from hypnowatch.events import AlarmEvent, StageAlertEvent

Alert = AlarmEvent | StageAlertEvent

MOST_LINES = 8
_ELLIPSIS = "..."
_NOTABLE_WAIT_S = 10.0
_WELL_AGAIN = {
    "signal_lost": "the signal is back",
    "rate_mismatch": "the sampling rate is right again",
    "not_staging": "sleep is being staged again",
    "lagging": "the computer keeps up again",
    "stalled": "the bed is being watched again",
    "disk_low": "the disk has enough space again",
    "recording_stopped": "the night is being recorded again",
    "nats_lost": "the station is connected again",
}


@dataclass(frozen=True)
class Update:
    """What a message tells of one alarm, or of one stage alert."""

    alerts: tuple[Alert, ...]
    """The events that the recipient has not had yet, oldest first."""
    latest: Alert
    """The event that says how things stand now."""
    began: datetime
    unanswered_s: float = 0.0
    """How long it has been ringing."""
    still_open: tuple[str, ...] = ()
    """The leads of its group whose alarms are open."""


class _Standing(Enum):
    RINGING = auto()
    LOW = auto()
    ACKNOWLEDGED = auto()
    PAUSED = auto()
    MISSED = auto()
    """It is over, and the recipient has not heard that it rang."""
    OVER = auto()
    WITHDRAWN = auto()


@dataclass
class _PageLine:
    """Alarms of one cause that stand alike."""

    standing: _Standing
    updates: list[Update]
    alarms: list[AlarmEvent]

    @property
    def subject(self) -> str:
        first = self.alarms[0]
        return (first.cause if len(self.alarms) > 1 else first.channel) or first.kind.replace("_", " ")

    def text(self) -> str:
        first = self.alarms[0]
        since = f"Since {self._began():%H:%M:%S}."
        match self.standing:
            case _Standing.RINGING:
                return f"{self._fault()} {since}{self._unanswered()}"
            case _Standing.LOW:
                return f"Not urgent: {self._fault()} {since}"
            case _Standing.ACKNOWLEDGED:
                who = f" by {first.by}" if first.by else ""
                return f"Acknowledged{who}: {self._fault()} {since}"
            case _Standing.PAUSED:
                return f"Paused: {self._fault()} {since}"
            case _Standing.MISSED:
                return f"Missed alarm, {self._span()}: {self._fault()} {self._ending()}"
            case _Standing.OVER:
                return f"{self._ending()} The fault lasted {self._span()}."
            case _Standing.WITHDRAWN:
                return self._ending()

    def _fault(self) -> str:
        """As it was last reported while open: a withdrawn alarm's message says only why it was withdrawn."""
        told = [alert for alert in self.updates[0].alerts if isinstance(alert, AlarmEvent)]
        alarm = next(alarm for alarm in [self.alarms[0], *reversed(told)] if alarm.state != "cleared")
        return alarm.hint if alarm.hint and len(self.alarms) > 1 else alarm.message

    def _ending(self) -> str:
        first = self.alarms[0]
        if first.withdrawn:
            return f"No longer watched: {self.subject}. {first.message}"
        if still_open := self.updates[0].still_open:
            good = f"{first.channel} has" if len(self.alarms) == 1 else f"{len(self.alarms)} leads have"
            return f"Partly resolved: {good} a good signal again, but not {', '.join(still_open)}."
        return f"Resolved: {self._well_again()}."

    def _well_again(self) -> str:
        first = self.alarms[0]
        if first.kind == "machine_silent":
            machine = first.message.rpartition(" is silent")[0] or "the machine"
            return f"the station hears {machine} again"
        if first.channel is None:
            return _WELL_AGAIN.get(first.kind, f"the alarm ({self.subject}) is over")
        if len(self.alarms) == 1:
            return f"{first.channel} has a good signal again"
        if first.cause == ALL_LEADS:
            return "all leads have a good signal again"
        return f"the leads that use {first.cause} have a good signal again"

    def _unanswered(self) -> str:
        waited_s = max(update.unanswered_s for update in self.updates)
        if waited_s < _NOTABLE_WAIT_S:
            return ""
        duration = f"{waited_s:.0f} s" if waited_s < 120 else f"{waited_s // 60:.0f} min"
        return f" Nobody has acknowledged it for {duration}."

    def _began(self) -> datetime:
        return min(update.began for update in self.updates)

    def _span(self) -> str:
        ended = self._began()
        for alarm in self.alarms:
            if alarm.time:  # an alarm clears some time after its fault has ended
                ended = max(ended, alarm.time - timedelta(seconds=alarm.t - (alarm.until or alarm.t)))
        return f"from {self._began():%H:%M:%S} to {ended:%H:%M:%S}"


def page_text(updates: Sequence[Update], most_characters: int) -> str:
    """Whole lines as far as they fit, and then a count of the rest with their names."""
    lines = _lines(updates)
    for shown in range(min(len(lines), MOST_LINES), 0, -1):
        text = "\n".join(text for _, text in lines[:shown])
        rest = [subject for subject, _ in lines[shown:]]
        count = f"\nAnd {len(rest)} more: " if rest else ""
        room = most_characters - len(count) - (len(_ELLIPSIS) if rest else 0)
        if len(text) <= room:
            break
    return _shortened(_shortened(text, room) + count + ", ".join(rest), most_characters)


def one_line(text: str) -> str:
    """A line break in a name would forge a line of a page, or a header of a mail."""
    return "".join(char if char.isprintable() else " " for char in text)


def _lines(updates: Sequence[Update]) -> list[tuple[str, str]]:
    """The subject and the text of each. The alarms of the whole bed come before those of its leads."""
    by_cause: dict[tuple[str, _Standing, bool], _PageLine] = {}
    stage_alerts = []
    for update in updates:
        alert = update.latest
        if isinstance(alert, StageAlertEvent):
            stage_alerts.append((f"stage {alert.stage}", f"{alert.message} Since {update.began:%H:%M:%S}."))
            continue
        standing = _standing(alert, update)
        line = by_cause.setdefault(
            (alert.group or alert.id, standing, bool(alert.withdrawn)), _PageLine(standing, [], [])
        )
        line.updates.append(update)
        line.alarms.append(alert)
    ordered = sorted(by_cause.values(), key=lambda line: (line.standing.value, line.alarms[0].channel is not None))
    lines = [*stage_alerts, *((line.subject, line.text()) for line in ordered)]
    return [(one_line(subject), one_line(text)) for subject, text in lines]


def _standing(alarm: AlarmEvent, update: Update) -> _Standing:
    match alarm.state:
        case "escalated":
            return _Standing.RINGING
        case "raised":
            return _Standing.LOW
        case "acknowledged":
            return _Standing.PAUSED if alarm.paused else _Standing.ACKNOWLEDGED
        case "cleared":
            if any(isinstance(alert, AlarmEvent) and alert.state == "escalated" for alert in update.alerts):
                return _Standing.MISSED
            return _Standing.WITHDRAWN if alarm.withdrawn else _Standing.OVER


def _shortened(text: str, most_characters: int) -> str:
    if len(text) <= most_characters:
        return text
    return text[: max(most_characters - len(_ELLIPSIS), 0)] + _ELLIPSIS
