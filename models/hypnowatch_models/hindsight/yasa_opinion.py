"""YASA's opinion of a night (Vallat and Walker, 2021). It learnt from about 3,000 nights with EOG and chin EMG."""

import logging
import warnings
from collections.abc import Iterable
from importlib.util import find_spec

import numpy as np
from numpy.typing import NDArray

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.electrodes import is_central, is_on_limb, is_posterior
from hypnowatch_models.staging import STAGES, Epoch
from hypnowatch_models.waveform import RATE_HZ, whole_epoch

MIN_EPOCHS = 60
"""YASA scales its features to the night, so it is not asked about less than half an hour."""
MAX_EPOCHS = 2880
"""Nor about more than a day: it reads the time since the start, and needs all signals in memory at once."""
_MIN_SHARE = 0.9  # of the epochs that must have an EOG or an EMG, for YASA to be given it
_NAMES = {"W": "WAKE", "R": "REM"}
log = logging.getLogger(__name__)


class YasaOpinion:
    """Keeps one EEG, one EOG and one chin EMG of each epoch."""

    def __init__(self) -> None:
        self._epochs = 0
        self._signals: dict[str, dict[int, NDArray[np.float32]]] = {"eeg": {}, "eog": {}, "emg": {}}

    @staticmethod
    def is_installed() -> bool:
        return find_spec("yasa") is not None

    def add(self, epoch: Epoch) -> None:
        """YASA knows central leads best, and no posterior one."""
        eeg = [label for label in epoch.eeg if not is_posterior(label)]
        eeg.sort(key=is_central, reverse=True)
        if self._epochs < MAX_EPOCHS:
            self._keep_first("eeg", (epoch.eeg[label] for label in eeg), epoch.rate_hz)
            self._keep_first("eog", epoch.eog.values(), epoch.rate_hz)
            self._keep_first("emg", (emg for label, emg in epoch.emg.items() if not is_on_limb(label)), epoch.rate_hz)
        self._epochs += 1

    def probabilities(self) -> Floats | None:
        """(epochs, stages), with NaN for an epoch that lacks a lead. None if YASA has no opinion of this night."""
        with_eeg = len(self._signals["eeg"])
        kinds = [kind for kind, signals in self._signals.items() if len(signals) >= _MIN_SHARE * with_eeg]
        rows = [row for row in self._signals["eeg"] if all(row in self._signals[kind] for kind in kinds)]
        if len(rows) < MIN_EPOCHS or self._epochs > MAX_EPOCHS:
            return None
        probabilities = np.full((self._epochs, len(STAGES)), np.nan)
        signals = {kind: np.concatenate([self._signals[kind][row] for row in rows]) for kind in kinds}
        try:
            probabilities[rows] = ask_yasa(signals)
        except Exception as error:  # such as a library of its own that cannot be loaded
            log.warning("YASA failed, so the final hypnogram is made without it: %r", error)
            return None
        return probabilities

    def _keep_first(self, kind: str, signals: Iterable[Floats], rate_hz: float) -> None:
        for signal in signals:
            present = signal[np.isfinite(signal)]
            if len(present) > len(signal) / 2 and np.ptp(present) > 0:
                self._signals[kind][self._epochs] = whole_epoch(signal, rate_hz).astype(np.float32)
                return


def ask_yasa(signals_uv: dict[str, NDArray[np.float32]]) -> Floats:
    """The (epochs, stages) of an ``eeg`` at ``RATE_HZ``, and perhaps an ``eog`` and an ``emg``."""
    # It warns that its classifiers were saved by an older scikit-learn, which no user can act on.
    with warnings.catch_warnings(action="ignore"):
        import mne  # type: ignore[import-untyped]
        import yasa  # type: ignore[import-untyped]

        kinds = list(signals_uv)
        volts = np.array(list(signals_uv.values()), dtype=np.float64) * 1e-6
        with mne.use_log_level("error"):
            raw = mne.io.RawArray(volts, mne.create_info(kinds, RATE_HZ, kinds))
            table = yasa.SleepStaging(raw, **{f"{kind}_name": kind for kind in kinds}).predict().proba
    probabilities: Floats = table[[_NAMES.get(stage, stage) for stage in STAGES]].to_numpy(np.float64)
    return probabilities
