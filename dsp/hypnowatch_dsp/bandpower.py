"""Running power in three frequency bands."""

from collections.abc import Sequence

import numpy as np

from hypnowatch_dsp.arrays import Floats, as_samples
from hypnowatch_dsp.design import band_pass
from hypnowatch_dsp.kernels import kernel

_BANDS = 3
_Four = tuple[float, float, float, float]


class BandPower:
    """Fourth-order band-passes. The three advance side by side, so that the processor need not wait for one."""

    def __init__(self, bands_hz: Sequence[tuple[float, float]], channels: int, rate_hz: float) -> None:
        if len(bands_hz) != _BANDS:
            raise ValueError(f"There are {len(bands_hz)} bands; pass {_BANDS}.")
        self.sections = np.array([band_pass(*band, rate_hz, order=4) for band in bands_hz])
        # A band-pass section is gain * (1, 0, -1) over (1, a1, a2). The gains are applied once, to the power.
        self._feedback = self.sections[:, :, 4:].reshape(_BANDS, 4).copy()
        self._power_gains = self.sections[:, :, 0].prod(axis=1) ** 2
        self._state = np.zeros((channels, _BANDS, 4))

    def mean_squares(self, samples: Floats, block: int) -> Floats:
        """The power in each whole block, as (blocks, bands, channels). NaN counts as zero."""
        samples = as_samples(samples, len(self._state))
        return _mean_squares(samples, block, self._feedback, self._power_gains, self._state)


@kernel
def _mean_squares(samples: Floats, block: int, feedback: Floats, power_gains: Floats, state: Floats) -> Floats:
    powers = np.empty((len(samples) // block, _BANDS, len(state)))
    low = _four(feedback[0])
    middle = _four(feedback[1])
    high = _four(feedback[2])
    for number in range(len(powers)):
        values = samples[number * block : (number + 1) * block]
        for channel in range(len(state)):
            low_delays = _four(state[channel, 0])
            middle_delays = _four(state[channel, 1])
            high_delays = _four(state[channel, 2])
            low_sum = middle_sum = high_sum = 0.0
            for n in range(block):
                value = values[n, channel] if np.isfinite(values[n, channel]) else 0.0
                low_out, low_delays = _band_pass(value, low, low_delays)
                middle_out, middle_delays = _band_pass(value, middle, middle_delays)
                high_out, high_delays = _band_pass(value, high, high_delays)
                low_sum += low_out**2
                middle_sum += middle_out**2
                high_sum += high_out**2
            for band, delays in enumerate((low_delays, middle_delays, high_delays)):
                for k in range(len(delays)):
                    state[channel, band, k] = delays[k]
            for band, total in enumerate((low_sum, middle_sum, high_sum)):
                powers[number, band, channel] = power_gains[band] * total / block
    return powers


@kernel
def _four(values: Floats) -> _Four:
    """As a tuple, which stays in the processor's registers."""
    return values[0], values[1], values[2], values[3]


@kernel
def _band_pass(x: float, feedback: _Four, delays: _Four) -> tuple[float, _Four]:
    """One sample through both sections, without their gains. Returns the output and the new delays."""
    first_a1, first_a2, second_a1, second_a2 = feedback
    first_z1, first_z2, second_z1, second_z2 = delays
    y = x + first_z1
    z = y + second_z1
    return z, (first_z2 - first_a1 * y, -x - first_a2 * y, second_z2 - second_a1 * z, -y - second_a2 * z)
