"""Three seconds of EEG with what came before, at one rate and bandwidth for every amplifier."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.design import MAINS_HZ, mains_notch
from hypnowatch_dsp.filters import JUMP_UV, MAX_HOLE_S
from hypnowatch_models.ocular.limits import MIN_CHANNELS, WINDOW_S

RATE_HZ = 100
SAMPLES = round(WINDOW_S * RATE_HZ)
_DEAD_UV = 0.05


@dataclass(frozen=True, kw_only=True)
class Window:
    """The good leads at ``RATE_HZ``, without hum or mean. There is no high-pass: it would ring after a blink."""

    eeg: Floats
    start: int
    """Where in ``eeg`` the window itself begins."""
    labels: tuple[str, ...]
    columns: Ints
    """Which of the leads that were offered these are."""

    @property
    def own(self) -> slice:
        return slice(self.start, self.start + SAMPLES)

    @classmethod
    def cut(cls, raw: Floats, rate_hz: float, labels: Sequence[str], *, start: int) -> "Window | None":
        """From unfiltered (samples, leads) with NaN where they are bad. None if too few leads are good."""
        stop = start + round(WINDOW_S * rate_hz)
        if stop > len(raw) + 1:
            return None
        missing = ~np.isfinite(raw)
        with np.errstate(invalid="ignore", over="ignore"):
            broken = np.abs(np.diff(raw, axis=0, prepend=raw[:1])) > JUMP_UV
            if missing.any():
                broken |= ndimage.minimum_filter1d(missing, round(MAX_HOLE_S * rate_hz) + 1, axis=0)
            spread = np.fmax.reduce(raw[start:stop]) - np.fmin.reduce(raw[start:stop])
        present = ~broken[start:stop].any(axis=0) & (missing[start:stop].mean(axis=0) < 0.2)
        columns = np.flatnonzero(present & (spread > _DEAD_UV) & (spread < JUMP_UV))
        if len(columns) < MIN_CHANNELS:
            return None
        # Keep the unbroken stretch around the window.
        breaks = np.flatnonzero(broken[:, columns].any(axis=1))
        first = breaks[breaks < start].max(initial=-1) + 1
        last = breaks[breaks >= stop].min(initial=len(raw))
        eeg = raw[first:last, columns]
        _fill_holes(eeg)
        eeg = signal.sosfiltfilt(_low_pass(rate_hz), eeg - eeg.mean(axis=0), axis=0, padtype="even")
        step = rate_hz / RATE_HZ
        before = int((start - first) / step)
        after = max(int((last - start) / step), SAMPLES)
        at = start - first + step * np.arange(-before, after)
        eeg = np.column_stack([np.interp(at, np.arange(len(eeg)), lead) for lead in eeg.T])
        return cls(eeg=eeg, start=before, labels=tuple(labels[n] for n in columns.tolist()), columns=columns)


def _fill_holes(eeg: Floats) -> None:
    present = np.isfinite(eeg)
    for lead in np.flatnonzero(~present.all(axis=0)):
        known = np.flatnonzero(present[:, lead])
        eeg[:, lead] = np.interp(np.arange(len(eeg)), known, eeg[known, lead])


@lru_cache(maxsize=8)
def _low_pass(rate_hz: float) -> Floats:
    return np.vstack([mains_notch(MAINS_HZ, rate_hz), signal.butter(4, 35.0, fs=rate_hz, output="sos")])
