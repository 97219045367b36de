"""What both variants make of a window, and the published way to get there."""

from dataclasses import dataclass

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.ocular.ica import Decomposition, decompose
from hypnowatch_models.ocular.measures import eight_features, sample_entropy
from hypnowatch_models.ocular.window import Window

PUBLISHED_COMPONENTS = 19


@dataclass(frozen=True, kw_only=True)
class Components:
    """A row of each array for each component."""

    names: tuple[str, ...]
    features: Floats
    traces: Floats
    """Over the window, in microvolts."""
    decomposition: Decomposition
    made_of: tuple[tuple[int, ...], ...]
    """For each, the sources of ``decomposition`` that are to go if it is ocular."""


class PublishedComponents:
    """ICA of the three seconds alone, from scratch, and eight features that know nothing of the scalp."""

    def __init__(self) -> None:
        sample_entropy(np.zeros(3), 1.0)  # compiled now, and not while a bed is live

    def describe(self, window: Window) -> Components:
        eeg = window.eeg[window.own] - window.eeg[window.own].mean(axis=0)
        found = decompose(eeg, PUBLISHED_COMPONENTS)
        traces = found.unmixing @ eeg.T * np.sqrt(np.square(found.mixing).mean(axis=0))[:, None]
        return Components(
            names=tuple(f"component {n + 1}" for n in range(len(traces))),
            features=eight_features(traces),
            traces=traces,
            decomposition=found,
            made_of=tuple((n,) for n in range(len(traces))),
        )
