"""A window's components and their features, and the published method of finding them."""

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
    """For each, the sources of ``decomposition`` that are removed if it is ocular."""


class PublishedComponents:
    """ICA of the three seconds alone, from scratch, and eight features that ignore the electrodes' positions."""

    def __init__(self) -> None:
        sample_entropy(np.zeros(3), 1.0)  # compiled now, and not while a bed is live

    def describe(self, window: Window) -> Components:
        eeg = window.eeg[window.own] - window.eeg[window.own].mean(axis=0)
        decomposition = decompose(eeg, PUBLISHED_COMPONENTS)
        sizes_uv = np.sqrt(np.square(decomposition.mixing).mean(axis=0))
        traces = decomposition.unmixing @ eeg.T * sizes_uv[:, None]
        return Components(
            names=tuple(f"component {n + 1}" for n in range(len(traces))),
            features=eight_features(traces),
            traces=traces,
            decomposition=decomposition,
            made_of=tuple((n,) for n in range(len(traces))),
        )
