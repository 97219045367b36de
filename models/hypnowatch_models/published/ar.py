"""The ``ar`` stager: a vector model while all of its leads are usable, and otherwise that of a single lead."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.errors import ModelError
from hypnowatch_models.fitting import Tick
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.published import leads
from hypnowatch_models.published.autoregression import ORDER, Bank
from hypnowatch_models.published.examples import Example, Examples, evenly_spaced, gather, learnt_classes
from hypnowatch_models.screening import screen
from hypnowatch_models.staging import STAGES, Epoch, Verdict

KIND = "ar"
MAX_LEADS = 8
NO_CANDIDATE = "the signal fits no stage's model"
_MIN_SAMPLES = 1000


def standardised(segment: Floats) -> Floats:
    """Each lead at an SD of one. Otherwise another amplifier's gain would make every epoch unknown."""
    scaled: Floats = segment / segment.std(axis=0)
    return scaled


@dataclass(frozen=True, kw_only=True)
class ArTrainer:
    vector: tuple[str, ...] = ()
    """The labels of the leads to model jointly. With none, each night's preferred lead is modelled alone."""
    epochs_a_night: int = 2000
    refined: bool = True
    """Otherwise the rule is the paper's."""

    def prepare(self, person: str, epochs: Iterable[Epoch], stages: Ints) -> Examples:
        kept = evenly_spaced(stages, self.epochs_a_night)
        rows: dict[int, Example] = {}
        used: set[str] = set()
        for number, epoch in enumerate(epochs):
            if number in kept and (usable := screen(epoch).densities) and set(self.vector) <= set(usable):
                labels = self.vector or (leads.preferred(usable),)
                if len(segment := leads.segment(epoch, labels)) >= _MIN_SAMPLES:
                    rows[number] = Example(segment)
                    used.update(labels)
        return Examples(person=person, rows=rows, stages=stages, leads=frozenset(used))

    def fit(self, nights: Sequence[Examples], rng: Generator, tick: Tick) -> ModelFile:
        examples, targets, learnt = gather(nights, rng)
        segments = [standardised(example.segment) for example in examples]
        columns = _columns(len(self.vector))
        arrays: dict[str, Floats] = {}
        for done, (name, column) in enumerate(columns.items(), 1):
            bank = Bank.fit([segment[:, column] for segment in segments], targets, refined=self.refined)
            arrays |= {f"{name}.{part}": array for part, array in bank.arrays().items()}
            tick(done / len(columns))
        about = {
            "features": f"the samples at 100 Hz, scaled to an SD of one, under AR({ORDER}) models of each stage",
            "stages": learnt,
            "leads": sorted({label for night in nights for label in night.leads}),
            "vector": list(self.vector),
            "refined": self.refined,
        }
        return ModelFile(kind=KIND, arrays=arrays, about=about)


class ArModel:
    """It remembers nothing of the night, so it is its own stager."""

    classes = STAGES

    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self._learnt = learnt_classes(file.about.get("stages"), STAGES)
        self._trained_on = file.texts("leads")
        self._vector = file.texts("vector")
        if len(self._vector) > MAX_LEADS:
            raise ModelError(f"it has more than {MAX_LEADS} leads")
        self._banks = {
            name: Bank.from_arrays(
                {key.removeprefix(f"{name}."): a for key, a in file.arrays.items() if key.startswith(f"{name}.")},
                stages=len(self._learnt),
                channels=len(column),
                refined=bool(file.about.get("refined")),
            )
            for name, column in _columns(len(self._vector)).items()
        }

    def stager(self, memory: Mapping[str, Floats] | None = None) -> "ArModel":
        return self

    def memory(self) -> dict[str, Floats]:
        return {}

    def stage(self, epoch: Epoch) -> Verdict:
        screened = screen(epoch)
        if not screened.densities:
            return Verdict.unknown(screened.reason)
        labels = self._vector
        bank = "vector"
        if not self._has_vector(epoch, screened.densities):
            label = leads.preferred(screened.densities, self._trained_on)
            labels = (label,)
            bank = f"lead {self._vector.index(label) if label in self._vector else 0}"
        shares = self._banks[bank].probabilities(standardised(leads.segment(epoch, labels)))
        if shares is None:
            return Verdict.unknown(NO_CANDIDATE)
        probabilities = np.zeros(len(STAGES))
        probabilities[self._learnt] = shares
        return Verdict.likeliest(STAGES, probabilities, labels)

    def _has_vector(self, epoch: Epoch, usable: Collection[str]) -> bool:
        if not self._vector or not set(self._vector) <= set(usable):
            return False
        return len(leads.segment(epoch, self._vector)) >= _MIN_SAMPLES


def _columns(vector_leads: int) -> dict[str, list[int]]:
    """The banks of a model by name, with the leads that each reads."""
    alone = {f"lead {n}": [n] for n in range(max(vector_leads, 1))}
    return {**alone, "vector": list(range(vector_leads))} if vector_leads else alone
