"""How well a model agrees with the scorer, when it stages each night as it would live."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hypnowatch.analysis.study.nights import Night, ScoredTable
from hypnowatch.errors import InputError
from hypnowatch_dsp.arrays import Flags, Floats, Ints
from hypnowatch_models.metrics import Agreement, answers, calibration_error
from hypnowatch_models.recurrent.stager import RecurrentModel
from hypnowatch_models.staging import NO_STAGE, Model, as_classes


@dataclass(frozen=True, kw_only=True)
class Staged:
    """One night by the scorer and by a model, both in the model's classes."""

    name: str
    classes: tuple[str, ...]
    scored: Ints
    probabilities: Floats
    """(epochs, classes); a row of NaN is ``unknown``."""

    @property
    def staged(self) -> Ints:
        return answers(self.probabilities)

    def only(self, epochs: Flags) -> "Staged":
        return replace(self, scored=np.where(epochs, self.scored, NO_STAGE))


def stage_night(night: Night, models: Sequence[Model], input: str = "cleaned") -> list[Staged]:
    """Stage a night with each model, in one pass."""
    if isinstance(night, ScoredTable):
        results = [_stage_table(night, model) for model in models]
    else:
        results = [np.full((len(night.stages), len(model.classes)), np.nan) for model in models]
        stagers = [model.stager() for model in models]
        for number, epoch in enumerate(night.epochs(input)):
            for stager, result in zip(stagers, results, strict=True):
                if probabilities := stager.stage(epoch).probabilities:
                    result[number] = list(probabilities.values())
    return [
        Staged(
            name=night.path.stem, classes=m.classes, scored=as_classes(night.stages, m.classes), probabilities=result
        )
        for m, result in zip(models, results, strict=True)
    ]


def agreement(nights: Sequence[Staged]) -> Agreement:
    """Over the epochs of all nights together."""
    scored, staged = np.concatenate([n.scored for n in nights]), np.concatenate([n.staged for n in nights])
    return Agreement.between(scored, staged, nights[0].classes)


def figures(nights: Sequence[Staged]) -> dict[str, Any]:
    """The pooled figures, and the main ones of each night, fit for JSON."""
    scored, probabilities = np.concatenate([n.scored for n in nights]), np.vstack([n.probabilities for n in nights])
    each = [(night.name, agreement([night])) for night in nights]
    return {
        **agreement(nights).figures(),
        "calibration_error": calibration_error(scored, probabilities),
        "nights": [
            {
                "name": name,
                "kappa": a.kappa,
                "accuracy": a.accuracy,
                "epochs": a.epochs,
                "unknown_share": a.unknown_share,
            }
            for name, a in each
            if a.epochs
        ],
    }


def needs_signals(night: Night, what: str) -> InputError:
    return InputError(f"{night.path} holds only band powers, and {what} needs the signals. Give scored recordings.")


def _stage_table(night: ScoredTable, model: Model) -> Floats:
    if not isinstance(model, RecurrentModel):
        raise needs_signals(night, f"the stager {model.file.kind}")
    return model.stager().advance(night.table.eeg, night.table.eyes)
