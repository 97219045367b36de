"""Running regression on the EOG that learns and subtracts only while the eyes move.

EOG electrodes pick up frontal EEG, so plain regression takes the slow waves out with the eyes. Two facts tell them
apart. Sideways gaze is in opposite phase at the two eyes, and leaked EEG is in phase. And whatever starts in the eyes
is larger there than on the scalp, while the reverse holds for the brain.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats, Ints, kernel
from hypnowatch_dsp.guard import LARGEST_UV, TINY, Records, excess, pace, records, toward

SLOW_HZ = 4.0
"""Eye movements lie below this. Gates and coefficients rest on that band alone, where bursts of theta do not reach."""
STILL_UV = 20.0
"""About one degree of gaze. A reference that stays under this is at rest."""
BLINK_UV = 50.0
"""The least that counts as a blink at first sight. Across the eyes it is twice this."""
SIDEWAYS_LEAK = 0.6
"""A lead across the eyes holds less than this share of the strongest EEG."""
UPRIGHT_LEAK = 2.0
"""Any other EOG lead holds less than this many times the strongest EEG at the front of the head."""
HARM = 4.0
"""A correction that multiplies a lead's power by this is a fault of the reference, such as an electrode pop."""
QUIET_UV = 3.0
TURN_HZ = 50.0
"""The slow band needs no more, so coefficients are updated about this often at any rate."""
MEMORY_S = 120.0
"""Of eye movement. It is long because how far the eyes reach a lead is a matter of anatomy."""
PRIOR_S = 0.2
"""Coefficients start from zero, with the weight of this many seconds of weak evidence."""


class Paces(NamedTuple):
    """Steps for one sample, then for one turn of the slow work."""

    slow: float
    power: float
    opening: float
    dropping: float
    shutting: float
    turn_samples: float
    turn_s: float
    turn_power: float
    turn_background: float
    turn_memory: float

    @classmethod
    def at(cls, rate_hz: float) -> "Paces":
        turn_samples = max(rate_hz // TURN_HZ, 1.0)
        turn_hz = rate_hz / turn_samples
        return cls(
            slow=pace(1 / (2 * math.pi * SLOW_HZ), rate_hz),
            power=pace(0.1, rate_hz),
            opening=1 / (0.025 * rate_hz),
            dropping=1 / (0.1 * rate_hz),
            shutting=1 / (2.0 * rate_hz),
            turn_samples=turn_samples,
            turn_s=1 / turn_hz,
            turn_power=pace(0.1, turn_hz),
            turn_background=pace(1.0, turn_hz),
            turn_memory=pace(MEMORY_S, turn_hz),
        )


class EyeCanceller:
    """Cleans the ``eeg`` columns of a signal that is free of DC.

    ``pair`` is the columns of one lead at each eye. Their difference is the sideways reference and their mean the
    upright one, unless ``sideways`` or ``upright`` names a lead made for that. ``front`` is the EEG that shows slow
    waves at full size; without any, the upright reference is never used.
    """

    def __init__(
        self,
        eeg: Sequence[int],
        rate_hz: float,
        *,
        front: Sequence[int],
        pair: tuple[int, int] | None = None,
        sideways: int | None = None,
        upright: int | None = None,
    ) -> None:
        self._eeg = np.array(eeg, dtype=np.int64)
        self._front = np.isin(self._eeg, front)
        self._eog = np.array([-1 if n is None else n for n in (*(pair or (None, None)), sideways, upright)], np.int64)
        self._width = max(*self._eeg, *self._eog) + 1
        self._references = records(3, "value slow power fast opening")
        self._leads = records(
            len(eeg), "slow power background left noise harmless trust ss su uu on_sideways on_upright"
        )
        self._scalp = records(1, "strongest samples")
        self._paces = tuple(Paces.at(rate_hz))

    @property
    def coefficients(self) -> Floats:
        """(leads, 2): on the sideways reference, and on the upright one."""
        return np.column_stack([self._leads["on_sideways"], self._leads["on_upright"]])

    @property
    def opening(self) -> Floats:
        """How far each lead is being corrected, from 0 to 1."""
        opening: Floats = self._leads["trust"] * self._references["opening"].max()
        return opening

    def clean(self, signal: Floats) -> None:
        """Clean (samples, columns) in place."""
        if signal.ndim != 2 or signal.shape[1] < self._width:
            raise ValueError(f"The signal has the shape {signal.shape}; pass at least {self._width} columns.")
        _clean(signal, self._eeg, self._front, self._eog, self._references, self._leads, self._scalp, self._paces)


@kernel
def _clean(
    signal: Floats,
    eeg: Ints,
    front: Flags,
    eog: Ints,
    references: Records,
    leads: Records,
    scalps: Records,
    steps: Any,
) -> None:
    paces, scalp = Paces(*steps), scalps[0]
    sideways, upright, in_phase = references[0], references[1], references[2]
    for n in range(len(signal)):
        left, right = (signal[n, eog[0]], signal[n, eog[1]]) if eog[0] >= 0 else (np.nan, np.nan)
        has_sideways = _follow(sideways, signal[n, eog[2]] if eog[2] >= 0 else left - right, paces)
        has_upright = _follow(upright, signal[n, eog[3]] if eog[3] >= 0 else (left + right) / 2, paces)
        has_pair = _follow(in_phase, left + right, paces)

        highest, witnessed = 0.0, False
        for k in range(len(eeg)):
            value = signal[n, eeg[k]]
            if abs(value) < LARGEST_UV:
                leads[k].slow += paces.slow * (value - leads[k].slow) + TINY
                highest, witnessed = max(highest, value**2), witnessed | front[k]

        # A blink is up within 60 ms, too soon for a running power, so a single sample can tell of one as well.
        sudden = max(BLINK_UV**2, UPRIGHT_LEAK**2 * max(highest, 2 * scalp.strongest))
        _gate(upright, has_upright and witnessed, UPRIGHT_LEAK**2 * scalp.strongest, sudden, paces)
        # What is in phase is brain, unless it has just been found to be a blink.
        leak = in_phase.power * (1 - upright.opening) if has_pair else SIDEWAYS_LEAK**2 * scalp.strongest
        _gate(sideways, has_sideways, leak, max(sudden, 4 * BLINK_UV**2), paces)

        moving = sideways.opening > 0 or upright.opening > 0
        scalp.samples += 1
        if scalp.samples == paces.turn_samples:
            sound = (has_sideways or sideways.opening == 0) and (has_upright or upright.opening == 0)
            scalp.samples = scalp.strongest = 0.0
            for k in range(len(eeg)):
                if abs(signal[n, eeg[k]]) < LARGEST_UV:
                    scalp.strongest = max(scalp.strongest, _weigh(leads[k], sideways, upright, paces))
                    if moving and sound:
                        _learn(leads[k], sideways, upright, paces)
        if moving:
            s, u = sideways.opening * sideways.value, upright.opening * upright.value
            for k in range(len(eeg)):
                lead = leads[k]
                lead.trust = toward(lead.trust, lead.harmless, paces.opening)
                signal[n, eeg[k]] -= lead.trust * (lead.on_sideways * s + lead.on_upright * u)


@kernel
def _follow(reference: Records, value: float, paces: Paces) -> bool:
    """Take a sample, and return whether there was one. A lost reference keeps its last value while its gate shuts."""
    if not abs(value) < LARGEST_UV:
        return False
    reference.value = value
    reference.slow += paces.slow * (value - reference.slow) + TINY
    reference.power += paces.power * (reference.slow**2 - reference.power)
    reference.fast += paces.power * ((value - reference.slow) ** 2 - reference.fast) + TINY
    return True


@kernel
def _gate(reference: Records, usable: bool, leak: float, sudden: float, paces: Paces) -> None:
    """Open quickly on what leaked EEG cannot explain. Shut slowly, since eye movements come in runs."""
    lasting = excess(reference.power, max(STILL_UV**2, leak, 2 * reference.fast))
    goal = max(lasting, excess(reference.value**2, sudden)) if usable else 0.0
    step = paces.opening if goal > reference.opening else paces.shutting if usable else paces.dropping
    reference.opening = toward(reference.opening, goal, step)


@kernel
def _weigh(lead: Records, sideways: Records, upright: Records, paces: Paces) -> float:
    """Follow a lead's slow power before and after correction, and return the former."""
    s, u = sideways.opening * sideways.slow, upright.opening * upright.slow
    lead.power += paces.turn_power * (lead.slow**2 - lead.power)
    lead.background += paces.turn_background * (lead.power - lead.background)
    lead.left += paces.turn_power * ((lead.slow - lead.on_sideways * s - lead.on_upright * u) ** 2 - lead.left)
    lead.noise += paces.turn_background * (lead.left - lead.noise)
    power: float = max(lead.power, lead.background)
    lead.harmless = lead.left < HARM * power + QUIET_UV**2
    return power


@kernel
def _learn(lead: Records, sideways: Records, upright: Records, paces: Paces) -> None:
    """Least squares in which a sample counts for less the more brain it holds, and a wild one for little."""
    weight = paces.turn_s / (max(lead.left, lead.noise) + QUIET_UV**2 + 0.003 * (sideways.power + upright.power))
    s, u = sideways.opening * sideways.slow, upright.opening * upright.slow
    # Each reference forgets only while it is in use, so blinks are remembered through a night of none.
    keep_s, keep_u = 1 - paces.turn_memory * sideways.opening / 2, 1 - paces.turn_memory * upright.opening / 2
    lead.ss = keep_s * keep_s * lead.ss + weight * s * s
    lead.uu = keep_u * keep_u * lead.uu + weight * u * u
    lead.su = keep_s * keep_u * lead.su + weight * s * u
    ss, uu = lead.ss * 1.001 + PRIOR_S, lead.uu * 1.001 + PRIOR_S  # the ridge keeps collinear references apart
    step = weight * (lead.slow - lead.on_sideways * s - lead.on_upright * u) / (ss * uu - lead.su**2)
    # No lead sees the eyes better than the EOG does.
    lead.on_sideways = min(max(lead.on_sideways + step * (uu * s - lead.su * u), -1.0), 1.0)
    lead.on_upright = min(max(lead.on_upright + step * (ss * u - lead.su * s), -1.0), 1.0)
