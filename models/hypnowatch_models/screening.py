"""Keeps signals that are not sleep EEG away from every stager, one epoch and one lead at a time.

The lead checks look at size. These look only at shape, so gain plays no part. EEG has a spectrum that falls with
frequency, and a strength that waxes and wanes. Noise, interference and the heart are steady.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.kernels import kernel
from hypnowatch_dsp.spectra import WINDOW_S, median_spectrum
from hypnowatch_models.staging import Epoch

MIN_SHARE = 0.5
"""Of an epoch that must be present, since a stage is what fills more than half of it."""
MIN_WINDOWS = 3
"""Of an epoch's 14. A brief hole spoils two or three windows, so they run out long before the signal does."""
NO_EEG = "no usable EEG"
_PIECES = 15
_ROUNDING_UV2 = 1e-16


class _Shape(IntEnum):
    EEG = 0
    WHITE_NOISE = 1
    PERIODIC = 2
    ECG = 3
    INTERFERENCE = 4
    DRIFT = 5


_DESCRIPTIONS = {
    _Shape.WHITE_NOISE: "white noise",
    _Shape.PERIODIC: "a periodic wave",
    _Shape.ECG: "an ECG",
    _Shape.INTERFERENCE: "hum or interference",
    _Shape.DRIFT: "a drifting, open input",
}


@dataclass(frozen=True, kw_only=True)
class Screened:
    densities: dict[str, Floats]
    """The spectrum of each lead that may be staged."""
    reason: str
    """What to tell the user if there is none."""


def screen(epoch: Epoch) -> Screened:
    densities = {}
    findings = []
    for label, signal_uv in epoch.eeg.items():
        density = epoch.densities[label] = spectrum(signal_uv, epoch.rate_hz)
        if density is None:
            continue
        # Every rate is thinned to about 100 Hz, so that a step between samples means the same.
        stride = max(round(epoch.rate_hz / 100), 1)
        shape = _classify(density, np.array(signal_uv[::stride], dtype=np.float64))
        if shape is _Shape.EEG:
            densities[label] = density
        else:
            findings.append(f"{label} looks like {_DESCRIPTIONS[shape]}")
    reason = f"not sleep EEG: {'; '.join(findings[:3])}" if findings else NO_EEG
    return Screened(densities=densities, reason=reason)


def spectrum(signal_uv: Floats, rate_hz: float) -> Floats | None:
    """The density of a lead that is present and moving for at least half of the epoch."""
    if np.count_nonzero(np.isfinite(signal_uv)) < MIN_SHARE * len(signal_uv):
        return None
    density = median_spectrum(signal_uv, rate_hz, min_windows=MIN_WINDOWS)
    is_valid = density is not None and density.min() > 0 and density.max() < np.inf
    return density if is_valid else None


@kernel
def _classify(density: Floats, signal: Floats) -> _Shape:
    """Each limit lies between 45 hours of real EEG and the signal that it names."""
    kurtosis, step_kurtosis, waxing = _waveform(signal)
    if _unevenness(density) < 0.24 and waxing < 0.2:
        return _Shape.WHITE_NOISE
    if kurtosis > 6 and step_kurtosis > 13 and waxing < 0.2:
        return _Shape.ECG
    if _is_periodic(density, kurtosis, waxing):
        return _Shape.PERIODIC
    power_uv2 = _between(density, 0.5, 30.0).sum() / WINDOW_S
    is_all_hum = power_uv2 < max(1e-4 * np.nanvar(signal), _ROUNDING_UV2)
    fall = np.log(_between(density, 0.75, 8.0).mean() / _between(density, 16.0, 30.0).mean())
    is_level_and_steady = fall < 0.4 and waxing < 0.07
    if is_all_hum or is_level_and_steady or fall < -1.0:
        return _Shape.INTERFERENCE
    # The steps of a random walk are white noise.
    hz = np.arange(len(density)) / WINDOW_S
    if _unevenness(density * hz**2) < 0.25 and step_kurtosis < 3.2 and waxing < 0.13:
        return _Shape.DRIFT
    return _Shape.EEG


@kernel
def _is_periodic(density: Floats, kurtosis: float, waxing: float) -> bool:
    band = _between(density, 0.5, 30.0)
    peak = band.argmax()
    peak_share = band[max(peak - 3, 0) : peak + 4].sum() / band.sum()
    if peak_share > 0.96 and kurtosis < 2.0:
        return True  # a sine
    log_band = np.log(band)
    ripple = np.sqrt(np.mean((log_band[2:] - log_band[:-2]) ** 2))
    if ripple > 1.5 and waxing < 0.1:
        return True  # harmonics
    is_tall_peak = peak_share > 0.3 and band[peak] > 15 * band.mean()
    return bool(is_tall_peak and _unevenness(_without_peak(density)) < 0.24)  # a sine in white noise


@kernel
def _between(density: Floats, low_hz: float, high_hz: float) -> Floats:
    return density[round(low_hz * WINDOW_S) : round(high_hz * WINDOW_S)]


@kernel
def _unevenness(density: Floats) -> float:
    """The SD of the log power in bands of 3 Hz from 1 to 28 Hz. Chance alone gives 0.14."""
    levels = np.empty(9)
    for band in range(len(levels)):
        levels[band] = np.log(_between(density, 1.0 + 3 * band, 4.0 + 3 * band).mean())
    return float(levels.std())


@kernel
def _without_peak(density: Floats) -> Floats:
    """With the peak replaced by a value from the other half of the spectrum."""
    peak = density.argmax()
    middle = len(density) // 2
    elsewhere = middle - 12 if peak > middle else middle + 12
    rest = density.copy()
    rest[max(peak - 3, 0) : peak + 4] = density[elsewhere]
    return rest


@kernel
def _waveform(signal: Floats) -> tuple[float, float, float]:
    """Over pieces of 2 s: the median kurtosis of the signal and of its steps, and how the steps' log power varies."""
    size = len(signal) // _PIECES
    kurtoses = np.empty(_PIECES)
    step_kurtoses = np.empty(_PIECES)
    levels = np.empty(_PIECES)
    count = 0
    for start in range(0, size * _PIECES, size):
        piece = signal[start : start + size]
        mean = piece.mean()
        squares = fourths = step_squares = step_fourths = 0.0
        for n in range(1, size):
            square = (piece[n] - mean) ** 2
            step_square = (piece[n] - piece[n - 1]) ** 2
            squares += square
            fourths += square**2
            step_squares += step_square
            step_fourths += step_square**2
        if squares > 0 and step_squares > 0:  # also false for a piece with a hole
            kurtoses[count] = size * fourths / squares**2
            step_kurtoses[count] = size * step_fourths / step_squares**2
            levels[count] = np.log(step_squares)
            count += 1
    if not count:
        return np.nan, np.nan, np.nan
    waxing = _median(np.abs(levels[:count] - _median(levels[:count])))
    return _median(kurtoses[:count]), _median(step_kurtoses[:count]), waxing


@kernel
def _median(values: Floats) -> float:
    """By rank: numba takes seconds to compile ``np.median``."""
    for value in values:
        below = equal = 0
        for other in values:
            below += other < value
            equal += other == value
        if below <= len(values) // 2 < below + equal:
            return float(value)
    return np.nan
