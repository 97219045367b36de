"""NLMS against the EMG that cannot cancel the brain.

An EMG lead may pick up EEG. Muscle has next to no power in the delta band, so that band shows how much has leaked,
and the leak is taken out of the reference before it is used. The weights are learnt from first differences, in which
slow waves are small, and only while the muscle is active.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints, kernel
from hypnowatch_dsp.guard import LARGEST_UV, TINY, Records, pace, records, toward

TAPS = 4
TAP_HZ = 100.0
"""Taps lie about 10 ms apart at any rate, which resolves the 35 Hz that the live filter passes."""
SLOW_HZ = 2.0
RELAXED_UV = 2.0
MOST_LEAK = 0.5
LEAST_SHARE = 0.15
"""With less than this share of the EEG's fast power, the EMG may hold nothing but leak."""
USEFUL = 0.85
"""The gate opens once the filter leaves less than this share of the fast power."""
FIRST_ADAPT_S, LAST_ADAPT_S = 0.05, 1.0


class Paces(NamedTuple):
    """Steps for one sample, then for one turn of learning, which comes once a tap."""

    slow: float
    opening: float
    shutting: float
    turn_s: float
    turn_slow: float
    turn_leak: float
    turn_power: float
    turn_verdict: float

    @classmethod
    def at(cls, rate_hz: float, stride: int) -> "Paces":
        turn_hz = rate_hz / stride
        return cls(
            slow=pace(1 / (2 * math.pi * SLOW_HZ), rate_hz),
            opening=1 / (0.05 * rate_hz),
            shutting=1 / (0.5 * rate_hz),
            turn_s=1 / turn_hz,
            turn_slow=pace(1 / (2 * math.pi * SLOW_HZ), turn_hz),
            turn_leak=pace(60.0, turn_hz),
            turn_power=pace(0.1, turn_hz),
            turn_verdict=pace(2.0, turn_hz),
        )


class MuscleCanceller:
    """Cleans the ``eeg`` columns of a signal that is free of DC against its ``emg`` column."""

    def __init__(self, eeg: Sequence[int], rate_hz: float, *, emg: int) -> None:
        self._eeg, self._emg = np.array(eeg, dtype=np.int64), emg
        self._width = max(*eeg, emg) + 1
        self._stride = max(int(rate_hz // TAP_HZ), 1)
        self._muscle = records(1, "value slow slower last power at waited")
        self._leads = records(
            len(eeg),
            "slow slower last power slow_power slow_product leak active left before after practice goal step opening",
            weights=TAPS,
            changes=TAPS,
        )
        # Each lead's latest reference samples, in a ring of a length that a mask can wrap.
        self._recent = np.zeros((len(eeg), 1 << (TAPS * self._stride).bit_length()))
        self._paces = tuple(Paces.at(rate_hz, self._stride))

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
        if signal.ndim != 2 or signal.shape[1] < self._width:
            raise ValueError(f"The signal has the shape {signal.shape}; pass at least {self._width} columns.")
        _clean(signal, self._eeg, self._emg, self._muscle, self._leads, self._recent, self._stride, self._paces)


@kernel
def _clean(
    signal: Floats,
    eeg: Ints,
    emg: int,
    muscles: Records,
    leads: Records,
    recent: Floats,
    stride: int,
    steps: Any,
) -> None:
    paces, muscle, mask = Paces(*steps), muscles[0], recent.shape[1] - 1
    for n in range(len(signal)):
        at = muscle.at = (int(muscle.at) + 1) & mask
        sound = abs(signal[n, emg]) < LARGEST_UV
        if sound:
            muscle.value = signal[n, emg]
        muscle.slow += paces.slow * (muscle.value - muscle.slow) + TINY
        muscle.waited += 1
        turn = muscle.waited == stride
        if turn:
            muscle.waited = 0
            _follow(muscle, muscle.value, paces)
        for k in range(len(eeg)):
            lead, value = leads[k], signal[n, eeg[k]]
            if not abs(value) < LARGEST_UV:
                lead.opening = recent[k, at] = 0.0
                continue
            lead.slow += paces.slow * (value - lead.slow) + TINY
            recent[k, at] = muscle.value - muscle.slow - lead.leak * (value - lead.slow)
            if turn:
                _adapt(lead, muscle, value, recent[k, at] - recent[k, (at - stride) & mask], sound, paces)
            if lead.opening > 0 or lead.goal > 0:
                estimate = 0.0
                for tap in range(TAPS):
                    estimate += lead.weights[tap] * recent[k, (at - tap * stride) & mask]
                lead.opening = toward(lead.opening, lead.goal, lead.step)
                signal[n, eeg[k]] = value - lead.opening * estimate


@kernel
def _follow(lead: Records, value: float, paces: Paces) -> float:
    """Follow the delta band and the fast power of a lead, and return its first difference."""
    change: float = value - lead.last
    lead.last = value
    lead.slower += paces.turn_slow * (lead.slow - lead.slower)
    lead.power += paces.turn_power * (change**2 - lead.power) + TINY
    return change


@kernel
def _adapt(lead: Records, muscle: Records, value: float, reference_change: float, sound: bool, paces: Paces) -> None:
    """Measure the leak, learn if the muscle is active, and tell the gate where to go."""
    change = _follow(lead, value, paces)
    if sound:
        lead.slow_power += paces.turn_leak * (lead.slower**2 - lead.slow_power) + TINY
        lead.slow_product += paces.turn_leak * (lead.slower * muscle.slower - lead.slow_product)
        lead.leak = min(max(lead.slow_product / lead.slow_power, -MOST_LEAK), MOST_LEAK)
    for tap in range(TAPS - 1, 0, -1):
        lead.changes[tap] = lead.changes[tap - 1]
    lead.changes[0] = reference_change
    lead.active += paces.turn_power * (reference_change**2 - lead.active) + TINY
    tense = sound and lead.active > RELAXED_UV**2 and muscle.power > max(LEAST_SHARE, 2 * lead.leak**2) * lead.power
    if tense:
        _learn(lead, change, paces)
    useful = sound and lead.after < USEFUL * lead.before
    lead.goal = useful and tense
    lead.step = paces.shutting if useful and not tense else paces.opening


@kernel
def _learn(lead: Records, change: float, paces: Paces) -> None:
    """One step of NLMS. It is large at first, and small while the brain outweighs the muscle."""
    error, energy = change, 0.0
    for tap in range(TAPS):
        error -= lead.weights[tap] * lead.changes[tap]
        energy += lead.changes[tap] ** 2
    lead.before += paces.turn_verdict * (change**2 - lead.before)
    lead.after += paces.turn_verdict * (error**2 - lead.after)
    lead.left += paces.turn_power * (error**2 - lead.left)
    step = paces.turn_s / (FIRST_ADAPT_S + lead.practice)
    scale = 1 / (max(energy, TAPS * lead.active) + TAPS * lead.left)
    lead.practice = min(lead.practice + 0.03 * paces.turn_s * energy * scale, LAST_ADAPT_S)
    for tap in range(TAPS):
        lead.weights[tap] += step * scale * error * lead.changes[tap]
