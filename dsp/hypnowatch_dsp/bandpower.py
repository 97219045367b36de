"""Running power in several frequency bands."""

from collections.abc import Sequence

import numpy as np

from hypnowatch_dsp.arrays import Floats, as_samples
from hypnowatch_dsp.design import band_pass
from hypnowatch_dsp.kernels import kernel

_VECTOR_LANES = 16
"""A loop over a multiple of this many lanes runs wholly in vector instructions."""


class BandPower:
    """Fourth-order band-passes. Each band of each channel is one lane of a vector, so that all advance at once."""

    def __init__(self, bands_hz: Sequence[tuple[float, float]], channels: int, rate_hz: float) -> None:
        self.sections = np.array([band_pass(*band, rate_hz, order=4) for band in bands_hz])
        self._channels = channels
        # A band-pass section is gain * (1, 0, -1) over (1, a1, a2), so three numbers define it.
        by_lane = np.repeat(self.sections[:, :, [0, 4, 5]], channels, axis=0).transpose(1, 2, 0)
        spare_lanes = -by_lane.shape[2] % _VECTOR_LANES
        self._coefficients = np.ascontiguousarray(np.pad(by_lane, [(0, 0), (0, 0), (0, spare_lanes)]))
        self._state = np.zeros((2, 2, self._coefficients.shape[2]))

    def mean_squares(self, samples: Floats, block: int) -> Floats:
        """The power in each whole block, as (blocks, bands, channels). NaN counts as zero."""
        samples = as_samples(samples, self._channels)
        return _mean_squares(samples, block, len(self.sections), self._coefficients, self._state)


@kernel
def _mean_squares(samples: Floats, block: int, bands: int, coefficients: Floats, state: Floats) -> Floats:
    channels = samples.shape[1]
    lanes = state.shape[2]
    powers = np.empty((len(samples) // block, bands, channels))
    row = np.zeros(lanes)
    total = np.empty(lanes)
    # The loops are vectorised only if each reads plain rows, taken by index.
    first_gain = coefficients[0, 0]
    first_a1 = coefficients[0, 1]
    first_a2 = coefficients[0, 2]
    first_z1 = state[0, 0]
    first_z2 = state[0, 1]
    second_gain = coefficients[1, 0]
    second_a1 = coefficients[1, 1]
    second_a2 = coefficients[1, 2]
    second_z1 = state[1, 0]
    second_z2 = state[1, 1]
    for number in range(len(powers)):
        total[:] = 0.0
        for values in samples[number * block : (number + 1) * block]:
            for channel in range(channels):
                value = values[channel] if np.isfinite(values[channel]) else 0.0
                for band in range(bands):
                    row[np.uint64(band * channels + channel)] = value
            for lane in range(lanes):
                x = first_gain[lane] * row[lane]
                y = x + first_z1[lane]
                first_z1[lane] = first_z2[lane] - first_a1[lane] * y
                first_z2[lane] = -x - first_a2[lane] * y
                row[lane] = y
            for lane in range(lanes):
                x = second_gain[lane] * row[lane]
                y = x + second_z1[lane]
                second_z1[lane] = second_z2[lane] - second_a1[lane] * y
                second_z2[lane] = -x - second_a2[lane] * y
                total[lane] += y * y
        for lane in range(bands * channels):
            powers[number, lane // channels, lane % channels] = total[lane] / block
    return powers
