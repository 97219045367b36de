"""Finds the gaps and the true rate of a stream from its time stamps."""

from typing import NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Floats

HISTORY_S = 5.0
LEARN_S = 1.5
"""It takes this long to know a sender's jitter. Until then only gaps over a quarter of a second show."""
CONFIRM_S = 0.3
"""A stamp that is late means a gap only if those that follow stay late for this long. Otherwise it is jitter."""
RATE_WINDOW_S = 5.0
RATE_TOLERANCE = 0.05
LONGEST_LEAP_S = 12 * 3600.0
"""Stamps that leap further ahead of the wall clock than this are from another clock."""


class Run(NamedTuple):
    """Samples that follow each other without a gap."""

    gap_s: float
    samples: Floats


class Timeline:
    """Follows how late each stamp is against the count of samples: a gap is a lasting rise in that lateness.

    Only stamps decide, never arrival, so a night can be replayed in a minute. The wall clock is asked only when the
    stamps make no sense, as after the sender's computer restarts.
    """

    def __init__(self, rate_hz: float) -> None:
        self.wrong_rate_hz: float | None = None
        self._last: tuple[float, float] | None = None  # the last stamp placed, and the wall time then
        self.restart(rate_hz)

    def restart(self, rate_hz: float) -> None:
        """The sender has reconnected. Its jitter and rate are learnt anew, and the gap is measured across."""
        self._period_s = 1 / rate_hz
        self._recent = np.empty(0)  # the latest stamps, with the gaps taken out
        self._held: tuple[Floats, Floats] | None = None
        self._counted, self._counted_from = 0, 0.0
        self._strikes = 0

    def place(self, samples: Floats, stamps: Floats, wall_s: float, *, flush: bool = False) -> list[Run]:
        """Return what can be placed. Samples after a suspect stamp are held until it is decided, or until a flush."""
        if self._held:
            samples, stamps = np.concatenate([self._held[0], samples]), np.concatenate([self._held[1], stamps])
            self._held = None
        runs = []
        while len(stamps):
            tolerance_s = self._tolerance_s()
            gap_s = self._gap_before(stamps, wall_s, tolerance_s, flush=flush)
            if gap_s is None:
                self._held = samples, stamps
                break
            leaps = np.flatnonzero(~(np.abs(np.diff(stamps) - self._period_s) <= tolerance_s))
            count = int(leaps[0]) + 1 if len(leaps) else len(stamps)
            if self._learning:
                count = min(count, round(LEARN_S / self._period_s))
            self._accept(stamps[:count], wall_s)
            runs.append(Run(gap_s, samples[:count]))
            samples, stamps = samples[count:], stamps[count:]
        return runs

    def _lateness_s(self, stamps: Floats, first: int) -> Floats:
        return stamps - np.arange(first, first + len(stamps)) * self._period_s

    @property
    def _learning(self) -> bool:
        return len(self._recent) * self._period_s < LEARN_S

    def _tolerance_s(self) -> float:
        if self._learning:
            return 0.25
        return max(0.75 * self._period_s, 2 * float(np.ptp(self._lateness_s(self._recent, 0))))

    def _gap_before(self, stamps: Floats, wall_s: float, tolerance_s: float, *, flush: bool) -> float | None:
        """Return the gap before the first stamp, or None if it cannot be told yet."""
        if self._last is None:
            return 0.0
        step_s, away_s = float(stamps[0]) - self._last[0] - self._period_s, wall_s - self._last[1]
        known = len(self._recent) > 0
        if not -max(2.0, tolerance_s) * known - self._period_s < step_s < away_s + LONGEST_LEAP_S:
            self._recent = np.empty(0)
            return away_s if away_s > 1.0 or not known else 0.0
        if step_s <= tolerance_s * known + self._period_s / 2 * (not known):
            return 0.0
        if not known:
            return step_s
        confirming = int(np.searchsorted(np.maximum.accumulate(stamps), stamps[0] + CONFIRM_S))
        if confirming == len(stamps) and not flush and len(stamps) * self._period_s < step_s + 2 * CONFIRM_S:
            return None
        before = self._lateness_s(self._recent, -len(self._recent))
        gap_s = float(np.nanmin(self._lateness_s(stamps[: confirming + 1], 0)) - before.min())
        if gap_s <= tolerance_s:
            return 0.0
        self._recent = self._recent + gap_s
        self._counted_from += gap_s
        return gap_s

    def _accept(self, stamps: Floats, wall_s: float) -> None:
        if not np.isfinite(stamps[-1]):
            return
        if not len(self._recent):
            self._counted, self._counted_from = -1, float(stamps[0])
        self._last = float(stamps[-1]), wall_s
        self._recent = np.concatenate([self._recent, stamps])[-round(HISTORY_S / self._period_s) :]
        self._counted += len(stamps)
        if self._counted * self._period_s >= RATE_WINDOW_S:
            measured_hz = self._counted / max(self._last[0] - self._counted_from, 1e-3)
            # A stall spoils one window and the burst after it the next, but never two in the same direction.
            error = measured_hz * self._period_s - 1
            direction = int(np.sign(error)) if abs(error) > RATE_TOLERANCE else 0
            self._strikes = self._strikes + direction if direction * self._strikes > 0 else direction
            self.wrong_rate_hz = measured_hz if abs(self._strikes) >= 2 else None
            self._counted, self._counted_from = 0, self._last[0]
