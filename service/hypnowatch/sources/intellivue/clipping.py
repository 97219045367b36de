"""Watches an EEG wave whose scale is too narrow for the slow waves of sleep, as the ±62.5 µV of some modules is.

Such a range is kept from the lead check, which would take deep sleep for a lead at its rail.
"""

from collections import deque

import numpy as np

from hypnowatch.sources.base import Notify
from hypnowatch.sources.intellivue.attributes import MILLIVOLTS
from hypnowatch.sources.intellivue.labels import Trace
from hypnowatch_dsp.arrays import Floats

NARROW_UV = 500.0
"""From one end of the scale to the other."""
WINDOW_BLOCKS, TOLERATED = 1172, 0.005
"""Clipping is reported when it exceeds this share of five minutes."""
SWAMPED_BLOCKS, SWINGS = 16, 4
"""Four seconds in which each block goes from limit to limit this often are hum or noise: slow waves are too slow."""
_MARGIN = 0.001


def is_narrow(trace: Trace) -> bool:
    low, high = trace.description.physical or (0.0, np.inf)
    return trace.wave.is_eeg and abs(high - low) * (1e3 if trace.description.unit == MILLIVOLTS else 1) < NARROW_UV


class ClippingWatch:
    def __init__(self, trace: Trace, notify: Notify) -> None:
        self.swamped = False
        self._name, self._notify = trace.name, notify
        self._low, self._high = sorted(trace.description.physical or (0.0, 1.0))
        self._recent = deque([False] * SWAMPED_BLOCKS, SWAMPED_BLOCKS)
        self._blocks, self._clipped_blocks = 0, 0.0

    def take(self, block: Floats) -> None:
        height = (block - self._low) / (self._high - self._low)
        at_top = height[np.abs(height - 0.5) >= 0.5 - _MARGIN] > 0.5
        swinging = len(at_top) > len(block) / 2 and np.count_nonzero(at_top[1:] != at_top[:-1]) >= SWINGS
        self._recent.append(bool(swinging))
        self.swamped = sum(self._recent) >= (SWAMPED_BLOCKS / 2 if self.swamped else SWAMPED_BLOCKS - 1)
        if swinging or len(at_top) == len(block):  # that is a lead which has come off, and it gets an alarm
            return
        self._blocks += 1
        self._clipped_blocks += len(at_top) / len(block)
        if self._blocks == WINDOW_BLOCKS:
            if self._clipped_blocks > TOLERATED * WINDOW_BLOCKS:
                self._notify(
                    f"Over {TOLERATED:.1%} of the samples of {self._name} are cut off at {self._low:g} or "
                    f"{self._high:g}, the ends of its scale, so deep sleep may be underestimated. "
                    "Choose a wider EEG scale on the monitor, if it has one."
                )
            self._blocks, self._clipped_blocks = 0, 0.0
