"""What every stager is given, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from hypnowatch_dsp.arrays import Floats

EPOCH_S = 30.0
STAGES = ("W", "N1", "N2", "N3", "R")
UNKNOWN = "unknown"
NO_STAGE = -1
"""Stands for an unscored or unknown epoch where stages are held as indices into ``STAGES``."""


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """Thirty seconds of each lead in microvolts, by label. NaN marks where a lead was missing or bad."""

    rate_hz: float
    eeg: Mapping[str, Floats]
    eog: Mapping[str, Floats]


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


class Stager(Protocol):
    """Stages the epochs of one night, in order."""

    def stage(self, epoch: Epoch) -> Verdict: ...

    def memory(self) -> dict[str, Floats]:
        """All that it remembers of the night, so that :meth:`Model.stager` can carry on from here."""


class Model(Protocol):
    """Fitted weights. They never change, so any number of beds can share them."""

    def stager(self, memory: Mapping[str, Floats] | None = None) -> Stager: ...
