"""The fitted networks, run epoch by epoch on numpy alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.electrodes import is_posterior
from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.probability import softmax
from hypnowatch_models.recurrent import features, network
from hypnowatch_models.recurrent.powers import Powers
from hypnowatch_models.screening import NO_EEG
from hypnowatch_models.staging import STAGES, Epoch, Verdict, recall

KIND = "recurrent"
WARM_UP_EPOCHS = 20
_LEAN = 0.6 * (np.array(STAGES) == "N3")
"""Added to the logits. In doubt the likeliest stage is the common N2, which without this takes 16 to 44 % of the time
in N3. The value is the best by cross-validated kappa, and gives about the right time."""


class RecurrentModel:
    """One network, or several whose logits are averaged."""

    classes = STAGES

    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.members, _, self.units = (*file.arrays.get("first", np.empty(0)).shape, 0, 0, 0)[:3]
        expected = {name: (self.members, *shape) for name, shape in network.shapes(self.units).items()}
        if not self.members * self.units or {name: array.shape for name, array in file.arrays.items()} != expected:
            raise ModelError("its weights do not fit the default stager's network")
        self.weights = {name: array.astype(np.float32) for name, array in file.arrays.items()}

    def stager(self, memory: Mapping[str, Floats] | None = None) -> "RecurrentStager":
        return RecurrentStager(self, memory or {})

    def member(self, number: int) -> "RecurrentModel":
        arrays = {name: array[number, None] for name, array in self.file.arrays.items()}
        return RecurrentModel(ModelFile(kind=KIND, arrays=arrays, about={}))


def ensemble(files: Sequence[ModelFile]) -> ModelFile:
    arrays = {name: np.concatenate([file.arrays[name] for file in files]) for name in files[0].arrays}
    return ModelFile(kind=KIND, arrays=arrays, about=files[0].about)


class RecurrentStager:
    def __init__(self, model: RecurrentModel, memory: Mapping[str, Floats]) -> None:
        self._weights = model.weights
        self._state = recall(memory, "state", np.zeros((model.members, 1, model.units))).astype(np.float32)
        self._eyes = recall(memory, "eyes", features.new_history(features.EOG_BANDS))
        self._leads = {
            name.removeprefix("lead "): recall(memory, name, features.new_history(features.BANDS))
            for name in memory
            if name.startswith("lead ")
        }

    def memory(self) -> dict[str, Floats]:
        leads = {f"lead {label}": history.copy() for label, history in self._leads.items()}
        return {"state": self._state.astype(np.float64), "eyes": self._eyes.copy(), **leads}

    def stage(self, epoch: Epoch) -> Verdict:
        powers = Powers.of(epoch)
        if not powers.eeg:
            return Verdict.unknown(powers.reason)
        return self.stage_powers(powers.eeg, eyes=powers.eyes, eye_labels=powers.eye_labels)

    def stage_powers(
        self, eeg: Mapping[str, Floats], *, eyes: Floats | None = None, eye_labels: tuple[str, ...] = ()
    ) -> Verdict:
        """Stage the next epoch from the log band powers of its sound leads."""
        if not eeg:
            return Verdict.unknown(NO_EEG)
        rows = {label: power[None] for label, power in eeg.items()}
        (probabilities,) = self.advance(rows, None if eyes is None else eyes[None])
        # A lead is read against its own past, so a lead that is new late in the night warms up too.
        seen = max(features.epochs_seen(self._leads[label]) for label in eeg)
        return Verdict.likeliest(STAGES, probabilities, (*eeg, *eye_labels), warming_up=seen <= WARM_UP_EPOCHS)

    def advance(self, eeg: Mapping[str, Floats], eyes: Floats | None = None) -> Floats:
        """Stage the next epochs in order, from each lead's (epochs, bands). An epoch with no EEG gives a row of NaN."""
        front: list[Floats] = []
        back: list[Floats] = []
        for label, power in eeg.items():
            if label not in self._leads:
                self._leads[label] = features.new_history(features.BANDS)
            (back if is_posterior(label) else front).append(features.lead_features(power.copy(), self._leads[label]))
        gaze = [] if eyes is None else [features.lead_features(eyes[:, : features.EOG_BANDS].copy(), self._eyes)]
        inputs = features.network_input(front, back, gaze, epochs=len((front or back)[0]))
        usable = features.has_eeg(inputs) > 0
        code, drive = network.encode(self._weights, inputs.astype(np.float32))
        states = np.zeros_like(code)
        for epoch in np.flatnonzero(usable):
            self._state = states[:, epoch, None] = network.remember(self._weights, self._state, drive[:, epoch, None])
        logits = network.logits(self._weights, network.summarise(self._weights, code, states))
        probabilities: Floats = softmax(logits.mean(axis=0) + _LEAN)
        probabilities[~usable] = np.nan
        return probabilities
