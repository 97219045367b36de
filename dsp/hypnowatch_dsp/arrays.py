"""The kinds of array that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hypnowatch_dsp.kernels import kernel as kernel
from hypnowatch_dsp.kernels import noticing_compilation as noticing_compilation

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = Any
"""A structured array, or one row of it. Its named fields are a kernel's state, which the type checker cannot follow."""

_FLOAT64 = np.dtype(np.float64)


def as_samples(samples: Floats, channels: int) -> Floats:
    """Put samples in the layout that kernels are compiled for. Kernels check no bounds, so this checks the shape."""
    if samples.ndim != 2 or samples.shape[1] != channels:
        raise ValueError(f"The samples have the shape {samples.shape}; pass an array of (samples, {channels}).")
    if samples.dtype is _FLOAT64 and samples.flags.carray:
        return samples
    return np.array(samples, dtype=np.float64, order="C")


def records(count: int, *scalars: str, **arrays: int) -> Records:
    """Zeroed state, with a number for each name and an array of the given length for each keyword."""
    fields: list[tuple[str, type, tuple[int, ...]]] = [(name, np.float64, ()) for name in scalars]
    fields += [(name, np.float64, (length,)) for name, length in arrays.items()]
    return np.zeros(count, np.dtype(fields, align=True))
