"""Times that are given only to the second, or to a tenth, and so repeat over many rows."""

import numpy as np

from hypnowatch_dsp.arrays import Floats

FINEST_S = 0.09
"""Finer steps pass for jitter."""


def coarse_step_s(times_s: Floats) -> float | None:
    """The step by which the times go, if it is a coarse one."""
    steps_s = np.diff(times_s)
    rises_s = steps_s[steps_s > 0]
    if not 0 < len(rises_s) < len(steps_s) / 4 or rises_s.min() < FINEST_S:
        return None
    return float(rises_s.min())


class Refiner:
    """Counts rows on at their rate, for as long as that agrees with their times. Otherwise each step would be a gap."""

    def __init__(self, step_s: float, rate_hz: float) -> None:
        self._step_s, self._period_s = step_s, 1 / rate_hz
        self._last_s: float | None = None
        self._held: tuple[Floats, Floats] | None = None

    def refine(self, values: Floats, times_s: Floats) -> tuple[Floats, Floats]:
        """The first rows wait until the time changes, which tells where in its step they were."""
        if self._last_s is None:
            if self._held:
                values, times_s = np.concatenate([self._held[0], values]), np.concatenate([self._held[1], times_s])
            changes = np.flatnonzero(np.diff(times_s)) + 1
            if not len(changes):
                most = round(2 * self._step_s / self._period_s)
                self._held = values[-most:], times_s[-most:]
                return values[:0], times_s[:0]
            self._last_s = float(times_s[changes[0]] - (changes[0] + 1) * self._period_s)
        fine_s = np.empty(len(times_s))
        for n, time_s in enumerate(times_s.tolist()):
            fine_s[n] = self._last_s = min(max(self._last_s + self._period_s, time_s), time_s + self._step_s)
        return values, fine_s
