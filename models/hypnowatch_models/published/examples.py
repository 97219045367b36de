"""Scored epochs as the published stagers learn from them: one by one, in no order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.random import Generator

from hypnowatch_dsp.arrays import Ints
from hypnowatch_models.errors import ModelError
from hypnowatch_models.staging import NO_STAGE, STAGES, as_classes

MAX_EPOCHS = 10_000
"""A few hundred weights gain nothing from more, so a larger study is sampled."""
MIN_EPOCHS = 3
"""A class with fewer is not learnt, and is never the answer."""
Row = TypeVar("Row")


@dataclass(frozen=True, kw_only=True)
class Examples(Generic[Row]):
    rows: Mapping[int, Row]
    """By epoch, for those that are usable."""
    stages: Ints
    leads: frozenset[str]


def gather(
    nights: Sequence[Examples[Row]], rng: Generator, classes: tuple[str, ...] = STAGES
) -> tuple[list[Row], Ints, list[str]]:
    """Return rows, the index of each one's class among the learnt classes, and the names of those."""
    rows = [row for night in nights for row in night.rows.values()]
    targets = as_classes(np.concatenate([night.stages[list(night.rows)] for night in nights]), classes)
    chosen = np.sort(rng.permutation(np.flatnonzero(targets != NO_STAGE))[:MAX_EPOCHS])
    learnt = np.flatnonzero(np.bincount(targets[chosen]) >= MIN_EPOCHS)
    if len(learnt) < 2:
        raise ModelError(f"Training needs two stages with {MIN_EPOCHS} usable epochs each. Give more scored sleep.")
    chosen = chosen[np.isin(targets[chosen], learnt)]
    return [rows[n] for n in chosen], np.searchsorted(learnt, targets[chosen]), [classes[n] for n in learnt]


def learnt_classes(names: object, classes: tuple[str, ...]) -> list[int]:
    """Where each of the classes that a model file names stands in ``classes``."""
    if not isinstance(names, list) or len(names) < 2 or names != [name for name in classes if name in names]:
        raise ModelError("it does not name the stages that it has learnt")
    return [classes.index(name) for name in names]
