"""NLMS against the EMG, guarded so that it cannot cancel the EEG.

An EMG lead may pick up EEG. Muscle has almost no power in the delta band, so that band shows how much has leaked,
and the leak is taken out of the reference before it is used. The weights are learnt from first differences, in which
slow waves are small, and only while the muscle is active.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints, Records, records
from hypnowatch_dsp.gating import TINY, clamp, is_plausible, low_pass_smoothing, require_columns, smoothing, toward
from hypnowatch_dsp.kernels import kernel

TAPS = 4
TAP_HZ = 100.0
"""Taps lie about 10 ms apart at any rate, which resolves the 35 Hz that the live filter passes."""
SLOW_HZ = 2.0
RELAXED_UV = 2.0
MAX_LEAK = 0.5
MIN_SHARE = 0.15
"""With less than this share of the EEG's fast power, the EMG may hold nothing but leak."""
USEFUL_SHARE = 0.85
"""The gate opens once the filter leaves less than this share of the fast power."""
FIRST_ADAPT_S = 0.05
LAST_ADAPT_S = 1.0
"""The time constant of learning grows from the first of these to the last, as evidence gathers."""


class _MuscleSteps(NamedTuple):
    """How far each running mean and gate moves: in one sample, and (``update_``) in one update of the weights."""

    slow: float
    opening: float
    closing: float
    update_s: float
    update_slow: float
    update_leak: float
    update_power: float
    update_usefulness: float

    @classmethod
    def at(cls, rate_hz: float, stride: int) -> Self:
        update_hz = rate_hz / stride
        return cls(
            slow=low_pass_smoothing(SLOW_HZ, rate_hz),
            opening=1 / (0.05 * rate_hz),
            closing=1 / (0.5 * rate_hz),
            update_s=1 / update_hz,
            update_slow=low_pass_smoothing(SLOW_HZ, update_hz),
            update_leak=smoothing(60.0, update_hz),
            update_power=smoothing(0.1, update_hz),
            update_usefulness=smoothing(2.0, update_hz),
        )


class MuscleCanceller:
    """Cleans the ``eeg`` columns of a signal that is free of DC against its ``emg`` column."""

    def __init__(self, eeg: Sequence[int], rate_hz: float, *, emg: int) -> None:
        self._eeg = np.array(eeg, dtype=np.int64)
        self._emg = emg
        self._columns = max(*eeg, emg) + 1
        self._stride = max(int(rate_hz // TAP_HZ), 1)
        tracked = ("slow", "delta", "previous", "fast_power")
        self._muscle = records(1, *tracked, "value", "slot", "since_update")
        self._leads = records(
            len(eeg),
            *tracked,
            *("delta_power", "delta_product", "leak", "reference_power"),  # the leak, and the reference without it
            *("error_power", "power_before", "power_after", "evidence_s"),  # how well the weights do
            *("goal", "step", "opening"),  # the gate
            weights=TAPS,
            changes=TAPS,
        )
        # Each lead's latest reference samples, in a ring whose length is a power of two.
        self._recent = np.zeros((len(eeg), 1 << (TAPS * self._stride).bit_length()))
        self._steps = tuple(_MuscleSteps.at(rate_hz, self._stride))  # numba takes a plain tuple faster than a named one

    @property
    def coefficients(self) -> Floats:
        """The weights as (leads, taps), the latest sample first."""
        return np.array(self._leads["weights"])

    @property
    def opening(self) -> Floats:
        """How far each lead is being corrected, from 0 to 1."""
        return np.array(self._leads["opening"])

    def clean(self, signal: Floats) -> None:
        """Clean (samples, columns) in place."""
        require_columns(signal, self._columns)
        _clean(signal, self._eeg, self._emg, self._muscle, self._leads, self._recent, self._stride, self._steps)


@kernel
def _clean(
    signal: Floats,
    eeg: Ints,
    emg: int,
    muscles: Records,
    leads: Records,
    recent: Floats,
    stride: int,
    step_values: Any,
) -> None:
    steps = _MuscleSteps(*step_values)
    muscle = muscles[0]
    mask = recent.shape[1] - 1
    for n in range(len(signal)):
        slot = (int(muscle.slot) + 1) & mask
        muscle.slot = slot
        has_emg = is_plausible(signal[n, emg])
        if has_emg:
            muscle.value = signal[n, emg]
        muscle.slow += steps.slow * (muscle.value - muscle.slow) + TINY
        muscle.since_update += 1
        is_update = muscle.since_update == stride
        if is_update:
            muscle.since_update = 0
            _track(muscle, muscle.value, steps)
        for k in range(len(eeg)):
            lead = leads[k]
            value = signal[n, eeg[k]]
            if not is_plausible(value):
                lead.opening = 0.0
                recent[k, slot] = 0.0
                continue
            lead.slow += steps.slow * (value - lead.slow) + TINY
            recent[k, slot] = muscle.value - muscle.slow - lead.leak * (value - lead.slow)
            if is_update:
                reference_change = recent[k, slot] - recent[k, (slot - stride) & mask]
                _update(lead, muscle, value, reference_change, has_emg, steps)
            if lead.opening > 0 or lead.goal > 0:
                estimate = 0.0
                for tap in range(TAPS):
                    estimate += lead.weights[tap] * recent[k, (slot - tap * stride) & mask]
                lead.opening = toward(lead.opening, lead.goal, lead.step)
                signal[n, eeg[k]] = value - lead.opening * estimate


@kernel
def _track(lead: Records, value: float, steps: _MuscleSteps) -> float:
    """Follow the delta band and the fast power of a lead, and return its first difference."""
    change: float = value - lead.previous
    lead.previous = value
    lead.delta += steps.update_slow * (lead.slow - lead.delta)
    lead.fast_power += steps.update_power * (change**2 - lead.fast_power) + TINY
    return change


@kernel
def _update(
    lead: Records, muscle: Records, value: float, reference_change: float, has_emg: bool, steps: _MuscleSteps
) -> None:
    """Measure the leak, learn if the muscle is active, and set the gate's goal."""
    change = _track(lead, value, steps)
    if has_emg:
        lead.delta_power += steps.update_leak * (lead.delta**2 - lead.delta_power) + TINY
        lead.delta_product += steps.update_leak * (lead.delta * muscle.delta - lead.delta_product)
        lead.leak = clamp(lead.delta_product / lead.delta_power, MAX_LEAK)
    for tap in range(TAPS - 1, 0, -1):
        lead.changes[tap] = lead.changes[tap - 1]
    lead.changes[0] = reference_change
    lead.reference_power += steps.update_power * (reference_change**2 - lead.reference_power) + TINY
    exceeds_leak = muscle.fast_power > max(MIN_SHARE, 2 * lead.leak**2) * lead.fast_power
    is_tense = has_emg and exceeds_leak and lead.reference_power > RELAXED_UV**2
    if is_tense:
        _learn(lead, change, steps)
    is_useful = has_emg and lead.power_after < USEFUL_SHARE * lead.power_before
    lead.goal = is_useful and is_tense
    lead.step = steps.closing if is_useful and not is_tense else steps.opening


@kernel
def _learn(lead: Records, change: float, steps: _MuscleSteps) -> None:
    """One step of NLMS. The step is large at first, and small while the EEG outweighs the muscle."""
    error = change
    energy = 0.0
    for tap in range(TAPS):
        error -= lead.weights[tap] * lead.changes[tap]
        energy += lead.changes[tap] ** 2
    lead.power_before += steps.update_usefulness * (change**2 - lead.power_before)
    lead.power_after += steps.update_usefulness * (error**2 - lead.power_after)
    lead.error_power += steps.update_power * (error**2 - lead.error_power)
    step = steps.update_s / (FIRST_ADAPT_S + lead.evidence_s)
    scale = 1 / (max(energy, TAPS * lead.reference_power) + TAPS * lead.error_power)
    lead.evidence_s = min(lead.evidence_s + 0.03 * steps.update_s * energy * scale, LAST_ADAPT_S)
    for tap in range(TAPS):
        lead.weights[tap] += step * scale * error * lead.changes[tap]
