"""Scored epochs as the published stagers learn from them: one by one, in no order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.spectra import SLEEP_BANDS_HZ
from hypnowatch_models.errors import ModelError
from hypnowatch_models.staging import NO_STAGE, STAGES, as_classes
from hypnowatch_models.waveform import RATE_HZ

MAX_EPOCHS = 10_000
"""A few hundred weights gain nothing from more, so a larger study is sampled."""
MIN_EPOCHS = 3
"""A class with fewer is not learnt, and is never the answer."""
_USUAL_SHARES = np.array([0.2, 0.1, 0.35, 0.15, 0.2])  # of W, N1, N2, N3 and R
_GAIN_SD = 0.2  # of the log amplitude
_RESPONSE_SD = 0.125  # of the log amplitude in each band


@dataclass(frozen=True)
class Example:
    segment: Floats
    """(samples, leads) at ``RATE_HZ``."""
    alpha_change: float = 0.0
    """The log of its alpha power over the previous epoch's, for the stager that reads that."""


@dataclass(frozen=True, kw_only=True)
class Examples:
    person: str
    rows: Mapping[int, Example]
    """By epoch, for those that are usable."""
    stages: Ints
    leads: frozenset[str]


def evenly_spaced(stages: Ints, most: int) -> set[int]:
    """At most this many of the scored epochs. Examples are held as samples, so a large study cannot keep all."""
    scored = np.flatnonzero(stages != NO_STAGE)
    return set(scored[:: max(-(-len(scored) // most), 1)].tolist())


def gather(
    nights: Sequence[Examples], rng: Generator, classes: tuple[str, ...] = STAGES
) -> tuple[list[Example], Ints, list[str]]:
    """Return examples, the index of each one's class among the learnt classes, and the names of those.

    A model of one person is for that person. One of several is for strangers: its examples are drawn in the shares of
    a usual night, and each is varied as another head and amplifier would vary it.
    """
    examples = [example for night in nights for example in night.rows.values()]
    stages = np.concatenate([night.stages[list(night.rows)] for night in nights])
    targets = as_classes(stages, classes)
    learnt = np.flatnonzero(np.bincount(targets[targets != NO_STAGE]) >= MIN_EPOCHS)
    if len(learnt) < 2:
        raise ModelError(f"Training needs two stages with {MIN_EPOCHS} usable epochs each. Give more scored sleep.")
    usable = np.flatnonzero(np.isin(targets, learnt))
    if len({night.person for night in nights}) == 1:
        chosen = np.sort(rng.permutation(usable)[:MAX_EPOCHS])
        drawn = [examples[n] for n in chosen]
    else:
        chosen = _in_usual_shares(usable, stages[usable], rng)
        drawn = [replace(examples[n], segment=_on_other_amplifier(examples[n].segment, rng)) for n in chosen]
    return drawn, np.searchsorted(learnt, targets[chosen]), [classes[n] for n in learnt]


def learnt_classes(names: object, classes: tuple[str, ...]) -> list[int]:
    """Where each of the classes that a model file names stands in ``classes``."""
    if not isinstance(names, list) or len(names) < 2 or names != [name for name in classes if name in names]:
        raise ModelError("it does not name the stages that it has learnt")
    return [classes.index(name) for name in names]


def _in_usual_shares(epochs: Ints, stages: Ints, rng: Generator) -> Ints:
    """The epochs of a rare stage are repeated, and those of a common one are sampled."""
    counts = np.maximum(_USUAL_SHARES * min(len(epochs), MAX_EPOCHS), MIN_EPOCHS).astype(int)
    return np.concatenate([np.resize(rng.permutation(epochs[stages == k]), counts[k]) for k in np.unique(stages)])


def _on_other_amplifier(segment: Floats, rng: Generator) -> Floats:
    """Through a random gain, and a random response that is smooth over frequency."""
    log_gains = rng.normal(0, _GAIN_SD) + rng.normal(0, _RESPONSE_SD, len(SLEEP_BANDS_HZ))
    response = np.exp(np.interp(np.fft.rfftfreq(len(segment), 1 / RATE_HZ), np.mean(SLEEP_BANDS_HZ, axis=1), log_gains))
    return np.fft.irfft(np.fft.rfft(segment, axis=0) * response[:, None], len(segment), axis=0)
