"""Band-power tables: scored nights reduced to five log powers a channel and epoch."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.spectra import SLEEP_BANDS_HZ
from hypnowatch_models.electrodes import is_across_eyes, words
from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import read_arrays
from hypnowatch_models.staging import NO_STAGE, STAGES

_NOT_EEG = re.compile(r"[HVLR]?EOG.*|[LR]OC|E[12]|EMG.*|CHIN.*|E[CK]G.*|RESP.*")


@dataclass(frozen=True, kw_only=True)
class Table:
    person: str
    channels: tuple[str, ...]
    log_power: Floats
    """(epochs, channels, bands); NaN where a channel was unusable."""
    stages: Ints

    @classmethod
    def load(cls, path: Path) -> "Table":
        remedy = "A table holds log_power (epochs, channels, 5), stage (epochs), channels and subject."
        stored = read_arrays(path, remedy=remedy)
        try:
            log_power = stored["log_power"].astype(np.float64)
            table = cls(
                person=str(stored["subject"]),
                channels=tuple(map(str, stored["channels"])),
                log_power=np.where(np.isfinite(log_power).all(axis=-1, keepdims=True), log_power, np.nan),
                stages=stored["stage"].astype(np.int64),
            )
            fits = log_power.shape == (*table.stages.shape, len(set(table.channels)), len(SLEEP_BANDS_HZ))
        except (KeyError, TypeError, ValueError):
            fits = False
        if not fits or log_power.ndim != 3 or not np.isin(stored["stage"], range(NO_STAGE, len(STAGES))).all():
            raise ModelError(f"{path} is not a band-power table. {remedy}")
        return table

    @property
    def eeg(self) -> dict[str, Floats]:
        """The (epochs, bands) of each EEG channel."""
        return {label: self.log_power[:, n] for n, label in enumerate(self.channels) if _is_eeg(label)}

    @property
    def eyes(self) -> Floats | None:
        """The (epochs, bands) of the EOG of one eye against the other."""
        found = (n for n, label in enumerate(self.channels) if is_across_eyes(label) and not _is_eeg(label))
        return next((self.log_power[:, n] for n in found), None)


def _is_eeg(label: str) -> bool:
    return words(label)[:1] == ("EEG",) or not any(_NOT_EEG.fullmatch(word) for word in words(label))
