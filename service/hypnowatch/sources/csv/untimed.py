"""Places rows that carry no time. Only the wall clock can tell of a pause in them, or of a wrong rate."""

import numpy as np

from hypnowatch.sources.timeline import Run
from hypnowatch_dsp.arrays import Floats

LEAST_GAP_S = 2.0
"""Writers save in batches, so a smaller shortfall proves nothing."""
CATCH_UP_S = 0.5
RATE_WINDOW_S, RATE_TOLERANCE = 30.0, 0.1
REPLAY = 8.0
"""Rows that come this many times too fast are a backlog or a replay, and say nothing of the rate."""


class Untimed:
    """It is used as a ``Timeline`` is, but needs neither stamps nor a flush."""

    def __init__(self, rate_hz: float) -> None:
        self.wrong_rate_hz: float | None = None
        self._heard_s: float | None = None
        self.restart(rate_hz)

    def restart(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._held: list[Floats] = []
        self._resumed_s = self._latest_s = 0.0
        self._window: tuple[float, int] | None = None  # since when, and how many rows
        self._suspect = False

    def place(self, samples: Floats, stamps: Floats, wall_s: float, *, flush: bool = False) -> list[Run]:
        """After a silence, rows are held for a moment to see whether they make up for it."""
        if len(samples):
            self._resumed_s = self._resumed_s if self._held else wall_s
            self._held, self._latest_s = [*self._held, samples], wall_s
        if not self._held:
            return []
        count = sum(map(len, self._held))
        short_s = 0.0 if self._heard_s is None else self._latest_s - self._heard_s - count / self._rate_hz
        if short_s > LEAST_GAP_S and wall_s - self._resumed_s < CATCH_UP_S:
            return []
        run = Run(short_s if short_s > LEAST_GAP_S else 0.0, np.concatenate(self._held))
        self._held, self._heard_s = [], self._latest_s
        self._measure(run)
        return [run]

    def _measure(self, run: Run) -> None:
        if self._window is None or run.gap_s:
            self._window = self._latest_s, 0
            return
        since_s, count = self._window = self._window[0], self._window[1] + len(run.samples)
        if self._latest_s - since_s >= RATE_WINDOW_S:
            measured_hz = count / (self._latest_s - since_s)
            wrong = abs(measured_hz / self._rate_hz - 1) > RATE_TOLERANCE and measured_hz < REPLAY * self._rate_hz
            self.wrong_rate_hz = measured_hz if wrong and self._suspect else None
            self._window, self._suspect = (self._latest_s, 0), wrong
