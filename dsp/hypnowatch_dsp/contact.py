"""The contact check: could this signal come from an electrode that is attached to a body?

Each half second is reduced to a few measures, with mains hum filtered out of them. A blink, a slow wave or a movement
may exceed any one limit for a moment, so a limit counts only when it is exceeded for several seconds.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats, as_samples
from hypnowatch_dsp.bandpower import BandPower
from hypnowatch_dsp.design import MAINS_HZ, band_pass, mains_notch, noise_width_hz
from hypnowatch_dsp.filters import Filter
from hypnowatch_dsp.flatline import LARGEST_UV
from hypnowatch_dsp.kernels import kernel

BLOCK_S = 0.5
BANDS_HZ = ((1.0, 8.0), (8.0, 20.0), (20.0, 40.0))

DRIFT_UV = 1000.0
"""In half a second. An electrode on skin drifts by tenths of this; an open input charges up faster."""
SLOW_UV = 400.0
"""Rms at 1-8 Hz. A child's slow waves reach half of it."""
FAST_UV = 100.0
"""Rms at 20-40 Hz. A clenched jaw reaches half of it."""
BROAD_MIDDLE_UV = 25.0
BROAD_FAST_UV = 35.0
"""Rms at 8-20 Hz and at 20-40 Hz, both at once. Alpha fills only the first band, and muscle mostly the second."""
MUSCLE_FACTOR = 10.0
"""A lead over a muscle may be this much larger."""
SILENT_UV = 0.4
"""Rms at 1-20 Hz. The smallest scalp EEG is three times this."""
MOVING_UV = 10.0
"""Peak to peak. A silent lead that moves more than this holds only hum; one that moves less is flat."""
CLIPPED_SHARE = 0.1


class Contact(IntEnum):
    ATTACHED = 0
    TOO_LARGE = 1
    CLIPPING = 2
    HUM_ONLY = 3
    WHITE_NOISE = 4


CONTACT, LEVEL_UV, NOISE_UV = range(3)
"""The rows of a block's reading: what was found, the mean, and the rms at 20-40 Hz."""

_SHORT_BLOCKS = 8
_LONG_BLOCKS = 32
_MEASURES = 7
_LEVEL, _STEP, _SPAN, _CLIPPED, _SLOW, _MIDDLE, _FAST = range(_MEASURES)


class ContactCheck:
    def __init__(self, rate_hz: float, muscle: Sequence[bool], rails_uv: Floats) -> None:
        """``rails_uv`` is (leads, 2): values beyond these count as clipped."""
        self.block = round(BLOCK_S * rate_hz)
        self._muscle = np.array(muscle, dtype=np.bool_)
        self._rails_uv = np.array(rails_uv, dtype=np.float64)
        notch = mains_notch(MAINS_HZ, rate_hz, width_hz=6.0)
        self._wide = Filter(np.vstack([notch, band_pass(0.5, 45.0, rate_hz, order=2)]), len(muscle), rate_hz)
        self._bands = BandPower(BANDS_HZ, len(muscle), rate_hz)
        self._widths_hz = np.array([noise_width_hz(np.vstack([notch, band]), rate_hz) for band in self._bands.sections])
        self._history = np.full((len(muscle), _LONG_BLOCKS, _MEASURES), np.nan)

    def read(self, samples: Floats) -> Floats:
        """Take whole blocks of raw samples, and return a reading of each: (blocks, rows, leads)."""
        samples = as_samples(samples, len(self._muscle))
        powers = self._bands.mean_squares(self._wide.process(samples), self.block)
        return _read(samples, self.block, powers, self._history, self._rails_uv, self._muscle, self._widths_hz)

    def samples_to_find(self, contact: Contact) -> int:
        """How long a fault has been there when it is found."""
        return self.block * (_LONG_BLOCKS if contact is Contact.WHITE_NOISE else _SHORT_BLOCKS)


@kernel
def _read(
    samples: Floats, block: int, powers: Floats, histories: Floats, rails_uv: Floats, muscle: Flags, widths_hz: Floats
) -> Floats:
    readings = np.empty((len(powers), 3, len(muscle)))
    for number in range(len(powers)):
        values = samples[number * block : (number + 1) * block]
        for lead in range(len(muscle)):
            history = histories[lead]
            _measure(values[:, lead], powers[number, :, lead], rails_uv[lead], history)
            readings[number, CONTACT, lead] = _classify(history, muscle[lead], widths_hz).value
            readings[number, LEVEL_UV, lead] = history[0, _LEVEL]
            readings[number, NOISE_UV, lead] = np.sqrt(history[0, _FAST])
    return readings


@kernel
def _measure(block: Floats, powers: Floats, rails_uv: Floats, history: Floats) -> None:
    """Put a block's measures at the front of a lead's history."""
    for age in range(_LONG_BLOCKS - 1, 0, -1):
        for k in range(_MEASURES):
            history[age, k] = history[age - 1, k]
    total = 0.0
    count = clipped = 0
    low = np.inf
    high = -np.inf
    low_rail_uv = rails_uv[0]
    high_rail_uv = rails_uv[1]
    for n in range(len(block)):
        value = block[n]
        if abs(value) < LARGEST_UV:
            total += value
            count += 1
            low = min(low, value)
            high = max(high, value)
            clipped += (value <= low_rail_uv) | (value >= high_rail_uv)
    history[0, _LEVEL] = total / count
    history[0, _STEP] = history[0, _LEVEL] - history[1, _LEVEL]
    history[0, _SPAN] = high - low
    history[0, _CLIPPED] = clipped / len(block)
    for band in range(len(powers)):
        history[0, _SLOW + band] = powers[band] if count else np.nan


@kernel
def _classify(history: Floats, muscle: bool, widths_hz: Floats) -> Contact:
    """Seven of the last eight blocks must agree."""
    too_large = clipping = silent = 0
    allowance = MUSCLE_FACTOR**2 if muscle else 1.0
    for age in range(_SHORT_BLOCKS):
        slow = history[age, _SLOW]
        middle = history[age, _MIDDLE] / allowance
        fast = history[age, _FAST] / allowance
        drifts = abs(history[age, _STEP]) > DRIFT_UV
        is_broad = middle > BROAD_MIDDLE_UV**2 and fast > BROAD_FAST_UV**2
        too_large += drifts or is_broad or slow > SLOW_UV**2 or fast > FAST_UV**2
        clipping += history[age, _CLIPPED] > CLIPPED_SHARE
        silent += not muscle and slow + middle < SILENT_UV**2 and history[age, _SPAN] > MOVING_UV
    if too_large >= _SHORT_BLOCKS - 1:
        return Contact.TOO_LARGE
    if clipping >= _SHORT_BLOCKS - 1:
        return Contact.CLIPPING
    if silent == _SHORT_BLOCKS:
        return Contact.HUM_ONLY
    return Contact.WHITE_NOISE if _is_white(history, widths_hz) else Contact.ATTACHED


@kernel
def _is_white(history: Floats, widths_hz: Floats) -> bool:
    """Whether the lead is steady noise of about one density from 0 to 40 Hz.

    The density of EEG falls steeply with frequency, and that of muscle rises. Their sum can be level over the
    three bands, but it still wanders more than noise does, and muscle is seldom steady.
    """
    wander = slow = middle = fast = loudest = 0.0
    for age in range(_LONG_BLOCKS):
        wander += history[age, _STEP] ** 2 / 2  # a half-second mean passes 1 Hz of noise
        slow += history[age, _SLOW]
        middle += history[age, _MIDDLE]
        fast += history[age, _FAST]
        loudest = max(loudest, history[age, _FAST])
    is_steady = loudest < 2.5 * fast / _LONG_BLOCKS
    slow_density = slow / widths_hz[0]
    middle_density = middle / widths_hz[1]
    fast_density = fast / widths_hz[2]
    is_level = 0.8 < slow_density / fast_density < 2.2 and 0.8 < middle_density / fast_density < 2.2
    return is_steady and is_level and wander < 1.7 * slow_density
