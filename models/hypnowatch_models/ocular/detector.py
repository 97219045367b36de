"""Names the eye artefact in one window after another."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.ocular.components import PublishedComponents
from hypnowatch_models.ocular.gaze import GazeComponents
from hypnowatch_models.ocular.library import Library, load_cases
from hypnowatch_models.ocular.limits import Kind, Variant
from hypnowatch_models.ocular.window import Window


@dataclass(frozen=True, kw_only=True)
class OcularFinding:
    kinds: tuple[Kind, ...]
    """Empty if the window is clean."""
    cases: tuple[str, ...]
    """For each kind, the name of a case that it matched."""
    artefact: Floats | None
    """The matrix that turns (samples, the window's leads) into their ocular part, if ICA has isolated one."""


def describer(variant: Variant) -> GazeComponents | PublishedComponents:
    return GazeComponents() if variant == "default" else PublishedComponents()


class Detector:
    """Follows one recording."""

    def __init__(self, variant: Variant = "default", cases: str = "default") -> None:
        self._library = Library(load_cases(cases), variant)
        self._describer = describer(variant)

    def judge(self, window: Window) -> OcularFinding:
        components = self._describer.describe(window)
        nearest = self._library.nearest(components.features)
        ocular = {n: case for n, case in enumerate(nearest) if case.kind != "eeg"}
        names = {case.kind: case.name for case in ocular.values()}
        kinds = tuple(kind for kind in get_args(Kind) if kind in names)
        sources = np.unique([source for n in ocular for source in components.made_of[n]])
        return OcularFinding(
            kinds=kinds,
            cases=tuple(names[kind] for kind in kinds),
            artefact=components.decomposition.projection(sources) if len(sources) else None,
        )
