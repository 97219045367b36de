"""The clocks that senders stamp by, and how they stand to ours."""

import math

import numpy as np

from hypnowatch_dsp.arrays import Floats

UNIX_S = 1e9
"""Stamps beyond this are Unix time: LSL's own clock counts from when the computer started."""
STUCK_S = 3.0
_UNITS = {1: "seconds", 1000: "milliseconds", 10**6: "microseconds", 10**9: "nanoseconds"}
_LARGEST_S = 1e11
_PACE_S = 3.0


def counted_on(stamps: Floats, before_s: float, period_s: float) -> Floats:
    """Replace each stamp that is no time by counting on from the one before it."""
    valid = np.abs(stamps) < _LARGEST_S
    if valid.all():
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
        self._stuck_at, self._stuck_count, self._stuck_since_s = math.nan, 0, -math.inf
        self._heard_s = 0.0

    def seconds(self, stamps: Floats, wall_s: float, *, after_silence: bool = False) -> Floats:
        if not len(stamps):
            return stamps
        self._per_second = self._per_second or self._find_unit(stamps)
        if self._per_second > 1:
            stamps = stamps / self._per_second
        if self._is_stuck(stamps, wall_s) or not (np.abs(stamps) < _LARGEST_S).any():
            self.remark = (
                "Its time stamps stand still or are no numbers, so the declared rate is taken on trust, "
                "and only gaps of seconds can be seen."
            )
            stamps = np.full(len(stamps), np.nan)
            if after_silence and self._last_s is not None:
                self._last_s += max(wall_s - self._heard_s - len(stamps) * self._period_s, 0.0)
        if self._last_s is None:
            self._last_s = float(next((stamp for stamp in stamps if abs(stamp) < _LARGEST_S), wall_s))
        stamps = counted_on(stamps, self._last_s, self._period_s)
        self._last_s, self._heard_s = float(stamps[-1]), wall_s
        return stamps

    def _find_unit(self, stamps: Floats) -> int:
        """By their size if they are Unix time, and otherwise by their spacing. 0 if these stamps cannot tell."""
        stamps = stamps[np.isfinite(stamps)]
        if not len(stamps):
            return 0
        size = float(np.median(stamps))
        spacing = float(np.median(np.diff(stamps))) / self._period_s if len(stamps) > 2 else 1.0
        unix = next((unit for unit in _UNITS if UNIX_S < size / unit < 10 * UNIX_S), None)
        unit = next((unit for unit in _UNITS if unit > 1 and 0.1 < spacing / unit < 10), unix or 1)
        if unit == unix or unit > 1:
            self.remark = (
                f"Its time stamps are {'Unix time in' if unit == unix else 'in'} {_UNITS[unit]}, not LSL's clock. "
                "They measure the rate and the gaps; the time of day is this computer's."
            )
        return unit

    def _is_stuck(self, stamps: Floats, wall_s: float) -> bool:
        """A backlog may be sent under one stamp, but then all at once, and not from the very start."""
        if stamps[0] == stamps[-1] == self._stuck_at:
            self._stuck_count += len(stamps)
        else:
            from_the_start = self._last_s is None and stamps[0] == stamps[-1]
            self._stuck_at, self._stuck_count = float(stamps[-1]), len(stamps) * from_the_start
            self._stuck_since_s = -math.inf if from_the_start else wall_s
        return self._stuck_count * self._period_s > STUCK_S and wall_s - self._stuck_since_s > STUCK_S / 2


class Pace:
    """How a stream's stamps stand to the wall clock."""

    def __init__(self) -> None:
        self.is_real_time = False
        self._anchor: tuple[float, float] | None = None
        self._ahead_s = self._was_ahead_s = -math.inf

    @property
    def ahead_s(self) -> float:
        """Stamp less wall time, for the samples that came soonest in the last few seconds."""
        return max(self._ahead_s, self._was_ahead_s)

    def note(self, stamp_s: float, wall_s: float) -> None:
        self._ahead_s = max(self._ahead_s, stamp_s - wall_s)
        self._anchor = self._anchor or (stamp_s, wall_s)
        if (elapsed_s := wall_s - self._anchor[1]) >= _PACE_S:
            self.is_real_time = abs((stamp_s - self._anchor[0]) / elapsed_s - 1) < 0.35
            self._anchor, self._was_ahead_s, self._ahead_s = (stamp_s, wall_s), self._ahead_s, -math.inf
