"""Finds a model by its built-in name or by its file."""

import os
from functools import cache
from pathlib import Path

from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.published import ar
from hypnowatch_models.recurrent import stager as recurrent
from hypnowatch_models.staging import Model

WEIGHTS = Path(__file__).parent / "weights"
BUILT_IN = ("default", "ar", "spectral-mlp", "wavelet-mlp")


def load_model(name_or_path: str | Path) -> Model:
    if name_or_path in BUILT_IN:
        return _built_in(name_or_path)
    if not os.path.isfile(name_or_path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise ModelError(f"There is no stager {str(name_or_path)!r}. Choose {', '.join(BUILT_IN)} or a model file.")
    return _load(Path(name_or_path))


def build(file: ModelFile) -> Model:
    """Check a file's arrays against its kind, and make a model of them."""
    if file.kind in recurrent.FEATURE_SETS:
        return recurrent.RecurrentModel(file)
    if file.kind == ar.KIND:
        return ar.ArModel(file)
    if file.kind in ("spectral-mlp", "wavelet-mlp"):
        from hypnowatch_models.published.mlp import MlpModel  # only these need PyWavelets

        return MlpModel(file)
    raise ModelError(f"this version has no stager of the kind {file.kind!r:.40}")


@cache
def _built_in(name: str) -> Model:
    return _load(WEIGHTS / f"{name}.npz")


def _load(path: Path) -> Model:
    file = ModelFile.load(path)
    try:
        return build(file)
    except ModelError as error:
        raise ModelError(f"Cannot use {path}: {error}. Give a file that `hypnowatch train` wrote.") from None
