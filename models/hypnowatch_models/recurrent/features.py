"""The network's input: each lead's band powers, set against that lead's own past so that its gain drops out.

Leads fall into three groups: EEG from the front of the head, EEG from the back, and the horizontal EOG.
"""

import numpy as np

from hypnowatch_dsp.arrays import Floats, kernel

BANDS = 5
EOG_BANDS = 3  # the training EOG was filtered at 15 Hz, so its upper two bands say nothing of a real one
_VIEWS = 6
_COUNT, _MEAN, _PREVIOUS, _SMOOTH, _LOWEST, _HIGHEST, _SQUARES = range(7)
WIDTH = 2 * (_VIEWS * BANDS + 2) + _VIEWS * EOG_BANDS + 2
DESCRIPTION = (
    "log power at 0.5-4, 4-8, 8-12, 12-16 and 16-30 Hz: less its mean over bands; less the lead's running mean, "
    "previous epoch, lowest and highest smoothed value; and its running SD"
)


def new_history(bands: int) -> Floats:
    """What one lead remembers of the night, before its first epoch."""
    return np.zeros((7, bands))


@kernel
def lead_features(log_power: Floats, history: Floats) -> Floats:
    """Turn one lead's (epochs, bands) into (epochs, features), updating its history. A NaN epoch gives zeros."""
    epochs, bands = log_power.shape
    features = np.zeros((epochs, _VIEWS * bands + 2))
    for epoch in range(epochs):
        level = log_power[epoch].mean()
        if not np.isfinite(level):
            continue
        history[_COUNT] += 1
        count = history[_COUNT, 0]
        for band in range(bands):
            power, past = log_power[epoch, band], history[:, band]
            if count == 1:
                past[_MEAN:_SQUARES] = power
            surprise = power - past[_MEAN]
            past[_MEAN] += surprise / count
            past[_SQUARES] += surprise * (power - past[_MEAN])
            past[_SMOOTH] += max(0.2, 1 / count) * (power - past[_SMOOTH])
            # The extremes relax over hours, so that one bad stretch does not set them for the night.
            past[_LOWEST] = min(past[_SMOOTH], past[_LOWEST] + 0.001 * (past[_SMOOTH] - past[_LOWEST]))
            past[_HIGHEST] = max(past[_SMOOTH], past[_HIGHEST] + 0.001 * (past[_SMOOTH] - past[_HIGHEST]))
            row = features[epoch, _VIEWS * band :]
            row[0] = (power - level) / 2
            row[1] = power - past[_MEAN]
            row[2] = power - past[_PREVIOUS]
            row[3] = power - past[_LOWEST]
            row[4] = power - past[_HIGHEST]
            row[5] = np.sqrt(past[_SQUARES] / count)
            past[_PREVIOUS] = power
        features[epoch, -2] = 1.0  # present
        features[epoch, -1] = 1 / np.sqrt(count)  # how little the history can be trusted
    return np.clip(features, -6.0, 6.0)


def network_input(front: list[Floats], back: list[Floats], eyes: list[Floats], *, epochs: int) -> Floats:
    """Join the :func:`lead_features` of three groups of leads. The back stands in for a missing front."""
    main, second = _pooled(front, epochs, BANDS), _pooled(back, epochs, BANDS)
    no_front = main[:, -2] == 0
    main[no_front], second[no_front] = second[no_front], 0.0
    return np.hstack([main, second, _pooled(eyes, epochs, EOG_BANDS)])


def epochs_seen(history: Floats) -> float:
    return float(history[_COUNT, 0])


def has_eeg(inputs: Floats) -> Floats:
    """One for each row of :func:`network_input` that rests on some EEG, zero for the others."""
    return inputs[..., _VIEWS * BANDS]


def _pooled(leads: list[Floats], epochs: int, bands: int) -> Floats:
    total: Floats = sum(leads, np.zeros((epochs, _VIEWS * bands + 2)))
    return total / np.maximum(total[:, -2:-1], 1.0)
