"""What the setting ``stager`` can stand for, other than a model."""

import re

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import Epoch, Verdict

_CODE = re.compile(r"(.+\.py|\w+(?:\.\w+)*):(\w+)", re.DOTALL)


def code_named_by(stager: str) -> tuple[str, str] | None:
    """The file or module and the name, if the setting is ``FILE.py:NAME`` or ``module:NAME``."""
    match = _CODE.fullmatch(stager)
    return (match[1], match[2]) if match else None


class NoStager:
    """For where signals are wanted and stages are not, or cannot be had."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def stage(self, epoch: Epoch) -> Verdict:
        return Verdict.unknown(self._reason)

    def memory(self) -> dict[str, Floats]:
        return {}
