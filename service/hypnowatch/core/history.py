"""A night as it is looked back on: its stages, alarms and notes, and the figures that follow from them."""

import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from hypnowatch import events as ev
from hypnowatch_models.staging import EPOCH_S, STAGES, UNKNOWN

EPOCH_MIN = EPOCH_S / 60


@dataclass(frozen=True, slots=True)
class MachineStage:
    """A stage event, kept small: weeks of them are held at once."""

    stage: str
    confidence: float | None
    warming_up: bool
    reason: str | None
    channels: str
    spectrum_db: bytes
    """As signed bytes."""

    @classmethod
    def of(cls, event: ev.StageEvent) -> "MachineStage":
        confidence = (event.probabilities or {}).get(event.stage)
        spectrum_db = bytes(min(max(db, -128), 127) & 0xFF for db in event.spectrum_db or ())
        channels = sys.intern(", ".join(event.channels or ()))
        return cls(event.stage, confidence, event.warming_up, event.reason, channels, spectrum_db)


@dataclass
class AlarmRecord:
    first: ev.AlarmEvent
    urgent: bool = False
    acknowledgement: ev.AlarmEvent | None = None
    until: float | None = None


@dataclass(frozen=True, kw_only=True)
class SleepFigures:
    """In minutes. Unknown time counts as in bed, and as neither asleep nor awake."""

    in_bed_min: float
    asleep_min: float
    unknown_min: float
    efficiency_percent: float | None
    sleep_latency_min: float | None
    rem_latency_min: float | None
    """From sleep onset."""
    wake_after_onset_min: float | None
    """Up to the last epoch of sleep."""
    stage_min: dict[str, float]

    @classmethod
    def of(cls, stages: Sequence[str]) -> "SleepFigures":
        sleep = [epoch for epoch, stage in enumerate(stages) if stage not in ("W", UNKNOWN)]
        period = list(stages[sleep[0] : sleep[-1] + 1]) if sleep else []
        # A stager that merges REM with another stage leaves open when REM began.
        rem_known = "R" in period and set(period[: period.index("R")]) <= {*STAGES, UNKNOWN}
        return cls(
            in_bed_min=len(stages) * EPOCH_MIN,
            asleep_min=len(sleep) * EPOCH_MIN,
            unknown_min=stages.count(UNKNOWN) * EPOCH_MIN,
            efficiency_percent=100 * len(sleep) / len(stages) if stages else None,
            sleep_latency_min=sleep[0] * EPOCH_MIN if sleep else None,
            rem_latency_min=period.index("R") * EPOCH_MIN if rem_known else None,
            wake_after_onset_min=period.count("W") * EPOCH_MIN if sleep else None,
            stage_min={stage: stages.count(stage) * EPOCH_MIN for stage in dict.fromkeys([*STAGES, *stages, UNKNOWN])},
        )


class History:
    def __init__(
        self,
        events: Iterable[ev.Event],
        *,
        bed: str,
        started: datetime,
        leads: Sequence[str] = (),
        simulated: bool = False,
    ) -> None:
        self.bed, self.started, self.leads, self.simulated = bed, started, leads, simulated
        self.sleeper: str | None = None
        self.machine: dict[int, MachineStage] = {}
        self.corrections: dict[int, ev.CorrectionEvent] = {}
        self.alarms: dict[str, AlarmRecord] = {}
        self.remarks: list[tuple[float, str]] = []
        """What staff did and what the service said, each with its ``t``."""
        self.lead_use: list[ev.LeadEvent] = []
        self.lights_off_s: float | None = None
        self.lights_on_s: float | None = None
        for event in events:
            self._add(event)
        self.epochs = max(self.machine, default=-1) + 1

    def stage(self, epoch: int) -> str:
        """The scorer's stage if there is one, and otherwise the machine's."""
        corrected = self.corrections.get(epoch)
        return (corrected and corrected.stage) or self.machine_stage(epoch)

    def machine_stage(self, epoch: int) -> str:
        return self.machine[epoch].stage if epoch in self.machine else UNKNOWN

    def figures(self) -> SleepFigures:
        """From the first lights off to the last lights on, or to the ends of the night where those are not marked."""
        first = int((self.lights_off_s or 0) // EPOCH_S)
        last = self.epochs if self.lights_on_s is None else min(math.ceil(self.lights_on_s / EPOCH_S), self.epochs)
        return SleepFigures.of([self.stage(epoch) for epoch in range(first, last)])

    def clock(self, t: float) -> datetime:
        return clock_time(self.started, t)

    def _add(self, event: ev.Event) -> None:
        match event:
            case ev.StageEvent():
                self.machine[event.epoch] = MachineStage.of(event)
            case ev.CorrectionEvent(stage=None):
                self.corrections.pop(event.epoch, None)
            case ev.CorrectionEvent():
                self.corrections[event.epoch] = event
            case ev.AlarmEvent():
                record = self.alarms.setdefault(event.id, AlarmRecord(event))
                record.urgent, record.until = event.priority == "high", event.until
                if event.state == "acknowledged":
                    record.acknowledgement = record.acknowledgement or event
            case ev.SleeperEvent():
                self.sleeper = event.code
            case ev.LightsEvent(state="off"):
                self.lights_off_s = event.t if self.lights_off_s is None else self.lights_off_s
                self.lights_on_s = None
            case ev.LightsEvent():
                self.lights_on_s = None if self.lights_off_s is None else event.t
            case ev.LeadEvent():
                self.lead_use.append(event)
        if remark := _remark(event):
            by = getattr(event, "by", None)
            self.remarks.append((event.t, f"{remark} ({by})" if by else remark))


def _remark(event: ev.Event) -> str | None:
    match event:
        case ev.NoteEvent():
            return event.text
        case ev.LightsEvent():
            return f"Lights {event.state}"
        case ev.PauseEvent():
            return f"Alarms paused for {event.duration_s / 60:.3g} min" if event.duration_s else "Alarms resumed"
        case ev.LeadEvent():
            return f"{event.channel} marked as {'used' if event.used else 'unused'}"
        case ev.NoticeEvent() | ev.StageAlertEvent() | ev.NightEvent(state="resumed"):
            return event.message
    return None


def clock_time(started: datetime, t: float) -> datetime:
    """What the sleeper's clock showed. Daylight saving is followed if this computer is in the night's time zone."""
    moment = started + timedelta(seconds=t)
    return moment.astimezone() if started.astimezone().utcoffset() == started.utcoffset() else moment
