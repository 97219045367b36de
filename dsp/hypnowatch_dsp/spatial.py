"""Artefact as a fixed mixture of the leads, such as the components that an ICA has isolated."""

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.filters import Filter

FADE_S = 0.5
HOLD_S = 30.0
"""A matrix that is not renewed for this long fades out, so that a sleeper's slow waves are left alone."""


class SpatialCanceller:
    """Filters raw leads and gives their artefact. It fades from one matrix to the next, so it never clicks."""

    def __init__(self, sections: Floats, leads: int, rate_hz: float) -> None:
        self._filter = Filter(sections, leads, rate_hz)
        self._fade, self._hold = FADE_S * rate_hz, HOLD_S * rate_hz
        self._old, self._new = np.zeros((2, leads, leads))
        self._age, self._expiry = 0, 0.0

    @property
    def opening(self) -> float:
        """How far it is at work, from 0 to 1."""
        return float(self._shares(np.array([self._age]))[1][0])

    def use(self, matrix: Floats) -> None:
        """From now on the artefact is ``filtered leads @ matrix``."""
        (blend,), (opening,) = self._shares(np.array([self._age]))
        self._old, self._new = opening * (self._old + blend * (self._new - self._old)), matrix
        self._age, self._expiry = 0, self._hold + self._fade

    def artefact(self, leads: Floats) -> Floats:
        filtered = self._filter.process(leads)
        missing = np.isnan(filtered)
        # Without one of its leads a matrix no longer isolates anything.
        if (lost := missing[:, self._new.any(axis=1)].any(axis=1)).any():
            self._expiry = min(self._expiry, self._age + int(lost.argmax()) + self._fade)
        blend, opening = self._shares(self._age + np.arange(len(leads))[:, None])
        self._age += len(leads)
        if not opening.any():
            return np.zeros_like(filtered)
        filtered[missing] = 0.0
        return opening * ((1 - blend) * (filtered @ self._old) + blend * (filtered @ self._new))

    def _shares(self, ages: Ints) -> tuple[Floats, Floats]:
        return np.minimum(ages / self._fade, 1.0), np.clip((self._expiry - ages) / self._fade, 0.0, 1.0)
