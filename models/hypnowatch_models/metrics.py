"""Agreement between a scorer's stages and a stager's."""

from dataclasses import dataclass

import numpy as np

from hypnowatch_dsp.arrays import Ints
from hypnowatch_models.staging import NO_STAGE, STAGES


@dataclass(frozen=True)
class Agreement:
    """Counts of epochs: a row for each scored stage, a column for each answer, and a last one for ``unknown``."""

    confusion: Ints

    @classmethod
    def between(cls, scored: Ints, staged: Ints) -> "Agreement":
        """Compare stage indices. Unscored epochs are left out; an ``unknown`` answer counts as wrong."""
        if len(scored) != len(staged):
            raise ValueError(f"There are {len(scored)} scored epochs but {len(staged)} staged ones; pass as many.")
        confusion = np.zeros((len(STAGES), len(STAGES) + 1), dtype=np.int64)
        known = scored != NO_STAGE
        np.add.at(confusion, (scored[known], staged[known]), 1)
        return cls(confusion)

    @property
    def epochs(self) -> int:
        return int(self.confusion.sum())

    @property
    def accuracy(self) -> float:
        return float(np.trace(self.confusion) / self.epochs)

    @property
    def kappa(self) -> float:
        """Cohen's kappa."""
        chance = float(self.confusion.sum(axis=1) @ self.confusion.sum(axis=0)[:-1] / self.epochs**2)
        return (self.accuracy - chance) / (1 - chance) if chance < 1 else 0.0
