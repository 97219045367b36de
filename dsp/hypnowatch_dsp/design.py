"""Filter design, as second-order sections.

These few formulae stand in for ``scipy.signal``, which takes longer to import than a night takes to score. The tests
hold them to scipy's results.
"""

import math
from collections.abc import Iterable

import numpy as np

from hypnowatch_dsp.arrays import Floats

MAINS_HZ = (50.0, 60.0)


def band_pass(low_hz: float, high_hz: float, rate_hz: float, *, order: int = 6) -> Floats:
    """Butterworth, by the bilinear transform. ``order`` is that of the whole filter, half of it at each edge."""
    if not 0 < low_hz < high_hz < rate_hz / 2:
        raise ValueError(f"A band of {low_hz:g}-{high_hz:g} Hz needs a rate above {2 * high_hz:g} Hz.")
    low, high, count = math.tan(math.pi * low_hz / rate_hz), math.tan(math.pi * high_hz / rate_hz), order // 2
    sections = []
    for k in range((count + 1) // 2):
        # Each pole of the low-pass prototype splits in two. A section takes a pole with its conjugate.
        centre = -np.exp(1j * math.pi * (count - 1 - 2 * k) / (2 * count)) * (high - low) / 2
        one, other = centre + np.array([1, -1]) * np.sqrt(centre**2 - low * high)
        for p, q in [(one, other)] if 2 * k + 1 == count else [(one, one.conjugate()), (other, other.conjugate())]:
            gain = (high - low) / ((1 - p) * (1 - q)).real
            z, w = (1 + p) / (1 - p), (1 + q) / (1 - q)
            sections.append([gain, 0.0, -gain, 1.0, -(z + w).real, (z * w).real])
    return np.array(sections)


def mains_notch(mains_hz: Iterable[float], rate_hz: float, *, width_hz: float = 3.0) -> Floats:
    """Notch each mains frequency where it lands after sampling: 60 Hz sampled at 100 Hz is at 40."""
    aliases_hz = (abs(hz - rate_hz * round(hz / rate_hz)) for hz in mains_hz)
    gain = 1 / (1 + math.tan(math.pi * width_hz / rate_hz))
    # Hum at the Nyquist frequency needs no notch: every band-pass has its own zero there.
    turns = [-2 * gain * math.cos(math.tau * hz / rate_hz) for hz in aliases_hz if width_hz < hz < rate_hz / 2 - 1]
    return np.reshape([[gain, turn, gain, 1.0, turn, 2 * gain - 1] for turn in turns], (-1, 6))


def sleep_band(rate_hz: float, mains_hz: Iterable[float] = MAINS_HZ) -> Floats:
    """The live filter: mains notch and 0.3-35 Hz band-pass."""
    return np.vstack([mains_notch(mains_hz, rate_hz), band_pass(0.3, 35.0, rate_hz)])


def noise_width_hz(sections: Floats, rate_hz: float) -> float:
    """The power that a filter lets through of white noise with a density of one."""
    gains = np.abs(np.fft.rfft(sections[:, :3], 8192) / np.fft.rfft(sections[:, 3:], 8192)).prod(axis=0)
    return float(np.mean(gains**2) * rate_hz / 2)
