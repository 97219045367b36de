"""Causal IIR filters that ride out DC offsets, holes and wild values."""

from collections.abc import Iterable

import numpy as np
from scipy import signal

from hypnowatch_dsp.arrays import Floats, Ints, as_samples, kernel

MAINS_HZ = (50.0, 60.0)
BRIDGE_S = 0.25
"""A hole up to this long, such as a lost radio packet, is bridged with the last value."""
JUMP_UV = 20_000.0
"""No body makes a step like this between two samples; it is a new DC level."""


def band_pass(low_hz: float, high_hz: float, rate_hz: float, *, order: int = 6) -> Floats:
    """Butterworth sections. ``order`` is that of the whole filter, half of it at each edge."""
    sections: Floats = signal.butter(order // 2, [low_hz, high_hz], "bandpass", fs=rate_hz, output="sos")
    return sections


def mains_notch(mains_hz: Iterable[float], rate_hz: float, *, width_hz: float = 3.0) -> Floats:
    """Sections that notch each mains frequency where it lands after sampling: 60 Hz sampled at 100 Hz is at 40."""
    aliases_hz = (abs(hz - rate_hz * round(hz / rate_hz)) for hz in mains_hz)
    # Hum at the Nyquist frequency needs no notch: every band-pass has its own zero there.
    notches = [signal.iirnotch(hz, hz / width_hz, fs=rate_hz) for hz in aliases_hz if width_hz < hz < rate_hz / 2 - 1]
    return np.reshape(notches, (-1, 6))


def sleep_band(rate_hz: float, mains_hz: Iterable[float] = MAINS_HZ) -> Floats:
    """The live filter: mains notch and 0.3-35 Hz band-pass."""
    return np.vstack([mains_notch(mains_hz, rate_hz), band_pass(0.3, 35.0, rate_hz)])


class Filter:
    """Second-order sections that block DC, run over several channels.

    A channel starts from its first value, so that an offset causes no ringing. It starts afresh after a jump,
    and after a hole too long to bridge, during which it gives NaN.
    """

    def __init__(self, sections: Floats, channels: int, rate_hz: float) -> None:
        self._sections = np.ascontiguousarray(sections, dtype=np.float64)
        self._bridge = round(BRIDGE_S * rate_hz)
        self._state = np.zeros((len(sections), 2, channels))
        self._levels = np.zeros((2, channels))
        self._missing = np.full(channels, self._bridge + 1, dtype=np.int64)

    def process(self, samples: Floats) -> Floats:
        samples = as_samples(samples, len(self._missing))
        return _filter(samples, self._sections, self._state, self._levels, self._missing, self._bridge)


@kernel
def _filter(samples: Floats, sections: Floats, state: Floats, levels: Floats, missing: Ints, bridge: int) -> Floats:
    count, channels = samples.shape
    origin, last = levels[0], levels[1]
    out = np.empty_like(samples)
    for n in range(count):
        for channel in range(channels):
            value = samples[n, channel]
            if np.isfinite(value):
                if missing[channel] > bridge or abs(value - last[channel]) > JUMP_UV:
                    origin[channel] = value
                    state[:, :, channel] = 0.0
                last[channel], missing[channel] = value, 0
            else:
                missing[channel] += 1
            out[n, channel] = np.nan if missing[channel] > bridge else last[channel] - origin[channel]
        for k in range(len(sections)):
            b0, b1, b2, a1, a2 = sections[k, 0], sections[k, 1], sections[k, 2], sections[k, 4], sections[k, 5]
            for channel in range(channels):
                x = out[n, channel]
                y = b0 * x + state[k, 0, channel]
                state[k, 0, channel] = b1 * x - a1 * y + state[k, 1, channel]
                state[k, 1, channel] = b2 * x - a2 * y
                out[n, channel] = y
    return out
