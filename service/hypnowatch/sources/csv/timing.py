"""Places the rows of a table in time, in the same way for a finished file and for one that is being followed."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from hypnowatch.formats import clocktime
from hypnowatch.formats.csv_rows import Rows
from hypnowatch.sources.csv.untimed import UntimedRows
from hypnowatch.sources.stamps import Pace
from hypnowatch.sources.timeline import Run, Timeline
from hypnowatch_dsp.arrays import Floats, kernel

FINEST_COARSE_STEP_S = 0.09
"""Finer steps are treated as jitter."""
LONGEST_COUNTED_LOSS_S = 1.0
"""The times show a longer loss by themselves, and a counter that leaps further may have been reset."""


class PacketCounter(NamedTuple):
    """How an amplifier numbers its packets."""

    modulus: int
    step: int
    rows_per_packet: int

    @classmethod
    def recognise(cls, counts: Floats) -> Self | None:
        """Return None unless these counts follow the pattern of one of OpenBCI's boards, even with heavy losses."""
        cyton = cls(modulus=256, step=1, rows_per_packet=1)
        cyton_with_daisy = cls(modulus=256, step=2, rows_per_packet=1)
        ganglion = cls(modulus=100, step=1, rows_per_packet=2)
        for counter in (cyton, cyton_with_daisy, ganglion):
            steps = np.diff(counts) % counter.modulus
            regular = np.count_nonzero(steps == counter.step) * counter.rows_per_packet
            repeats = np.count_nonzero(steps == 0)
            if regular > 0.3 * len(steps) and (repeats > 0.4 * len(steps)) == (counter.rows_per_packet == 2):
                return counter
        return None

    def lost(self, counts: Floats, before: float = np.nan) -> Floats:
        """How many rows are missing before each. Half a turn or more is left for the times to show."""
        steps = np.nan_to_num(np.diff(counts, prepend=before) % self.modulus)
        steps[steps >= self.modulus / 2] = 0  # it may be a step back, to a packet that came late or twice
        rows: Floats = np.maximum(steps // self.step - 1, 0) * self.rows_per_packet
        return rows


class TableTiming(NamedTuple):
    """What the first rows show of how a table is timed."""

    rate_hz: float
    has_times: bool
    coarse_step_s: float | None = None
    counter: PacketCounter | None = None


def coarse_step_s(times_s: Floats) -> float | None:
    """The step of times that are given only to the second, or to a tenth, and so repeat over many rows."""
    steps_s = np.diff(times_s)
    rises_s = steps_s[steps_s > 0]
    if not 0 < len(rises_s) < len(steps_s) / 4 or rises_s.min() < FINEST_COARSE_STEP_S:
        return None
    return float(rises_s.min())


class RowTimeline:
    """Cuts rows into runs without a gap. A packet counter shows short losses exactly, and the times show the rest."""

    def __init__(self, timing: TableTiming, earlier: "RowTimeline | None" = None) -> None:
        """``earlier`` is that of the table before, so that the gap between the two is measured."""
        self._timing = timing
        kind = Timeline if timing.has_times else UntimedRows
        self._timeline: Timeline | UntimedRows = kind(timing.rate_hz)
        self._last_count = np.nan
        self._lost_s = 0.0
        if earlier and isinstance(earlier._timeline, kind):
            self._timeline = earlier._timeline
            self._timeline.restart(timing.rate_hz)
            self._lost_s = earlier._lost_s
        self._last_fine_s: float | None = None
        self._waiting: Rows | None = None

    @property
    def wrong_rate_hz(self) -> float | None:
        return self._timeline.wrong_rate_hz

    @property
    def clock_steps(self) -> int:
        return self._timeline.clock_steps

    def place(self, rows: Rows, wall_s: float | None, *, flush: bool = False) -> list[Run]:
        """``wall_s`` is None for a finished file. Rows may be held back until more come, or until a flush."""
        if self._timing.coarse_step_s:
            rows = self._with_fine_times(rows, self._timing.coarse_step_s, finished=flush and wall_s is None)
        if isinstance(self._timeline, Timeline) and not clocktime.unix_unit_s(self._timeline.due_s):
            # Only a computer's date can be set forward. Any other leap is a gap, as it is in a finished file.
            self._timeline.pace = Pace()
        counter = self._timing.counter
        if counter is None:
            return self._timeline.place(rows.values, rows.times_s, wall_s, flush=flush)
        lost_s = counter.lost(rows.counts, self._last_count) / self._timing.rate_hz
        lost_s[lost_s > LONGEST_COUNTED_LOSS_S] = 0.0
        # The timeline is shown times without the counted losses, so that it does not find them again.
        times_s = rows.times_s - self._lost_s - np.cumsum(lost_s)
        self._lost_s += float(lost_s.sum())
        if len(rows.counts):
            self._last_count = rows.counts[-1]
        runs = self._timeline.place(np.column_stack([rows.values, lost_s]), times_s, wall_s, flush=flush)
        return [part for run in runs for part in _split_at_losses(run)]

    def _with_fine_times(self, rows: Rows, step_s: float, *, finished: bool) -> Rows:
        """The first rows wait until the time changes, which shows where in its step they were."""
        period_s = 1 / self._timing.rate_hz
        if self._last_fine_s is None:
            rows = self._waiting.join(rows) if self._waiting else rows
            changes = np.flatnonzero(np.diff(rows.times_s)) + 1
            if len(changes):
                self._last_fine_s = float(rows.times_s[changes[0]] - (changes[0] + 1) * period_s)
            elif finished:
                self._last_fine_s = -np.inf
            else:
                self._waiting = rows.cut(slice(-round(2 * step_s / period_s), None))
                return rows.cut(slice(0))
        fine_s = rows.times_s.copy()
        self._last_fine_s = _count_on(fine_s, self._last_fine_s, period_s, step_s)
        return rows._replace(times_s=fine_s)


@kernel
def _count_on(times_s: Floats, last_s: float, period_s: float, step_s: float) -> float:
    """Space coarse times at their rate, for as long as that agrees with them. Otherwise each step would be a gap."""
    for n in range(len(times_s)):
        last_s = min(max(last_s + period_s, times_s[n]), times_s[n] + step_s)
        times_s[n] = last_s
    return last_s


def _split_at_losses(run: Run) -> Iterator[Run]:
    """The last column is the time that was lost before each row."""
    lost_s = run.samples[:, -1]
    starts = [0, *(np.flatnonzero(lost_s[1:]) + 1).tolist()]
    for start, stop in pairwise([*starts, len(lost_s)]):
        gap_s = float(lost_s[start]) + (0.0 if start else run.gap_s)
        yield Run(gap_s, run.samples[start:stop, :-1])
