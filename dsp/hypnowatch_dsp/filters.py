"""Causal IIR filters that ride out DC offsets, holes and wild values."""

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints, as_samples, kernel

BRIDGE_S = 0.25
"""A hole up to this long, such as a lost radio packet, is bridged with the last value."""
JUMP_UV = 20_000.0
"""No body makes a step like this between two samples; it is a new DC level."""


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
    if count and not missing.any() and _is_smooth(samples, last):  # nearly always, and then there is little to do
        for channel in range(channels):
            level, last[channel] = origin[channel], samples[-1, channel]
            for n in range(count):
                out[n, channel] = samples[n, channel] - level
        _run_sections(out, sections, state)
        return out
    done = 0
    for n in range(count):
        for channel in range(channels):
            value = samples[n, channel]
            if np.isfinite(value):
                if missing[channel] > bridge or abs(value - last[channel]) > JUMP_UV:
                    _run_sections(out[done:n], sections, state)
                    done, origin[channel] = n, value
                    state[:, :, channel] = 0.0
                last[channel], missing[channel] = value, 0
            else:
                missing[channel] += 1
            out[n, channel] = np.nan if missing[channel] > bridge else last[channel] - origin[channel]
    _run_sections(out[done:], sections, state)
    return out


@kernel
def _is_smooth(samples: Floats, last: Floats) -> bool:
    """Whether there is neither a hole nor a jump."""
    earlier, later, smooth = samples[:-1].ravel(), samples[1:].ravel(), 0
    for channel in range(len(last)):
        smooth += abs(samples[0, channel] - last[channel]) <= JUMP_UV
    for n in range(len(later)):
        smooth += abs(later[n] - earlier[n]) <= JUMP_UV
    return smooth == samples.size


@kernel
def _run_sections(samples: Floats, sections: Floats, state: Floats) -> None:
    """Filter in place. Three channels go at once, so that the processor is not left waiting for one recursion."""
    top = samples.shape[1] - 1
    for k in range(len(sections)):
        b0, b1, b2, a1, a2 = sections[k, 0], sections[k, 1], sections[k, 2], sections[k, 4], sections[k, 5]
        for first in range(0, top + 1, 3):
            # Unsigned, which spares the test for a negative index.
            i, j, m = np.uint64(first), np.uint64(min(first + 1, top)), np.uint64(min(first + 2, top))
            i1, j1, m1 = state[k, 0, i], state[k, 0, j], state[k, 0, m]
            i2, j2, m2 = state[k, 1, i], state[k, 1, j], state[k, 1, m]
            for n in range(len(samples)):
                xi, xj, xm = samples[n, i], samples[n, j], samples[n, m]
                yi, yj, ym = b0 * xi + i1, b0 * xj + j1, b0 * xm + m1
                i1, j1, m1 = b1 * xi + i2 - a1 * yi, b1 * xj + j2 - a1 * yj, b1 * xm + m2 - a1 * ym
                i2, j2, m2 = b2 * xi - a2 * yi, b2 * xj - a2 * yj, b2 * xm - a2 * ym
                samples[n, i], samples[n, j], samples[n, m] = yi, yj, ym
            state[k, 0, i], state[k, 0, j], state[k, 0, m] = i1, j1, m1
            state[k, 1, i], state[k, 1, j], state[k, 1, m] = i2, j2, m2
