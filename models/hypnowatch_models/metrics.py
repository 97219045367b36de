"""Agreement between a scorer's stages and a stager's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.probability import log_softmax
from hypnowatch_models.staging import NO_STAGE, STAGES, UNKNOWN

_BINS = 15


@dataclass(frozen=True)
class Agreement:
    """Counts of epochs: a row for each scored class, a column for each answer, and a last one for ``unknown``."""

    confusion: Ints
    classes: tuple[str, ...] = STAGES

    @classmethod
    def between(cls, scored: Ints, staged: Ints, classes: tuple[str, ...] = STAGES) -> "Agreement":
        """Compare indices into ``classes``. Unscored epochs are left out; an ``unknown`` answer counts as wrong."""
        if len(scored) != len(staged):
            raise ValueError(f"There are {len(scored)} scored epochs but {len(staged)} staged ones; pass as many.")
        confusion = np.zeros((len(classes), len(classes) + 1), dtype=np.int64)
        known = scored != NO_STAGE
        np.add.at(confusion, (scored[known], staged[known]), 1)
        return cls(confusion, classes)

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

    @property
    def unknown_share(self) -> float:
        return float(self.confusion[:, -1].sum() / self.epochs)

    @property
    def f1(self) -> dict[str, float | None]:
        """By class; None for one that neither the scorer nor the stager named."""
        named = self.confusion.sum(axis=1) + self.confusion.sum(axis=0)[:-1]
        return {
            name: float(2 * self.confusion[n, n] / named[n]) if named[n] else None
            for n, name in enumerate(self.classes)
        }

    def figures(self) -> dict[str, Any]:
        """All of the above, fit for JSON."""
        answers = (*self.classes, UNKNOWN)
        rows = zip(self.classes, self.confusion.tolist(), strict=True)
        return {
            "kappa": self.kappa,
            "accuracy": self.accuracy,
            "epochs": self.epochs,
            "unknown_share": self.unknown_share,
            "classes": list(self.classes),
            "f1": self.f1,
            "confusion": {name: dict(zip(answers, row, strict=True)) for name, row in rows},
        }


def answers(probabilities: Floats) -> Ints:
    """The likeliest class in each row of (epochs, classes). A row of NaN is ``unknown``."""
    return np.where(np.isnan(probabilities[:, 0]), NO_STAGE, probabilities.argmax(axis=1))


def calibration_error(scored: Ints, probabilities: Floats) -> float | None:
    """The expected calibration error: how far confidence is from accuracy, over 15 equal bins of confidence."""
    staged = answers(probabilities)
    counted = (scored != NO_STAGE) & (staged != NO_STAGE)
    if not counted.any():
        return None
    confidence = probabilities[counted].max(axis=1)
    bins = np.minimum(confidence * _BINS, _BINS - 1).astype(np.int64)
    return float(np.abs(np.bincount(bins, confidence - (staged == scored)[counted])).sum() / counted.sum())


def best_temperature(logits: Floats, targets: Ints) -> float:
    """What to divide (epochs, classes) by, so that their softmax is likeliest to give the targets."""

    def likelihood(temperature: float) -> float:
        return float(log_softmax(logits / temperature)[np.arange(len(targets)), targets].sum())

    return float(max(np.geomspace(0.1, 1e5, 61), key=likelihood))
