"""Filter design, as second-order sections.

These few formulae stand in for ``scipy.signal``, which takes longer to import than a night takes to score. The tests
compare them with scipy's results.
"""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from hypnowatch_dsp.arrays import Complexes, Floats

MAINS_HZ = (50.0, 60.0)


def band_pass(low_hz: float, high_hz: float, rate_hz: float, *, order: int = 6) -> Floats:
    """Butterworth, by the bilinear transform. ``order`` is that of the whole filter, half of it at each edge."""
    if not 0 < low_hz < high_hz < rate_hz / 2:
        raise ValueError(f"A band of {low_hz:g}-{high_hz:g} Hz needs a rate above {2 * high_hz:g} Hz.")
    low = math.tan(math.pi * low_hz / rate_hz)
    high = math.tan(math.pi * high_hz / rate_hz)
    width = high - low
    poles = order // 2
    sections = []
    for k in range((poles + 1) // 2):
        # Each pole of the low-pass prototype splits in two.
        centre = -cmath.exp(1j * math.pi * (poles - 1 - 2 * k) / (2 * poles)) * width / 2
        offset = cmath.sqrt(centre**2 - low * high)
        is_real = 2 * k + 1 == poles
        if is_real:
            sections.append(_band_section(centre + offset, centre - offset, width))
        else:
            sections += [_band_section(pole, pole.conjugate(), width) for pole in (centre + offset, centre - offset)]
    return np.array(sections)


def _band_section(pole: complex, partner: complex, width: float) -> list[float]:
    """The digital section for two analogue poles."""
    gain = width / ((1 - pole) * (1 - partner)).real
    first, second = ((1 + s) / (1 - s) for s in (pole, partner))
    return [gain, 0.0, -gain, 1.0, -(first + second).real, (first * second).real]


def alias_hz(frequency_hz: float, rate_hz: float) -> float:
    """Where a frequency lands after sampling: 60 Hz sampled at 100 Hz is at 40."""
    return abs(frequency_hz - rate_hz * round(frequency_hz / rate_hz))


def mains_notch(mains_hz: Iterable[float], rate_hz: float, *, width_hz: float = 3.0) -> Floats:
    """Notch each mains frequency where it lands after sampling."""
    gain = 1 / (1 + math.tan(math.pi * width_hz / rate_hz))
    sections = []
    for hz in (alias_hz(frequency_hz, rate_hz) for frequency_hz in mains_hz):
        # Hum at the Nyquist frequency needs no notch: every band-pass has its own zero there.
        if width_hz < hz < rate_hz / 2 - 1:
            middle = -2 * gain * math.cos(math.tau * hz / rate_hz)
            sections.append([gain, middle, gain, 1.0, middle, 2 * gain - 1])
    return np.reshape(sections, (-1, 6))


def sleep_band(rate_hz: float, mains_hz: Iterable[float] = MAINS_HZ) -> Floats:
    """The live filter: mains notch and 0.3-35 Hz band-pass."""
    return np.vstack([mains_notch(mains_hz, rate_hz), band_pass(0.3, 35.0, rate_hz)])


def response(sections: Floats, frequencies_hz: Floats, rate_hz: float) -> Complexes:
    """A filter's gain and phase at each frequency."""
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), frequencies_hz) / rate_hz)
    gains: Complexes = np.prod((sections[:, :3] @ delays) / (sections[:, 3:] @ delays), axis=0)
    return gains


def noise_width_hz(sections: Floats, rate_hz: float) -> float:
    """The power that a filter lets through of white noise with a density of one."""
    gains = np.abs(response(sections, np.linspace(0, rate_hz / 2, 4097), rate_hz))
    return float(np.mean(gains**2) * rate_hz / 2)
