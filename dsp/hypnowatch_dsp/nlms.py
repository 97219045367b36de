"""A normalised least-mean-squares canceller that works only while its reference correlates with the EEG."""

import math

import numpy as np

from hypnowatch_dsp.arrays import Floats, as_samples
from hypnowatch_dsp.kernels import kernel

EOG_GATE = 0.5
EMG_GATE = 0.25
_CORRELATION_S = 5.0  # fading memory with the weight of the paper's 10 s segments
_FADE_S = 0.25


class GatedNlms:
    """Cancels one reference from several targets, which must all be free of DC.

    A target's gate opens while its running correlation with the reference exceeds ``gate`` in size. It fades in and
    out, so it puts no step into the EEG. ``quiet_uv`` keeps a quiet reference from making the step too large.
    """

    def __init__(
        self, targets: int, rate_hz: float, *, gate: float, taps: int = 4, adapt_s: float = 2.0, quiet_uv: float = 10.0
    ) -> None:
        self.weights: Floats = np.zeros((targets, taps))
        self.opening: Floats = np.zeros(targets)
        """How far each gate is open, from 0 to 1."""
        self._recent = np.zeros(taps)
        self._moments = np.zeros((targets, 3))
        step = 1 / (adapt_s * rate_hz)
        keep = math.exp(-1 / (_CORRELATION_S * rate_hz))
        self._constants = (step, taps * quiet_uv**2, float(gate), keep, 1 / (_FADE_S * rate_hz))

    def process(self, targets: Floats, reference: Floats) -> Floats:
        """Take (samples, targets) and (samples, 1)."""
        targets = as_samples(targets, len(self.weights))
        reference = as_samples(reference, 1)
        if len(targets) != len(reference):
            raise ValueError(f"There are {len(targets)} samples but {len(reference)} of the reference; pass as many.")
        return _cancel(targets, reference, self.weights, self.opening, self._recent, self._moments, *self._constants)


@kernel
def _cancel(
    targets: Floats,
    reference: Floats,
    weights: Floats,
    opening: Floats,
    recent: Floats,
    moments: Floats,
    step: float,
    floor: float,
    gate: float,
    keep: float,
    fade: float,
) -> Floats:
    out = targets.copy()
    taps = len(recent)
    for n in range(len(targets)):
        u = reference[n, 0] if np.isfinite(reference[n, 0]) else 0.0
        energy = u * u
        for tap in range(taps - 1, 0, -1):
            recent[tap] = recent[tap - 1]
            energy += recent[tap] ** 2
        recent[0] = u
        for target in range(targets.shape[1]):
            y = targets[n, target]
            if not np.isfinite(y):
                continue
            for k, product in enumerate((u * u, y * y, u * y)):
                moments[target, k] = keep * moments[target, k] + (1 - keep) * product
            correlated = moments[target, 2] ** 2 > gate**2 * moments[target, 0] * moments[target, 1]
            change = fade if correlated else -fade
            opening[target] = min(max(opening[target] + change, 0.0), 1.0)
            if opening[target] == 0:
                continue
            estimate = 0.0
            for tap in range(taps):
                estimate += weights[target, tap] * recent[tap]
            gain = opening[target] * step * (y - estimate) / (floor + energy)
            for tap in range(taps):
                weights[target, tap] += gain * recent[tap]
            out[n, target] = y - opening[target] * estimate
    return out
