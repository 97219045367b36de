"""The 16 features of Dursun and others (2019): band powers, their ratios, and the moments of the signal."""

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.waveform import RATE_HZ

BANDS_HZ = {"delta": (0.0, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 12.0), "beta": (13.0, 35.0)}
NAMES = (
    *(f"log {band} power" for band in BANDS_HZ),
    *(f"{band} share" for band in BANDS_HZ),
    "log theta / alpha",
    "log alpha / previous alpha",
    "log mean absolute value",
    "log SD",
    "mean / SD",
    "skewness",
    "log kurtosis",
)
"""The 15 that are known when the epoch ends. :func:`with_next_alpha` adds the last."""
ALPHA = NAMES.index("log alpha power")


def band_powers(signal: Floats) -> Floats:
    hz = np.fft.rfftfreq(len(signal), 1 / RATE_HZ)
    periodogram = 2 * np.abs(np.fft.rfft(signal - signal.mean()) / len(signal)) ** 2
    return np.array([periodogram[(hz >= low) & (hz < high)].sum() for low, high in BANDS_HZ.values()])


def log_alpha(signal: Floats) -> float:
    return float(np.log(band_powers(signal)[ALPHA]))


def features(signal: Floats, alpha_change: float) -> Floats:
    """Of one epoch at ``RATE_HZ``. Powers span decades, so they are taken as logarithms."""
    mean = signal.mean()
    sd = signal.std()
    standard = (signal - mean) / sd
    powers = band_powers(signal)
    _, theta, alpha, _ = log_powers = np.log(powers)
    squares = standard**2
    return np.array(
        [
            *log_powers,
            *powers / powers.sum(),
            theta - alpha,
            alpha_change,
            np.log(np.abs(signal).mean()),
            np.log(sd),
            mean / sd,
            (squares * standard).mean(),
            np.log((squares**2).mean()),
        ]
    )


def with_next_alpha(night: Floats) -> Floats:
    """Add alpha over the next epoch's to a night's (epochs, 15). It looks ahead, so no live stager can use it."""
    return np.column_stack([night, -np.diff(night[:, ALPHA], append=night[-1, ALPHA])])
