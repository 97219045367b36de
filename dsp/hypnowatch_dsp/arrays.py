"""Array types, and the one way in which kernels are compiled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_FLOAT64 = np.dtype(np.float64)
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a function with numba, keeping its signature for the type checker."""
    # Fused multiply-adds are allowed, but no other liberty with floating point: NaN carries meaning here.
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Nowhere to write a cache, as in a read-only install without a home: compile at every start.
        return cast(_Function, numba.njit(**options)(function))


@contextmanager
def noticing_compilation(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if a kernel is not in the cache and has to be compiled."""
    pending = [callback]

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            while pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield


def as_samples(samples: Floats, channels: int) -> Floats:
    """Put samples in the layout that kernels are compiled for. Kernels check no bounds, so this checks the shape."""
    if samples.ndim != 2 or samples.shape[1] != channels:
        raise ValueError(f"The samples have the shape {samples.shape}; pass an array of (samples, {channels}).")
    if samples.dtype is _FLOAT64 and samples.flags.carray:
        return samples
    return np.array(samples, dtype=np.float64, order="C")
