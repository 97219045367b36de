"""Running power in several frequency bands."""

from collections.abc import Sequence

import numpy as np

from hypnowatch_dsp.arrays import Floats, as_samples, kernel
from hypnowatch_dsp.design import band_pass

_VECTOR = 16  # lanes. Loops of a multiple of this are done wholly in vector instructions


class BandPower:
    """Fourth-order band-passes, with a lane for each band of each channel so that they all advance at once."""

    def __init__(self, bands_hz: Sequence[tuple[float, float]], channels: int, rate_hz: float) -> None:
        self.sections = np.array([band_pass(*band, rate_hz, order=4) for band in bands_hz])
        self._channels, lanes = channels, len(bands_hz) * channels
        # A band-pass section is gain * (1, 0, -1) over (1, a1, a2), so three numbers say it all.
        by_lane = np.repeat(self.sections[:, :, [0, 4, 5]], channels, axis=0).transpose(1, 2, 0)
        self._coefficients = np.ascontiguousarray(np.pad(by_lane, [(0, 0), (0, 0), (0, -lanes % _VECTOR)]))
        self._state = np.zeros((2, 2, self._coefficients.shape[2]))

    def mean_squares(self, samples: Floats, block: int) -> Floats:
        """Of each whole block, as (blocks, bands, channels). NaN counts as zero."""
        samples = as_samples(samples, self._channels)
        return _mean_squares(samples, block, len(self.sections), self._coefficients, self._state)


@kernel
def _mean_squares(samples: Floats, block: int, bands: int, coefficients: Floats, state: Floats) -> Floats:
    channels, lanes = samples.shape[1], state.shape[2]
    powers, row, total = np.empty((len(samples) // block, bands, channels)), np.zeros(lanes), np.empty(lanes)
    gain, a1, a2, s1, s2 = coefficients[0, 0], coefficients[0, 1], coefficients[0, 2], state[0, 0], state[0, 1]
    later_gain, c1, c2, t1, t2 = coefficients[1, 0], coefficients[1, 1], coefficients[1, 2], state[1, 0], state[1, 1]
    for number in range(len(powers)):
        total[:] = 0.0
        for values in samples[number * block : (number + 1) * block]:
            for channel in range(channels):
                value = values[channel] if np.isfinite(values[channel]) else 0.0
                for band in range(bands):
                    row[np.uint64(band * channels + channel)] = value
            for lane in range(lanes):
                x = gain[lane] * row[lane]
                y = row[lane] = x + s1[lane]
                s1[lane], s2[lane] = s2[lane] - a1[lane] * y, -x - a2[lane] * y
            for lane in range(lanes):
                x = later_gain[lane] * row[lane]
                y = x + t1[lane]
                t1[lane], t2[lane] = t2[lane] - c1[lane] * y, -x - c2[lane] * y
                total[lane] += y * y
        for lane in range(bands * channels):
            powers[number, lane // channels, lane % channels] = total[lane] / block
    return powers
