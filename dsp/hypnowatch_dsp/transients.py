"""Sharp transients in EEG: electrode pops, and the heartbeat."""

from typing import NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.kernels import kernel

RATE_HZ = 100
ISOLATION = 6.5
"""A transient's slope is this many times the mean slope around it. A burst of muscle or a spindle has no such slope."""
SHARPNESS = 0.8
"""It makes this share of its change within 20 ms. A saccade, a blink or a vertex wave takes longer."""
POP_UV = 75.0
POP_ISOLATION = 12.0
"""To be counted as a pop, a step must be this large and stand out this much."""
BEAT_INTERVALS_S = (0.52, 1.7)
"""From 115 beats a minute down to 35."""

_CORE = 6
_SURROUND = 22
"""Samples on each side: those of the transient itself, and those up to which it is compared."""


class Transients(NamedTuple):
    pops: int
    share: float
    """How much of the energy of the signal's slope is theirs. Near 1, they drown the fast EEG."""
    is_heartbeat: bool


@kernel
def find_transients(signal_uv: Floats) -> Transients:
    """Of a signal at ``RATE_HZ`` without hum. Nothing is found near NaN or near the ends."""
    slope = np.zeros(len(signal_uv))
    running_size = np.zeros(len(signal_uv) + 1)
    energy = 0.0
    for n in range(1, len(slope) - 1):
        slope[n] = abs(signal_uv[n + 1] - signal_uv[n - 1])
        known = slope[n] if np.isfinite(slope[n]) else 0.0
        running_size[n + 1] = running_size[n] + known
        energy += known**2

    positions = np.empty(len(slope), dtype=np.int64)
    number = steps = pops = 0
    own_energy = 0.0
    for n in range(_SURROUND + 1, len(slope) - _SURROUND - 1):
        before = running_size[n - _CORE] - running_size[n - _SURROUND]
        after = running_size[n + _SURROUND + 1] - running_size[n + _CORE + 1]
        slope_around = (before + after) / (2 * (_SURROUND - _CORE))
        if not (slope[n] > ISOLATION * slope_around and _is_steepest(slope, n)):
            continue
        lasting_uv = abs(signal_uv[n + 4] - signal_uv[n - 4])
        if slope[n] > SHARPNESS * lasting_uv:
            positions[number] = n
            number += 1
            # A QRS complex or a twitch returns to where it began, while a pop stays away for a while.
            is_step = lasting_uv > 0.6 * slope[n]
            steps += is_step
            is_large = lasting_uv > POP_UV and slope[n] > POP_ISOLATION * slope_around
            # The flank of a quick blink can pass for a step, but it is a small part of the blink.
            pops += is_step and is_large and slope[n] > 0.6 * _span_uv(signal_uv, n)
            for near in range(n - _CORE, n + _CORE + 1):
                own_energy += slope[near] ** 2
    if not number:
        return Transients(0, 0.0, False)
    is_heartbeat = 2 * steps < number and _has_heart_rhythm(positions[:number])
    return Transients(pops, own_energy / energy, is_heartbeat)


@kernel
def _span_uv(signal_uv: Floats, n: int) -> float:
    core = signal_uv[n - _CORE : n + _CORE + 1]
    return float(core.max() - core.min())


@kernel
def _is_steepest(slope: Floats, n: int) -> bool:
    """Within its surround, which must have no hole."""
    for distance in range(1, _SURROUND + 1):
        if not (slope[n - distance] < slope[n] and slope[n + distance] <= slope[n]):
            return False
    return True


@kernel
def _has_heart_rhythm(positions: Ints) -> bool:
    """Whether most intervals are those of a heart, each within 25 % of the one before. Some beats may be missed."""
    shortest_s, longest_s = BEAT_INTERVALS_S
    regular = 0
    for n in range(2, len(positions)):
        interval = positions[n] - positions[n - 1]
        previous = positions[n - 1] - positions[n - 2]
        regular += shortest_s < interval / RATE_HZ < longest_s and abs(interval - previous) < 0.25 * previous
    return regular >= max(2, len(positions) // 3)
