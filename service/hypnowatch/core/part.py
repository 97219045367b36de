"""One part of a night as the monitor holds it: all that lasts only as long as the layout does."""

import math

import numpy as np

from hypnowatch.core.leadwatch import LeadWatch
from hypnowatch.core.mastoids import MastoidFallback
from hypnowatch.core.qualitywatch import QualityWatch, signals_using
from hypnowatch.core.sensorwatch import SensorWatch
from hypnowatch.core.signalpath import Processing, SignalPath
from hypnowatch.core.signals import Chunk, Layout
from hypnowatch.core.triggers import TriggerWatch
from hypnowatch.status import LeadStatus
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.quality import WINDOW_S
from hypnowatch_models.staging import EPOCH_S

TICK_S = 0.5
"""Cleaning and alarm timers move in these steps of signal time, which is what makes chunk sizes irrelevant."""
TICKS_AN_EPOCH = round(EPOCH_S / TICK_S)
TICKS_A_WINDOW = round(WINDOW_S / TICK_S)
"""Of the quality check. Three windows make an epoch."""


class MonitoredPart:
    def __init__(self, layout: Layout, processing: Processing, t: float, tick: int) -> None:
        self.layout = layout
        self.path = SignalPath(layout, processing, start=int(t * layout.rate_hz + 1e-6))
        self.leads = LeadWatch(self.path)
        self.quality = QualityWatch(self.path)
        self.triggers = TriggerWatch(self.path, processing) if processing.detect else None
        self.sensors = SensorWatch(layout)
        self.mastoids = MastoidFallback(layout)
        self.watched_from_s = t
        """Its start, moved on by every gap."""
        self.watched_s = 0.0
        """Of samples that have been judged."""
        self._columns = None if len(layout.leads) == len(layout.channels) else np.array(layout.leads)
        self.epoch_end = 0
        self.go_to(tick)

    @property
    def t(self) -> float:
        return self.path.raw.end / self.layout.rate_hz

    @property
    def window_end_tick(self) -> int:
        """The next at which the quality is judged. Every third also ends an epoch."""
        return math.ceil(self.tick / TICKS_A_WINDOW) * TICKS_A_WINDOW

    def go_to(self, tick: int) -> None:
        """Make this the next tick."""
        self.tick = tick
        self.next_tick = self.position_of(tick)
        if self.next_tick > self.epoch_end:
            self.epoch_end = self.position_of(math.ceil(tick / TICKS_AN_EPOCH) * TICKS_AN_EPOCH)

    def position_of(self, tick: int) -> int:
        return int(tick * TICK_S * self.layout.rate_hz + 0.5)

    def reach(self, position: int) -> None:
        """The samples have been judged up to here."""
        self.watched_s = position / self.layout.rate_hz - self.watched_from_s

    def changes_lead_reports(self, chunk: Chunk) -> bool:
        """Whether the device now calls other leads off or poor than it did before."""
        return chunk.leads_off != self.leads.reported_off or chunk.leads_poor != self.quality.reported_poor

    def lead_states(self) -> dict[str, str]:
        """By label: ``ok``, ``poor``, ``unused`` or the kind of fault."""
        poor = self.quality.complaints()
        states = self.leads.states()
        return states | {label: "poor" for label in poor if states.get(label) == "ok"}

    def lead_statuses(self) -> list[LeadStatus]:
        states = self.leads.states()
        advice = self.leads.advice()
        complaints = self.quality.complaints()
        hums_uv = self.quality.hums_uv()
        statuses = []
        for column in self.layout.leads:
            label = self.layout.channels[column].label
            complaint = complaints.get(label) if states[label] == "ok" else None
            statuses.append(
                LeadStatus(
                    label=label,
                    role=self.layout.channels[column].role,
                    state="poor" if complaint else states[label],
                    cause=complaint.cause if complaint else None,
                    advice=complaint.advice if complaint else advice.get(label),
                    hum_uv=hums_uv.get(label),
                )
            )
        return statuses

    def bad_signals(self) -> set[str]:
        """The labels of those that are poor, or that use a lead which has failed or stands in for one."""
        failed = {label for label, state in self.leads.states().items() if state != "ok"}
        failed |= {self.layout.channels[column].label for column in self.mastoids.stand_ins}
        return self.quality.flawed_signals() | signals_using(self.layout, failed)

    def checked(self, samples: Floats) -> Floats:
        if samples.ndim != 2 or samples.shape[1] != len(self.layout.channels):
            raise ValueError(f"The chunk has the shape {samples.shape}; pass (samples, {len(self.layout.channels)}).")
        return samples

    def leads_of(self, samples: Floats) -> Floats:
        return samples if self._columns is None else samples.take(self._columns, axis=1)
