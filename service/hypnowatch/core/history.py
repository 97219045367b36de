"""A night as it is looked back on: its stages, alarms and notes, and the figures that follow from them."""

import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from hypnowatch import events as ev
from hypnowatch.core.incidents import Incident, incidents_of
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


class Remark(NamedTuple):
    """What staff did or the service said."""

    at_s: float
    text: str
    event: ev.Event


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
    wake_after_onset_aasm_min: float | None = None
    """With the final awakening, up to lights on, as the AASM counts it."""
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
            wake_after_onset_aasm_min=stages[sleep[0] :].count("W") * EPOCH_MIN if sleep else None,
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
        self.bed = bed
        self.started = started
        self.leads = leads
        self.simulated = simulated
        self.machine: dict[int, MachineStage] = {}
        self.final: ev.FinalEvent | None = None
        self.corrections: dict[int, ev.CorrectionEvent] = {}
        self.alarms: dict[str, AlarmRecord] = {}
        self._alarm_events: list[ev.AlarmEvent | ev.DeliveryEvent] = []
        self.remarks: list[Remark] = []
        """In the order of the night, without those that were undone or moved."""
        self.triggers: list[ev.TriggerEvent] = []
        self.lead_use: list[ev.LeadEvent] = []
        self._codes: list[ev.SleeperEvent] = []
        self._out_of_bed: list[tuple[float, float]] = []
        """From when to when."""
        self._latest: ev.Event | None = None
        for event in events:
            self._add(event)
        self.epochs = max(self.machine, default=-1) + 1
        self.sleeper = self._codes[-1].code if self._codes else None
        self.lights_off_s, self.lights_on_s = self._settle_lights()
        self.remarks.sort(key=lambda remark: remark.at_s)

    def stage(self, epoch: int) -> str:
        """The scorer's stage if there is one, and otherwise the machine's. Time out of bed is awake."""
        corrected = self.corrections.get(epoch)
        if corrected and corrected.stage:
            return corrected.stage
        middle_s = (epoch + 0.5) * EPOCH_S
        is_out = any(start_s <= middle_s < stop_s for start_s, stop_s in self._out_of_bed)
        return "W" if is_out else self.final_stage(epoch)

    def final_stage(self, epoch: int) -> str:
        """The machine's stage with hindsight if there is one, and otherwise its live one."""
        if self.final and epoch < len(self.final.stages):
            return self.final.stages[epoch]
        return self.machine_stage(epoch)

    def stage_put_to_scorer(self, correction: ev.CorrectionEvent) -> str:
        """The machine's stage as it stood when the scorer gave theirs. If the two are the same, it was confirmed."""
        came_after_final = self.final is not None and correction.seq > self.final.seq
        return self.final_stage(correction.epoch) if came_after_final else self.machine_stage(correction.epoch)

    def machine_stage(self, epoch: int) -> str:
        return self.machine[epoch].stage if epoch in self.machine else UNKNOWN

    @property
    def in_bed(self) -> range:
        """The epochs from lights off to lights on, or to the ends of the night where those are not marked."""
        first = int((self.lights_off_s or 0) // EPOCH_S)
        last = self.epochs if self.lights_on_s is None else min(math.ceil(self.lights_on_s / EPOCH_S), self.epochs)
        return range(first, last)

    def figures(self) -> SleepFigures:
        return SleepFigures.of([self.stage(epoch) for epoch in self.in_bed])

    def incidents(self) -> list[Incident]:
        return incidents_of(self._alarm_events)

    def clock(self, t: float) -> datetime:
        return clock_time(self.started, t)

    def _add(self, event: ev.Event) -> None:
        if isinstance(event, ev.AlarmEvent | ev.DeliveryEvent):
            self._alarm_events.append(event)
        match event:
            case ev.StageEvent():
                self.machine[event.epoch] = MachineStage.of(event)
            case ev.FinalEvent():
                self.final = event
            case ev.CorrectionEvent(stage=None):
                self.corrections.pop(event.epoch, None)
            case ev.CorrectionEvent():
                self.corrections[event.epoch] = event
            case ev.AlarmEvent():
                record = self.alarms.setdefault(event.id, AlarmRecord(event))
                record.urgent = event.priority == "high"
                record.until = event.until
                if event.state == "acknowledged" and not event.paused:
                    record.acknowledgement = record.acknowledgement or event
            case ev.SleeperEvent():
                self._codes.append(event)
            case ev.UndoEvent():
                self._codes = [code for code in self._codes if code.seq != event.undoes]
                self.remarks = [remark for remark in self.remarks if remark.event.seq != event.undoes]
            case ev.TriggerEvent():
                self.triggers.append(event)
            case ev.LeadEvent():
                self.lead_use.append(event)
            case ev.OutOfBedEvent(state="out"):
                self._out_of_bed.append((event.t, math.inf))
            case ev.OutOfBedEvent() if self._out_of_bed:
                self._out_of_bed[-1] = self._out_of_bed[-1][0], event.t
        # The pause that goes with leaving the bed or coming back needs no line of its own.
        is_implied = isinstance(event, ev.PauseEvent) and isinstance(self._latest, ev.OutOfBedEvent)
        self._latest = event
        if not is_implied and (text := self._code_change(event) or _remark(event)):
            by = getattr(event, "by", None)
            at_s = getattr(event, "at_s", None)
            self.remarks.append(Remark(event.t if at_s is None else at_s, f"{text} ({by})" if by else text, event))

    def _code_change(self, event: ev.Event) -> str | None:
        if isinstance(event, ev.SleeperEvent) and len(self._codes) > 1 and self._codes[-2].code != event.code:
            return f"Sleeper code changed from {self._codes[-2].code} to {event.code}"
        return None

    def _settle_lights(self) -> tuple[float | None, float | None]:
        """The first lights off and the last lights on, unless a reviewer has moved them."""
        pressed = [remark for remark in self.remarks if isinstance(remark.event, ev.LightsEvent)]
        first_off = [remark for remark in pressed if _is_lights(remark, "off")][:1]
        last_on = [remark for remark in pressed[-1:] if _is_lights(remark, "on")]
        off = self._last_move(first_off, "lights_off")
        on = self._last_move(last_on, "lights_on")
        if off is None:
            # Lights on without lights off says little, unless a reviewer has put it there.
            return None, (on.at_s if on and isinstance(on.event, ev.MarkEvent) else None)
        return off.at_s, (on.at_s if on and on.at_s >= off.at_s else None)

    def _last_move(self, pressed: list[Remark], kind: str) -> Remark | None:
        """Those that it replaces leave the remarks, so that an export holds one time for it."""
        marks = [each for each in self.remarks if isinstance(each.event, ev.MarkEvent) and each.event.kind == kind]
        candidates = pressed + marks
        for replaced in candidates[:-1]:
            self.remarks.remove(replaced)
        return candidates[-1] if candidates else None


def _is_lights(remark: Remark, state: str) -> bool:
    return isinstance(remark.event, ev.LightsEvent) and remark.event.state == state


def _remark(event: ev.Event) -> str | None:
    match event:
        case ev.NoteEvent() | ev.MarkerEvent():
            return event.text
        case ev.MarkEvent():
            name = event.kind.replace("_", " ").capitalize()
            return f"{name}: {event.text}" if event.text else name
        case ev.LightsEvent():
            return f"Lights {event.state}"
        case ev.PauseEvent():
            return f"Alarms paused for {event.duration_s / 60:.3g} min" if event.duration_s else "Alarms resumed"
        case ev.OutOfBedEvent():
            return "Out of bed" if event.state == "out" else "Back in bed"
        case ev.LeadEvent():
            return f"{event.channel} marked as {'used' if event.used else 'unused'}"
        case ev.NoticeEvent() | ev.StageAlertEvent() | ev.NightEvent(state="resumed"):
            return event.message
    return None


def clock_time(started: datetime, t: float) -> datetime:
    """What the sleeper's clock showed. Daylight saving is followed if this computer is in the night's time zone."""
    moment = started + timedelta(seconds=t)
    return moment.astimezone() if started.astimezone().utcoffset() == started.utcoffset() else moment
