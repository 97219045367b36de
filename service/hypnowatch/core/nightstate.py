"""Where a night stands, worked out from its events alone."""

from collections import deque
from dataclasses import dataclass, field, replace
from datetime import datetime

from hypnowatch import events as ev
from hypnowatch.core.stagingwatch import NOT_STAGING, URGENT_AT
from hypnowatch_models.staging import EPOCH_S, UNKNOWN

SERVICE_KINDS = ("stalled", "lagging", "recording_stopped", "disk_low")
"""The alarms about the computer. All others are about the signal, and come from the monitor."""
AWAKE_EPOCHS = 60
"""Someone who has been awake for half an hour has got up."""
SLEEP_IS_RECENT_S = 7200.0
"""Without stages, someone who was asleep is taken to sleep on for this long."""


@dataclass
class NightState:
    """What any subscriber can know of the present."""

    night: str
    seq: int = 0
    started: datetime | None = None
    ended: bool = False
    duty: ev.DutyEvent | None = None
    codes: tuple[ev.SleeperEvent, ...] = ()
    """The sleeper codes that were given and not undone."""
    lights_off: bool = False
    out_of_bed: ev.OutOfBedEvent | None = None
    pause: ev.PauseEvent | None = None
    unused: frozenset[str] = frozenset()
    stage: ev.StageEvent | None = None
    open_alarms: dict[str, ev.AlarmEvent] = field(default_factory=dict)

    @property
    def sleeper(self) -> str | None:
        return self.codes[-1].code if self.codes else None

    @property
    def standby(self) -> bool:
        return self.duty is not None and self.duty.standby

    def add(self, event: ev.Event) -> None:
        self.seq = event.seq
        match event:
            case ev.StageEvent():
                self.stage = event
            case ev.AlarmEvent():
                self.open_alarms.pop(event.id, None)
                if event.state != "cleared":
                    self.open_alarms[event.id] = event
            case ev.OpenAlarmsEvent():
                self.open_alarms = {id_: alarm for id_, alarm in self.open_alarms.items() if id_ in event.ids}
            case ev.NightEvent(state="started"):
                self.started = event.time
            case ev.NightEvent(state="ended"):
                self.ended = True
            case ev.DutyEvent():
                self.duty = event
            case ev.SleeperEvent():
                self.codes += (event,)
            case ev.UndoEvent():
                self.codes = tuple(code for code in self.codes if code.seq != event.undoes)
            case ev.LightsEvent():
                self.lights_off = event.state == "off"
            case ev.OutOfBedEvent():
                self.out_of_bed = event if event.state == "out" else None
            case ev.PauseEvent():
                self.pause = event if event.duration_s else None
            case ev.LeadEvent(used=True):
                self.unused -= {event.channel}
            case ev.LeadEvent():
                self.unused |= {event.channel}

    def copy(self) -> "NightState":
        return replace(self, open_alarms=dict(self.open_alarms))


class Past:
    """What the bed itself must know of a night's events so far, to carry on after a restart or a failure."""

    def __init__(self) -> None:
        self.epochs = 0
        self.recent_stages: deque[tuple[ev.StageEvent, bool]] = deque(maxlen=URGENT_AT[-1].of_last)
        """Each with whether an urgent alarm about the signal was open."""
        self.ids_above = 0
        """Alarm numbers up to this may have been given out in events that were lost."""
        self._alarms: dict[str, ev.AlarmEvent] = {}
        self._explaining: set[str] = set()
        self._in_pause = False
        self._sleep_run = 0
        self._slept_at_s: float | None = None
        self._awake_epochs = 0

    @property
    def monitor_alarms(self) -> list[ev.AlarmEvent]:
        """The latest event of each, the oldest alarm first."""
        return [alarm for alarm in self._alarms.values() if alarm.kind not in SERVICE_KINDS]

    @property
    def service_alarms(self) -> list[ev.AlarmEvent]:
        return [alarm for alarm in self._alarms.values() if alarm.kind in SERVICE_KINDS]

    def has_slept_since(self, t: float) -> bool:
        """Whether the last two epochs are sleep, and began after ``t``."""
        return self._sleep_run >= 2 and (self.epochs - 2) * EPOCH_S >= t

    def is_asleep(self, t: float) -> bool:
        """Whether the sleeper is asleep, or only briefly awake."""
        if self._sleep_run:
            return True
        slept_recently = self._slept_at_s is not None and t - self._slept_at_s < SLEEP_IS_RECENT_S
        return slept_recently and self._awake_epochs < AWAKE_EPOCHS

    def add(self, event: ev.Event) -> None:
        match event:
            case ev.StageEvent():
                self._add_stage(event)
            case ev.AlarmEvent():
                self._add_alarm(event)
            case ev.PauseEvent():
                self._in_pause = event.duration_s > 0
            case ev.OpenAlarmsEvent():
                self.ids_above = event.seq

    def _add_stage(self, stage: ev.StageEvent) -> None:
        self.epochs = stage.epoch + 1
        self.recent_stages.append((stage, bool(self._explaining)))
        self._sleep_run = 0 if stage.stage in ("W", UNKNOWN) else self._sleep_run + 1
        self._awake_epochs += stage.stage == "W"
        if self._sleep_run > 1:  # a single epoch is more often the stager's error than a nap
            self._slept_at_s = stage.t
            self._awake_epochs = 0

    def _add_alarm(self, alarm: ev.AlarmEvent) -> None:
        about_signal = alarm.kind not in SERVICE_KINDS
        # Version 0.1 wrote a paused alarm as acknowledged, with no `paused` to tell the two apart.
        if about_signal and alarm.state == "acknowledged" and alarm.paused is None:
            alarm = alarm.model_copy(update={"paused": self._in_pause})
        self._alarms[alarm.id] = alarm
        if about_signal and alarm.kind != NOT_STAGING.kind and alarm.priority == "high" and alarm.state != "cleared":
            self._explaining.add(alarm.id)
        else:
            self._explaining.discard(alarm.id)
