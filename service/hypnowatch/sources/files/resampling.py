"""Brings a lead that was recorded slower than the others up to their rate."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hypnowatch_dsp.arrays import Floats, Ints

REACH = 8
"""How many samples to either side go into a new one."""
_STEP = 2**15


def upsample(values: Floats, count: int, *, before: Floats | None = None, after: Floats | None = None) -> Floats:
    """Lanczos interpolation to ``count`` samples, given the neighbouring samples where there are any.

    Straight lines would halve the fastest activity, which is the only sign that a relaxed chin's lead works. A lead
    that is flat stays exactly flat.
    """
    if count == len(values):
        return values
    left = values[:0] if before is None else before[-REACH:]
    right = values[:0] if after is None else after[:REACH]
    padded = np.pad(np.concatenate([left, values, right]), (REACH - len(left), REACH - len(right)), mode="edge")
    windows = sliding_window_view(padded[1:], 2 * REACH)
    result = np.empty(count)
    for start in range(0, count, _STEP):
        nearest, phases = np.divmod(np.arange(start, min(start + _STEP, count)) * len(values), count)
        weights, grain = _weights(len(values), count)
        swings = windows[nearest] - values[nearest, None]
        result[start : start + _STEP] = values[nearest] + np.einsum("nk,nk->n", swings, weights[phases // grain])
    return result


@lru_cache(maxsize=16)
def _weights(given: int, count: int) -> tuple[Floats, int]:
    """A row for each place at which a new sample can fall between two old ones, and how far apart those are."""
    grain = max(int(np.gcd(given, count)), count // 4096)
    phases: Ints = np.arange(0, count, grain)
    distances = np.arange(1 - REACH, REACH + 1) - phases[:, None] / count
    weights = np.sinc(distances) * np.sinc(distances / REACH)
    return weights / weights.sum(axis=1, keepdims=True), grain
