"""The events of a night, as subscribers receive them."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Priority = Literal["low", "high"]
AlarmState = Literal["raised", "escalated", "acknowledged", "cleared"]


def _optional() -> Any:
    """A field that is left out of the JSON while it has no value."""
    return Field(default=None, exclude_if=lambda value: value is None)


class Event(BaseModel):
    """The monitor knows only ``t``. A night's journal fills in ``bed``, ``night``, ``seq`` and ``time``."""

    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)

    type: str
    bed: str = ""
    night: str = ""
    seq: int = 0
    t: float
    """Seconds of signal time since the night began."""
    time: datetime | None = None


class StageEvent(Event):
    type: Literal["stage"] = "stage"
    epoch: int
    stage: str
    probabilities: dict[str, float] | None = _optional()
    channels: tuple[str, ...] | None = _optional()
    reason: str | None = _optional()
    warming_up: bool = False


class AlarmEvent(Event):
    type: Literal["alarm"] = "alarm"
    id: str
    state: AlarmState
    priority: Priority
    kind: str
    channel: str | None
    since: float
    message: str
    hint: str | None = _optional()
    repeat: int | None = _optional()
    """Counts the reminders of an urgent alarm that nobody has acknowledged."""
    by: str | None = _optional()


class NoticeEvent(Event):
    """Something that staff should know and need not act on."""

    type: Literal["notice"] = "notice"
    message: str


class OcularEvent(Event):
    """Eye artefact in a window of the EEG."""

    type: Literal["ocular"] = "ocular"
    start_s: float
    end_s: float
    kinds: tuple[str, ...]
    cases: tuple[str, ...] = ()
    """The names of the library's cases that it matched."""


def _kinds() -> dict[str, type[Event]]:
    return {kind.model_fields["type"].default: kind for kind in Event.__subclasses__()}


def event_types() -> list[str]:
    return list(_kinds())


def parse_event(text: str | bytes) -> Event:
    """Read an event from JSON. One of a type that this version does not know keeps only the common fields."""
    event = Event.model_validate_json(text)
    kind = _kinds().get(event.type)
    return kind.model_validate_json(text) if kind else event
