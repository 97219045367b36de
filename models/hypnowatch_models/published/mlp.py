"""The ``spectral-mlp`` and ``wavelet-mlp`` stagers: features of one lead, and a perceptron."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.fitting import Tick
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.published import leads, perceptron, spectral, wavelets
from hypnowatch_models.published.examples import Example, Examples, evenly_spaced, gather, learnt_classes
from hypnowatch_models.screening import screen
from hypnowatch_models.staging import MERGED_STAGES, STAGES, Epoch, Verdict, recall

SPECTRAL = "spectral-mlp"
WAVELET = "wavelet-mlp"


@dataclass(frozen=True, kw_only=True)
class Design:
    """One paper's choices. It is also the trainer of that paper's stager."""

    kind: str
    wavelet_band_pass: bool = False
    epochs_a_night: int = 2000

    @property
    def classes(self) -> tuple[str, ...]:
        return MERGED_STAGES if self.kind == WAVELET else STAGES

    @property
    def feature_names(self) -> tuple[str, ...]:
        return wavelets.NAMES if self.kind == WAVELET else spectral.NAMES

    def example(self, epoch: Epoch, label: str, memory: dict[str, Floats]) -> Example:
        """One lead's epoch. ``memory`` holds the previous epoch's alpha, and is left holding this one's."""
        segment = leads.segment(epoch, [label])
        if self.kind == WAVELET:
            return Example(segment)
        alpha = np.array([spectral.log_alpha(segment[:, 0])])
        previous = recall(memory, f"alpha {label}", alpha)
        memory.clear()
        memory[f"alpha {label}"] = alpha
        return Example(segment, alpha_change=(alpha - previous).item())

    def features(self, example: Example) -> Floats:
        signal = example.segment[:, 0]
        if self.kind == SPECTRAL:
            return spectral.features(signal, example.alpha_change)
        return wavelets.features(wavelets.band_pass(signal) if self.wavelet_band_pass else signal)

    def prepare(self, person: str, epochs: Iterable[Epoch], stages: Ints) -> Examples:
        kept = evenly_spaced(stages, self.epochs_a_night)
        rows: dict[int, Example] = {}
        used: set[str] = set()
        memory: dict[str, Floats] = {}
        for number, epoch in enumerate(epochs):
            usable = screen(epoch).densities
            if not usable:
                memory.clear()
                continue
            label = leads.preferred(usable)
            example = self.example(epoch, label, memory)
            if number in kept:
                rows[number] = example
                used.add(label)
        return Examples(person=person, rows=rows, stages=stages, leads=frozenset(used))

    def fit(self, nights: Sequence[Examples], rng: Generator, tick: Tick) -> ModelFile:
        examples, targets, learnt = gather(nights, rng, self.classes)
        fit = perceptron.fit_by_marquardt if self.kind == WAVELET else perceptron.fit_by_descent
        network = fit(np.array([self.features(example) for example in examples]), targets, len(learnt), rng, tick)
        about = {
            "features": ", ".join(self.feature_names),
            "stages": learnt,
            "leads": sorted({label for night in nights for label in night.leads}),
            "wavelet_band_pass": self.wavelet_band_pass,
        }
        return ModelFile(kind=self.kind, arrays=network.arrays(), about=about)


class MlpModel:
    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.design = Design(kind=file.kind, wavelet_band_pass=bool(file.about.get("wavelet_band_pass")))
        self.classes = self.design.classes
        self.learnt = learnt_classes(file.about.get("stages"), self.classes)
        self.trained_on = file.texts("leads")
        inputs = len(self.design.feature_names)
        self.network = perceptron.Perceptron.from_arrays(file.arrays, inputs=inputs, classes=len(self.learnt))

    def stager(self, memory: Mapping[str, Floats] | None = None) -> "MlpStager":
        return MlpStager(self, memory or {})


class MlpStager:
    def __init__(self, model: MlpModel, memory: Mapping[str, Floats]) -> None:
        self._model = model
        self._memory = {name: array.copy() for name, array in memory.items() if name.startswith("alpha ")}

    def memory(self) -> dict[str, Floats]:
        return {name: array.copy() for name, array in self._memory.items()}

    def stage(self, epoch: Epoch) -> Verdict:
        model = self._model
        screened = screen(epoch)
        if not screened.densities:
            self._memory.clear()
            return Verdict.unknown(screened.reason)
        label = leads.preferred(screened.densities, model.trained_on)
        features = model.design.features(model.design.example(epoch, label, self._memory))
        probabilities = np.zeros(len(model.classes))
        probabilities[model.learnt] = model.network.probabilities(features[None])
        return Verdict.likeliest(model.classes, probabilities, [label])
