"""Places rows that carry no time. Only the wall clock can show a pause in them, or a wrong rate."""

import numpy as np

from hypnowatch.sources.timeline import Run
from hypnowatch_dsp.arrays import Floats

LEAST_GAP_S = 2.0
"""Programs write in batches, so a smaller shortfall proves nothing."""
CATCH_UP_S = 0.5
RATE_WINDOW_S = 30.0
RATE_TOLERANCE = 0.1
REPLAY_SPEED = 8.0
"""Rows that come this many times too fast are a backlog or a replay, and say nothing about the rate."""


class UntimedRows:
    """It stands in for a ``Timeline``, but ignores stamps and needs no flush."""

    clock_steps = 0

    def __init__(self, rate_hz: float) -> None:
        self.wrong_rate_hz: float | None = None
        self._placed_at_s: float | None = None
        self.restart(rate_hz)

    def restart(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._held: list[Floats] = []
        self._first_held_s = 0.0
        self._last_held_s = 0.0
        self._window_start_s: float | None = None
        self._window_rows = 0
        self._last_window_was_wrong = False

    def place(self, samples: Floats, stamps: Floats, wall_s: float | None, *, flush: bool = False) -> list[Run]:
        """After a silence, rows are held for a moment to see whether they make up for it."""
        if wall_s is None:
            return [Run(0.0, samples)] if len(samples) else []
        if len(samples):
            if not self._held:
                self._first_held_s = wall_s
            self._held.append(samples)
            self._last_held_s = wall_s
        if not self._held:
            return []
        gap_s = self._shortfall_s()
        if gap_s and wall_s - self._first_held_s < CATCH_UP_S:
            return []
        run = Run(gap_s, np.concatenate(self._held))
        self._held = []
        self._placed_at_s = self._last_held_s
        self._measure(run, self._last_held_s)
        return [run]

    def _shortfall_s(self) -> float:
        if self._placed_at_s is None:
            return 0.0
        covered_s = sum(map(len, self._held)) / self._rate_hz
        shortfall_s = self._last_held_s - self._placed_at_s - covered_s
        return shortfall_s if shortfall_s > LEAST_GAP_S else 0.0

    def _measure(self, run: Run, wall_s: float) -> None:
        """The rate counts as wrong once two windows in a row show it."""
        if self._window_start_s is not None and not run.gap_s:
            self._window_rows += len(run.samples)
            if wall_s - self._window_start_s < RATE_WINDOW_S:
                return
            measured_hz = self._window_rows / (wall_s - self._window_start_s)
            speed = measured_hz / self._rate_hz
            is_wrong = abs(speed - 1) > RATE_TOLERANCE and speed < REPLAY_SPEED
            self.wrong_rate_hz = measured_hz if is_wrong and self._last_window_was_wrong else None
            self._last_window_was_wrong = is_wrong
        self._window_start_s = wall_s
        self._window_rows = 0
