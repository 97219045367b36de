"""Causal IIR filters that cope with DC offsets, holes and jumps."""

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints, as_samples
from hypnowatch_dsp.kernels import kernel

MAX_HOLE_S = 0.25
"""A hole up to this long, such as a lost radio packet, is filled with the last value."""
JUMP_UV = 20_000.0
"""No body makes a step like this between two samples; it is a new DC level."""


class Filter:
    """Second-order sections that block DC, run over several channels.

    A channel starts from its first value, so that an offset causes no ringing. It starts afresh after a jump,
    and after a hole too long to fill, during which it gives NaN.
    """

    def __init__(self, sections: Floats, channels: int, rate_hz: float) -> None:
        self._sections = np.ascontiguousarray(sections, dtype=np.float64)
        self._max_hole = round(MAX_HOLE_S * rate_hz)
        self._state = np.zeros((len(sections), 2, channels))
        self._levels = np.zeros((2, channels))
        self._missing = np.full(channels, self._max_hole + 1, dtype=np.int64)

    def process(self, samples: Floats) -> Floats:
        samples = as_samples(samples, len(self._missing))
        return _filter(samples, self._sections, self._state, self._levels, self._missing, self._max_hole)


@kernel
def _filter(samples: Floats, sections: Floats, state: Floats, levels: Floats, missing: Ints, max_hole: int) -> Floats:
    count, channels = samples.shape
    origin = levels[0]
    last = levels[1]
    out = np.empty_like(samples)
    if count and not missing.any() and _is_unbroken(samples, last):  # the usual case, which is much faster
        for channel in range(channels):
            level = origin[channel]
            for n in range(count):
                out[n, channel] = samples[n, channel] - level
            last[channel] = samples[-1, channel]
        _run_sections(out, sections, state)
        return out
    done = 0
    for n in range(count):
        for channel in range(channels):
            value = samples[n, channel]
            if np.isfinite(value):
                if missing[channel] > max_hole or abs(value - last[channel]) > JUMP_UV:
                    _run_sections(out[done:n], sections, state)
                    done = n
                    origin[channel] = value
                    state[:, :, channel] = 0.0
                last[channel] = value
                missing[channel] = 0
            else:
                missing[channel] += 1
            out[n, channel] = np.nan if missing[channel] > max_hole else last[channel] - origin[channel]
    _run_sections(out[done:], sections, state)
    return out


@kernel
def _is_unbroken(samples: Floats, last: Floats) -> bool:
    """Whether there is neither a hole nor a jump."""
    earlier = samples[:-1].ravel()
    later = samples[1:].ravel()
    small_steps = 0
    for channel in range(len(last)):
        small_steps += abs(samples[0, channel] - last[channel]) <= JUMP_UV
    for n in range(len(later)):
        small_steps += abs(later[n] - earlier[n]) <= JUMP_UV
    return small_steps == samples.size


@kernel
def _run_sections(samples: Floats, sections: Floats, state: Floats) -> None:
    """Filter in place. Three channels go at once, so that the processor need not wait for a single recursion."""
    last_channel = samples.shape[1] - 1
    for k in range(len(sections)):
        section = (sections[k, 0], sections[k, 1], sections[k, 2], sections[k, 4], sections[k, 5])
        for first in range(0, last_channel + 1, 3):
            # Unsigned, which spares the test for a negative index. The last channel may be done twice over.
            a = np.uint64(first)
            b = np.uint64(min(first + 1, last_channel))
            c = np.uint64(min(first + 2, last_channel))
            delays_a = (state[k, 0, a], state[k, 1, a])
            delays_b = (state[k, 0, b], state[k, 1, b])
            delays_c = (state[k, 0, c], state[k, 1, c])
            for n in range(len(samples)):
                out_a, delays_a = biquad(samples[n, a], section, delays_a)
                out_b, delays_b = biquad(samples[n, b], section, delays_b)
                out_c, delays_c = biquad(samples[n, c], section, delays_c)
                samples[n, a] = out_a
                samples[n, b] = out_b
                samples[n, c] = out_c
            state[k, 0, a], state[k, 1, a] = delays_a
            state[k, 0, b], state[k, 1, b] = delays_b
            state[k, 0, c], state[k, 1, c] = delays_c


@kernel
def biquad(
    x: float, section: tuple[float, float, float, float, float], delays: tuple[float, float]
) -> tuple[float, tuple[float, float]]:
    """One sample through one section, in transposed direct form II. Returns the output and the new delays."""
    b0, b1, b2, a1, a2 = section
    z1, z2 = delays
    y = b0 * x + z1
    return y, (b1 * x + z2 - a1 * y, b2 * x - a2 * y)
