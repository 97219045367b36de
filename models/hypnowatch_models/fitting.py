"""What every trainer offers, and how scored nights are split so that a model is judged on what it has not seen."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from numpy.random import Generator

from hypnowatch_dsp.arrays import Flags, Ints
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.staging import STAGES, Epoch

FOLDS = 5
WITHIN_PERSON_SHARE = 0.3
Tick = Callable[[float], None]
"""Is told what share of the work is done."""
Prepared = TypeVar("Prepared")


class Trainer(Protocol[Prepared]):
    def prepare(self, person: str, epochs: Iterable[Epoch], stages: Ints) -> Prepared:
        """Reduce a night, with one stage for each epoch, to a dataclass that has them as ``stages``."""

    def fit(self, nights: Sequence[Prepared], rng: Generator, tick: Tick) -> ModelFile:
        """The same nights and the same state of ``rng`` give the same model."""


@dataclass(frozen=True, kw_only=True)
class Fold:
    people: tuple[str, ...]
    """Those who are held out whole; nobody, if epochs of one person are."""
    held_out: tuple[Flags, ...]
    """For each night, which of its epochs are for testing."""


def split(people: Sequence[str], stages: Sequence[Ints], rng: Generator) -> list[Fold]:
    """Deal the people of some nights into up to five folds. Of one person, hold out 30 % of each stage instead."""
    everyone = sorted(set(people))
    if len(everyone) == 1:
        return [Fold(people=(), held_out=tuple(within_person(night, rng) for night in stages))]
    order = rng.permutation(len(everyone))
    groups = [sorted(everyone[n] for n in order[fold::FOLDS]) for fold in range(min(FOLDS, len(everyone)))]
    return [
        Fold(
            people=tuple(group),
            held_out=tuple(np.full(len(night), person in group) for person, night in zip(people, stages, strict=True)),
        )
        for group in groups
    ]


def within_person(stages: Ints, rng: Generator) -> Flags:
    """The papers' protocol. It flatters a stager, since a test epoch's neighbours are among the training epochs."""
    held_out = np.zeros(len(stages), dtype=np.bool_)
    for stage in range(len(STAGES)):
        epochs = rng.permutation(np.flatnonzero(stages == stage))
        held_out[epochs[: round(WITHIN_PERSON_SHARE * len(epochs))]] = True
    return held_out
