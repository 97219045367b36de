"""Seventeen measures of an epoch's waveform, which show what band powers cannot: microvolts and single waves.

A band's mean power rises with one K-complex or spindle, where its median does not. The entropy of a wavelet level
tells one lone wave from a run of them. The definitions are those of the public tables that the stager learnt from.
"""

import numpy as np

from hypnowatch_dsp.arrays import Complexes, Flags, Floats
from hypnowatch_dsp.kernels import kernel

RATE_HZ = 100.0
MEAN_POWER_BANDS_HZ = ((0.5, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0))
WAVELET_BANDS_HZ = ((0.0, 1.56), (1.56, 3.12), (3.12, 6.25), (6.25, 12.5), (12.5, 25.0), (25.0, 50.0))
POWERS = len(MEAN_POWER_BANDS_HZ) + len(WAVELET_BANDS_HZ)
"""The measures are these log powers, and then the entropy of each wavelet level."""
MEASURES = POWERS + len(WAVELET_BANDS_HZ)
TYPICAL = np.array([4.7, 2.45, 1.7, 1.65, 0.5, 13.0, 11.45, 10.9, 10.4, 9.9, 9.85, 3.65, 3.55, 4.2, 4.95, 5.6, 6.35])
"""The mean of each measure over the home nights of Sleep-EDF."""

_EPOCH_SAMPLES = 3000
_FADE_S = 0.25
_WINDOW_SAMPLES = 200
_HANN = np.hanning(_WINDOW_SAMPLES + 1)[:-1] / (_WINDOW_SAMPLES / 2)
_BIN_HZ = np.fft.rfftfreq(_WINDOW_SAMPLES, 1 / RATE_HZ)
_BINS_OF_BAND = np.array([(low <= _BIN_HZ) & (high >= _BIN_HZ) for low, high in MEAN_POWER_BANDS_HZ], dtype=np.float64)
_DB4_LOW_PASS = np.array(
    [-0.0105974018, 0.0328830117, 0.0308413818, -0.1870348117, -0.0279837694, 0.6308807679, 0.7148465706, 0.2303778133]
)
_DB4_HIGH_PASS = _DB4_LOW_PASS[::-1] * np.tile([-1.0, 1.0], 4)


def resampled(samples_uv: Floats, rate_hz: float) -> Floats:
    """Bring samples, with time as their first axis, to ``RATE_HZ``."""
    size = round(len(samples_uv) * RATE_HZ / rate_hz)
    if size in (0, len(samples_uv)):
        return samples_uv
    return np.fft.irfft(np.fft.rfft(samples_uv, axis=0), size, axis=0) * (size / len(samples_uv))


def whole_epoch(signal_uv: Floats, rate_hz: float) -> Floats:
    """One lead's epoch at ``RATE_HZ``, less its mean. Holes are cut out, and the rest is mirrored to fill it."""
    present = np.isfinite(signal_uv)
    signal = signal_uv - signal_uv.mean() if present.all() else _without_holes(signal_uv, present, rate_hz)
    signal = resampled(signal, rate_hz)[:_EPOCH_SAMPLES]
    if len(signal) < _EPOCH_SAMPLES:
        return np.pad(signal, (0, _EPOCH_SAMPLES - len(signal)), mode="symmetric")
    return signal


def _without_holes(signal_uv: Floats, present: Flags, rate_hz: float) -> Floats:
    signal: Floats = signal_uv[present] - signal_uv[present].mean()
    # A step at a cut would pass for a sharp wave, so the signal fades to zero on both sides of it.
    for cut in np.flatnonzero(np.diff(np.flatnonzero(present)) > 1):
        signal *= np.minimum(np.abs(np.arange(len(signal)) - cut - 0.5) / (_FADE_S * rate_hz), 1.0)
    return signal


def measure(signal_uv: Floats, rate_hz: float) -> Floats:
    """The measures of one lead's epoch."""
    signal = whole_epoch(signal_uv, rate_hz)
    return np.concatenate([_log_mean_powers(signal), _wavelet_measures(signal)])


def _log_mean_powers(signal: Floats) -> Floats:
    log_powers: Floats = np.log(_BINS_OF_BAND @ _mean_power(np.fft.rfft(_windows(signal))))
    return log_powers


@kernel
def _windows(signal: Floats) -> Floats:
    """Tapered and half overlapping, from half a window before the signal to half a window after it."""
    hop = _WINDOW_SAMPLES // 2
    windows = np.zeros((len(signal) // hop + 1, _WINDOW_SAMPLES))
    for number in range(len(signal) // hop):
        for n in range(hop):
            windows[number, hop + n] = signal[number * hop + n] * _HANN[hop + n]
            windows[number + 1, n] = signal[number * hop + n] * _HANN[n]
    return windows


@kernel
def _mean_power(spectra: Complexes) -> Floats:
    power = np.zeros(spectra.shape[1])
    for spectrum in spectra:
        for n in range(len(power)):
            power[n] += (spectrum[n].real ** 2 + spectrum[n].imag ** 2) / len(spectra)
    return power


@kernel
def _wavelet_measures(signal: Floats) -> Floats:
    """The log energy of each level of a db4 transform, from the slowest to the fastest, and then their entropies."""
    levels = len(WAVELET_BANDS_HZ)
    measures = np.empty(2 * levels)
    for level in range(levels - 1, 0, -1):
        measures[level], measures[levels + level] = _energy_and_entropy(_halve(signal, _DB4_HIGH_PASS))
        signal = _halve(signal, _DB4_LOW_PASS)
    measures[0], measures[levels] = _energy_and_entropy(signal)
    return measures


@kernel
def _halve(signal: Floats, taps: Floats) -> Floats:
    """Filter a signal that is mirrored at both ends, and keep every second sample."""
    size = len(signal)
    before = len(taps) - 2
    mirrored = np.empty(size + 2 * len(taps))
    for n in range(len(mirrored)):
        position = n - before
        mirrored[n] = signal[min(max(position, -1 - position), 2 * size - 1 - position)]
    halved = np.zeros((size + len(taps) - 1) // 2)
    for lag in range(len(taps)):
        delayed = mirrored[before + 1 - lag :]
        for n in range(len(halved)):
            halved[n] += taps[lag] * delayed[2 * n]
    return halved


@kernel
def _energy_and_entropy(coefficients: Floats) -> tuple[float, float]:
    energy = weighted_logs = 0.0
    for coefficient in coefficients:
        square = coefficient**2
        if square > 0:
            energy += square
            weighted_logs += square * np.log(square)
    return np.log(energy), np.log(energy) - weighted_logs / energy
