"""The final hypnogram of a night, and the epochs of it that most deserve a look."""

from dataclasses import dataclass, replace

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.hindsight.yasa_opinion import YasaOpinion
from hypnowatch_models.probability import softmax
from hypnowatch_models.recurrent.chin import ChinRule
from hypnowatch_models.recurrent.measuring import EpochMeasures, by_lead, eyes_of
from hypnowatch_models.recurrent.stager import RecurrentModel
from hypnowatch_models.staging import STAGES, UNKNOWN, Epoch, Model, Verdict, as_classes

_YASA_WEIGHT = 1 / 3
_LEAST_PROBABILITY = 1e-3  # so that neither opinion can veto the other
_STAYING = 0.75
"""The chance of keeping a stage, for smoothing. It is under the true 0.9, since a stager's errors come in runs."""
_DOUBTFUL_SHARE = 0.05
_DOUBTFUL_CONFIDENCE = 0.6


@dataclass(frozen=True, kw_only=True)
class FinalStages:
    probabilities: Floats
    """(epochs, classes); a row of NaN is ``unknown``."""
    with_yasa: bool


class Hindsight:
    """Is given the epochs of a night in order, each with its live stage. One that was ``unknown`` stays so."""

    def __init__(self, model: Model | None, *, with_yasa: bool = True) -> None:
        """Without a model, the live stages are smoothed. ``with_yasa`` needs the ``yasa`` extra to have an effect."""
        self.classes = model.classes if model else STAGES
        self._network = model if isinstance(model, RecurrentModel) and model.has_hindsight else None
        self._yasa = YasaOpinion() if with_yasa and YasaOpinion.is_installed() else None
        self._live: dict[int, Floats] = {}
        self._measures: list[EpochMeasures] = []

    def add(self, number: int, epoch: Epoch, live: Verdict) -> None:
        if live.stage == UNKNOWN:
            return
        self._live[number] = live.as_row(self.classes)
        # A lead that was not trusted at the time is not trusted now.
        trusted = {label: signal for label, signal in epoch.eeg.items() if label in (live.channels or epoch.eeg)}
        epoch = replace(epoch, eeg=trusted)
        if self._network:
            self._measures.append(EpochMeasures.of(epoch))
        if self._yasa:
            self._yasa.add(epoch)

    def finish(self, epochs: int) -> FinalStages:
        """For a night of this many epochs. Those that were never added are ``unknown``."""
        known = self._our_opinion()
        theirs = self._yasa.probabilities() if self._yasa else None
        if theirs is not None:
            merging = np.eye(len(self.classes))[as_classes(np.arange(len(STAGES)), self.classes)]
            known = _pooled(known, theirs @ merging)
        probabilities = np.full((epochs, len(self.classes)), np.nan)
        probabilities[list(self._live)] = known
        return FinalStages(probabilities=probabilities, with_yasa=theirs is not None)

    def _our_opinion(self) -> Floats:
        probabilities = smoothed(np.reshape(list(self._live.values()), (-1, len(self.classes))))
        if self._network and (eeg := by_lead([measures.eeg for measures in self._measures])):
            again = self._network.stage_with_hindsight(eeg, eyes_of(self._measures))
            chin = ChinRule({})
            for row in np.flatnonzero(np.isfinite(again[:, 0])):
                probabilities[row] = chin.apply(again[row], self._measures[row].chin_tone)
        return probabilities


def smoothed(probabilities: Floats) -> Floats:
    """Hindsight for a stager that has none of its own: the forward-backward algorithm, with stages that tend to last.

    Rows of NaN stay so, and are stepped over.
    """
    known = np.isfinite(probabilities[:, 0])
    evidence = np.maximum(probabilities[known], _LEAST_PROBABILITY)
    posterior = _predictions(evidence) * evidence * _predictions(evidence[::-1])[::-1]
    result = probabilities.copy()
    result[known] = posterior / posterior.sum(axis=1, keepdims=True)
    return result


def doubtful_epochs(probabilities: Floats) -> Ints:
    """The least certain epochs in ascending order: a twentieth of the night at most, and none that is fairly sure."""
    confidence = probabilities.max(axis=1)
    unsure = np.flatnonzero(confidence < _DOUBTFUL_CONFIDENCE)
    least_sure_first = unsure[np.argsort(confidence[unsure], kind="stable")]
    return np.sort(least_sure_first[: int(_DOUBTFUL_SHARE * len(probabilities))])


def _predictions(evidence: Floats) -> Floats:
    """What the epochs before each one lead us to expect of it."""
    classes = evidence.shape[1]
    predictions = np.full(evidence.shape, 1 / classes)
    for epoch in range(1, len(evidence)):
        belief = predictions[epoch - 1] * evidence[epoch - 1]
        belief /= belief.sum()
        predictions[epoch] = _STAYING * belief + (1 - _STAYING) * (1 - belief) / (classes - 1)
    return predictions


def _pooled(ours: Floats, theirs: Floats) -> Floats:
    """The weighted geometric mean of two opinions. Ours stands alone where theirs is NaN."""
    log_ours = np.log(np.maximum(ours, _LEAST_PROBABILITY))
    log_theirs = np.log(np.maximum(theirs, _LEAST_PROBABILITY))
    return np.where(np.isnan(theirs), ours, softmax((1 - _YASA_WEIGHT) * log_ours + _YASA_WEIGHT * log_theirs))
