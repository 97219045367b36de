"""The small parts that the guarded cancellers are built from."""

import math
from typing import Any

import numpy as np

from hypnowatch_dsp.arrays import kernel

Records = Any
"""A structured array. Its named fields are a kernel's state, which the type checker cannot follow."""

LARGEST_UV = 3000.0
"""No eye or muscle makes more than this, and no brain: such a sample counts as missing."""
TINY = 1e-12
"""Added to what fades, since arithmetic on subnormal numbers is a hundred times slower."""


def records(count: int, fields: str, **arrays: int) -> Records:
    """Zeroed state: a number for each word of ``fields``, and an array of the given length for each keyword."""
    scalars = [(name, np.float64, ()) for name in fields.split()]
    return np.zeros(count, np.dtype(scalars + [(name, np.float64, (n,)) for name, n in arrays.items()], align=True))


def pace(seconds: float, rate_hz: float) -> float:
    """The share of the way that a running mean with this memory moves at each sample."""
    return 1 - math.exp(-1 / (seconds * rate_hz))


@kernel
def toward(value: float, goal: float, step: float) -> float:
    """Move by at most ``step``. Every gate opens and shuts through this, so none can click."""
    return value + min(max(goal - value, -step), step)


@kernel
def excess(power: float, bound: float) -> float:
    """0 up to ``bound``, rising to 1 at twice that."""
    return min(max(power / bound - 1, 0.0), 1.0)
