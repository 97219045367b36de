"""A stand-in for where there is no stager."""

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import Epoch, Verdict


class NoStager:
    def __init__(self, reason: str) -> None:
        self._reason = reason

    def stage(self, epoch: Epoch) -> Verdict:
        return Verdict.unknown(self._reason)

    def memory(self) -> dict[str, Floats]:
        return {}
