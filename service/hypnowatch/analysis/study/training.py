"""Trains a stager on scored nights, and judges it on those of them that it was not shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hypnowatch.analysis.study.evaluation import Staged, figures, needs_signals, stage_night
from hypnowatch.analysis.study.nights import Night, ScoredRecording, ScoredTable
from hypnowatch.errors import InputError
from hypnowatch_dsp.arrays import Flags
from hypnowatch_models import catalogue, fitting
from hypnowatch_models.fitting import Tick, Trainer
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.published import ar, examples
from hypnowatch_models.recurrent import stager as recurrent
from hypnowatch_models.staging import NO_STAGE, STAGES, Model

MIN_EPOCHS = 20
Progress = Callable[[str], Tick]
"""Begins a named piece of work."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    stager: str = "default"
    """A built-in name, or with ``fine_tune`` a model file."""
    fine_tune: bool = False
    cross_validate: bool = False
    seed: int = 0
    steps: int | None = None
    wavelet_band_pass: bool = False
    paper_rule: bool = False

    def __post_init__(self) -> None:
        if self.stager not in catalogue.BUILT_IN and not self.fine_tune:
            raise InputError(
                f"There is no stager {self.stager!r} to train. Choose {', '.join(catalogue.BUILT_IN)}, "
                "or add --fine-tune to start from a model file."
            )
        if self.wavelet_band_pass and self.stager != "wavelet-mlp":
            raise InputError("--wavelet-band-pass belongs to one stager. Add --stager wavelet-mlp.")
        if self.paper_rule and self.stager != ar.KIND:
            raise InputError("--paper-rule belongs to one stager. Add --stager ar.")
        if self.steps and self.stager in catalogue.BUILT_IN[1:]:
            raise InputError(f"{self.stager} decides for itself when to stop. Leave out --steps.")


@dataclass(frozen=True, kw_only=True)
class Trained:
    file: ModelFile
    held_out: tuple[str, ...]
    """The people whom the figures are of; nobody, if they are of a part of one person's epochs."""
    new: list[Staged]
    shipped: list[Staged]
    """The same epochs by the built-in model of this kind, or by the model that was fine-tuned."""
    known_to_shipped: int
    """How many of those who were tested that model was itself trained on."""
    missing_stages: tuple[str, ...]


def train(nights: Sequence[Night], plan: Plan, progress: Progress) -> Trained:
    shipped = catalogue.load_model(plan.stager)
    trainer = _trainer(nights, plan, shipped)
    counts = np.bincount(np.concatenate([night.stages for night in nights]) + 1, minlength=len(STAGES) + 1)[1:]
    if counts.sum() < MIN_EPOCHS or (counts >= examples.MIN_EPOCHS).sum() < 2:
        raise InputError(f"Training needs {MIN_EPOCHS} scored epochs, in two stages at least. Give more scored sleep.")
    prepared = []
    tick = progress("Reading")
    for night in nights:
        prepared.append(_prepare(night, trainer, shipped))
        tick(len(prepared) / len(nights))

    def fit(held_out: Sequence[Flags], number: int, title: str) -> ModelFile:
        shown = [
            (night, replace(data, stages=np.where(hidden, NO_STAGE, data.stages)))
            for night, data, hidden in zip(nights, prepared, held_out, strict=True)
            if not hidden.all()
        ]
        file = trainer.fit([data for _, data in shown], np.random.default_rng([plan.seed, number]), progress(title))
        return file.described(**_provenance([night for night, _ in shown], plan, shipped))

    folds = fitting.split([n.person for n in nights], [n.stages for n in nights], np.random.default_rng(plan.seed))
    if not plan.cross_validate:
        folds = folds[:1]
    files = []
    results = []
    for number, fold in enumerate(folds, 1):
        files.append(fit(fold.held_out, number, f"Training {number} of {len(folds)}" if len(folds) > 1 else "Training"))
        tested = [(night, hidden) for night, hidden in zip(nights, fold.held_out, strict=True) if hidden.any()]
        models = [catalogue.build(files[-1]), shipped]
        tick = progress("Testing")
        for done, (night, hidden) in enumerate(tested, 1):
            results.append([staged.only(hidden) for staged in stage_night(night, models)])
            tick(done / len(tested))
    if not plan.cross_validate:
        (file,) = files
    elif len(files) > 1 and plan.stager == "default" and not plan.fine_tune:
        # The folds' networks together do better than one that is fitted to everybody, and are trained already.
        file = recurrent.ensemble(files).described(**_provenance(nights, plan, shipped))
    else:
        file = fit([np.zeros(len(night.stages), dtype=np.bool_) for night in nights], 0, "Training on all")
    new, old = (list(staged) for staged in zip(*results, strict=True))
    held_out = tuple(person for fold in folds for person in fold.people)
    pooled = {name: value for name, value in figures(new).items() if name != "nights"}
    return Trained(
        file=file.described(figures=pooled, held_out=[list(fold.people) for fold in folds]),
        held_out=held_out,
        new=new,
        shipped=old,
        known_to_shipped=len(set(held_out or [nights[0].person]) & set(shipped.file.texts("people"))),
        missing_stages=tuple(stage for stage, count in zip(STAGES, counts, strict=True) if count < examples.MIN_EPOCHS),
    )


def _trainer(nights: Sequence[Night], plan: Plan, shipped: Model) -> Trainer[Any]:
    if isinstance(shipped, recurrent.RecurrentModel):
        try:
            from hypnowatch_models.recurrent.training import RecurrentTrainer
        except ImportError:
            raise InputError("This needs jax and optax. Install hypnowatch with its `train` extra.") from None
        return RecurrentTrainer(steps=plan.steps, start=shipped if plan.fine_tune else None)
    if plan.fine_tune:
        raise InputError(f"Only the default stager is fine-tuned. Train {shipped.file.kind} anew, without --fine-tune.")
    epochs_a_night = -(-examples.MAX_EPOCHS // len(nights))
    if plan.stager == ar.KIND:
        return ar.ArTrainer(vector=_common_eeg(nights), epochs_a_night=epochs_a_night, refined=not plan.paper_rule)
    from hypnowatch_models.published.mlp import Design

    return Design(kind=plan.stager, wavelet_band_pass=plan.wavelet_band_pass, epochs_a_night=epochs_a_night)


def _common_eeg(nights: Sequence[Night]) -> tuple[str, ...]:
    """The leads for a vector model: those that every night has, if there are several."""
    montages = [night.eeg_labels if isinstance(night, ScoredRecording) else () for night in nights]
    common = tuple(label for label in montages[0] if all(label in montage for montage in montages))
    if len(common) > ar.MAX_LEADS:
        raise InputError(f"A vector model takes {ar.MAX_LEADS} leads, not {len(common)}. Choose them with --channels.")
    return common if len(common) > 1 else ()


def _prepare(night: Night, trainer: Trainer[Any], shipped: Model) -> Any:
    if not isinstance(shipped, recurrent.RecurrentModel):
        if isinstance(night, ScoredTable):
            raise needs_signals(night, f"the stager {shipped.file.kind}")
        return trainer.prepare(night.person, night.epochs(), night.stages)
    table = (
        night.table if isinstance(night, ScoredTable) else trainer.prepare(night.person, night.epochs(), night.stages)
    )
    if not any(np.isfinite(power).any() for power in table.eeg.values()):
        raise InputError(f"{night.path} has no epoch of usable EEG. Leave it out.")
    return table


def _provenance(nights: Sequence[Night], plan: Plan, shipped: Model) -> dict[str, Any]:
    inherited = shipped.file.texts("people") if plan.fine_tune else ()
    return {
        "people": sorted({*inherited, *(night.person for night in nights)}),
        "training": {
            "files": [night.path.name for night in nights],
            "scored_epochs": sum(int((night.stages != NO_STAGE).sum()) for night in nights),
            "seed": plan.seed,
            "fine_tuned": plan.fine_tune,
        },
    }
