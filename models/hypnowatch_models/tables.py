"""Tables: scored nights reduced to a few measures for each channel and epoch."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.spectra import SLEEP_BANDS_HZ
from hypnowatch_models import waveform
from hypnowatch_models.electrodes import is_across_eyes, words
from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import read_arrays
from hypnowatch_models.staging import NO_STAGE, STAGES

BANDS = len(SLEEP_BANDS_HZ)
MEASURES = BANDS + waveform.MEASURES
"""A lead's epoch is measured by its log band powers, and then by its waveform."""

_NOT_EEG = re.compile(r"[HVLR]?EOG.*|[LR]OC|E[12]|EMG.*|CHIN.*|E[CK]G.*|RESP.*")
_WAVEFORM_KEYS = ("stft_log_power", "wavelet_log_energy", "wavelet_entropy")
_LEAST_ENTROPY = 0.1
"""Of the fastest wavelet level. Public tables hold epochs of a constant value, which a live stager never gets."""
# A least-squares fit to the home nights of Sleep-EDF, which have both. It is within 0.16 to 0.27 (SD) of the truth.
_TYPICAL_BANDS = np.array([4.4, 2.4, 1.55, 0.9, 1.2])
_BANDS_FROM_WAVEFORM = 0.01 * np.array(
    [
        [79, -13, 0, -7, 6, -18, 42, 12, 4, 1, -1, 46, 49, 10, 0, 0, 4],
        [6, 74, -20, -9, 2, -4, -1, 12, 25, 13, 0, 6, 6, 25, 23, 5, 0],
        [-1, -12, 66, -26, 7, 4, 1, 0, 38, 20, 1, 9, 2, -9, 36, 19, 0],
        [15, -3, 20, 47, -29, -12, 5, 14, -15, 58, 4, 0, 4, 9, 11, 31, 4],
        [-15, 12, -19, 31, 38, 13, -6, -10, 5, 45, -2, 9, -6, -11, -21, 76, 10],
    ]
)


@dataclass(frozen=True, kw_only=True)
class Table:
    person: str
    channels: tuple[str, ...]
    measures: Floats
    """(epochs, channels, ``MEASURES``); NaN where a channel was unusable, or its waveform was not measured."""
    stages: Ints

    @classmethod
    def load(cls, path: Path) -> "Table":
        remedy = "A table holds log_power (epochs, channels, 5), stage (epochs), channels and subject."
        stored = read_arrays(path, remedy=remedy)
        try:
            return cls._from_arrays(stored)
        except (IndexError, KeyError, TypeError, ValueError):
            raise ModelError(f"{path} is not a band-power table. {remedy}") from None

    @classmethod
    def _from_arrays(cls, stored: Mapping[str, Any]) -> "Table":
        channels = tuple(map(str, stored["channels"]))
        stages = stored["stage"]
        if stages.ndim != 1 or not np.isin(stages, range(NO_STAGE, len(STAGES))).all():
            raise ValueError("wrong stages")
        if stored["log_power"].shape != (len(stages), len(set(channels)), BANDS):
            raise ValueError("wrong shape")
        measures = np.full((len(stages), len(channels), MEASURES), np.nan)
        measures[:, :, :BANDS] = _whole_rows(stored["log_power"])
        if all(key in stored for key in _WAVEFORM_KEYS):
            first = measures[:, 0]
            first[:, BANDS:] = _whole_rows(np.hstack([stored[key] for key in _WAVEFORM_KEYS]))
            is_flat = first[:, -1] < _LEAST_ENTROPY
            first[is_flat] = np.nan
            if np.isnan(first[:, 0]).all():
                first[:, :BANDS] = estimate_bands(first[:, BANDS:])
        return cls(person=str(stored["subject"]), channels=channels, measures=measures, stages=stages.astype(np.int64))

    @property
    def log_power(self) -> Floats:
        """(epochs, channels, ``BANDS``)"""
        return self.measures[:, :, :BANDS]

    @property
    def eeg(self) -> dict[str, Floats]:
        """The (epochs, ``MEASURES``) of each EEG channel."""
        return {label: self.measures[:, n] for n, label in enumerate(self.channels) if _is_eeg(label)}

    @property
    def eyes(self) -> Floats | None:
        """The (epochs, ``BANDS``) of the EOG of one eye against the other."""
        found = (n for n, label in enumerate(self.channels) if is_across_eyes(label) and not _is_eeg(label))
        return next((self.log_power[:, n] for n in found), None)


def estimate_bands(waveforms: Floats) -> Floats:
    """The log band powers of a table that holds only the (epochs, measures) of the waveform."""
    bands: Floats = _TYPICAL_BANDS + (waveforms - waveform.TYPICAL) @ _BANDS_FROM_WAVEFORM.T
    return bands


def _whole_rows(values: Floats) -> Floats:
    """NaN for every row in which anything is not a finite number."""
    values = values.astype(np.float64)
    return np.where(np.isfinite(values).all(axis=-1, keepdims=True), values, np.nan)


def _is_eeg(label: str) -> bool:
    return words(label)[:1] == ("EEG",) or not any(_NOT_EEG.fullmatch(word) for word in words(label))
