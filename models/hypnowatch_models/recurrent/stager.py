"""The fitted networks, run on numpy alone: epoch by epoch, or over a whole night with hindsight."""

from collections.abc import Mapping, Sequence

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats
from hypnowatch_models.electrodes import is_posterior
from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.probability import softmax
from hypnowatch_models.recurrent import baseline, features, features_v1, network
from hypnowatch_models.recurrent.chin import ChinRule
from hypnowatch_models.recurrent.features import FeatureSet
from hypnowatch_models.recurrent.measuring import EpochMeasures
from hypnowatch_models.recurrent.network import HINDSIGHT, LIVE, Array
from hypnowatch_models.staging import STAGES, Epoch, Verdict, recall

FEATURE_SETS: dict[str, FeatureSet] = {features.KIND: features, features_v1.KIND: features_v1}
WARM_UP_EPOCHS = 20
_ASLEEP_EPOCHS = 20
"""After this much N2 and N3, a baseline is worth more than a new one."""
_N3_BIAS = {features.KIND: 0.0, features_v1.KIND: 0.6}
"""Added to the logit of N3. In doubt the likeliest stage is the common N2, which would take much of the time in N3."""
_LEAD = "lead "


class RecurrentModel:
    """One network, or several whose logits are averaged."""

    classes = STAGES

    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.features = FEATURE_SETS[file.kind]
        self.has_hindsight = self.features is features
        first = file.arrays.get("first", np.empty(0))
        self.members, _, self.units = first.shape if first.ndim == 3 else (0, 0, 0)
        shapes = network.shapes(self.features.WIDTH, self.units, hindsight=self.has_hindsight)
        expected = {name: (self.members, *shape) for name, shape in shapes.items()}
        if not first.size or {name: array.shape for name, array in file.arrays.items()} != expected:
            raise ModelError("its weights do not fit the default stager's network")
        self.weights = {name: array.astype(np.float32) for name, array in file.arrays.items()}
        self._bias = _N3_BIAS[file.kind] * (np.array(STAGES) == "N3")

    def stager(self, memory: Mapping[str, Floats] | None = None) -> "RecurrentStager":
        return RecurrentStager(self, memory or {})

    def member(self, number: int) -> "RecurrentModel":
        arrays = {name: array[number, None] for name, array in self.file.arrays.items()}
        return RecurrentModel(ModelFile(kind=self.file.kind, arrays=arrays, about={}))

    def new_state(self) -> Array:
        return np.zeros((self.members, 1, self.units), np.float32)

    def stage_forwards(self, inputs: Floats, state: Array) -> Floats:
        """The probabilities of each epoch from its past, or NaN if it has no EEG. ``state`` is carried on."""
        usable = inputs[:, self.features.PRESENT] > 0
        code = network.encode(self.weights, inputs.astype(np.float32))
        past = self._gru_states(LIVE, code, usable, state)
        return self._probabilities(LIVE, usable, code, past)

    def stage_with_hindsight(self, eeg: Mapping[str, Floats], eyes: Floats | None = None) -> Floats:
        """The same for a whole night of each lead's (epochs, measures), from all that comes before and after."""
        baselines = LeadBaselines(self.features, {})
        as_live = baselines.read(eeg, eyes)
        # Reading the night backwards leaves baselines that know how this person sleeps, and fit its beginning.
        baselines.read({label: lead[::-1] for label, lead in eeg.items()}, None if eyes is None else eyes[::-1])
        usable = as_live[:, self.features.PRESENT] > 0
        opinions = []
        for inputs in (as_live, baselines.read(eeg, eyes)):
            code = network.encode(self.weights, inputs.astype(np.float32))
            past = self._gru_states(LIVE, code, usable, self.new_state())
            future = self._gru_states(HINDSIGHT, code[:, ::-1], usable[::-1], self.new_state())[:, ::-1]
            opinions.append(self._probabilities(HINDSIGHT, usable, code, past, future))
        probabilities: Floats = np.mean(opinions, axis=0)
        return probabilities

    def _gru_states(self, part: str, code: Array, usable: Flags, state: Array) -> Array:
        from_inputs = network.gate_inputs(self.weights, part, code)
        states = np.zeros_like(code)
        for epoch in np.flatnonzero(usable):
            state[:] = network.advance_gru(self.weights, part, state, from_inputs[:, epoch, None])
            states[:, epoch, None] = state
        return states

    def _probabilities(self, part: str, usable: Flags, code: Array, *states: Array) -> Floats:
        logits = network.logits(self.weights, part, network.summarise(self.weights, part, code, *states))
        probabilities = softmax(logits.mean(axis=0) + self._bias)
        probabilities[~usable] = np.nan
        return probabilities


def ensemble(files: Sequence[ModelFile]) -> ModelFile:
    arrays = {name: np.concatenate([file.arrays[name] for file in files]) for name in files[0].arrays}
    return ModelFile(kind=files[0].kind, arrays=arrays, about=files[0].about)


class LeadBaselines:
    """The baseline of every lead that has been seen."""

    def __init__(self, feature_set: FeatureSet, memory: Mapping[str, Floats]) -> None:
        self._features = feature_set
        self._eyes = recall(memory, "eyes", feature_set.new_eye_baseline())
        self._eeg = {
            name.removeprefix(_LEAD): recall(memory, name, feature_set.new_eeg_baseline())
            for name in memory
            if name.startswith(_LEAD)
        }

    def memory(self) -> dict[str, Floats]:
        return {"eyes": self._eyes.copy(), **{_LEAD + label: past.copy() for label, past in self._eeg.items()}}

    def epochs_seen(self, label: str) -> float:
        return float(self._eeg[label][baseline.COUNT, 0])

    def read(self, eeg: Mapping[str, Floats], eyes: Floats | None) -> Floats:
        """Take in the next epochs of each lead, and return the network's input for them."""
        epochs = len(next(iter(eeg.values())))
        front: list[Floats] = []
        back: list[Floats] = []
        for label, measures in eeg.items():
            if label not in self._eeg:
                self._eeg[label] = self._features.new_eeg_baseline()
            group = back if is_posterior(label) else front
            group.append(self._features.eeg_features(measures, self._eeg[label], epochs))
        gaze = [] if eyes is None else [self._features.eye_features(eyes, self._eyes, epochs)]
        return self._features.network_input(front, back, gaze, epochs)


class RecurrentStager:
    def __init__(self, model: RecurrentModel, memory: Mapping[str, Floats]) -> None:
        self._model = model
        if model.features is features and "slept" not in memory:
            memory = _upgraded(memory)
        self._state = recall(memory, "state", model.new_state())
        self._slept = recall(memory, "slept", np.zeros(1))
        self._baselines = LeadBaselines(model.features, memory)
        self._chin = ChinRule(memory)

    def memory(self) -> dict[str, Floats]:
        own = {"state": self._state.astype(np.float64), "slept": self._slept.copy()}
        return own | self._baselines.memory() | self._chin.memory()

    def stage(self, epoch: Epoch) -> Verdict:
        # Lights off after a trip to the bathroom, or marked late, must not cost what was learnt of this sleeper.
        if epoch.lights_off and self._slept < _ASLEEP_EPOCHS:
            self._baselines = LeadBaselines(self._model.features, {})
            self._state = self._model.new_state()
        measures = EpochMeasures.of(epoch)
        if not measures.eeg:
            return Verdict.unknown(measures.reason)
        eeg = {label: lead[None] for label, lead in measures.eeg.items()}
        (probabilities,) = self.advance(eeg, None if measures.eyes is None else measures.eyes[None])
        probabilities = self._chin.apply(probabilities, measures.chin_tone)
        # A lead is read against its own past, so a lead that is new late in the night warms up too.
        warming_up = max(map(self._baselines.epochs_seen, eeg)) <= WARM_UP_EPOCHS
        verdict = Verdict.likeliest(STAGES, probabilities, (*eeg, *measures.eye_labels), warming_up=warming_up)
        self._slept += verdict.stage in ("N2", "N3")
        return verdict

    def advance(self, eeg: Mapping[str, Floats], eyes: Floats | None = None) -> Floats:
        """Stage the next epochs in order, from each lead's (epochs, measures). One with no EEG gives a row of NaN."""
        return self._model.stage_forwards(self._baselines.read(eeg, eyes), self._state)


def _upgraded(memory: Mapping[str, Floats]) -> dict[str, Floats]:
    """The memory of a night that release 0.1 began. Its band levels carry over; its network's state cannot."""
    upgraded = {}
    for name in memory:
        if name == "eyes":
            old = recall(memory, name, features_v1.new_eye_baseline())
            new = features.new_eye_baseline()
        elif name.startswith(_LEAD):
            old = recall(memory, name, features_v1.new_eeg_baseline())
            new = features.new_eeg_baseline()
        else:
            continue
        bands = new[:, : old.shape[1]]
        bands[baseline.COUNT] = old[features_v1.COUNT]
        bands[baseline.SLEEP] = bands[baseline.MEAN] = old[features_v1.MEAN]
        bands[baseline.FLOOR] = old[features_v1.LOWEST]
        bands[baseline.PREVIOUS] = old[features_v1.PREVIOUS]
        bands[baseline.SMOOTH] = old[features_v1.SMOOTH]
        upgraded[name] = new
    return upgraded
