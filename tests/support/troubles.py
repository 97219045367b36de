"""Troubles of real nights, to add to real EEG. Their waveforms are simulated, so they show mechanics, not accuracy."""

import numpy as np
from scipy import signal

from tests.support import data

RATE_HZ = 128
EPOCH = 30 * RATE_HZ
N2_FROM = 472
N3_FROM = 264
"""The first epochs of half an hour of each stage in ``night()``."""


def night(first_epoch=0, epochs=None):
    eeg, _ = data.signal("sleep/nights/ucddb018.edf")
    return (eeg - eeg.mean())[first_epoch * EPOCH :][: epochs and epochs * EPOCH]


def times_s(eeg):
    return np.arange(len(eeg)) / RATE_HZ


def coloured_noise(count, band_hz, exponent, rms_uv):
    hz = np.fft.rfftfreq(count, 1 / RATE_HZ)
    inside = (band_hz[0] <= hz) & (hz <= band_hz[1])
    spectrum = np.zeros(len(hz), dtype=complex)
    spectrum[inside] = np.random.default_rng(7).normal(size=(inside.sum(), 2)) @ [1, 1j] * hz[inside] ** (-exponent / 2)
    noise = np.fft.irfft(spectrum, count)
    return rms_uv * noise / noise.std()


def sweat(eeg, rms_uv):
    return eeg + coloured_noise(len(eeg), (0.1, 0.6), 2, rms_uv)


def sway(eeg, amplitude_uv, hz):
    return eeg + amplitude_uv * np.sin(2 * np.pi * hz * times_s(eeg))


def hum(eeg, amplitude_uv, hz=50.05):
    return sway(eeg, amplitude_uv, hz)


def pops(eeg, size_uv, every_s):
    """Steps of either sign that decay in 0.3 s, at uneven times."""
    rng = np.random.default_rng(7)
    at = (rng.uniform(0.5, 1.5, len(eeg) // RATE_HZ).cumsum() * every_s * RATE_HZ).astype(int)
    steps = size_uv * np.isin(np.arange(len(eeg)), at) * rng.choice([-1, 1], len(eeg))
    return eeg + signal.lfilter([1], [1, -np.exp(-1 / (0.3 * RATE_HZ))], steps)


def spikes(eeg, size_uv):
    return eeg + size_uv * (times_s(eeg) % 0.375 < 0.015)


def heartbeat(eeg, peak_uv):
    """A real ECG."""
    ecg, rate_hz = data.signal("psg/rsleep_subject1.edf", "ECG")
    ecg = signal.resample_poly(ecg - ecg.mean(), RATE_HZ, round(rate_hz))
    ecg = signal.sosfiltfilt(signal.butter(2, 1, "highpass", fs=RATE_HZ, output="sos"), ecg)
    return eeg + np.resize(peak_uv * ecg / np.percentile(np.abs(ecg), 99.5), len(eeg))


def filtered(eeg, kind, hz):
    return signal.sosfilt(signal.butter(4, hz, kind, fs=RATE_HZ, output="sos"), eeg)


def open_input(eeg, hum_uv, noise_uv):
    return hum(coloured_noise(len(eeg), (0.1, 64), 1, noise_uv), hum_uv)


def clipped_at_times(eeg, rail_uv=3000):
    return np.where(times_s(eeg) % 5 < 2, rail_uv, eeg)
