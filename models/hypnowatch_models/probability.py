"""From logits to probabilities, over the last axis. ``scipy.special`` would slow every start by its import."""

import numpy as np

from hypnowatch_dsp.arrays import Floats


def log_softmax(logits: Floats) -> Floats:
    with np.errstate(invalid="ignore"):  # logits that are no numbers give no numbers, which stagers check for
        shifted = logits - logits.max(axis=-1, keepdims=True)
    normalised: Floats = shifted - np.log(np.exp(shifted).sum(axis=-1, keepdims=True))
    return normalised


def softmax(logits: Floats) -> Floats:
    return np.exp(log_softmax(logits))
