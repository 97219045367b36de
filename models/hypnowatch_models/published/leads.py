"""The papers read one lead at 100 Hz. This chooses it, and brings it to that rate."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.electrodes import is_central
from hypnowatch_models.staging import Epoch
from hypnowatch_models.waveform import resampled


def preferred(labels: Iterable[str], trained_on: Collection[str] = ()) -> str:
    """A lead that the model was trained on, or else a central one, or else the first."""
    return max(labels, key=lambda label: (label in trained_on, is_central(label)))


def segment(epoch: Epoch, labels: Sequence[str]) -> Floats:
    """These leads as (samples, leads) at 100 Hz, with any holes cut out."""
    samples_uv = np.column_stack([epoch.eeg[label] for label in labels])
    return resampled(samples_uv[np.isfinite(samples_uv).all(axis=1)], epoch.rate_hz)
