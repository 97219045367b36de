"""Running means and gates: the parts that the default cancellers share."""

import math

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.kernels import kernel

LARGEST_BODY_UV = 3000.0
"""No eye, muscle or brain makes more than this. A larger sample counts as missing."""
TINY = 1e-12
"""Added to values that decay, since arithmetic on subnormal numbers is a hundred times slower."""


def smoothing(time_constant_s: float, rate_hz: float) -> float:
    """The share of the way that a running mean moves towards each new sample."""
    return 1 - math.exp(-1 / (time_constant_s * rate_hz))


def low_pass_smoothing(cutoff_hz: float, rate_hz: float) -> float:
    """The smoothing that makes a running mean a low-pass filter with this cut-off."""
    return smoothing(1 / (math.tau * cutoff_hz), rate_hz)


def require_columns(signal: Floats, count: int) -> None:
    if signal.ndim != 2 or signal.shape[1] < count:
        raise ValueError(f"The signal has the shape {signal.shape}; pass at least {count} columns.")


@kernel
def is_plausible(value_uv: float) -> bool:
    """False for NaN, too."""
    return abs(value_uv) < LARGEST_BODY_UV


@kernel
def clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@kernel
def toward(value: float, goal: float, step: float) -> float:
    """Move by at most ``step``. Every gate opens and closes through this, so none puts a step into the EEG."""
    return value + clamp(goal - value, step)


@kernel
def excess(power: float, bound: float) -> float:
    """0 up to ``bound``, rising to 1 at twice that."""
    return min(max(power / bound - 1, 0.0), 1.0)
