"""From the monitor's stamps, which wrap and can start anew, to ticks that only ever count on."""

from hypnowatch.sources.intellivue.attributes import Device
from hypnowatch.sources.intellivue.wire import TICKS_PER_S, ticks_between

BLOCK_TICKS = 2048
LATEST_S = 60.0
LONGEST_LEAP_S = 3600.0
"""Within an association, a stamp that is later, or further ahead of the wall clock, is from another clock."""
_DATE_ERROR_S, _DRIFT = 5.0, 0.002


class Clock:
    """The stamps decide, so a recording can be played at any speed. Wall time only bridges a change of clock."""

    def __init__(self) -> None:
        self._device: Device | None = None
        self._stamp: int | None = None  # the newest
        self._ticks = 0
        self._wall_s: float | None = None
        self._away_s = 0.0

    def rejoin(self, device: Device) -> None:
        """An association begins. The monitor has restarted unless its ticks have kept step with its date."""
        before, self._device = self._device, device
        if before and before.date and device.date:
            self._away_s = (device.date - before.date).total_seconds()
            error_s = ticks_between(before.ticks + round(self._away_s * TICKS_PER_S), device.ticks) / TICKS_PER_S
            if abs(error_s) <= _DATE_ERROR_S + _DRIFT * self._away_s:
                return
        self._stamp = None

    def place(self, stamp: int, now_s: float) -> int:
        away_s = 0.0 if self._wall_s is None else now_s - self._wall_s
        step = None if self._stamp is None else ticks_between(self._stamp, stamp)
        if step is None or not -LATEST_S < step / TICKS_PER_S < max(away_s, self._away_s) + LONGEST_LEAP_S:
            # The wait was from the last block of one burst of four to the first of another.
            step = max(round(away_s * TICKS_PER_S / BLOCK_TICKS) - 3, 1) * BLOCK_TICKS
        if step <= 0:
            return self._ticks + step
        self._stamp, self._ticks, self._wall_s, self._away_s = stamp, self._ticks + step, now_s, 0.0
        return self._ticks
