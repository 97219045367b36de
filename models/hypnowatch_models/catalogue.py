"""Finds a model by its built-in name or by its file."""

from functools import cache
from pathlib import Path

from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.recurrent.stager import KIND, RecurrentModel
from hypnowatch_models.staging import Model

WEIGHTS = Path(__file__).parent / "weights"
BUILT_IN = ("default",)


def load_model(name_or_path: str | Path) -> Model:
    if name_or_path in BUILT_IN:
        return _built_in(name_or_path)
    if not Path(name_or_path).is_file():
        raise ModelError(f"There is no stager {str(name_or_path)!r}. Choose {', '.join(BUILT_IN)} or a model file.")
    return _load(Path(name_or_path))


@cache
def _built_in(name: str) -> Model:
    return _load(WEIGHTS / f"{name}.npz")


def _load(path: Path) -> Model:
    file = ModelFile.load(path)
    if file.kind != KIND:
        raise ModelError(f"{path} holds a model of the kind {file.kind!r}, which this version cannot run. Upgrade it.")
    return RecurrentModel(file)
