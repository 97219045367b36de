"""Least-squares regression of EEG on one or two references, from running moments."""

import math

import numpy as np

from hypnowatch_dsp.arrays import Floats, as_samples, kernel

_RIDGE = 1e-4  # keeps two nearly collinear references from driving the coefficients apart
_FLOOR_UV2 = 1e-2


class RunningRegression:
    """Subtracts from each target what the references explain of it, by moments that fade over ``memory_s``.

    The signals must be free of DC. While a reference is NaN, nothing is learnt or subtracted.
    """

    def __init__(self, targets: int, references: int, rate_hz: float, *, memory_s: float = 30.0) -> None:
        if references not in (1, 2):
            raise ValueError(f"There are {references} references; regression takes one or two.")
        self.coefficients: Floats = np.zeros((targets, references))
        self._moments = np.zeros((targets, 5))
        self._keep = math.exp(-1 / (memory_s * rate_hz))

    def process(self, targets: Floats, references: Floats) -> Floats:
        targets = as_samples(targets, len(self.coefficients))
        references = as_samples(references, self.coefficients.shape[1])
        if len(targets) != len(references):
            raise ValueError(f"There are {len(targets)} samples but {len(references)} of the references; pass as many.")
        return _regress(targets, references, self._moments, self.coefficients, self._keep)


@kernel
def _regress(targets: Floats, references: Floats, moments: Floats, coefficients: Floats, keep: float) -> Floats:
    out = targets.copy()
    two = references.shape[1] == 2
    for n in range(len(targets)):
        x, z = references[n, 0], references[n, 1] if two else 0.0
        for target in range(targets.shape[1]):
            y = targets[n, target]
            if not np.isfinite(x + y + z):
                continue
            for k, product in enumerate((x * x, z * z, x * z, y * x, y * z)):
                moments[target, k] = keep * moments[target, k] + (1 - keep) * product
            xx = moments[target, 0] * (1 + _RIDGE) + _FLOOR_UV2
            zz = moments[target, 1] * (1 + _RIDGE) + _FLOOR_UV2
            xz, yx, yz = moments[target, 2], moments[target, 3], moments[target, 4]
            scale = 1 / (xx * zz - xz * xz)
            on_x, on_z = (yx * zz - yz * xz) * scale, (yz * xx - yx * xz) * scale
            coefficients[target, 0] = on_x
            if two:
                coefficients[target, 1] = on_z
            out[n, target] = y - on_x * x - on_z * z
    return out
