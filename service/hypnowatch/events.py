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
    spectrum_db: tuple[int, ...] | None = _optional()
    """Of the first of ``channels``, in dB re 1 µV²/Hz, in steps of 0.5 Hz from 0.5 to 30 Hz."""


class FinalEvent(Event):
    """The whole night, staged again with hindsight."""

    type: Literal["final"] = "final"
    stages: tuple[str, ...]
    """One for each epoch."""
    doubtful: tuple[int, ...] = ()
    """The epochs that most deserve a look."""
    yasa: bool = False
    """Whether YASA's opinion is in it."""


class AlarmEvent(Event):
    type: Literal["alarm"] = "alarm"
    id: str
    state: AlarmState
    priority: Priority
    kind: str
    channel: str | None
    since: float
    until: float | None = _optional()
    """When it is cleared: the ``t`` at which the fault ended."""
    message: str
    hint: str | None = _optional()
    group: str | None = _optional()
    """Shared by the alarms of leads that have failed from one cause. Acknowledging one acknowledges all."""
    cause: str | None = _optional()
    """With ``group``: the electrode that the leads share, or ``All leads``."""
    repeat: int | None = _optional()
    """Counts the reminders of an urgent alarm that nobody has acknowledged."""
    paused: bool | None = _optional()
    """When it is acknowledged: true if only a pause silences it, so that it rings again when the pause ends."""
    withdrawn: bool | None = _optional()
    """When it is cleared: true if the fault was not seen to end. ``message`` says why it is no longer watched."""
    by: str | None = _optional()


class OpenAlarmsEvent(Event):
    """Events may have been lost to a failing disk. Forget the bed's other alarms; these are stated again next."""

    type: Literal["open_alarms"] = "open_alarms"
    ids: tuple[str, ...]


class DutyEvent(Event):
    """The bed goes into standby or leaves it. The event belongs to the night that has ended."""

    type: Literal["duty"] = "duty"
    standby: bool
    until_signal: bool = False
    """The signal has stopped, so its return ends the standby."""
    by: str | None = _optional()


class DeliveryEvent(Event):
    """A notifier's service has taken a message which says that these alarms have reached ``state``."""

    type: Literal["delivery"] = "delivery"
    notifier: str
    alarms: tuple[str, ...]
    state: AlarmState
    urgent: bool
    """Whether it was sent to wake somebody. An alarm that was over or answered by then is sent quietly."""


class NoticeEvent(Event):
    """Something that staff should know and need not act on."""

    type: Literal["notice"] = "notice"
    message: str


class NightEvent(Event):
    type: Literal["night"] = "night"
    state: Literal["started", "resumed", "ended"]
    message: str | None = _optional()
    by: str | None = _optional()


class NoteEvent(Event):
    type: Literal["note"] = "note"
    text: str
    at_s: float | None = _optional()
    """The moment that it is about, if it was added in review. Otherwise that is ``t``."""
    by: str | None = _optional()


class MarkEvent(Event):
    """A moment or a stretch of the night that staff have marked."""

    type: Literal["mark"] = "mark"
    kind: str
    """``calibration``, ``arousal``, ``artefact``, or ``lights_off`` or ``lights_on`` as they were moved in review."""
    at_s: float
    duration_s: float = 0.0
    text: str | None = _optional()
    by: str | None = _optional()


class MarkerEvent(Event):
    """A marker from another program."""

    type: Literal["marker"] = "marker"
    text: str
    at_s: float
    stream: str


class UndoEvent(Event):
    """Takes back the note, mark or sleeper code whose ``seq`` is ``undoes``."""

    type: Literal["undo"] = "undo"
    undoes: int
    by: str | None = _optional()


class LightsEvent(Event):
    type: Literal["lights"] = "lights"
    state: Literal["off", "on"]
    by: str | None = _optional()


class SleeperEvent(Event):
    type: Literal["sleeper"] = "sleeper"
    code: str
    by: str | None = _optional()


class OutOfBedEvent(Event):
    type: Literal["out_of_bed"] = "out_of_bed"
    state: Literal["out", "back"]
    by: str | None = _optional()


class PauseEvent(Event):
    """Alarms are silent for ``duration_s`` of wall time from now. Zero ends a pause."""

    type: Literal["pause"] = "pause"
    duration_s: float
    by: str | None = _optional()


class LeadEvent(Event):
    type: Literal["lead"] = "lead"
    channel: str
    used: bool
    by: str | None = _optional()


class CorrectionEvent(Event):
    """A scorer's stage for an epoch, kept beside the machine's. ``unknown`` is unscorable; None takes it back."""

    type: Literal["correction"] = "correction"
    epoch: int
    stage: str | None
    by: str | None = _optional()


class StageAlertRule(BaseModel):
    """Alert when a stage has lasted ``after_s``, in epochs that each give it at least ``min_probability``."""

    model_config = ConfigDict(frozen=True)

    stage: str
    after_s: float
    min_probability: float = 0.0


class StageAlertsEvent(Event):
    """These are the night's stage alerts from now on."""

    type: Literal["stage_alerts"] = "stage_alerts"
    alerts: tuple[StageAlertRule, ...]
    by: str | None = _optional()


class StageAlertEvent(Event):
    """The stage that an experiment waits for has lasted the chosen time."""

    type: Literal["stage_alert"] = "stage_alert"
    stage: str
    lasted_s: float
    message: str


class OcularEvent(Event):
    """Eye artefact in a window of the EEG."""

    type: Literal["ocular"] = "ocular"
    start_s: float
    end_s: float
    kinds: tuple[str, ...]
    cases: tuple[str, ...] = ()
    """The names of the library's cases that it matched."""


class TriggerEvent(Event):
    """A detector has found a wave. ``t`` is the newest sample that it used."""

    channel: str
    at_s: float
    lsl_time: float | None = _optional()
    """``at_s`` on the LSL clock of the bedside computer, if the bed reads LSL or sends markers."""


class SlowWaveEvent(TriggerEvent):
    """``at_s`` is when the wave is forecast to reach the target phase."""

    type: Literal["slow_wave"] = "slow_wave"
    amplitude_uv: float
    """As forecast, from trough to peak."""


class SpindleEvent(TriggerEvent):
    """``at_s`` is its estimated onset."""

    type: Literal["spindle"] = "spindle"


class ShamEvent(TriggerEvent):
    """What would have been a trigger, in a sham block. It has its own type so that no program acts on it by mistake."""

    type: Literal["sham"] = "sham"
    detector: Literal["slow_wave", "spindle"]


EVENT_TYPES: dict[str, type[Event]] = {
    kind.model_fields["type"].default: kind
    for kind in (*Event.__subclasses__(), *TriggerEvent.__subclasses__())
    if kind is not TriggerEvent
}


def parse_event(text: str | bytes) -> Event:
    """Read an event from JSON. One of a type that this version does not know keeps only the common fields."""
    event = Event.model_validate_json(text)
    kind = EVENT_TYPES.get(event.type)
    return kind.model_validate_json(text) if kind else event
