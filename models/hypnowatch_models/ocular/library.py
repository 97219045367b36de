"""Case libraries: labelled components, the nearest of which names a new one. They are stored as JSON."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from scipy.spatial.distance import cdist

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.errors import ModelError
from hypnowatch_models.ocular import gaze, measures
from hypnowatch_models.ocular.limits import Kind, Variant

FORMAT_VERSION = 1
MAX_BYTES = 20_000_000
SHIPPED = Path(__file__).with_name("cases.json")
WEIGHTS: dict[Variant, tuple[float, ...]] = {
    "default": tuple(gaze.WEIGHTS.values()),
    "published": (1.0,) * len(measures.NAMES),
}
MARGINS: dict[Variant, float] = {"default": 1.5, "published": 1.0}
"""An ocular case wins only if it is this many times nearer than any of EEG. Labelled events far outnumber labelled
clean time, so without a margin the nearest case of anything doubtful would be ocular."""
_REMEDY = "Give a library that `hypnowatch cases` wrote."


class Case(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    name: str = Field(max_length=400)
    """Its recording, time and component."""
    variant: Variant
    kind: Kind
    features: tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...]

    @model_validator(mode="after")
    def _fits_its_variant(self) -> Self:
        if len(self.features) != len(WEIGHTS[self.variant]):
            raise ValueError(f"a {self.variant} case has {len(WEIGHTS[self.variant])} features")
        return self


class _LibraryHeader(BaseModel):
    format: Literal["hypnowatch cases"]
    version: int


class _LibraryFile(BaseModel):
    cases: tuple[Case, ...]


def load_cases(name: str) -> tuple[Case, ...]:
    """``default`` is the shipped library. Anything else is a path."""
    path = SHIPPED if name == "default" else Path(name)
    try:
        if path.stat().st_size > MAX_BYTES or not path.is_file():
            raise ModelError(f"{path} is not a file of at most {MAX_BYTES // 10**6} MB. {_REMEDY}")
        content = path.read_bytes()
        content = content.decode(json.detect_encoding(content)).encode()  # as an editor may have saved it
        version = _LibraryHeader.model_validate_json(content).version
        if version != FORMAT_VERSION:
            raise ModelError(f"{path} has case format {version}, not {FORMAT_VERSION}. Upgrade hypnowatch.")
        return _LibraryFile.model_validate_json(content).cases
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}. {_REMEDY}") from None
    except (ValidationError, UnicodeError):
        raise ModelError(f"{path} is not a case library, or is damaged. {_REMEDY}") from None


def as_json(cases: Sequence[Case]) -> bytes:
    """One case a line, so that a library can be read, pruned and compared as text."""
    lines = ",\n".join(case.model_dump_json() for case in cases)
    content = f'{{"format": "hypnowatch cases", "version": {FORMAT_VERSION}, "cases": [\n{lines}\n]}}\n'.encode()
    if len(content) > MAX_BYTES:
        raise ModelError(f"The library would be over {MAX_BYTES // 10**6} MB. Label less, above all less clean time.")
    return content


def scales(features: Floats, variant: Variant) -> Floats:
    """What normalises the Manhattan distance: each feature's weight over its spread."""
    factors: Floats = np.array(WEIGHTS[variant]) / np.maximum(features.std(axis=0), 0.01)
    return factors


class Library:
    """The cases of one variant, ready to be searched."""

    def __init__(self, cases: Sequence[Case], variant: Variant) -> None:
        # The latest come first, so that a correction wins a tie with what it corrects.
        self._cases = [case for case in reversed(cases) if case.variant == variant]
        ocular = np.array([case.kind != "eeg" for case in self._cases])
        if ocular.all() or not ocular.any():
            raise ModelError(
                "A library needs both ocular and clean cases. Label some of each (clean spans of 3 s or more), "
                "or add yours to the shipped ones with `--add-to default`."
            )
        features = np.array([case.features for case in self._cases])
        self._scales = scales(features, variant)
        self._points = features * self._scales
        self._margins = np.where(ocular, MARGINS[variant], 1.0)

    def nearest(self, features: Floats) -> list[Case]:
        """For each row, the case at the least normalised Manhattan distance."""
        distances = cdist(features * self._scales, self._points, "cityblock") * self._margins
        return [self._cases[n] for n in distances.argmin(axis=1)]
