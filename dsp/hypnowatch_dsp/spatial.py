"""Artefact as a fixed mixture of the leads, such as the components that an ICA has isolated."""

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.filters import Filter

FADE_S = 0.5
HOLD_S = 30.0
"""A matrix that is not renewed for this long fades out, so that a sleeper's slow waves are left alone."""


class SpatialCanceller:
    """Filters raw leads and gives their artefact. It fades from one matrix to the next, to avoid a step."""

    def __init__(self, sections: Floats, leads: int, rate_hz: float) -> None:
        self._filter = Filter(sections, leads, rate_hz)
        self._fade = FADE_S * rate_hz
        self._hold = HOLD_S * rate_hz
        self._old = np.zeros((leads, leads))
        self._new = np.zeros((leads, leads))
        self._age = 0
        self._expiry = 0.0

    @property
    def opening(self) -> float:
        """How far the artefact is being removed, from 0 to 1."""
        return float(self._opening(np.array(self._age)))

    def use(self, matrix: Floats) -> None:
        """From now on the artefact is ``filtered leads @ matrix``."""
        blend = self._blend(np.array(self._age))
        self._old = self.opening * (self._old + blend * (self._new - self._old))
        self._new = matrix
        self._age = 0
        self._expiry = self._hold + self._fade

    def artefact(self, leads: Floats) -> Floats:
        filtered = self._filter.process(leads)
        missing = np.isnan(filtered)
        # Without one of its leads a matrix no longer isolates anything.
        lost = missing[:, self._new.any(axis=1)].any(axis=1)
        if lost.any():
            self._expiry = min(self._expiry, self._age + int(lost.argmax()) + self._fade)
        ages = self._age + np.arange(len(leads))[:, None]
        blend = self._blend(ages)
        opening = self._opening(ages)
        self._age += len(leads)
        if not opening.any():
            return np.zeros_like(filtered)
        filtered[missing] = 0.0
        return opening * ((1 - blend) * (filtered @ self._old) + blend * (filtered @ self._new))

    def _blend(self, ages: Ints) -> Floats:
        """The share of the new matrix, this many samples after it was given."""
        return np.minimum(ages / self._fade, 1.0)

    def _opening(self, ages: Ints) -> Floats:
        return np.clip((self._expiry - ages) / self._fade, 0.0, 1.0)
