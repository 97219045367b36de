"""Keeps what is not sleep EEG away from every stager, lead by lead.

The lead checks look at size; these look only at shape, so gain plays no part. EEG has a spectrum that falls with
frequency and a strength that waxes and wanes. Noise, interference and the heart are steady.
"""

from dataclasses import dataclass

import numpy as np

from hypnowatch_dsp.arrays import Floats, kernel
from hypnowatch_dsp.spectra import WINDOW_S, median_spectrum
from hypnowatch_models.staging import Epoch

MIN_SHARE = 0.5  # a stage is what fills more than half of the epoch
MIN_WINDOWS = 3  # of an epoch's 14. A brief hole spoils two or three, so they run out long before the signal does
NO_EEG = "no usable EEG"
_LOOKS_LIKE = ("", "white noise", "a periodic wave", "an ECG", "hum or interference", "a drifting, open input")
_EEG, _WHITE, _PERIODIC, _HEART, _INTERFERENCE, _DRIFT = range(len(_LOOKS_LIKE))
_PIECES = 15
_ROUNDING_UV2 = 1e-16


@dataclass(frozen=True, kw_only=True)
class Screened:
    densities: dict[str, Floats]
    """The spectrum of each lead that may be staged."""
    reason: str
    """What to tell the user if there is none."""


def screen(epoch: Epoch) -> Screened:
    densities, findings = {}, []
    for label, signal_uv in epoch.eeg.items():
        density = spectrum(signal_uv, epoch.rate_hz)
        if density is None:
            continue
        # Every rate is thinned to about 100 Hz, so that a step between samples means the same.
        thinned = np.array(signal_uv[:: max(round(epoch.rate_hz / 100), 1)], dtype=np.float64)
        if finding := _judge(density, thinned):
            findings.append(f"{label} looks like {_LOOKS_LIKE[finding]}")
        else:
            densities[label] = density
    return Screened(densities=densities, reason=f"not sleep EEG: {'; '.join(findings[:3])}" if findings else NO_EEG)


def spectrum(signal_uv: Floats, rate_hz: float) -> Floats | None:
    """The density of a lead that is present and moving for at least half of the epoch."""
    if np.count_nonzero(np.isfinite(signal_uv)) < MIN_SHARE * len(signal_uv):
        return None
    density = median_spectrum(signal_uv, rate_hz, min_windows=MIN_WINDOWS)
    return density if density is not None and density.min() > 0 and density.max() < np.inf else None


@kernel
def _judge(density: Floats, signal: Floats) -> int:
    """Each limit lies between 45 hours of real EEG and the signal that it names."""
    hz = np.arange(len(density)) / WINDOW_S
    kurtosis, step_kurtosis, waxing = _waveform(signal)
    if _unevenness(density) < 0.24 and waxing < 0.2:
        return _WHITE
    if kurtosis > 6 and step_kurtosis > 13 and waxing < 0.2:
        return _HEART
    band = _between(density, 0.5, 30.0)
    peak, log_band = band.argmax(), np.log(band)
    line_share = band[max(peak - 3, 0) : peak + 4].sum() / band.sum()
    ripple = np.sqrt(np.mean((log_band[2:] - log_band[:-2]) ** 2))  # harmonics make a comb of the spectrum
    fall = np.log(_between(density, 0.75, 8.0).mean() / _between(density, 16.0, 30.0).mean())
    if (line_share > 0.96 and kurtosis < 2.0) or (ripple > 1.5 and waxing < 0.1):
        return _PERIODIC
    if line_share > 0.3 and band[peak] > 15 * band.mean() and _unevenness(_without_peak(density)) < 0.24:
        return _PERIODIC
    notched_away = band.sum() / WINDOW_S < max(1e-4 * np.nanvar(signal), _ROUNDING_UV2)
    if notched_away or fall < -1.0 or (fall < 0.4 and waxing < 0.07):
        return _INTERFERENCE
    if _unevenness(density * hz**2) < 0.25 and step_kurtosis < 3.2 and waxing < 0.13:
        return _DRIFT
    return _EEG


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
    rest, peak = density.copy(), density.argmax()
    rest[max(peak - 3, 0) : peak + 4] = density[len(density) // 2 + (-12 if peak > len(density) // 2 else 12)]
    return rest


@kernel
def _waveform(signal: Floats) -> tuple[float, float, float]:
    """Over pieces of 2 s: the median kurtosis of the signal and of its steps, and how the steps' log power varies."""
    size = len(signal) // _PIECES
    measures, count = np.empty((3, _PIECES)), 0
    for start in range(0, size * _PIECES, size):
        piece = signal[start : start + size]
        mean = piece.mean()
        squares = fourths = step_squares = step_fourths = 0.0
        for n in range(1, size):
            square, step_square = (piece[n] - mean) ** 2, (piece[n] - piece[n - 1]) ** 2
            squares, fourths = squares + square, fourths + square**2
            step_squares, step_fourths = step_squares + step_square, step_fourths + step_square**2
        if squares > 0 and step_squares > 0:  # also false for a piece with a hole
            measures[0, count] = size * fourths / squares**2
            measures[1, count] = size * step_fourths / step_squares**2
            measures[2, count] = np.log(step_squares)
            count += 1
    if not count:
        return np.nan, np.nan, np.nan
    levels = measures[2, :count]
    return _median(measures[0, :count]), _median(measures[1, :count]), _median(np.abs(levels - _median(levels)))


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
