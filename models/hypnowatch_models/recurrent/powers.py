"""From an epoch's signals to the band powers that the network reads, live and in training alike."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.spectra import band_powers
from hypnowatch_models.electrodes import eye_pair, is_across_eyes, words
from hypnowatch_models.recurrent.features import BANDS
from hypnowatch_models.screening import screen, spectrum
from hypnowatch_models.staging import Epoch
from hypnowatch_models.tables import Table

EYES = "EOG horizontal"


@dataclass(frozen=True, kw_only=True)
class Powers:
    """The log band powers of an epoch's sound leads."""

    eeg: dict[str, Floats]
    eyes: Floats | None
    eye_labels: tuple[str, ...]
    reason: str
    """Why there is no EEG, if there is none."""

    @classmethod
    def of(cls, epoch: Epoch) -> "Powers":
        screened = screen(epoch)
        eye_labels, horizontal = _horizontal_eog(epoch.eog)
        eyes = spectrum(horizontal, epoch.rate_hz)
        return cls(
            eeg={label: np.log(band_powers(density)) for label, density in screened.densities.items()},
            eyes=None if eyes is None else np.log(band_powers(eyes)),
            eye_labels=() if eyes is None else eye_labels,
            reason=screened.reason,
        )


def tabulate(person: str, epochs: Iterable[Powers], stages: Ints) -> Table:
    """Lay out a night's powers as a table. A channel's role goes into its label, as in Sleep-EDF."""
    columns: dict[str, Floats] = {}
    for row, powers in enumerate(epochs):
        leads = {label if words(label)[:1] == ("EEG",) else f"EEG {label}": p for label, p in powers.eeg.items()}
        for label, power in (leads if powers.eyes is None else leads | {EYES: powers.eyes}).items():
            if label not in columns:
                columns[label] = np.full((len(stages), BANDS), np.nan)
            columns[label][row] = power
    log_power = np.reshape([*columns.values()], (len(columns), len(stages), BANDS)).transpose(1, 0, 2)
    return Table(person=person, channels=tuple(columns), log_power=log_power, stages=stages)


def _horizontal_eog(eog: Mapping[str, Floats]) -> tuple[tuple[str, ...], Floats]:
    """One eye against the other, as in training. A lone lead against a mastoid carries EEG too, so it is left out."""
    if pair := eye_pair(list(eog)):
        return pair, eog[pair[0]] - eog[pair[1]]
    return next((((label,), signal) for label, signal in eog.items() if is_across_eyes(label)), ((), np.empty(0)))
