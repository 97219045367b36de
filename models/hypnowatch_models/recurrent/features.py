"""The network's input: each measure of a lead as it is, and set against that lead's baseline.

Leads fall into three groups: EEG from the front of the head, EEG from the back, and the horizontal EOG. The features
of a lead begin with whether it is present, and are all zero if it is not.
"""

from typing import Protocol

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.kernels import kernel
from hypnowatch_models import waveform
from hypnowatch_models.recurrent import baseline
from hypnowatch_models.tables import BANDS, MEASURES

KIND = "recurrent-2"
DESCRIPTION = (
    "median log power in 5 bands, mean log power in 5, log energy and entropy of 6 wavelet levels: each as it is, "
    "less the lead's level in non-REM sleep, its running mean, its floor and its previous epoch, and its spread"
)
EOG_BANDS = 3  # the training EOG was filtered at 15 Hz, so its upper two bands say nothing of a real one
POWERS = BANDS + waveform.POWERS
PRESENT = 0

_VIEWS = 1 + baseline.VIEWS
_HEAD = 2  # whether the lead is present, and how new its baseline is
_TAIL = 2  # whether its waveform was measured, and its size in microvolts
_BANDS_WIDTH = _HEAD + _VIEWS * BANDS
_EEG_WIDTH = _HEAD + _VIEWS * MEASURES + _TAIL
_EYES_WIDTH = _HEAD + _VIEWS * EOG_BANDS
WIDTH = _EEG_WIDTH + _BANDS_WIDTH + _EYES_WIDTH

_DELTA, _THETA, _ALPHA, _SIGMA, _BETA = range(BANDS)
_SPINDLE_WEIGHT = 3.0  # then N2 makes up three quarters of the sleep baseline, and wake a twentieth
_CENTRE = np.concatenate([np.zeros(BANDS), waveform.TYPICAL])
_SCALE = np.where(np.arange(MEASURES) < POWERS, 1.0, 3.0)  # entropies vary a third as much as log powers
_SIZE_FROM = BANDS + 6
_SIZE_TO = BANDS + 9  # the wavelet levels from 1.6 to 12.5 Hz
_LIMIT = 6.0  # of any feature, either way
_LARGEST_SIZE = 1.3
"""In log power above the typical. A child's EEG is read as that of an adult with large EEG, or too much would be N3."""
_FILTER_DEPENDENT = (BANDS + 4, BANDS + 5, BANDS + 10)
"""Power under 1.6 Hz and over 25 Hz depends on the amplifier's filters, so only its changes are read."""


class FeatureSet(Protocol):
    """What this module offers, and so does the one for the models of an earlier release."""

    KIND: str
    DESCRIPTION: str
    WIDTH: int
    PRESENT: int
    """The column of the input that is one if it rests on some EEG, and otherwise zero."""

    def new_eeg_baseline(self) -> Floats: ...
    def new_eye_baseline(self) -> Floats: ...
    def eeg_features(self, measures: Floats, past: Floats, keep: int) -> Floats: ...
    def eye_features(self, log_power: Floats, past: Floats, keep: int) -> Floats: ...
    def network_input(self, front: list[Floats], back: list[Floats], eyes: list[Floats], epochs: int) -> Floats: ...


def new_eeg_baseline() -> Floats:
    return baseline.new_baseline(MEASURES)


def new_eye_baseline() -> Floats:
    return baseline.new_baseline(EOG_BANDS)


def eeg_features(measures: Floats, past: Floats, keep: int) -> Floats:
    """Add a lead's (epochs, ``MEASURES``) to its baseline ``past``, and return the features of the last ``keep``."""
    values = (measures - _CENTRE) * _SCALE
    spindle_evidence = _SPINDLE_WEIGHT * (values[:, _SIGMA] - values[:, _BETA])
    compared, seen = baseline.compare(values, spindle_evidence, past, POWERS)
    own, size = _without_size(values[-keep:], compared[-keep:])
    return _assemble(own, compared[-keep:], seen[-keep:], size)


@kernel
def _without_size(values: Floats, compared: Floats) -> tuple[Floats, Floats]:
    """The measures with the lead's size taken out, and the ``_TAIL`` that gives that size."""
    own = values.copy()
    tail = np.empty((len(values), _TAIL))
    for epoch in range(len(values)):
        size = values[epoch, _SIZE_FROM:_SIZE_TO].mean()
        band_level = values[epoch, :BANDS].mean()
        for measure in range(BANDS):
            own[epoch, measure] = (values[epoch, measure] - band_level) / 2
        for measure in range(BANDS, POWERS):
            own[epoch, measure] = values[epoch, measure] - size
        for measure in _FILTER_DEPENDENT:
            own[epoch, measure] = 0.0
        size_in_sleep = size - compared[epoch, _SIZE_FROM:_SIZE_TO, 0].mean()
        tail[epoch, 0] = np.isfinite(size)
        tail[epoch, 1] = size - np.maximum(size_in_sleep - _LARGEST_SIZE, 0.0)
    return own, tail


def eye_features(log_power: Floats, past: Floats, keep: int) -> Floats:
    """The same for the EOG's (epochs, bands). Its baseline is that of the epochs in which the eyes are still."""
    values = log_power[:, :EOG_BANDS].copy()
    compared, seen = baseline.compare(values, values[:, _ALPHA] - values[:, _DELTA], past, 0)
    own = values[-keep:]
    shape = (own - own.mean(axis=1, keepdims=True)) / 2
    return _assemble(shape, compared[-keep:], seen[-keep:], np.empty((len(own), 0)))


def network_input(front: list[Floats], back: list[Floats], eyes: list[Floats], epochs: int) -> Floats:
    """Join the features of three groups of leads. The back stands in for a missing front."""
    main = mean_of_present(front, (epochs, _EEG_WIDTH), PRESENT)
    second = mean_of_present(back, (epochs, _EEG_WIDTH), PRESENT)
    no_front = main[:, PRESENT] == 0
    main[no_front] = second[no_front]
    second[no_front] = 0.0
    return np.hstack([main, second[:, :_BANDS_WIDTH], mean_of_present(eyes, (epochs, _EYES_WIDTH), PRESENT)])


def mean_of_present(leads: list[Floats], shape: tuple[int, int], present: int) -> Floats:
    total: Floats = sum(leads, np.zeros(shape))
    return total / np.maximum(total[:, present, None], 1.0)


@kernel
def _assemble(own: Floats, compared: Floats, seen: Floats, tail: Floats) -> Floats:
    """A row for each epoch: the head, all views of each measure, and the tail."""
    epochs, measures = own.shape
    tail_from = _HEAD + _VIEWS * measures
    features = np.zeros((epochs, tail_from + tail.shape[1]))
    for epoch in range(epochs):
        if not seen[epoch]:
            continue
        row = features[epoch]
        row[PRESENT] = 1.0
        row[PRESENT + 1] = seen[epoch] ** -0.5
        for measure in range(measures):
            row[_HEAD + _VIEWS * measure] = own[epoch, measure]
            for view in range(baseline.VIEWS):
                row[_HEAD + _VIEWS * measure + 1 + view] = compared[epoch, measure, view]
        for n in range(tail.shape[1]):
            row[tail_from + n] = tail[epoch, n]
        for n in range(len(row)):
            row[n] = 0.0 if np.isnan(row[n]) else min(max(row[n], -_LIMIT), _LIMIT)
    return features
