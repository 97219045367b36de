"""The rate that the time stamps of a table or an XDF stream show, for a file that does not state one."""

from typing import NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats

RATE_TOLERANCE = 0.05
USUAL_RATES_HZ = (100, 125, 128, 200, 220, 250, 256, 300, 400, 500, 512, 1000, 1024, 2000, 2048, 4000, 4096, 5000)

_CLOCK_ERROR = 0.002
_MOST_ROUNDING = 0.02
_ROUNDED_STEP_S = 0.0015
"""Stamps that are rounded to the millisecond make steps that differ by up to this much."""


class RateEstimate(NamedTuple):
    measured_hz: float
    uncertainty: float
    """As a share of the rate."""
    span_s: float
    """How much time it rests on."""

    @property
    def rate_hz(self) -> float:
        """The nearest usual rate, if a clock's error and the stamps' rounding explain the difference."""
        nearest_hz = min(USUAL_RATES_HZ, key=lambda rate_hz: abs(rate_hz - self.measured_hz))
        if abs(self.measured_hz / nearest_hz - 1) < _CLOCK_ERROR + min(self.uncertainty, _MOST_ROUNDING):
            return float(nearest_hz)
        return float(f"{self.measured_hz:.6g}")

    def contradicts(self, declared_hz: float) -> bool:
        return abs(self.measured_hz / declared_hz - 1) > RATE_TOLERANCE + 2 * self.uncertainty


def estimate_rate(stamps_s: Floats, lost: Floats | None = None) -> RateEstimate | None:
    """Return None if the stamps do not advance. ``lost`` is how many samples are known to be missing before each.

    It measures from the end of one burst to the end of the next, since a burst of samples often shares one stamp.
    """
    positions = np.cumsum(np.ones(len(stamps_s)) if lost is None else 1 + lost)
    known = np.abs(stamps_s) < 1e12
    stamps_s = stamps_s[known]
    burst_ends = np.flatnonzero(np.diff(stamps_s))
    steps_s = np.diff(stamps_s[burst_ends])
    samples = np.diff(positions[known][burst_ends])
    if not (steps_s > 0).any():
        return None
    counted = _without_gaps(steps_s, samples) if lost is None else _without_outages(steps_s, samples)
    span_s = float(steps_s[counted].sum())
    if span_s <= 0:
        return None
    # Each run of steps may be out by one burst.
    runs = 1 + np.count_nonzero(~counted)
    burst_s = float(np.percentile(np.abs(steps_s[counted]), 99.5, method="lower"))
    return RateEstimate(float(samples[counted].sum()) / span_s, runs * burst_s / span_s, span_s)


def _without_gaps(steps_s: Floats, samples: Floats) -> Flags:
    """Where the stamps are even, every longer step is a loss. Counting those would give too low a rate."""
    usual_s = float(np.median(steps_s))
    slack_s = max(usual_s / 2, _ROUNDED_STEP_S)
    even: Flags = np.abs(steps_s - usual_s) < slack_s
    catches_up = np.mean(steps_s < usual_s - slack_s) > 0.01
    # Stamps that are hardly finer than the samples repeat when they catch up.
    catches_up |= usual_s < 2 * _ROUNDED_STEP_S and samples.mean() > 1.01
    if usual_s > 0 and even.mean() > 0.6 and not catches_up:
        return even
    return _without_outages(steps_s, samples)


def _without_outages(steps_s: Floats, samples: Floats) -> Flags:
    """Where the stamps are uneven, a gap is a step that is far longer than the others and is not caught up."""
    longest_s = float(np.percentile(steps_s[steps_s > 0], 99.5, method="lower"))
    counted: Flags = np.abs(steps_s) <= 3 * longest_s
    usual_hz = samples[counted].sum() / max(steps_s[counted].sum(), 1e-9)
    elapsed_s = np.cumsum(np.maximum(steps_s, 0))
    for step in np.flatnonzero(~counted & (steps_s > 0)).tolist():
        soon_after = np.searchsorted(elapsed_s, elapsed_s[step] + steps_s[step] / 10, side="right")
        counted[step] = samples[step:soon_after].sum() > usual_hz * steps_s[step] / 2
    return counted
