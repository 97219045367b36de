"""Where a night stands, worked out from its events alone."""

from dataclasses import dataclass, field, replace
from datetime import datetime

from hypnowatch.events import (
    AlarmEvent,
    Event,
    LeadEvent,
    LightsEvent,
    NightEvent,
    PauseEvent,
    SleeperEvent,
    StageEvent,
)


@dataclass
class NightState:
    night: str
    seq: int = 0
    started: datetime | None = None
    ended: bool = False
    sleeper: str | None = None
    lights_off: bool = False
    pause: PauseEvent | None = None
    unused: frozenset[str] = frozenset()
    stage: StageEvent | None = None
    open_alarms: dict[str, AlarmEvent] = field(default_factory=dict)

    def add(self, event: Event) -> None:
        self.seq = event.seq
        match event:
            case StageEvent():
                self.stage = event
            case AlarmEvent():
                self.open_alarms.pop(event.id, None)
                if event.state != "cleared":
                    self.open_alarms[event.id] = event
            case NightEvent(state="started"):
                self.started = event.time
            case NightEvent(state="ended"):
                self.ended = True
            case SleeperEvent():
                self.sleeper = event.code
            case LightsEvent():
                self.lights_off = event.state == "off"
            case PauseEvent():
                self.pause = event if event.duration_s else None
            case LeadEvent():
                self.unused = self.unused - {event.channel} if event.used else self.unused | {event.channel}

    def copy(self) -> "NightState":
        return replace(self, open_alarms=dict(self.open_alarms))
