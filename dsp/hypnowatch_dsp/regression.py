"""Least-squares regression of EEG on one or two references, as published: for each epoch, or from running moments."""

import math

import numpy as np

from hypnowatch_dsp.arrays import Floats, as_samples
from hypnowatch_dsp.kernels import kernel

_RIDGE = 1e-4  # keeps two nearly collinear references from driving the coefficients apart
_FLOOR_UV2 = 1e-2


class RunningRegression:
    """Subtracts from each target what the references explain of it, by moments that fade over ``memory_s``.

    The signals must be free of DC. While a reference is NaN, nothing is learnt or subtracted.
    """

    def __init__(self, targets: int, references: int, rate_hz: float, *, memory_s: float = 30.0) -> None:
        self.coefficients: Floats = np.zeros((targets, _one_or_two(references)))
        self._moments = np.zeros((targets, 5))
        self._keep = math.exp(-1 / (memory_s * rate_hz))

    def process(self, targets: Floats, references: Floats) -> Floats:
        targets, references = _checked(targets, references, self.coefficients)
        return _regress(targets, references, self._moments, self.coefficients, self._keep)


class EpochRegression:
    """Fits each epoch on its own. Until an epoch is whole, the previous one's coefficients are all there is."""

    def __init__(self, targets: int, references: int) -> None:
        self.coefficients: Floats = np.zeros((targets, _one_or_two(references)))

    def process(self, targets: Floats, references: Floats) -> Floats:
        """Clean with the latest epoch's coefficients."""
        targets, references = _checked(targets, references, self.coefficients)
        return targets - references @ self.coefficients.T

    def fit(self, targets: Floats, references: Floats) -> Floats:
        """Clean a whole epoch with its own coefficients and constant. Samples with a NaN are left out of the fit."""
        targets, references = _checked(targets, references, self.coefficients)
        return _fit(targets, references, self.coefficients)


def _one_or_two(references: int) -> int:
    if references not in (1, 2):
        raise ValueError(f"There are {references} references; regression takes one or two.")
    return references


def _checked(targets: Floats, references: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    if len(targets) != len(references):
        raise ValueError(f"There are {len(targets)} samples but {len(references)} of the references; pass as many.")
    return as_samples(targets, len(coefficients)), as_samples(references, coefficients.shape[1])


@kernel
def _solve(xx: float, zz: float, xz: float, yx: float, yz: float) -> tuple[float, float]:
    """The coefficients of y on x and z, from the mean products of each two."""
    xx = xx * (1 + _RIDGE) + _FLOOR_UV2
    zz = zz * (1 + _RIDGE) + _FLOOR_UV2
    scale = 1 / (xx * zz - xz * xz)
    return (yx * zz - yz * xz) * scale, (yz * xx - yx * xz) * scale


@kernel
def _regress(targets: Floats, references: Floats, moments: Floats, coefficients: Floats, keep: float) -> Floats:
    out = targets.copy()
    has_second = references.shape[1] == 2
    for n in range(len(targets)):
        x = references[n, 0]
        z = references[n, 1] if has_second else 0.0
        for target in range(targets.shape[1]):
            y = targets[n, target]
            means = moments[target]
            if not np.isfinite(x + y + z):
                continue
            for k, product in enumerate((x * x, z * z, x * z, y * x, y * z)):
                means[k] = keep * means[k] + (1 - keep) * product
            on_x, on_z = _solve(means[0], means[1], means[2], means[3], means[4])
            coefficients[target, 0] = on_x
            if has_second:
                coefficients[target, 1] = on_z
            out[n, target] = y - on_x * x - on_z * z
    return out


@kernel
def _centred(values: Floats) -> Floats:
    centred: Floats = values - values.mean()
    return centred


@kernel
def _fit(targets: Floats, references: Floats, coefficients: Floats) -> Floats:
    out = targets.copy()
    has_second = references.shape[1] == 2
    for target in range(targets.shape[1]):
        whole = np.flatnonzero(np.isfinite(targets[:, target] + references.sum(axis=1)))
        if len(whole) == 0:
            continue
        y = _centred(targets[whole, target])
        x = _centred(references[whole, 0])
        z = _centred(references[whole, 1]) if has_second else np.zeros(len(whole))
        on_x, on_z = _solve((x * x).mean(), (z * z).mean(), (x * z).mean(), (y * x).mean(), (y * z).mean())
        coefficients[target, 0] = on_x
        if has_second:
            coefficients[target, 1] = on_z
        out[whole, target] = y - on_x * x - on_z * z
    return out
