"""Running regression on the EOG that learns and subtracts only while the eyes move.

EOG electrodes pick up frontal EEG, so plain regression removes the slow waves along with the eye movements. Two facts
tell them apart. Horizontal gaze is in opposite phase at the two eyes, while leaked EEG is in phase. And a signal that
starts in the eyes is larger there than on the scalp, while the reverse holds for the brain.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats, Ints, Records, records
from hypnowatch_dsp.gating import (
    TINY,
    clamp,
    excess,
    is_plausible,
    low_pass_smoothing,
    require_columns,
    smoothing,
    toward,
)
from hypnowatch_dsp.kernels import kernel

SLOW_HZ = 4.0
"""Eye movements lie below this. Gates and coefficients use that band alone, which bursts of theta do not reach."""
STILL_UV = 20.0
"""About one degree of gaze. A reference that stays under this is at rest."""
BLINK_UV = 50.0
"""The least that a single sample must reach to count as a blink. Across the eyes it is twice this."""
HORIZONTAL_LEAK = 0.6
"""A lead across the eyes holds less than this share of the strongest EEG."""
VERTICAL_LEAK = 2.0
"""Any other EOG lead holds less than this many times the strongest EEG at the front of the head."""
HARMFUL_GAIN = 4.0
"""A correction that multiplies a lead's power by this comes from a fault of the reference, such as an electrode pop."""
QUIET_UV = 3.0
UPDATE_HZ = 50.0
"""The coefficients are updated about this often at any rate, which is enough for the slow band."""
MEMORY_S = 120.0
"""Seconds of eye movement. The memory is long because anatomy decides how much of the eyes a lead sees."""
PRIOR_S = 0.2
"""Coefficients start from zero, with the weight of this many seconds of weak evidence."""

_ABSENT = -1
_LEFT, _RIGHT, _HORIZONTAL, _VERTICAL = range(4)


class _EyeSteps(NamedTuple):
    """How far each running mean and gate moves: in one sample, and (``update_``) in one update of the coefficients."""

    slow: float
    power: float
    opening: float
    closing: float
    closing_when_lost: float
    update_samples: float
    update_s: float
    update_power: float
    update_background: float
    update_memory: float

    @classmethod
    def at(cls, rate_hz: float) -> Self:
        update_samples = max(rate_hz // UPDATE_HZ, 1.0)
        update_hz = rate_hz / update_samples
        return cls(
            slow=low_pass_smoothing(SLOW_HZ, rate_hz),
            power=smoothing(0.1, rate_hz),
            opening=1 / (0.025 * rate_hz),
            closing=1 / (2.0 * rate_hz),
            closing_when_lost=1 / (0.1 * rate_hz),
            update_samples=update_samples,
            update_s=1 / update_hz,
            update_power=smoothing(0.1, update_hz),
            update_background=smoothing(1.0, update_hz),
            update_memory=smoothing(MEMORY_S, update_hz),
        )


class EyeCanceller:
    """Cleans the ``eeg`` columns of a signal that is free of DC.

    ``pair`` is the columns of one lead at each eye. Their difference is the horizontal reference and their mean the
    vertical one, unless ``horizontal`` or ``vertical`` names a lead made for that. ``front`` is the EEG that shows slow
    waves at full size; without any, the vertical reference is never used.
    """

    def __init__(
        self,
        eeg: Sequence[int],
        rate_hz: float,
        *,
        front: Sequence[int],
        pair: tuple[int, int] | None = None,
        horizontal: int | None = None,
        vertical: int | None = None,
    ) -> None:
        self._eeg = np.array(eeg, dtype=np.int64)
        self._front = np.isin(self._eeg, front)
        left, right = pair or (None, None)
        self._eog = np.array([_ABSENT if n is None else n for n in (left, right, horizontal, vertical)], np.int64)
        self._columns = max(*self._eeg, *self._eog) + 1
        self._references = records(3, "value", "slow", "slow_power", "fast_power", "opening")
        self._leads = records(
            len(eeg),
            *("slow", "power", "background"),  # before correction
            *("residual", "residual_background", "harmless", "opening"),  # after it
            *("hh", "hv", "vv", "on_horizontal", "on_vertical"),  # the references' weighted moments, and the solution
        )
        self._scalp = records(1, "strongest_power", "since_update")
        self._steps = tuple(_EyeSteps.at(rate_hz))  # numba takes a plain tuple faster than a named one

    @property
    def coefficients(self) -> Floats:
        """(leads, 2): on the horizontal reference, and on the vertical one."""
        return np.column_stack([self._leads["on_horizontal"], self._leads["on_vertical"]])

    @property
    def opening(self) -> Floats:
        """How far each lead is being corrected, from 0 to 1."""
        opening: Floats = self._leads["opening"] * self._references["opening"].max()
        return opening

    def clean(self, signal: Floats) -> None:
        """Clean (samples, columns) in place."""
        require_columns(signal, self._columns)
        _clean(signal, self._eeg, self._front, self._eog, self._references, self._leads, self._scalp, self._steps)


@kernel
def _clean(
    signal: Floats,
    eeg: Ints,
    front: Flags,
    eog: Ints,
    references: Records,
    leads: Records,
    scalps: Records,
    step_values: Any,
) -> None:
    steps = _EyeSteps(*step_values)
    scalp = scalps[0]
    horizontal = references[0]
    vertical = references[1]
    in_phase = references[2]
    for n in range(len(signal)):
        left = np.nan if eog[_LEFT] == _ABSENT else signal[n, eog[_LEFT]]
        right = np.nan if eog[_RIGHT] == _ABSENT else signal[n, eog[_RIGHT]]
        horizontal_uv = left - right if eog[_HORIZONTAL] == _ABSENT else signal[n, eog[_HORIZONTAL]]
        vertical_uv = (left + right) / 2 if eog[_VERTICAL] == _ABSENT else signal[n, eog[_VERTICAL]]
        has_horizontal = _track(horizontal, horizontal_uv, steps)
        has_vertical = _track(vertical, vertical_uv, steps)
        has_pair = _track(in_phase, left + right, steps)

        largest_square = 0.0
        has_front = False
        for k in range(len(eeg)):
            value = signal[n, eeg[k]]
            if is_plausible(value):
                leads[k].slow += steps.slow * (value - leads[k].slow) + TINY
                largest_square = max(largest_square, value**2)
                has_front |= front[k]

        # A blink rises within 60 ms, too fast for a running power, so a single sample can open a gate as well.
        blink_bound = max(BLINK_UV**2, VERTICAL_LEAK**2 * max(largest_square, 2 * scalp.strongest_power))
        _gate(vertical, has_vertical and has_front, VERTICAL_LEAK**2 * scalp.strongest_power, blink_bound, steps)
        # What is in phase is brain, unless it has just been found to be a blink.
        leak = in_phase.slow_power * (1 - vertical.opening) if has_pair else HORIZONTAL_LEAK**2 * scalp.strongest_power
        _gate(horizontal, has_horizontal, leak, max(blink_bound, 4 * BLINK_UV**2), steps)

        eyes_move = horizontal.opening > 0 or vertical.opening > 0
        scalp.since_update += 1
        if scalp.since_update == steps.update_samples:
            horizontal_lost = horizontal.opening > 0 and not has_horizontal
            vertical_lost = vertical.opening > 0 and not has_vertical
            can_learn = eyes_move and not horizontal_lost and not vertical_lost
            scalp.since_update = 0.0
            scalp.strongest_power = 0.0
            for k in range(len(eeg)):
                if is_plausible(signal[n, eeg[k]]):
                    power = _track_power(leads[k], horizontal, vertical, steps)
                    scalp.strongest_power = max(scalp.strongest_power, power)
                    if can_learn:
                        _learn(leads[k], horizontal, vertical, steps)
        if eyes_move:
            h = horizontal.opening * horizontal.value
            v = vertical.opening * vertical.value
            for k in range(len(eeg)):
                lead = leads[k]
                lead.opening = toward(lead.opening, lead.harmless, steps.opening)
                signal[n, eeg[k]] -= lead.opening * (lead.on_horizontal * h + lead.on_vertical * v)


@kernel
def _track(reference: Records, value: float, steps: _EyeSteps) -> bool:
    """Take a sample, and return whether there was one. A lost reference keeps its last value while its gate closes."""
    if not is_plausible(value):
        return False
    reference.value = value
    reference.slow += steps.slow * (value - reference.slow) + TINY
    reference.slow_power += steps.power * (reference.slow**2 - reference.slow_power)
    reference.fast_power += steps.power * ((value - reference.slow) ** 2 - reference.fast_power) + TINY
    return True


@kernel
def _gate(reference: Records, usable: bool, leak: float, blink_bound: float, steps: _EyeSteps) -> None:
    """Open quickly on what leaked EEG cannot explain. Close slowly, since eye movements come in runs."""
    if not usable:
        reference.opening = toward(reference.opening, 0.0, steps.closing_when_lost)
        return
    lasting = excess(reference.slow_power, max(STILL_UV**2, leak, 2 * reference.fast_power))
    goal = max(lasting, excess(reference.value**2, blink_bound))
    step = steps.opening if goal > reference.opening else steps.closing
    reference.opening = toward(reference.opening, goal, step)


@kernel
def _track_power(lead: Records, horizontal: Records, vertical: Records, steps: _EyeSteps) -> float:
    """Follow a lead's slow power before and after correction, and return the former."""
    h = horizontal.opening * horizontal.slow
    v = vertical.opening * vertical.slow
    corrected = lead.slow - lead.on_horizontal * h - lead.on_vertical * v
    lead.power += steps.update_power * (lead.slow**2 - lead.power)
    lead.background += steps.update_background * (lead.power - lead.background)
    lead.residual += steps.update_power * (corrected**2 - lead.residual)
    lead.residual_background += steps.update_background * (lead.residual - lead.residual_background)
    power: float = max(lead.power, lead.background)
    lead.harmless = lead.residual < HARMFUL_GAIN * power + QUIET_UV**2
    return power


@kernel
def _learn(lead: Records, horizontal: Records, vertical: Records, steps: _EyeSteps) -> None:
    """One step of weighted least squares. A sample counts less the more EEG it holds, and the larger it is."""
    eeg_power = max(lead.residual, lead.residual_background) + QUIET_UV**2
    weight = steps.update_s / (eeg_power + 0.003 * (horizontal.slow_power + vertical.slow_power))
    h = horizontal.opening * horizontal.slow
    v = vertical.opening * vertical.slow
    # Each reference forgets only while it is in use, so blinks are remembered through a night without any.
    keep_h = 1 - steps.update_memory * horizontal.opening / 2
    keep_v = 1 - steps.update_memory * vertical.opening / 2
    lead.hh = keep_h * keep_h * lead.hh + weight * h * h
    lead.vv = keep_v * keep_v * lead.vv + weight * v * v
    lead.hv = keep_h * keep_v * lead.hv + weight * h * v
    # The ridge keeps the solution stable when the references are collinear.
    hh = lead.hh * 1.001 + PRIOR_S
    vv = lead.vv * 1.001 + PRIOR_S
    error = lead.slow - lead.on_horizontal * h - lead.on_vertical * v
    step = weight * error / (hh * vv - lead.hv**2)
    # No lead sees the eyes better than the EOG does.
    lead.on_horizontal = clamp(lead.on_horizontal + step * (vv * h - lead.hv * v), 1.0)
    lead.on_vertical = clamp(lead.on_vertical + step * (hh * v - lead.hv * h), 1.0)
