"""The clocks that senders stamp their samples by, and how they relate to ours."""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hypnowatch_dsp.arrays import Floats

UNIX_S = 1e9
"""Stamps beyond this are Unix time: LSL's own clock counts from when the computer started."""
STUCK_S = 3.0
"""This much signal under one stamp means that the sender's clock stands still."""
REAL_TIME_SPEEDS = (0.5, 1.1)
"""The range of speeds that count as real time. A sender on a busy computer falls behind, but never gets ahead."""
_UNITS = {1: "seconds", 1000: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
_LARGEST_S = 1e11
_PACE_SECONDS = 6
_LEAST_ARRIVALS = 3


def counted_on(stamps: Floats, before_s: float, period_s: float) -> Floats:
    """Replace each invalid stamp by counting on from the one before it."""
    valid = np.abs(stamps) < _LARGEST_S
    if np.count_nonzero(valid) == len(stamps):  # quicker than `all`, and every chunk comes this way
        return stamps
    positions = np.arange(len(stamps) + 1)
    anchors = np.maximum.accumulate(np.where(np.append(True, valid), positions, 0))
    counted: Floats = np.append(before_s, stamps)[anchors] + (positions - anchors) * period_s
    return counted[1:]


class SenderClock:
    """Turns one connection's stamps into seconds. Where they are useless, it counts samples and times the silences."""

    def __init__(self, rate_hz: float) -> None:
        self.remark: str | None = None
        """What is odd about the stamps, for the user."""
        self._period_s = 1 / rate_hz
        self._per_second = 0
        self._last_s: float | None = None
        self._heard_s = 0.0
        self._stuck_at = math.nan
        self._stuck_count = 0
        self._stuck_since_s = -math.inf

    def seconds(self, stamps: Floats, wall_s: float, *, after_silence: bool = False) -> Floats:
        if not len(stamps):
            return stamps
        self._per_second = self._per_second or self._find_unit(stamps)
        if self._per_second > 1:
            stamps = stamps / self._per_second
        valid = int(np.count_nonzero(np.abs(stamps) < _LARGEST_S))
        if self._is_stuck(stamps, wall_s) or not valid:
            valid = 0
            self.remark = (
                "Its time stamps stand still or are not numbers. The declared rate cannot be checked, "
                "and only gaps of a second or more can be seen."
            )
            stamps = np.full(len(stamps), np.nan)
            if after_silence and self._last_s is not None:
                self._last_s += max(wall_s - self._heard_s - len(stamps) * self._period_s, 0.0)
        if self._last_s is None:
            self._last_s = float(next((stamp for stamp in stamps if abs(stamp) < _LARGEST_S), wall_s))
        if valid < len(stamps):
            stamps = counted_on(stamps, self._last_s, self._period_s)
        self._last_s = float(stamps[-1])
        self._heard_s = wall_s
        return stamps

    def _find_unit(self, stamps: Floats) -> int:
        """Stamps per second, from their spacing or else from their size. 0 if these stamps cannot tell."""
        stamps = stamps[np.isfinite(stamps)]
        if not len(stamps):
            return 0
        size = float(np.median(stamps))
        spacing = float(np.median(np.diff(stamps))) / self._period_s if len(stamps) > 2 else 1.0
        unix_unit = next((unit for unit in _UNITS if UNIX_S < size / unit < 10 * UNIX_S), None)
        unit = next((unit for unit in _UNITS if unit > 1 and 0.1 < spacing / unit < 10), unix_unit or 1)
        if unit == unix_unit or unit > 1:
            kind = "Unix time in" if unit == unix_unit else "in"
            self.remark = (
                f"Its time stamps are {kind} {_UNITS[unit]}, not LSL's clock. "
                "They are used to measure the rate and the gaps. The time of day comes from this computer."
            )
        return unit

    def _is_stuck(self, stamps: Floats, wall_s: float) -> bool:
        """A backlog may be sent under one stamp too, but it comes all at once, and not at the very start."""
        all_equal = stamps[0] == stamps[-1]
        if all_equal and stamps[0] == self._stuck_at:
            self._stuck_count += len(stamps)
        else:
            from_the_start = all_equal and self._last_s is None
            self._stuck_at = float(stamps[-1])
            self._stuck_count = len(stamps) if from_the_start else 0
            self._stuck_since_s = -math.inf if from_the_start else wall_s
        return self._stuck_count * self._period_s > STUCK_S and wall_s - self._stuck_since_s > STUCK_S / 2


@dataclass
class _Second:
    """The arrivals within one second of the wall clock, and the least delayed of them."""

    began_s: float
    arrivals: int
    best_at_s: float
    best_ahead_s: float


class Pace:
    """How a stream's stamps relate to the wall clock, judged by the last few seconds in which samples came."""

    def __init__(self) -> None:
        self.is_real_time = False
        """Whether the stamps keep pace with the wall clock, unlike those of a fast replay."""
        self._seconds: deque[_Second] = deque(maxlen=_PACE_SECONDS)

    @property
    def ahead_s(self) -> float:
        """Stamp minus wall time, for the samples that were delayed least."""
        return max((second.best_ahead_s for second in self._seconds), default=-math.inf)

    def note(self, stamp_s: float, wall_s: float) -> None:
        ahead_s = stamp_s - wall_s
        if not self._seconds or wall_s - self._seconds[-1].began_s >= 1:
            self._seconds.append(_Second(wall_s, 1, wall_s, ahead_s))
            self._judge()
            return
        second = self._seconds[-1]
        second.arrivals += 1
        if ahead_s > second.best_ahead_s:
            second.best_at_s = wall_s
            second.best_ahead_s = ahead_s

    def clock_changed(self) -> None:
        """The stamps have a new origin. The sender is assumed to keep its pace until that is measured again."""
        self._seconds.clear()

    def _judge(self) -> None:
        if len(self._seconds) < 2 or sum(second.arrivals for second in self._seconds) < _LEAST_ARRIVALS:
            return
        speeds = [
            1 + (later.best_ahead_s - earlier.best_ahead_s) / max(later.best_at_s - earlier.best_at_s, 1.0)
            for earlier, later in pairwise(self._seconds)
        ]
        slowest, fastest = REAL_TIME_SPEEDS
        self.is_real_time = slowest < statistics.median(speeds) < fastest
