"""Power spectra of an epoch, by Welch's method with the median over windows."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hypnowatch_dsp.arrays import Complexes, Floats, Ints
from hypnowatch_dsp.kernels import kernel

WINDOW_S = 4.0
SLEEP_BANDS_HZ = ((0.5, 4.0), (4.0, 8.0), (8.0, 12.0), (12.0, 16.0), (16.0, 30.0))


def median_spectrum(signal_uv: Floats, rate_hz: float, *, top_hz: float = 35.0, min_windows: int = 1) -> Floats | None:
    """Return the density in µV²/Hz up to ``top_hz``, in steps of ``1 / WINDOW_S``.

    The median over half-overlapping Hamming windows ignores a brief artefact. Windows that hold a NaN are left out,
    and with fewer than ``min_windows`` remaining there is no spectrum.
    """
    size = round(WINDOW_S * rate_hz)
    if len(signal_uv) < size:
        return None
    windows = _whole_windows(np.array(signal_uv, dtype=np.float64), _taper(size))
    count = len(windows)
    if count < max(min_windows, 1):
        return None
    power = _sorted_powers(np.fft.rfft(windows), round(top_hz * WINDOW_S) + 1)
    density: Floats = (power[(count - 1) // 2] + power[count // 2]) / (rate_hz * _median_bias(count))
    return density


def band_powers(density: Floats, bands_hz: Sequence[tuple[float, float]] = SLEEP_BANDS_HZ) -> Floats:
    """Integrate a :func:`median_spectrum` over each band by the trapezoid rule, both edges included."""
    area = density.cumsum() - density / 2
    lows, highs = _edges(tuple(bands_hz))
    powers: Floats = (area[highs] - area[lows]) / WINDOW_S
    return powers


@lru_cache(maxsize=16)
def _edges(bands_hz: tuple[tuple[float, float], ...]) -> Ints:
    edges: Ints = np.rint(np.transpose(bands_hz) * WINDOW_S).astype(np.int64)
    return edges


@kernel
def _sorted_powers(spectra: Complexes, bins: int) -> Floats:
    """The power in the first bins of each window, with each bin sorted. It sorts all bins side by side."""
    power = np.empty((len(spectra), min(bins, spectra.shape[1])))
    for window in range(len(power)):
        for n in range(power.shape[1]):
            power[window, n] = spectra[window, n].real ** 2 + spectra[window, n].imag ** 2
        for place in range(window, 0, -1):
            lower = power[place - 1]
            upper = power[place]
            for n in range(len(lower)):
                lower[n], upper[n] = min(lower[n], upper[n]), max(lower[n], upper[n])
    return power


@kernel
def _whole_windows(signal: Floats, taper: Floats) -> Floats:
    """The half-overlapping windows that hold no NaN, each less its mean and tapered."""
    size = len(taper)
    hop = size // 2
    windows = np.empty(((len(signal) - size) // hop + 1, size))
    count = 0
    for start in range(0, hop * len(windows), hop):
        window = signal[start : start + size]
        mean = _sum(window) / size
        if np.isfinite(mean):
            for n in range(size):
                windows[count, n] = (window[n] - mean) * taper[n]
            count += 1
    return windows[:count]


@kernel
def _sum(values: Floats) -> float:
    """Sum in four parts, which the processor adds side by side."""
    a = b = c = d = 0.0
    for n in range(0, len(values) - 3, 4):
        a += values[n]
        b += values[n + 1]
        c += values[n + 2]
        d += values[n + 3]
    return float(a + b + c + d + values[len(values) // 4 * 4 :].sum())


@lru_cache(maxsize=16)
def _taper(size: int) -> Floats:
    window = np.hamming(size + 1)[:-1]
    scaled: Floats = window / np.sqrt(window @ window)
    return scaled


@lru_cache(maxsize=64)
def _median_bias(count: int) -> float:
    """The median of ``count`` periodograms of noise, as a share of their mean."""
    return sum((-1) ** (k + 1) / k for k in range(1, count + count % 2))
