"""Removal of eye and muscle artefact from filtered EEG."""

from dataclasses import dataclass
from typing import Literal

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.filters import Filter, band_pass
from hypnowatch_dsp.nlms import EMG_GATE, EOG_GATE, GatedNlms
from hypnowatch_dsp.regression import RunningRegression

Method = Literal["default", "none"]


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Which columns of the signal hold what."""

    eeg: tuple[int, ...]
    eye_pair: tuple[int, int] | None = None
    """One lead at each eye. Eye movements are in opposite phase in them, and leaked EEG is in phase."""
    across_eyes: tuple[int, ...] = ()
    """Leads of one eye against the other."""
    other_eog: tuple[int, ...] = ()
    emg: tuple[int, ...] = ()


class Cleaner:
    """Running regression and NLMS against the horizontal EOG, then NLMS against the EMG, where those exist."""

    def __init__(self, method: Method, columns: Columns, rate_hz: float) -> None:
        self._columns = columns if method != "none" else Columns(eeg=columns.eeg)
        self._eeg = list(columns.eeg)
        self._regression = RunningRegression(len(self._eeg), 1, rate_hz)
        self._eye_canceller = GatedNlms(len(self._eeg), rate_hz, gate=EOG_GATE)
        self._muscle_canceller = GatedNlms(len(self._eeg), rate_hz, gate=EMG_GATE)
        self._muscle_band = Filter(band_pass(2.0, 45.0, rate_hz, order=2), 1, rate_hz)

    def process(self, filtered: Floats) -> Floats:
        """Return the signal with its EEG columns cleaned and the others as they were."""
        eeg = filtered[:, self._eeg]
        if (eyes := self._horizontal_eog(filtered)) is not None:
            eeg = self._eye_canceller.process(self._regression.process(eeg, eyes), eyes)
        if self._columns.emg:
            eeg = self._muscle_canceller.process(eeg, self._muscle_band.process(filtered[:, self._columns.emg[:1]]))
        cleaned = filtered.copy()
        cleaned[:, self._eeg] = eeg
        return cleaned

    def _horizontal_eog(self, filtered: Floats) -> Floats | None:
        if self._columns.eye_pair:
            left, right = self._columns.eye_pair
            return filtered[:, [left]] - filtered[:, [right]]
        return filtered[:, self._columns.across_eyes[:1]] if self._columns.across_eyes else None
