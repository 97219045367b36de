"""The flatline check: has a raw lead stood still for half a second?"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats, Ints, as_samples
from hypnowatch_dsp.kernels import kernel

WINDOW_S = 0.5
STILL_UV = 2.0
"""Peak to peak. The quietest attached lead known to us, an atonic chin, moves by 3.4 µV in half a second."""
NOISE_UV = 7.0
MUSCLE_NOISE_UV = 3.0
"""Up to this much peak to peak is amplifier noise if it has no slow part. A relaxed muscle is quieter than any EEG."""
SLOW_UV = 0.6
"""Peak to peak of the 50 ms means. Noise averages out over 50 ms; the body's signals do not."""
LARGEST_UV = 1e7
"""Ten volts. Anything larger is no measurement, and counts as missing."""
_LOW, _HIGH, _SUM, _COUNT = range(4)
_NO_CHANGE = -1


class Stillness(NamedTuple):
    at: int
    """How many of the samples passed in had been taken."""
    still: Flags
    levels_uv: Floats
    """Where each lead stands, or NaN if it has no values."""


class FlatlineCheck:
    """Slides a half-second window in steps of at most 50 ms, so a flat stretch of 0.6 s is caught wherever it starts.

    A window without a single number in it is still, too.
    """

    def __init__(self, rate_hz: float, muscle: Sequence[bool]) -> None:
        self.step = max(int(rate_hz / 20), 1)
        steps = math.ceil(WINDOW_S * rate_hz / self.step)
        self.window = steps * self.step
        self._still = np.zeros(len(muscle), dtype=np.bool_)
        self._noise_uv = np.where(muscle, MUSCLE_NOISE_UV, NOISE_UV)
        self._steps = np.zeros((steps, len(muscle), 4))
        self._seen = np.zeros(1, dtype=np.int64)

    def process(self, samples: Floats) -> list[Stillness]:
        """Return each change in which leads stand still."""
        samples = as_samples(samples, len(self._still))
        changes: list[Stillness] = []
        taken = 0
        while True:
            taken = _run(samples, taken, self._steps, self._seen, self.step, self._noise_uv, self._still)
            if taken == _NO_CHANGE:
                return changes
            changes.append(Stillness(taken, self._still.copy(), self._levels_uv()))

    def samples_to_still(self) -> int:
        """How many more it takes at least before a lead that moves can be found still."""
        seen = int(self._seen[0])
        quiet = _quiet_steps(self._steps, seen // self.step, self._noise_uv, self._still)
        return self.window - quiet * self.step - seen % self.step

    def _levels_uv(self) -> Floats:
        totals, counts = self._steps[:, :, _SUM:].sum(axis=0).T
        levels_uv: Floats = totals / np.where(counts, counts, np.nan)
        return levels_uv


@kernel
def _run(samples: Floats, start: int, steps: Floats, seen: Ints, step: int, noise_uv: Floats, still: Flags) -> int:
    """Return the count of samples up to the first change after ``start``, or ``_NO_CHANGE``."""
    while start < len(samples):
        slot = (seen[0] // step) % len(steps)
        filled = seen[0] % step
        piece = samples[start : start + step - filled]
        for lead in range(len(still)):
            low = steps[slot, lead, _LOW] if filled else np.inf
            high = steps[slot, lead, _HIGH] if filled else -np.inf
            total = steps[slot, lead, _SUM] if filled else 0.0
            count = steps[slot, lead, _COUNT] if filled else 0.0
            for n in range(len(piece)):
                value = piece[n, lead]
                if abs(value) < LARGEST_UV:
                    low = min(low, value)
                    high = max(high, value)
                    total += value
                    count += 1
            steps[slot, lead, _LOW] = low
            steps[slot, lead, _HIGH] = high
            steps[slot, lead, _SUM] = total
            steps[slot, lead, _COUNT] = count
        start += len(piece)
        seen[0] += len(piece)
        step_is_full = filled + len(piece) == step
        window_is_full = seen[0] >= step * len(steps)
        if step_is_full and window_is_full and _update_still(steps, noise_uv, still):
            return start
    return _NO_CHANGE


@kernel
def _update_still(steps: Floats, noise_uv: Floats, still: Flags) -> bool:
    """Set ``still`` from the window's steps, and return whether it changed."""
    changed = False
    for lead in range(len(still)):
        low = slow_low = np.inf
        high = slow_high = -np.inf
        for k in range(len(steps)):
            if steps[k, lead, _COUNT]:
                mean = steps[k, lead, _SUM] / steps[k, lead, _COUNT]
                low = min(low, steps[k, lead, _LOW])
                high = max(high, steps[k, lead, _HIGH])
                slow_low = min(slow_low, mean)
                slow_high = max(slow_high, mean)
                if high - low >= noise_uv[lead]:
                    break
        is_noise = high - low < noise_uv[lead] and slow_high - slow_low < SLOW_UV
        is_still = is_noise or high - low < STILL_UV
        changed |= is_still != still[lead]
        still[lead] = is_still
    return changed


@kernel
def _quiet_steps(steps: Floats, filling: int, noise_uv: Floats, still: Flags) -> int:
    """For how many whole steps, before the one that is ``filling``, the quietest moving lead has hardly moved."""
    most = 0
    for lead in range(len(still)):
        low = np.inf
        high = -np.inf
        for age in range(1, 0 if still[lead] else len(steps)):
            low = min(low, steps[(filling - age) % len(steps), lead, _LOW])
            high = max(high, steps[(filling - age) % len(steps), lead, _HIGH])
            if high - low >= noise_uv[lead]:
                break
            most = max(most, age)
    return most


def published_flatline(epoch: Floats, rate_hz: float, *, threshold: float = 0.001) -> Flags:
    """The "eye method" as published: for each half second of an epoch, whether the electrode is off.

    It measures the distance from each piece to a horizontal line at the piece's maximum. The authors do not say how
    they normalise; here the epoch is scaled to the range 0 to 1, and one that is constant counts as off.
    """
    size = round(WINDOW_S * rate_hz)
    pieces = epoch[: len(epoch) // size * size].reshape(-1, size) / (np.ptp(epoch) or 1.0)
    off: Flags = np.linalg.norm(pieces - pieces.max(axis=1, keepdims=True), axis=1) < threshold
    return off
