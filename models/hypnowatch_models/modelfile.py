"""Model files: an ``.npz`` of plain arrays with a JSON description. Loading one never runs code."""

import json
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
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

    def texts(self, key: str) -> tuple[str, ...]:
        """A list of names in ``about``, such as the ``people`` whom it was trained on."""
        names = self.about.get(key)
        return tuple(map(str, names)) if isinstance(names, list) else ()

    def described(self, **about: Any) -> "ModelFile":
        return replace(self, about={**self.about, **about})

    def save(self, path: Path) -> None:
        """Write it whole or not at all, so that a full disk cannot cost the model that was there."""
        description = json.dumps({"format_version": FORMAT_VERSION, "kind": self.kind, "about": self.about})
        arrays: dict[str, Any] = {name: array.astype(np.float32) for name, array in self.arrays.items()}
        arrays[_DESCRIPTION] = np.frombuffer(description.encode(), dtype=np.uint8)
        partial = path.with_name(f"{path.name}.partial")
        try:
            with partial.open("wb") as file:
                np.savez_compressed(file, **arrays)
            partial.replace(path)
        except OSError as error:
            with suppress(OSError):
                partial.unlink()
            raise ModelError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None

    @classmethod
    def load(cls, path: Path) -> "ModelFile":
        remedy = "Give a file that `hypnowatch train` wrote."
        stored = read_arrays(path, remedy=remedy)
        try:
            description = json.loads(stored.pop(_DESCRIPTION).tobytes())
            version = description["format_version"]
            kind = description["kind"]
            about = description["about"]
            arrays = {name: array.astype(np.float64) for name, array in stored.items()}
            if not (isinstance(kind, str) and isinstance(about, dict)):
                raise TypeError
        except (KeyError, TypeError, ValueError, RecursionError):
            raise ModelError(f"{path} is not a hypnowatch model. {remedy}") from None
        if version != FORMAT_VERSION:
            raise ModelError(
                f"{path} has model format {version!r:.20}; this version reads {FORMAT_VERSION}. Upgrade it."
            )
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
    except Exception as error:  # a damaged archive raises whatever its decompressor or numpy's header parser does
        raise ModelError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. {remedy}") from None
