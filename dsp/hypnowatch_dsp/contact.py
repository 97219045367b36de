"""The contact check: does a lead that moves, move as something attached to a body can?

Each half second is reduced to a few measures, with mains hum left out of all of them. A blink, a slow wave or a
movement may exceed any one limit for a moment, so a limit counts only when it is exceeded for seconds on end.
"""

from collections.abc import Sequence

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats, as_samples, kernel
from hypnowatch_dsp.bandpower import BandPower
from hypnowatch_dsp.design import MAINS_HZ, band_pass, mains_notch, noise_width_hz
from hypnowatch_dsp.filters import Filter
from hypnowatch_dsp.flatline import LARGEST_UV

BLOCK_S = 0.5
BANDS_HZ = ((1.0, 8.0), (8.0, 20.0), (20.0, 40.0))
SOUND, WILD, CLIPPING, HUM_ONLY, WHITE = range(5)
"""What the check can find."""
FINDING, LEVEL_UV, NOISE_UV = range(3)
"""What it tells of each block: the finding, the mean, and the rms at 20-40 Hz."""
BLOCKS = {WILD: 8, CLIPPING: 8, HUM_ONLY: 8, WHITE: 32}
"""How many blocks each finding rests on."""

DRIFT_UV = 1000.0  # in half a second. An electrode on skin drifts by tenths of this; an open input charges up faster
SWING_UV = 400.0  # rms at 1-8 Hz. A child's slow waves reach half of it
FAST_UV = 100.0  # rms at 20-40 Hz. A clenched jaw reaches half of it
BROAD_UV = (25.0, 35.0)  # rms at 8-20 and 20-40 Hz at once. Alpha fills only the first band, muscle mostly the second
MUSCLE_FACTOR = 10.0  # a lead over a muscle may be this much larger
SILENT_UV = 0.4  # rms at 1-20 Hz. The smallest scalp EEG is thrice this
HUM_UV = 10.0  # peak to peak. A silent lead that moves less than this is merely flat
CLIPPED_SHARE = 0.1

_MEASURES = 7
_LEVEL, _STEP, _SPAN, _CLIPPED, _SLOW, _MIDDLE, _FAST = range(_MEASURES)
_SHORT, _LONG = BLOCKS[WILD], BLOCKS[WHITE]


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
        self._measures = np.full((len(muscle), _LONG, _MEASURES), np.nan)

    def judge(self, samples: Floats) -> Floats:
        """Take whole blocks of raw samples, and return (blocks, ``FINDING`` or ``LEVEL_UV`` or ``NOISE_UV``, leads)."""
        samples = as_samples(samples, len(self._muscle))
        powers = self._bands.mean_squares(self._wide.process(samples), self.block)
        return _judge(samples, self.block, powers, self._measures, self._rails_uv, self._muscle, self._widths_hz)


@kernel
def _judge(
    samples: Floats, block: int, powers: Floats, measures: Floats, rails_uv: Floats, muscle: Flags, widths_hz: Floats
) -> Floats:
    readings = np.empty((len(powers), 3, len(muscle)))
    for number in range(len(powers)):
        values = samples[number * block : (number + 1) * block]
        for lead in range(len(muscle)):
            past = measures[lead]
            _measure(values[:, lead], powers[number, :, lead], rails_uv[lead], past)
            readings[number, FINDING, lead] = _finding(past, muscle[lead], widths_hz)
            readings[number, LEVEL_UV, lead] = past[0, _LEVEL]
            readings[number, NOISE_UV, lead] = np.sqrt(past[0, _FAST])
    return readings


@kernel
def _measure(block: Floats, powers: Floats, rails_uv: Floats, past: Floats) -> None:
    """Put a block's measures in front of a lead's earlier ones."""
    for age in range(_LONG - 1, 0, -1):
        for k in range(_MEASURES):
            past[age, k] = past[age - 1, k]
    total, count, clipped, low, high = 0.0, 0, 0, np.inf, -np.inf
    low_rail_uv, high_rail_uv = rails_uv[0], rails_uv[1]
    for n in range(len(block)):
        value = block[n]
        if abs(value) < LARGEST_UV:
            total += value
            count += 1
            low, high = min(low, value), max(high, value)
            clipped += (value <= low_rail_uv) | (value >= high_rail_uv)
    past[0, _LEVEL] = total / count
    past[0, _STEP] = past[0, _LEVEL] - past[1, _LEVEL]
    past[0, _SPAN] = high - low
    past[0, _CLIPPED] = clipped / len(block)
    for band in range(len(powers)):
        past[0, _SLOW + band] = powers[band] if count else np.nan


@kernel
def _finding(past: Floats, muscle: bool, widths_hz: Floats) -> int:
    """Judge a lead by its measures, the newest first. Seven of the last eight blocks must agree."""
    wild = clipping = silent = 0
    allowance = MUSCLE_FACTOR**2 if muscle else 1.0
    for age in range(_SHORT):
        slow, middle, fast = past[age, _SLOW], past[age, _MIDDLE] / allowance, past[age, _FAST] / allowance
        wild += (
            abs(past[age, _STEP]) > DRIFT_UV
            or slow > SWING_UV**2
            or fast > FAST_UV**2
            or (middle > BROAD_UV[0] ** 2 and fast > BROAD_UV[1] ** 2)
        )
        clipping += past[age, _CLIPPED] > CLIPPED_SHARE
        silent += not muscle and slow + middle < SILENT_UV**2 and past[age, _SPAN] > HUM_UV
    if wild >= _SHORT - 1:
        return WILD
    if clipping >= _SHORT - 1:
        return CLIPPING
    if silent == _SHORT:
        return HUM_ONLY
    return WHITE if _is_white(past, widths_hz) else SOUND


@kernel
def _is_white(past: Floats, widths_hz: Floats) -> bool:
    """Whether the lead is steady noise of about one density from 0 to 40 Hz.

    The density of EEG falls steeply with frequency, and that of muscle rises. Their sum can be level over the
    three bands, but it still wanders more than noise does, and muscle is seldom steady.
    """
    wander = slow = middle = fast = loudest = 0.0
    for age in range(_LONG):
        wander += past[age, _STEP] ** 2 / 2  # a half-second mean passes 1 Hz of noise
        slow, middle, fast = slow + past[age, _SLOW], middle + past[age, _MIDDLE], fast + past[age, _FAST]
        loudest = max(loudest, past[age, _FAST])
    steady = loudest < 2.5 * fast / _LONG
    slow, middle, fast = slow / widths_hz[0], middle / widths_hz[1], fast / widths_hz[2]
    level = 0.8 < slow / fast < 2.2 and 0.8 < middle / fast < 2.2
    return steady and level and wander < 1.7 * slow
