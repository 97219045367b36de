"""Slow waves and spindles as they are seen with hindsight."""

import numpy as np
from scipy import signal


def zero_phase(eeg, rate_hz, band_hz, order=2):
    return signal.sosfiltfilt(signal.butter(order, band_hz, "bandpass", fs=rate_hz, output="sos"), eeg)


def analytic_at(eeg, rate_hz, times_s):
    """The analytic 0.5-2 Hz signal, whose angle is 0 at a positive peak."""
    analytic = signal.hilbert(zero_phase(eeg, rate_hz, (0.5, 2.0)))
    return np.interp(np.asarray(times_s) * rate_hz, np.arange(len(eeg)), analytic)
