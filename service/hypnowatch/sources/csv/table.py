"""A table that is understood: its lines become chunks. It can go on over several files."""

import numpy as np

from hypnowatch.channels import ChannelDetector
from hypnowatch.core.signals import Chunk
from hypnowatch.sources.base import Notify
from hypnowatch.sources.csv.coarse import Refiner
from hypnowatch.sources.csv.rows import Rows
from hypnowatch.sources.csv.survey import Survey
from hypnowatch.sources.csv.tail import Lines
from hypnowatch.sources.csv.untimed import Untimed
from hypnowatch.sources.timeline import Timeline


class Table:
    def __init__(self, found: Survey, earlier: "Table | None", notify: Notify) -> None:
        rate_hz, kind = found.layout.rate_hz, Untimed if found.form.time is None else Timeline
        self.rows = Rows(found.form, notify)
        self._notify = notify
        self._refiner = Refiner(found.coarse_step_s, rate_hz) if found.coarse_step_s else None
        self._gauge: ChannelDetector = ChannelDetector(found.interpretation, rate_hz)
        self._times_s = np.empty(0)  # of the rows that the gauge holds
        self._timeline: Timeline | Untimed = kind(rate_hz)
        self._interpretation, self._layout = found.interpretation, found.layout
        if earlier:
            self._gauge.follow(earlier._gauge)
            if isinstance(earlier._timeline, kind):
                self._timeline = earlier._timeline
                self._timeline.restart(rate_hz)
        self._tell_assumptions()

    def place(self, lines: Lines, now_s: float, *, quiet: bool) -> list[Chunk]:
        """If the file has been ``quiet`` and still is, nothing is held back any longer."""
        if lines.old:
            self.rows.skim(lines.lines)
            return []
        values, times_s = self.rows.read(lines.lines)
        flush = quiet and not len(values)
        if self._refiner:
            values, times_s = self._refiner.refine(values, times_s)
        samples_uv = self._gauge.take(values, flush=flush)
        times_s, self._times_s = np.split(np.concatenate([self._times_s, times_s]), [len(samples_uv)])
        if self._gauge.interpretation is not self._interpretation:
            self._layout = self._gauge.interpretation.layout(self._layout.rate_hz)
            self._interpretation = self._gauge.interpretation
            self._tell_assumptions()
        runs = self._timeline.place(samples_uv, times_s, now_s, flush=flush)
        return [Chunk(self._layout, run.samples, run.gap_s, self._timeline.wrong_rate_hz) for run in runs]

    def _tell_assumptions(self) -> None:
        for assumption in self._interpretation.assumptions:
            self._notify(assumption)
