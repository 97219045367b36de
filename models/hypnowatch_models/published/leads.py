"""The papers read one lead at 100 Hz. This chooses it, and brings it to that rate."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.electrodes import scalp_sites
from hypnowatch_models.staging import Epoch

RATE_HZ = 100.0


def preferred(labels: Iterable[str], trained_on: Collection[str] = ()) -> str:
    """A lead that the model was trained on, or else a central one, or else the first."""
    return min(labels, key=lambda label: (label not in trained_on, not "".join(scalp_sites(label)).startswith("C")))


def segment(epoch: Epoch, labels: Sequence[str]) -> Floats:
    """These leads as (samples, leads) at ``RATE_HZ``, with any holes cut out."""
    samples_uv = np.column_stack([epoch.eeg[label] for label in labels])
    whole: Floats = samples_uv[np.isfinite(samples_uv).all(axis=1)]
    size = round(len(whole) * RATE_HZ / epoch.rate_hz)
    if size in (0, len(whole)):
        return whole
    return np.fft.irfft(np.fft.rfft(whole, axis=0), size, axis=0) * (size / len(whole))
