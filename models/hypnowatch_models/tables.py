"""Band-power tables: scored nights reduced to five log powers a channel and epoch."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.spectra import SLEEP_BANDS_HZ
from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import read_arrays
from hypnowatch_models.staging import NO_STAGE, STAGES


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
            table = cls(
                person=str(stored["subject"]),
                channels=tuple(map(str, stored["channels"])),
                log_power=stored["log_power"].astype(np.float64),
                stages=stored["stage"].astype(np.int64),
            )
            fits = table.log_power.shape == (len(table.stages), len(table.channels), len(SLEEP_BANDS_HZ))
        except (KeyError, TypeError, ValueError):
            fits = False
        if not fits or not np.isin(table.stages, range(NO_STAGE, len(STAGES))).all():
            raise ModelError(f"{path} is not a band-power table. {remedy}")
        return table
