"""Model files: an ``.npz`` of plain arrays with a JSON description. Loading one never runs code."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.errors import ModelError

FORMAT_VERSION = 1
MAX_BYTES = 200_000_000
_DESCRIPTION = "description.json"


@dataclass(frozen=True, kw_only=True)
class ModelFile:
    kind: str
    arrays: Mapping[str, Floats]
    about: Mapping[str, Any]
    """Its features, training data and figures."""

    def save(self, path: Path) -> None:
        description = json.dumps({"format_version": FORMAT_VERSION, "kind": self.kind, "about": self.about})
        arrays: dict[str, Any] = {name: array.astype(np.float32) for name, array in self.arrays.items()}
        arrays[_DESCRIPTION] = np.frombuffer(description.encode(), dtype=np.uint8)
        with path.open("wb") as file:
            np.savez_compressed(file, **arrays)

    @classmethod
    def load(cls, path: Path) -> "ModelFile":
        remedy = "Give a file that `hypnowatch train` wrote."
        stored = read_arrays(path, remedy=remedy)
        try:
            description = json.loads(stored.pop(_DESCRIPTION).tobytes())
            version, kind, about = description["format_version"], description["kind"], description["about"]
            arrays = {name: array.astype(np.float64) for name, array in stored.items()}
        except (KeyError, TypeError, ValueError):
            raise ModelError(f"{path} is not a hypnowatch model. {remedy}") from None
        if version != FORMAT_VERSION:
            raise ModelError(f"{path} has model format {version}; this version reads {FORMAT_VERSION}. Upgrade it.")
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise ModelError(f"{path} is damaged: some of its weights are not numbers. {remedy}")
        return cls(kind=kind, arrays=arrays, about=about)


def read_arrays(path: Path, *, remedy: str) -> dict[str, Any]:
    """Read every array of an ``.npz`` file, refusing pickles and files that unpack past ``MAX_BYTES``."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES // 10**6} MB")
        with np.load(path, allow_pickle=False) as stored:
            return {name: np.asarray(stored[name]) for name in stored.files}
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise ModelError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. {remedy}") from None
