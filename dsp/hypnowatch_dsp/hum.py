"""The size of mains hum in a raw signal."""

from functools import lru_cache

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.design import MAINS_HZ
from hypnowatch_dsp.kernels import kernel

BLOCK_S = 0.5
"""Short enough that mains which is 0.5 Hz off its nominal frequency reads only 4 % low."""


class HumMeter:
    """Fits a sine at each mains frequency to each half second, by least squares under a Hann window."""

    def __init__(self, rate_hz: float) -> None:
        self.block = round(BLOCK_S * rate_hz)
        self._fits = _mains_fits(rate_hz, self.block)

    def by_block(self, samples: Floats) -> Floats:
        """The amplitude in each whole block, as (blocks, channels). A block with a hole gives NaN."""
        return _amplitudes(np.ascontiguousarray(samples, dtype=np.float64), self._fits)

    def amplitudes_uv(self, samples: Floats) -> Floats:
        """For each channel, the median over the blocks: a burst of muscle is not hum. NaN if no block is whole."""
        if len(samples) < self.block:
            return np.full(samples.shape[1], np.nan)
        return _medians(self.by_block(samples))


@lru_cache
def _mains_fits(rate_hz: float, size: int) -> Floats:
    return np.ascontiguousarray(np.vstack([_sine_fit(hz, rate_hz, size) for hz in MAINS_HZ]).T)


def _sine_fit(frequency_hz: float, rate_hz: float, size: int) -> Floats:
    """Two rows that give the cosine and sine amplitudes of a block, whatever its offset and drift."""
    phase = 2 * np.pi * frequency_hz / rate_hz * np.arange(size)
    weights = np.sqrt(np.hanning(size + 2)[1:-1])
    terms = np.column_stack([np.cos(phase), np.sin(phase), np.ones(size), np.linspace(-2, 2, size)])
    # At the Nyquist frequency the sine is not in the samples, and the cut-off drops it from the fit.
    fit: Floats = np.linalg.pinv(terms * weights[:, None], rcond=0.1) * weights
    return fit[:2]


@kernel
def _amplitudes(samples: Floats, fits: Floats) -> Floats:
    size = len(fits)
    amplitudes = np.empty((len(samples) // size, samples.shape[1]))
    for number in range(len(amplitudes)):
        block = samples[number * size : (number + 1) * size]
        for channel in range(samples.shape[1]):
            level = block[0, channel]
            cos_50 = sin_50 = cos_60 = sin_60 = 0.0
            for n in range(size):
                value = block[n, channel] - level
                cos_50 += fits[n, 0] * value
                sin_50 += fits[n, 1] * value
                cos_60 += fits[n, 2] * value
                sin_60 += fits[n, 3] * value
            amplitudes[number, channel] = np.sqrt(max(cos_50**2 + sin_50**2, cos_60**2 + sin_60**2))
    return amplitudes


@kernel
def _medians(amplitudes: Floats) -> Floats:
    """Of each column's finite values: the upper of the middle two, or NaN if there are none."""
    medians = np.full(amplitudes.shape[1], np.nan)
    ordered = np.empty(len(amplitudes))
    for channel in range(len(medians)):
        count = 0
        for value in amplitudes[:, channel]:
            if np.isfinite(value):
                place = count
                while place and ordered[place - 1] > value:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = value
                count += 1
        if count:
            medians[channel] = ordered[count // 2]
    return medians
