"""The input of the models that release 0.1 trained: five band powers a lead, set against their running statistics.

Nothing here may change, since those models have learnt it. It offers what :class:`features.FeatureSet` lists.
"""

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.kernels import kernel
from hypnowatch_models.recurrent.features import EOG_BANDS, mean_of_present
from hypnowatch_models.tables import BANDS

KIND = "recurrent"
DESCRIPTION = (
    "log power at 0.5-4, 4-8, 8-12, 12-16 and 16-30 Hz: less its mean over bands; less the lead's running mean, "
    "previous epoch, lowest and highest smoothed value; and its running SD"
)
COUNT, MEAN, PREVIOUS, SMOOTH, LOWEST, HIGHEST, SQUARES = range(7)
_VIEWS = 6
_EEG_WIDTH = _VIEWS * BANDS + 2
_EYES_WIDTH = _VIEWS * EOG_BANDS + 2
WIDTH = 2 * _EEG_WIDTH + _EYES_WIDTH
PRESENT = _VIEWS * BANDS


def new_eeg_baseline() -> Floats:
    return np.zeros((SQUARES + 1, BANDS))


def new_eye_baseline() -> Floats:
    return np.zeros((SQUARES + 1, EOG_BANDS))


def eeg_features(measures: Floats, past: Floats, keep: int) -> Floats:
    return _lead_features(measures[:, :BANDS].copy(), past)[-keep:]


def eye_features(log_power: Floats, past: Floats, keep: int) -> Floats:
    return _lead_features(log_power[:, :EOG_BANDS].copy(), past)[-keep:]


def network_input(front: list[Floats], back: list[Floats], eyes: list[Floats], epochs: int) -> Floats:
    main = mean_of_present(front, (epochs, _EEG_WIDTH), PRESENT)
    second = mean_of_present(back, (epochs, _EEG_WIDTH), PRESENT)
    no_front = main[:, PRESENT] == 0
    main[no_front] = second[no_front]
    second[no_front] = 0.0
    return np.hstack([main, second, mean_of_present(eyes, (epochs, _EYES_WIDTH), _VIEWS * EOG_BANDS)])


@kernel
def _lead_features(log_power: Floats, history: Floats) -> Floats:
    """Turn one lead's (epochs, bands) into (epochs, features), updating its history. A NaN epoch gives zeros."""
    epochs, bands = log_power.shape
    features = np.zeros((epochs, _VIEWS * bands + 2))
    for epoch in range(epochs):
        level = log_power[epoch].mean()
        if not np.isfinite(level):
            continue
        history[COUNT] += 1
        count = history[COUNT, 0]
        for band in range(bands):
            power = log_power[epoch, band]
            past = history[:, band]
            if count == 1:
                past[MEAN:SQUARES] = power
            deviation = power - past[MEAN]
            past[MEAN] += deviation / count
            past[SQUARES] += deviation * (power - past[MEAN])
            past[SMOOTH] += max(0.2, 1 / count) * (power - past[SMOOTH])
            past[LOWEST] = min(past[SMOOTH], past[LOWEST] + 0.001 * (past[SMOOTH] - past[LOWEST]))
            past[HIGHEST] = max(past[SMOOTH], past[HIGHEST] + 0.001 * (past[SMOOTH] - past[HIGHEST]))
            row = features[epoch, _VIEWS * band :]
            row[0] = (power - level) / 2
            row[1] = power - past[MEAN]
            row[2] = power - past[PREVIOUS]
            row[3] = power - past[LOWEST]
            row[4] = power - past[HIGHEST]
            row[5] = np.sqrt(past[SQUARES] / count)
            past[PREVIOUS] = power
        features[epoch, -2] = 1.0  # present
        features[epoch, -1] = 1 / np.sqrt(count)  # how little the history can be trusted
    return np.clip(features, -6.0, 6.0)
