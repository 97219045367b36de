"""The contact check: could this signal come from an electrode that is attached to a body?

Each half second is reduced to a few measures, with mains hum filtered out of them. A blink, a slow wave or a movement
may exceed any one limit for a moment, so a limit counts only when it is exceeded for several seconds.
Each lead is also compared with its own past: how large its EEG is when quiet, and how much hum it usually has.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

import numpy as np

from hypnowatch_dsp.arrays import Floats, Records, as_samples, records
from hypnowatch_dsp.bandpower import BandPower
from hypnowatch_dsp.design import MAINS_HZ, band_pass, mains_notch, noise_width_hz
from hypnowatch_dsp.filters import Filter
from hypnowatch_dsp.flatline import LARGEST_UV
from hypnowatch_dsp.hum import HumMeter
from hypnowatch_dsp.kernels import kernel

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
LARGE_EEG_UV = 14.0
USUAL_EEG_UV = 6.0
MAX_SIZE_FACTOR = 6.0
"""Rms at 1-20 Hz in a lead's quietest stretches. Where that is large, as a child's is, the limits grow with it."""
SPIKY_FORM = 0.62
"""The mean size of a signal's steps over their rms. It is 0.8 for noise, and far less for EEG with spikes in it."""
COLLAPSE_SHARE = 0.5
HUM_JUMP = 4.0
MIN_JUMP_HUM_UV = 30.0
"""An electrode has come off if the power is under that share of its quiet EEG's, while the hum has jumped like this."""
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
    COLLAPSED = 5


CONTACT, LEVEL_UV, NOISE_UV = range(3)
"""The rows of a block's reading: what was found, the mean, and the rms at 20-40 Hz."""

_SHORT_BLOCKS = 8
_LONG_BLOCKS = 32
_LEARNING_BLOCKS = 20
_USUAL_HUM_BLOCKS = 240
_QUIET_QUANTILE = 0.05
_MEASURES = 9
_LEVEL, _STEP, _SPAN, _CLIPPED, _HUM, _TOO_LARGE, _SLOW, _MIDDLE, _FAST = range(_MEASURES)


def _notch(rate_hz: float) -> Floats:
    return mains_notch(MAINS_HZ, rate_hz, width_hz=6.0)


@lru_cache
def _noise_widths_hz(rate_hz: float) -> Floats:
    """Of each band. They take longer to work out than all the rest of a bed takes to build."""
    bands = BandPower(BANDS_HZ, 1, rate_hz).sections
    return np.array([noise_width_hz(np.vstack([_notch(rate_hz), band]), rate_hz) for band in bands])


class ContactCheck:
    def __init__(self, rate_hz: float, muscle: Sequence[bool], rails_uv: Floats) -> None:
        """``rails_uv`` is (leads, 2): values beyond these count as clipped."""
        self._hum = HumMeter(rate_hz)
        self.block = self._hum.block
        self._leads = records(
            len(muscle),
            *("is_muscle", "low_rail_uv", "high_rail_uv"),
            *("learnt_blocks", "quiet_slow", "quiet_middle", "usual_hum_uv", "contact"),
        )
        self._leads["is_muscle"] = muscle
        self._leads["low_rail_uv"], self._leads["high_rail_uv"] = np.transpose(rails_uv)
        notch = _notch(rate_hz)
        self._wide = Filter(np.vstack([notch, band_pass(0.5, 45.0, rate_hz, order=2)]), len(muscle), rate_hz)
        self._bands = BandPower(BANDS_HZ, len(muscle), rate_hz)
        self._widths_hz = _noise_widths_hz(rate_hz)
        self._history = np.full((len(muscle), _LONG_BLOCKS, _MEASURES), np.nan)

    def read(self, samples: Floats) -> Floats:
        """Take whole blocks of raw samples, and return a reading of each: (blocks, rows, leads)."""
        samples = as_samples(samples, len(self._leads))
        wide = self._wide.process(samples)
        powers = self._bands.mean_squares(wide, self.block)
        return _read(samples, wide, powers, self._hum.by_block(samples), self._leads, self._history, self._widths_hz)

    def samples_to_find(self, contact: Contact) -> int:
        """How long a fault has been there when it is found."""
        return self.block * (_LONG_BLOCKS if contact is Contact.WHITE_NOISE else _SHORT_BLOCKS)


@kernel
def _read(
    samples: Floats, wide: Floats, powers: Floats, hums_uv: Floats, leads: Records, histories: Floats, widths_hz: Floats
) -> Floats:
    readings = np.empty((len(powers), 3, len(leads)))
    for number in range(len(powers)):
        size = len(samples) // len(powers)
        start = number * size
        for k in range(len(leads)):
            lead = leads[k]
            history = histories[k]
            _measure(samples[start : start + size, k], powers[number, :, k], lead, history)
            history[0, _HUM] = hums_uv[number, k]
            filtered = wide[start : start + size, k]
            history[0, _TOO_LARGE] = _is_too_large(history[0], filtered, lead)
            contact = _classify(history, filtered, lead, widths_hz)
            lead.contact = contact.value
            if contact == Contact.ATTACHED and not lead.is_muscle:
                _learn(lead, history)
            readings[number, CONTACT, k] = contact.value
            readings[number, LEVEL_UV, k] = history[0, _LEVEL]
            readings[number, NOISE_UV, k] = np.sqrt(history[0, _FAST])
    return readings


@kernel
def _measure(block: Floats, powers: Floats, lead: Records, history: Floats) -> None:
    """Put a block's measures at the front of a lead's history."""
    for age in range(_LONG_BLOCKS - 1, 0, -1):
        for k in range(_MEASURES):
            history[age, k] = history[age - 1, k]
    total = 0.0
    count = clipped = 0
    low = np.inf
    high = -np.inf
    for n in range(len(block)):
        value = block[n]
        if abs(value) < LARGEST_UV:
            total += value
            count += 1
            low = min(low, value)
            high = max(high, value)
            clipped += (value <= lead.low_rail_uv) | (value >= lead.high_rail_uv)
    history[0, _LEVEL] = total / count
    history[0, _STEP] = history[0, _LEVEL] - history[1, _LEVEL]
    history[0, _SPAN] = high - low
    history[0, _CLIPPED] = clipped / len(block)
    for band in range(len(powers)):
        history[0, _SLOW + band] = powers[band] if count else np.nan


@kernel
def _is_too_large(measures: Floats, wide: Floats, lead: Records) -> bool:
    size_factor = 1.0
    quiet_uv = np.sqrt(lead.quiet_slow + lead.quiet_middle)
    if lead.learnt_blocks >= _LEARNING_BLOCKS and quiet_uv > LARGE_EEG_UV:
        size_factor = min(quiet_uv / USUAL_EEG_UV, MAX_SIZE_FACTOR)
    if abs(measures[_STEP]) > DRIFT_UV or measures[_SLOW] > (size_factor * SLOW_UV) ** 2:
        return True
    factor = MUSCLE_FACTOR if lead.is_muscle else size_factor
    is_broad = measures[_MIDDLE] > (factor * BROAD_MIDDLE_UV) ** 2 and measures[_FAST] > (factor * BROAD_FAST_UV) ** 2
    is_fast = measures[_FAST] > (factor * FAST_UV) ** 2
    # Pops and heartbeats are large too, but the electrode is attached: the quality check names them.
    return (is_broad or is_fast) and not _is_spiky(wide)


@kernel
def _is_spiky(wide: Floats) -> bool:
    sizes = squares = 0.0
    for n in range(1, len(wide)):
        step = wide[n] - wide[n - 1]
        sizes += abs(step)
        squares += step**2
    return sizes**2 < SPIKY_FORM**2 * squares * len(wide)


@kernel
def _classify(history: Floats, wide: Floats, lead: Records, widths_hz: Floats) -> Contact:
    """Seven of the last eight blocks must agree. A collapse or noise, once found, gets a margin so as not to flap."""
    too_large = clipping = silent = 0
    for age in range(_SHORT_BLOCKS):
        too_large += history[age, _TOO_LARGE] > 0
        clipping += history[age, _CLIPPED] > CLIPPED_SHARE
        silent += history[age, _SLOW] + history[age, _MIDDLE] < SILENT_UV**2 and history[age, _SPAN] > MOVING_UV
    if too_large >= _SHORT_BLOCKS - 1:
        return Contact.TOO_LARGE
    if clipping >= _SHORT_BLOCKS - 1:
        return Contact.CLIPPING
    if silent == _SHORT_BLOCKS and not lead.is_muscle:
        return Contact.HUM_ONLY
    if _has_collapsed(history, lead):
        return Contact.COLLAPSED
    if _is_white(history, lead, widths_hz) and not _is_spiky(wide):  # a train of spikes has a level spectrum too
        return Contact.WHITE_NOISE
    return Contact.ATTACHED


@kernel
def _has_collapsed(history: Floats, lead: Records) -> bool:
    """Whether the EEG has gone and hum has taken its place. Both bands must fall: waking up lowers only the first."""
    if lead.learnt_blocks < _LEARNING_BLOCKS:
        return False
    margin = 2.0 if lead.contact == Contact.COLLAPSED.value else 1.0
    hum_has_jumped = _recent(history, _HUM) * margin > max(HUM_JUMP * lead.usual_hum_uv, MIN_JUMP_HUM_UV)
    slow_has_gone = _recent(history, _SLOW) < margin * COLLAPSE_SHARE * lead.quiet_slow
    middle_has_gone = _recent(history, _MIDDLE) < margin * COLLAPSE_SHARE * lead.quiet_middle
    return bool(hum_has_jumped and slow_has_gone and middle_has_gone)


@kernel
def _learn(lead: Records, history: Floats) -> None:
    """Follow the lead's quiet power and its usual hum, while it looks like EEG."""
    slow = _recent(history, _SLOW)
    middle = _recent(history, _MIDDLE)
    looks_like_eeg = slow > _recent(history, _FAST) and middle > SILENT_UV**2 and _recent(history, _TOO_LARGE) < 0.5
    if not looks_like_eeg:
        return
    lead.learnt_blocks += 1
    lead.quiet_slow = _next_quiet(lead.quiet_slow, slow, lead.learnt_blocks)
    lead.quiet_middle = _next_quiet(lead.quiet_middle, middle, lead.learnt_blocks)
    # A jump counts for little at first, so it is still a jump when the movement that came with it has ended.
    hum_uv = min(history[0, _HUM], 2 * lead.usual_hum_uv + 1) if lead.learnt_blocks > 1 else history[0, _HUM]
    if np.isfinite(hum_uv):
        lead.usual_hum_uv += (hum_uv - lead.usual_hum_uv) / min(lead.learnt_blocks, _USUAL_HUM_BLOCKS)


@kernel
def _next_quiet(quiet: float, power: float, blocks: float) -> float:
    """The least power so far at first, and then a running quantile. It falls within a minute and rises in twenty."""
    if blocks <= _LEARNING_BLOCKS:
        return power if blocks == 1 else min(quiet, power)
    return quiet * (1 + 0.01 * (_QUIET_QUANTILE - (power < quiet)))


@kernel
def _recent(history: Floats, measure: int) -> float:
    """The mean over the last eight blocks, leaving out those that lack it."""
    total = 0.0
    count = 0
    for age in range(_SHORT_BLOCKS):
        if np.isfinite(history[age, measure]):
            total += history[age, measure]
            count += 1
    return total / count if count else np.nan


@kernel
def _is_white(history: Floats, lead: Records, widths_hz: Floats) -> bool:
    """Whether the lead is steady noise of about one density from 0 to 40 Hz.

    The density of EEG falls steeply with frequency, and that of muscle rises. Their sum can be level over the
    three bands, but it still wanders more than noise does, and muscle is seldom steady.
    """
    margin = 1.6 if lead.contact == Contact.WHITE_NOISE.value else 1.0
    wander = slow = middle = fast = fast_squares = 0.0
    for age in range(_LONG_BLOCKS):
        wander += history[age, _STEP] ** 2 / 2  # a half-second mean passes 1 Hz of noise
        slow += history[age, _SLOW]
        middle += history[age, _MIDDLE]
        fast += history[age, _FAST]
        fast_squares += history[age, _FAST] ** 2
    variation = _LONG_BLOCKS * fast_squares / fast**2 - 1  # the variance over the squared mean: 0.08 by chance
    is_steady = variation < 0.11 * margin**2
    slow_density = slow / widths_hz[0]
    middle_density = middle / widths_hz[1]
    fast_density = fast / widths_hz[2]
    low = 0.8 * fast_density / margin
    high = 1.8 * fast_density * margin
    is_level = low < slow_density < high and low < middle_density < high
    return is_steady and is_level and wander < 1.7 * margin * slow_density
