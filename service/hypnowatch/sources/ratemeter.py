"""Measures a stream's rate, and tells a wrong setting from lost packets."""

from collections import deque

import numpy as np

from hypnowatch_dsp.arrays import Floats

WINDOW_S = 5.0
TOLERANCE = 0.05
SETTLED_S = 120.0
OUTAGE_S = 2.0
"""A gap this long says nothing of the rate."""
LEAST_SHORTFALL = 0.11
"""The closest two rates that get mixed up in the field are a Muse's 220 and 256 Hz."""


class RateMeter:
    """A sender that stamps on arrival turns a rate that is set too high into a small gap after every chunk.

    Lost packets leave small gaps too. But they come at random, or after a time in which the declared rate held.
    """

    def __init__(self, rate_hz: float) -> None:
        self.wrong_rate_hz: float | None = None
        """The measured rate, while it contradicts the declared one."""
        self.settled_rate_hz: float | None = None
        """The rate over minutes, which shows errors too small to stop staging."""
        self._rate_hz = rate_hz
        self._total = 0
        self._total_span_s = 0.0
        self._window_from = 0
        self._span_s = 0.0
        self._missing_s = 0.0
        self._unmarked_s = 0.0
        self._straight: deque[bool] = deque(maxlen=12)
        self._delivered_hz: deque[float] = deque(maxlen=12)
        self._all_exact = True  # every gap so far was a whole number of samples by the device's clock
        self._has_held = False  # the declared rate was delivered in some window
        self._strikes = 0  # windows in a row that were too fast (positive) or too slow (negative)

    def count(self, samples: int) -> None:
        self._total += samples

    def miss(self, gap_s: float, *, exact: bool) -> None:
        if gap_s < OUTAGE_S:
            self._missing_s += gap_s
            self._all_exact &= exact

    def review(self, span_s: float, history_s: Floats, *, unmarked_s: float) -> None:
        """The samples since the last review took ``span_s``, without the gaps. ``unmarked_s`` is not yet a gap.

        ``history_s`` is how late each of the latest stamps was against the count of samples.
        """
        self._span_s += span_s
        count = self._total - self._window_from
        if count < WINDOW_S * self._rate_hz:
            return
        delivered_hz = count / max(self._span_s + self._missing_s + unmarked_s - self._unmarked_s, 1e-3)
        self._delivered_hz.append(delivered_hz)
        self._has_held |= abs(delivered_hz / self._rate_hz - 1) <= TOLERANCE
        self._straight.append(not self._has_held and _is_straight(history_s))
        error = count / max(self._span_s, 1e-3) / self._rate_hz - 1
        direction = int(np.sign(error)) if abs(error) > TOLERANCE else 0
        # A stall spoils one window and the burst after it the next, but never two in the same direction.
        self._strikes = self._strikes + direction if direction * self._strikes > 0 else direction
        self.wrong_rate_hz = delivered_hz if abs(self._strikes) >= 2 else self._steady_shortfall_hz()
        self._total_span_s += self._span_s
        if self._total_span_s >= SETTLED_S and not direction:
            self.settled_rate_hz = self._total / self._total_span_s
        self._window_from = self._total
        self._span_s = 0.0
        self._missing_s = 0.0
        self._unmarked_s = unmarked_s

    def _steady_shortfall_hz(self) -> float | None:
        if self._has_held or len(self._delivered_hz) < 2:
            return None
        low_hz, middle_hz, high_hz = np.quantile(self._delivered_hz, [0.2, 0.5, 0.8]).tolist()
        if high_hz < 0.6 * self._rate_hz:  # whatever the cause, too little is left to stage
            return float(middle_hz)
        is_short = high_hz < (1 - LEAST_SHORTFALL) * self._rate_hz and not self._all_exact
        is_steady = len(self._delivered_hz) > 2 and high_hz - low_hz < 0.025 * middle_hz
        return float(middle_hz) if is_short and is_steady and np.mean(self._straight) > 0.6 else None


def _is_straight(lateness_s: Floats) -> bool:
    """Whether lateness rises as evenly as the sender's chunks allow. Random losses make it wander."""
    if len(lateness_s) < 3:
        return True
    positions = np.arange(len(lateness_s))
    wander_s = np.ptp(lateness_s - np.polyfit(positions, lateness_s, 1)[0] * positions)
    return bool(wander_s < 1.3 * np.abs(np.diff(lateness_s)).max())
