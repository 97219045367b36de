"""From an epoch's signals to the few numbers that the default stager reads, live and in training alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.spectra import band_powers
from hypnowatch_models import waveform
from hypnowatch_models.electrodes import eye_pair, is_across_eyes, is_on_limb, is_posterior, words
from hypnowatch_models.screening import screen, spectrum
from hypnowatch_models.staging import Epoch
from hypnowatch_models.tables import BANDS, MEASURES, Table

EYES = "EOG horizontal"
_NOT_MEASURED = np.full(waveform.MEASURES, np.nan)


@dataclass(frozen=True, kw_only=True)
class EpochMeasures:
    eeg: dict[str, Floats]
    """The ``MEASURES`` of each usable lead."""
    eyes: Floats | None
    """The log band powers of the horizontal EOG."""
    eye_labels: tuple[str, ...]
    chin_tone: dict[str, float]
    """The log power at 16-30 Hz of each chin lead."""
    reason: str
    """Why there is no EEG, if there is none."""

    @classmethod
    def of(cls, epoch: Epoch) -> "EpochMeasures":
        screened = screen(epoch)
        eeg = {}
        for label, density in screened.densities.items():
            # The training data has the waveform of no posterior lead.
            shape = _NOT_MEASURED if is_posterior(label) else waveform.measure(epoch.eeg[label], epoch.rate_hz)
            eeg[label] = np.concatenate([np.log(band_powers(density)), shape])
        eye_labels, horizontal = _horizontal_eog(epoch.eog)
        eyes = _log_band_powers(horizontal, epoch.rate_hz)
        chin_tone = {}
        for label, signal_uv in epoch.emg.items():
            if not is_on_limb(label) and (powers := _log_band_powers(signal_uv, epoch.rate_hz)) is not None:
                chin_tone[label] = float(powers[-1])
        return cls(
            eeg=eeg,
            eyes=eyes,
            eye_labels=() if eyes is None else eye_labels,
            chin_tone=chin_tone,
            reason=screened.reason,
        )


def by_lead(epochs: Sequence[Mapping[str, Floats]], width: int = MEASURES) -> dict[str, Floats]:
    """Turn the leads of each epoch into the (epochs, ``width``) of each lead, with NaN where it has no values."""
    leads: dict[str, Floats] = {}
    for row, epoch in enumerate(epochs):
        for label, values in epoch.items():
            if label not in leads:
                leads[label] = np.full((len(epochs), width), np.nan)
            leads[label][row, : len(values)] = values
    return leads


def eyes_of(epochs: Sequence[EpochMeasures]) -> Floats | None:
    """The (epochs, ``BANDS``) of the horizontal EOG, if any epoch has one."""
    return by_lead([{} if epoch.eyes is None else {EYES: epoch.eyes} for epoch in epochs], BANDS).get(EYES)


def tabulate(person: str, epochs: Iterable[EpochMeasures], stages: Ints) -> Table:
    """Lay out a night's measures as a table. A channel's role goes into its label, as in Sleep-EDF."""
    rows = []
    for epoch in epochs:
        row = {_with_role(label): measures for label, measures in epoch.eeg.items()}
        rows.append(row if epoch.eyes is None else row | {EYES: epoch.eyes})
    leads = by_lead(rows)
    measures = np.reshape([*leads.values()], (len(leads), len(stages), MEASURES)).transpose(1, 0, 2)
    return Table(person=person, channels=tuple(leads), measures=measures, stages=stages)


def _with_role(label: str) -> str:
    return label if words(label)[:1] == ("EEG",) else f"EEG {label}"


def _log_band_powers(signal_uv: Floats, rate_hz: float) -> Floats | None:
    density = spectrum(signal_uv, rate_hz)
    return None if density is None else np.log(band_powers(density))


def _horizontal_eog(eog: Mapping[str, Floats]) -> tuple[tuple[str, ...], Floats]:
    """One eye against the other, as in training. A lone lead against a mastoid carries EEG too, so it is left out."""
    if pair := eye_pair(list(eog)):
        return pair, eog[pair[0]] - eog[pair[1]]
    for label, signal in eog.items():
        if is_across_eyes(label):
            return (label,), signal
    return (), np.empty(0)
