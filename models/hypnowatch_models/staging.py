"""What every stager is given, and what it answers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.modelfile import ModelFile

EPOCH_S = 30.0
STAGES = ("W", "N1", "N2", "N3", "R")
MERGED_STAGES = ("W", "N1/R", "N2", "N3")
"""The answers of a stager that cannot tell REM from N1."""
UNKNOWN = "unknown"
NO_STAGE = -1
"""Stands for an unscored or unknown epoch where stages are held as indices into ``STAGES``."""


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """Thirty seconds of each lead in microvolts, by label. NaN marks where a lead was missing or bad."""

    rate_hz: float
    eeg: Mapping[str, Floats]
    eog: Mapping[str, Floats]
    emg: Mapping[str, Floats] = field(default_factory=dict)
    lights_off: bool = False
    """Whether staff marked lights off since the previous epoch ended."""
    densities: dict[str, Floats | None] = field(default_factory=dict, init=False, repr=False, compare=False)
    """The spectra of the EEG leads that have been screened, so that none is worked out twice."""


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A stage with its probabilities and the leads that it rests on, or ``unknown`` with a reason."""

    stage: str
    probabilities: Mapping[str, float] | None = None
    channels: tuple[str, ...] = ()
    reason: str | None = None
    warming_up: bool = False

    @classmethod
    def unknown(cls, reason: str) -> "Verdict":
        return cls(stage=UNKNOWN, reason=reason)

    @classmethod
    def likeliest(
        cls, classes: tuple[str, ...], probabilities: Floats, channels: Iterable[str], *, warming_up: bool = False
    ) -> "Verdict":
        if not np.isfinite(probabilities).all():
            return cls.unknown("the signal is outside the model's range")
        return cls(
            stage=classes[probabilities.argmax()],
            probabilities=dict(zip(classes, probabilities.tolist(), strict=True)),
            channels=tuple(channels),
            warming_up=warming_up,
        )

    def as_row(self, classes: tuple[str, ...]) -> Floats:
        """The probability of each class, or NaN if the stage is unknown. A stage without any counts as certain."""
        if self.stage == UNKNOWN:
            return np.full(len(classes), np.nan)
        probabilities = self.probabilities or {self.stage: 1.0}
        return np.array([probabilities.get(name, 0.0) for name in classes])


class Stager(Protocol):
    """Stages the epochs of one night, in order."""

    def stage(self, epoch: Epoch) -> Verdict: ...

    def memory(self) -> dict[str, Floats]:
        """All that it remembers of the night, so that :meth:`Model.stager` can carry on from here."""


class Model(Protocol):
    """Fitted weights. They never change, so any number of beds can share them."""

    @property
    def file(self) -> ModelFile: ...

    @property
    def classes(self) -> tuple[str, ...]:
        """``STAGES`` or ``MERGED_STAGES``."""

    def stager(self, memory: Mapping[str, Floats] | None = None) -> Stager: ...


def as_classes(stages: Ints, classes: tuple[str, ...]) -> Ints:
    """Turn indices into ``STAGES`` into indices into ``classes``."""
    index = [next(n for n, name in enumerate(classes) if stage in name.split("/")) for stage in STAGES]
    return np.array([*index, NO_STAGE])[stages]


def recall(memory: Mapping[str, Floats], name: str, blank: Floats) -> Floats:
    """A copy of one entry of a memory. One that another model left, or a damaged one, gives way to ``blank``."""
    stored = memory.get(name)
    fits = stored is not None and stored.shape == blank.shape and np.isfinite(stored).all()
    return np.array(stored, dtype=blank.dtype) if fits else blank
