"""Reduces one EEG signal to the 50 frames a second that the wave detectors read, with no delay beyond the filters'."""

import numpy as np

from hypnowatch_dsp.arrays import Floats, Records, records
from hypnowatch_dsp.design import band_pass, sleep_band
from hypnowatch_dsp.filters import Filter, biquad
from hypnowatch_dsp.gating import TINY, is_plausible
from hypnowatch_dsp.kernels import kernel

FRAME_HZ = 50.0
BANDS_HZ = ((11.0, 16.0), (4.5, 30.0), (7.5, 10.5), (20.0, 35.0))
STUCK_S = 0.1
"""A signal that repeats one value for this long is no longer EEG. The flatline check takes five times as long."""

_SETTLING_FRAMES = 25
_MEDIAN_STEP = 0.0006
_COLUMNS = 7
END, INTACT, MEAN_UV, SIGMA, BROAD, ALPHA, BETA = range(_COLUMNS)
"""The columns of a frame: how many samples had been taken when it was complete; 1 if none was missing or stuck; the
mean of the filtered signal; and the mean square in each of ``BANDS_HZ``."""


class Framer:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = float(rate_hz)
        self._filter = Filter(sleep_band(rate_hz), 1, rate_hz)
        self._sections = np.array([band_pass(*band_hz, rate_hz, order=4) for band_hz in BANDS_HZ])
        self._delays = np.zeros((len(BANDS_HZ), 2, 2))
        self._state = records(1, "taken", "frames", "filled", "previous_uv", "repeats", sums=_COLUMNS)

    def process(self, samples_uv: Floats) -> Floats:
        """Take the next unfiltered samples as (samples, 1), and return the frames that they complete."""
        filtered = self._filter.process(samples_uv)
        return _frames(samples_uv, filtered, self._sections, self._delays, self._state, self._rate_hz)


@kernel
def _frames(raw: Floats, filtered: Floats, sections: Floats, delays: Floats, states: Records, rate_hz: float) -> Floats:
    state = states[0]
    sums = state.sums
    frames = np.empty((int(len(raw) * FRAME_HZ / rate_hz) + 2, _COLUMNS))
    count = 0
    for n in range(len(raw)):
        state.repeats = state.repeats + 1 if raw[n, 0] == state.previous_uv else 0
        state.previous_uv = raw[n, 0]
        has_value = is_plausible(filtered[n, 0])
        value = filtered[n, 0] if has_value else 0.0
        sums[INTACT] += has_value and np.isfinite(raw[n, 0]) and state.repeats < STUCK_S * rate_hz
        sums[MEAN_UV] += value
        for band in range(len(sections)):
            y = value
            for k in range(2):
                section = sections[band, k]
                coefficients = (section[0], section[1], section[2], section[4], section[5])
                y, (z1, z2) = biquad(y, coefficients, (delays[band, k, 0], delays[band, k, 1]))
                delays[band, k, 0] = z1 + TINY
                delays[band, k, 1] = z2
            sums[SIGMA + band] += y * y
        state.taken += 1
        state.filled += 1
        if state.taken + 0.5 > (state.frames + 1) * rate_hz / FRAME_HZ:
            for column in range(_COLUMNS):
                frames[count, column] = sums[column] / state.filled
                sums[column] = 0.0
            frames[count, END] = state.taken
            frames[count, INTACT] = frames[count, INTACT] == 1
            count += 1
            state.frames += 1
            state.filled = 0
    return frames[:count]


@kernel
def running_median(median: float, value: float, frames: float) -> float:
    """The next estimate of a positive measure's median over about half a minute. ``frames`` counts this one too."""
    if frames < _SETTLING_FRAMES or median <= 0:
        return value
    step = 1 + max(2 / frames, _MEDIAN_STEP)
    return median * step if value > median else median / step
