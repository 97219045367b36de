"""The one use of the chin EMG: a tense chin speaks against REM sleep.

This is a rule, and not learnt, since we have no scored EMG. By the AASM manual, the chin's tone in REM is no higher
than in any other stage of sleep. So it is compared with the same lead's tone in recent N2 and N3.
"""

from collections.abc import Mapping

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.probability import softmax
from hypnowatch_models.staging import STAGES, recall

_REM = STAGES.index("R")
_NON_REM = [STAGES.index("N2"), STAGES.index("N3")]
_MIN_EPOCHS = 6
_REMEMBERED_EPOCHS = 40
_TENSE = 2 * np.log(1.5)  # in log power: one and a half times the amplitude
_ODDS_A_LOG_POWER = 3.0
_MOST_LOG_ODDS = 7.0
_MEMORY = "chin "


class ChinRule:
    def __init__(self, memory: Mapping[str, Floats]) -> None:
        self._levels = {
            name.removeprefix(_MEMORY): recall(memory, name, np.zeros(2)) for name in memory if name.startswith(_MEMORY)
        }
        """For each lead, how many epochs of non-REM sleep it has seen, and their mean tone."""

    def memory(self) -> dict[str, Floats]:
        return {_MEMORY + label: level.copy() for label, level in self._levels.items()}

    def apply(self, probabilities: Floats, tone: Mapping[str, float]) -> Floats:
        """Weigh the next epoch's probabilities by the log power of each chin lead."""
        rises = []
        for label, log_power in tone.items():
            level = self._levels.setdefault(label, np.zeros(2))
            epochs, mean = level
            if epochs >= _MIN_EPOCHS:
                rises.append(log_power - mean)
            if probabilities.argmax() in _NON_REM:
                level[:] = epochs + 1, mean + (log_power - mean) / min(epochs + 1, _REMEMBERED_EPOCHS)
        # The quietest lead decides, since a loose electrode looks like a tense chin.
        excess = min(rises, default=0.0) - _TENSE
        if excess <= 0:
            return probabilities
        log_odds = np.log(probabilities + 1e-12)
        log_odds[_REM] -= min(_ODDS_A_LOG_POWER * excess, _MOST_LOG_ODDS)
        return softmax(log_odds)
