"""A simulated sleeper, for the demo and for tests of mechanics. It is not evidence of accuracy."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from hypnowatch.core.signals import Channel, Chunk, Layout, Role
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import EPOCH_S

RATE_HZ = 256.0
_ROLES: dict[str, Role] = {
    "F4-M1": "eeg",
    "C4-M1": "eeg",
    "O2-M1": "eeg",
    "E1-M2": "eog",
    "E2-M2": "eog",
    "Chin": "emg",
}
LAYOUT = Layout(rate_hz=RATE_HZ, channels=tuple(Channel(label=label, role=role) for label, role in _ROLES.items()))

LOOSE_LEAD = "C4-M1"
_FIRST_CYCLE = 6 * ["W"] + 4 * ["N1"] + 9 * ["N2"] + 9 * ["N3"] + 4 * ["N2"] + 12 * ["R"]
_LATER_CYCLES = 4 * ["W"] + 6 * ["N1"] + 40 * ["N2"] + 36 * ["N3"] + 20 * ["N2"] + 34 * ["R"]
_LOOSE_EPOCHS = range(12, 20)
_LOOSE_EVERY = 80
_SIZE = round(EPOCH_S * RATE_HZ)
_TIME_S = np.arange(_SIZE) / RATE_HZ


class _Stage(NamedTuple):
    bands_uv: tuple[float, float, float, float, float]
    """The rms of the background at 0.5-4, 4-8, 8-12, 12-16 and 16-30 Hz."""
    alpha_uv: float = 0.0
    spindles: int = 0
    saccades: int = 0
    rolling_uv: float = 0.0
    chin_uv: float = 3.0


_STAGES = {
    "W": _Stage((11, 5.0, 4.5, 3.5, 6.5), alpha_uv=9, saccades=22, rolling_uv=25, chin_uv=14),
    "N1": _Stage((10, 5.5, 3.9, 2.6, 3.8), rolling_uv=30, chin_uv=8),
    "N2": _Stage((16, 6.5, 3.8, 2.8, 2.3), spindles=6, chin_uv=5),
    "N3": _Stage((42, 8.5, 4.2, 2.7, 1.8), spindles=1, chin_uv=4),
    "R": _Stage((9, 5.0, 2.7, 1.6, 2.3), saccades=14, chin_uv=1.5),
}


def scripted_stage(epoch: int) -> str:
    if epoch < len(_FIRST_CYCLE):
        return _FIRST_CYCLE[epoch]
    return _LATER_CYCLES[(epoch - len(_FIRST_CYCLE)) % len(_LATER_CYCLES)]


def sleep(*, seed: int = 0, loose_lead: bool = True) -> Iterator[Chunk]:
    """Yield epoch after epoch, for ever. The first cycle is short, so that a newcomer soon sees every stage."""
    rng = np.random.default_rng(seed)
    for epoch in count():
        samples = _epoch(_STAGES[scripted_stage(epoch)], rng)
        if loose_lead and epoch % _LOOSE_EVERY in _LOOSE_EPOCHS:
            samples[:, list(_ROLES).index(LOOSE_LEAD)] = 0.0
        yield Chunk(LAYOUT, samples)


def _epoch(stage: _Stage, rng: Generator) -> Floats:
    shared = _background(stage, rng)
    frontal, central, occipital = (0.8 * shared + 0.6 * _background(stage, rng) for _ in range(3))
    alpha = stage.alpha_uv * _noise(9.0, 11.0, rng)
    spindles = 22 * _bursts(stage.spindles, 1.2, rng) * np.sin(2 * np.pi * 13.2 * _TIME_S)
    gaze = stage.rolling_uv * _noise(0.15, 0.6, rng) + 70 * _saccades(stage.saccades, rng)
    muscle = _noise(18.0, 100.0, rng) * (stage.chin_uv + 5 * stage.chin_uv * _bursts(int(stage.chin_uv > 6), 2.5, rng))
    leads = [
        frontal + 0.3 * alpha + 0.7 * spindles - 0.2 * gaze + 0.2 * muscle,
        0.9 * central + 0.5 * alpha + spindles - 0.08 * gaze + 0.25 * muscle,
        0.7 * occipital + alpha + 0.4 * spindles + 0.1 * muscle,
        gaze + 0.3 * frontal + 0.4 * _background(stage, rng),
        -gaze + 0.3 * frontal + 0.4 * _background(stage, rng),
        muscle + 1.5 * _noise(0.5, 10.0, rng),
    ]
    hum = 8 * np.sin(2 * np.pi * 50 * _TIME_S)
    samples: Floats = np.column_stack(leads) + hum[:, None] + rng.normal(0, 0.5, (_SIZE, len(leads)))
    return samples


def _background(stage: _Stage, rng: Generator) -> Floats:
    edges_hz = (0.5, 4.0, 8.0, 12.0, 16.0, 30.0)
    bands = (uv * _noise(edges_hz[n], edges_hz[n + 1], rng, slope=0.7) for n, uv in enumerate(stage.bands_uv))
    return sum(bands, np.zeros(_SIZE))


def _noise(low_hz: float, high_hz: float, rng: Generator, *, slope: float = 0.0) -> Floats:
    """Band-limited noise with an rms of one, which starts and ends at zero so that epochs join smoothly."""
    hz = np.fft.rfftfreq(_SIZE, 1 / RATE_HZ)
    gain = ((hz >= low_hz) & (hz < high_hz)) * np.maximum(hz, low_hz) ** -slope
    noise = np.fft.irfft(gain * (rng.normal(size=len(hz)) + 1j * rng.normal(size=len(hz))))
    edge = np.minimum(np.minimum(_TIME_S, EPOCH_S - _TIME_S) * 4 * low_hz, 1.0)
    scaled: Floats = noise * edge / noise.std()
    return scaled


def _bursts(number: int, length_s: float, rng: Generator) -> Floats:
    centres_s = rng.uniform(length_s, EPOCH_S - length_s, (number, 1))
    envelope: Floats = np.exp(-((4 * (_TIME_S - centres_s) / length_s) ** 2) / 2).sum(axis=0)
    return envelope


def _saccades(number: int, rng: Generator) -> Floats:
    """Quick jumps that sag back, as an AC-coupled amplifier shows them."""
    since_s = np.maximum(_TIME_S - rng.uniform(0, EPOCH_S - 2, (number, 1)), 0)
    sizes = rng.choice([-1, 1], (number, 1)) * rng.uniform(0.5, 1.5, (number, 1))
    gaze: Floats = (sizes * (1 - np.exp(-since_s / 0.03)) * np.exp(-since_s / 0.5)).sum(axis=0)
    return gaze
