"""The fitted network, run epoch by epoch on numpy alone."""

from collections.abc import Mapping

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.spectra import band_powers, median_spectrum
from hypnowatch_models.electrodes import eye_pair, is_across_eyes, is_posterior
from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.recurrent import features, network
from hypnowatch_models.staging import STAGES, Epoch, Verdict

KIND = "recurrent"
WARM_UP_EPOCHS = 20
MIN_WINDOWS = 7  # of an epoch's 14: a stage is what fills more than half of it
_EYES = "horizontal EOG"


class RecurrentModel:
    def __init__(self, file: ModelFile) -> None:
        self.weights = file.arrays
        self.units = file.arrays.get("first_bias", np.empty(0)).size
        if {name: array.shape for name, array in file.arrays.items()} != network.shapes(self.units):
            raise ModelError("Its weights do not fit the default stager's network. Train it again.")

    def stager(self, memory: Mapping[str, Floats] | None = None) -> "RecurrentStager":
        return RecurrentStager(self, memory or {})


class RecurrentStager:
    def __init__(self, model: RecurrentModel, memory: Mapping[str, Floats]) -> None:
        self._weights = model.weights
        self._memory = {"state": np.zeros(model.units), "epochs": np.zeros(1)}
        self._memory.update({name: array.copy() for name, array in memory.items()})

    def memory(self) -> dict[str, Floats]:
        return {name: array.copy() for name, array in self._memory.items()}

    def stage(self, epoch: Epoch) -> Verdict:
        eeg = {label: _log_power(signal, epoch.rate_hz) for label, signal in epoch.eeg.items()}
        eye_labels, horizontal = _horizontal_eog(epoch.eog)
        eyes = _log_power(horizontal, epoch.rate_hz)
        return self.stage_powers(
            {label: power for label, power in eeg.items() if power is not None},
            eyes=eyes,
            eye_labels=eye_labels if eyes is not None else (),
        )

    def stage_powers(
        self, eeg: Mapping[str, Floats], *, eyes: Floats | None = None, eye_labels: tuple[str, ...] = ()
    ) -> Verdict:
        """Stage the next epoch from the log band powers of its sound leads."""
        if not eeg:
            return Verdict.unknown("no usable EEG")
        inputs = features.network_input(
            [self._features(label, power) for label, power in eeg.items() if not is_posterior(label)],
            [self._features(label, power) for label, power in eeg.items() if is_posterior(label)],
            [] if eyes is None else [self._features(_EYES, eyes[: features.EOG_BANDS])],
            epochs=1,
        )
        code, drive = network.encode(self._weights, inputs[0])
        state = self._memory["state"] = network.remember(self._weights, self._memory["state"], drive)
        probabilities = np.exp(network.log_probabilities(self._weights, code, state))
        self._memory["epochs"] += 1
        return Verdict(
            stage=STAGES[probabilities.argmax()],
            probabilities=dict(zip(STAGES, probabilities.tolist(), strict=True)),
            channels=(*eeg, *eye_labels),
            warming_up=bool(self._memory["epochs"][0] <= WARM_UP_EPOCHS),
        )

    def _features(self, label: str, log_power: Floats) -> Floats:
        history = self._memory.setdefault(f"lead {label}", features.new_history(len(log_power)))
        return features.lead_features(np.array([log_power]), history)


def _horizontal_eog(eog: Mapping[str, Floats]) -> tuple[tuple[str, ...], Floats]:
    """One eye against the other, as in training. A lone lead against a mastoid carries EEG too, so it is left out."""
    if pair := eye_pair(list(eog)):
        return pair, eog[pair[0]] - eog[pair[1]]
    return next((((label,), signal) for label, signal in eog.items() if is_across_eyes(label)), ((), np.empty(0)))


def _log_power(signal_uv: Floats, rate_hz: float) -> Floats | None:
    density = median_spectrum(signal_uv, rate_hz, min_windows=MIN_WINDOWS)
    if density is None:
        return None
    powers = band_powers(density)
    return np.log(powers) if powers.min() > 0 else None
