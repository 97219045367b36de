"""How well a model agrees with the scorer, when it stages each night as it would live."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from hypnowatch.analysis.parallel import in_processes, usable_cores
from hypnowatch.analysis.stagers import open_model
from hypnowatch.analysis.study.nights import Night, ScoredTable
from hypnowatch.errors import InputError
from hypnowatch_dsp.arrays import Flags, Floats, Ints
from hypnowatch_models.hindsight.night import Hindsight, smoothed
from hypnowatch_models.metrics import Agreement, answers, calibration_error
from hypnowatch_models.recurrent.stager import RecurrentModel
from hypnowatch_models.staging import NO_STAGE, Model, as_classes

_EPOCHS_WORTH_PROCESSES = 3000
_opened = cache(open_model)


@dataclass(frozen=True, kw_only=True)
class Staged:
    """One night by the scorer and by a model, both in the model's classes."""

    name: str
    classes: tuple[str, ...]
    scored: Ints
    probabilities: Floats
    """(epochs, classes); a row of NaN is ``unknown``."""
    with_yasa: bool = False

    @property
    def staged(self) -> Ints:
        return answers(self.probabilities)

    def only(self, epochs: Flags) -> "Staged":
        return replace(self, scored=np.where(epochs, self.scored, NO_STAGE))


def stage_night(night: Night, models: Sequence[Model], input: str = "cleaned") -> list[Staged]:
    """Stage a night with each model, in one pass."""
    if isinstance(night, ScoredTable):
        tables = [_reading_tables(model, night).stager().advance(night.table.eeg, night.table.eyes) for model in models]
        return [_staged(night, model, result) for model, result in zip(models, tables, strict=True)]
    results = [np.full((len(night.stages), len(model.classes)), np.nan) for model in models]
    stagers = [model.stager() for model in models]
    for number, epoch in enumerate(night.epochs(input)):
        for model, stager, result in zip(models, stagers, results, strict=True):
            result[number] = stager.stage(epoch).as_row(model.classes)
    return [_staged(night, model, result) for model, result in zip(models, results, strict=True)]


def stage_with_hindsight(night: Night, model: Model, *, with_yasa: bool = True) -> Staged:
    """The night's final hypnogram. YASA needs signals, so it has no part in that of a table."""
    if isinstance(night, ScoredTable):
        network = _reading_tables(model, night)
        if network.has_hindsight:
            return _staged(night, model, network.stage_with_hindsight(night.table.eeg, night.table.eyes))
        return _staged(night, model, smoothed(network.stager().advance(night.table.eeg, night.table.eyes)))
    stager = model.stager()
    hindsight = Hindsight(model, with_yasa=with_yasa)
    for number, epoch in enumerate(night.epochs()):
        hindsight.add(number, epoch, stager.stage(epoch))
    final = hindsight.finish(len(night.stages))
    return replace(_staged(night, model, final.probabilities), with_yasa=final.with_yasa)


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One way to stage the nights of a study."""

    stager: str
    input: str = "cleaned"
    final: bool = False

    def run(self, nights: Sequence[Night], model: Model) -> Iterator[Staged]:
        """``model`` is the stager, opened. Other processes are used where they save more than their start takes."""
        signal_epochs = sum(len(night.stages) for night in nights if not isinstance(night, ScoredTable))
        if len(nights) > 1 and usable_cores() > 1 and signal_epochs >= _EPOCHS_WORTH_PROCESSES:
            return in_processes(self.open_and_stage, nights, if_killed=_give_up)
        return (self._stage(night, model) for night in nights)

    def open_and_stage(self, night: Night) -> Staged:
        return self._stage(night, _opened(self.stager))

    def _stage(self, night: Night, model: Model) -> Staged:
        return stage_with_hindsight(night, model) if self.final else stage_night(night, [model], self.input)[0]


def agreement(nights: Sequence[Staged]) -> Agreement:
    """Over the epochs of all nights together."""
    scored = np.concatenate([night.scored for night in nights])
    staged = np.concatenate([night.staged for night in nights])
    return Agreement.between(scored, staged, nights[0].classes)


def figures(nights: Sequence[Staged]) -> dict[str, Any]:
    """The pooled figures, and the main ones of each night, fit for JSON."""
    scored = np.concatenate([night.scored for night in nights])
    probabilities = np.vstack([night.probabilities for night in nights])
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


def _give_up(night: Night) -> Staged:
    raise InputError(f"The process that staged {night.path} was ended, perhaps for want of memory. Leave it out.")


def _staged(night: Night, model: Model, probabilities: Floats) -> Staged:
    scored = as_classes(night.stages, model.classes)
    return Staged(name=night.path.stem, classes=model.classes, scored=scored, probabilities=probabilities)


def _reading_tables(model: Model, night: ScoredTable) -> RecurrentModel:
    if not isinstance(model, RecurrentModel):
        raise needs_signals(night, f"the stager {model.file.kind}")
    return model
