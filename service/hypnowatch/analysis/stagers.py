"""Opens the stager that a setting names: a built-in one, a model file, or a user's own Python code.

Code is named only by the command line, a configuration file or a Python caller, never by a request or a stored night.
"""

import importlib
import importlib.util
import logging
import math
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from hypnowatch.core.stagers import code_named_by
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.errors import ModelError
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.screening import screen
from hypnowatch_models.staging import STAGES, UNKNOWN, Epoch, Model, Stager, Verdict

LIVE_TIMEOUT_S = 2.0
"""A live bed waits no longer for an answer, since its leads are not judged meanwhile."""
FILE_TIMEOUT_S = 30.0
_SUM_TOLERANCE = 0.02
log = logging.getLogger(__name__)


def open_model(name: str, *, timeout_s: float = FILE_TIMEOUT_S) -> Model:
    """Raises ``ModelError``."""
    if code := code_named_by(name):
        return OwnModel(_load(*code), timeout_s)
    return load_model(name)


def for_trial(stager: Stager) -> Stager:
    """A stager for made-up samples, which a user's own code should not see."""
    return load_model("default").stager() if isinstance(stager, _GuardedStager) else stager


class OwnModel:
    """Makes a ``Model`` of a user's class or function, which is called once a night."""

    classes: tuple[str, ...] = STAGES
    file = ModelFile(kind="of your own", arrays={}, about={})

    def __init__(self, create: Callable[[], Any], timeout_s: float = FILE_TIMEOUT_S) -> None:
        self._create = create
        self._timeout_s = timeout_s

    def stager(self, memory: Mapping[str, Floats] | None = None) -> Stager:
        return _GuardedStager(self._create, self._timeout_s)


class _GuardedStager:
    """Runs the user's code on another thread, and turns whatever goes wrong there into ``unknown``."""

    def __init__(self, create: Callable[[], Any], timeout_s: float) -> None:
        self._create = create
        self._timeout_s = timeout_s
        self._created: Future[Any] | None = None
        self._call: Future[Any] | None = None
        self._logged: set[type] = set()

    def stage(self, epoch: Epoch) -> Verdict:
        screened = screen(epoch)
        if not screened.densities:
            return Verdict.unknown(screened.reason)
        if self._call and not self._call.done():
            return Verdict.unknown("your stager is still busy with an earlier epoch")
        eeg = {label: epoch.eeg[label] for label in screened.densities}
        given = replace(epoch, eeg=_filled(eeg), eog=_filled(epoch.eog), emg=_filled(epoch.emg))
        self._call = _on_thread(lambda: self._instance().stage(given))
        if not wait([self._call], self._timeout_s).done:
            return Verdict.unknown(f"your stager did not answer within {self._timeout_s:g} s")
        if error := self._call.exception():
            if type(error) not in self._logged:
                self._logged.add(type(error))
                log.error("Your stager failed.", exc_info=error)
            return Verdict.unknown(f"your stager raised {type(error).__name__}")
        return _checked(self._call.result(), tuple(eeg))

    def memory(self) -> dict[str, Floats]:
        return {}

    def _instance(self) -> Any:
        """Made at the first epoch, so that a night which never begins costs nothing. If that fails, it stays failed."""
        self._created = self._created or _on_thread(self._create)
        return self._created.result()


def _on_thread(work: Callable[[], Any]) -> Future[Any]:
    """Not a pool's thread, which would keep the process from ending if the work hangs."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="own stager", daemon=True).start()
    return future


def _filled(signals_uv: Mapping[str, Floats]) -> dict[str, Floats]:
    """Copies, with zeros where a lead was briefly bad. A lead that was bad for most of the epoch is left out."""
    usable = {label: signal for label, signal in signals_uv.items() if np.isfinite(signal).mean() >= 0.5}
    return {label: np.where(np.isfinite(signal), signal, 0.0) for label, signal in usable.items()}


def _checked(answer: object, channels: tuple[str, ...]) -> Verdict:
    if isinstance(answer, str):
        if answer == UNKNOWN:
            return Verdict.unknown("your stager could not tell")
        answer = {answer: 1.0}
    if not isinstance(answer, Mapping):
        return Verdict.unknown(f"your stager returned a {type(answer).__name__}, not a stage or probabilities by stage")
    if strange := [key for key in answer if key not in STAGES]:
        return Verdict.unknown(f"your stager answered {strange[0]!r:.40}, which is none of {', '.join(STAGES)}")
    try:
        probabilities = np.array([float(answer.get(stage, 0.0)) for stage in STAGES])
    except (TypeError, ValueError, OverflowError):
        return Verdict.unknown("your stager's probabilities are not numbers")
    total = sum(probabilities.tolist())
    if not (probabilities.min() >= 0 and math.isclose(total, 1.0, abs_tol=_SUM_TOLERANCE)):
        return Verdict.unknown("your stager's probabilities must be 0 or more, and add up to 1")
    return Verdict.likeliest(STAGES, probabilities / total, channels)


def _load(place: str, name: str) -> Callable[[], Any]:
    try:
        module = _import_file(Path(place)) if place.endswith(".py") else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"Cannot load the stager in {place}: {type(error).__name__}: {error}. "
            "Give FILE.py:NAME, or module:NAME for a module that is installed, and check that it imports."
        ) from None
    create: Callable[[], Any] | None = getattr(module, name, None)
    if create is None or not callable(create):
        raise ModelError(f"{place} has no class or function {name}. Name one whose result has a method stage(epoch).")
    if isinstance(create, type) and not hasattr(create, "stage"):
        raise ModelError(f"The class {name} in {place} has no method stage(epoch). Add one.")
    return create


def _import_file(path: Path) -> ModuleType:
    name = f"hypnowatch_own_stager_{abs(hash(path.resolve()))}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError("it is not a Python file")
    # As when Python runs the file, it can import its neighbours. They go last, so that they hide nothing of ours.
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
