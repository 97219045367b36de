"""Notices a movement or an arousal within a fraction of a second, long before the stager's epoch ends."""

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats, Records, records
from hypnowatch_dsp.frames import ALPHA, BETA, FRAME_HZ, INTACT, MEAN_UV, SIGMA, running_median
from hypnowatch_dsp.gating import smoothing
from hypnowatch_dsp.kernels import kernel

MUSCLE_RISE = 6.0
"""Times the usual power at 20-35 Hz, over a quarter of a second."""
ALPHA_RISE = 8.0
"""Times the usual power at 7.5-10.5 Hz, over two seconds. It must also exceed the spindle band's."""
SPINDLE_LEAK = 0.1
"""A large spindle raises the power at 20-35 Hz too, but by less than this share of its own."""
SWING = 20.0
MIN_SWING_UV = 300.0
"""A movement is this many times the signal's usual size, and at least this large. A K-complex is not."""
HOLD_S = 10.0
"""Sleep counts as disturbed for this long after the last sign of it."""
HOLE_HOLD_S = 4.0
"""The same after a missing sample. It is as far as a detector looks back."""

_MUSCLE_STEP = smoothing(0.25, FRAME_HZ)
_ALPHA_STEP = smoothing(2.0, FRAME_HZ)


class ArousalGate:
    def __init__(self) -> None:
        self._state = records(
            1,
            *("frames", "hold_frames"),
            *("beta", "alpha", "brief_sigma", "lasting_sigma"),
            *("usual_beta", "usual_alpha", "usual_size_uv"),
        )
        self._state["hold_frames"] = HOLE_HOLD_S * FRAME_HZ

    def undisturbed(self, frames: Floats) -> Flags:
        """For each of the next frames, whether the signal has been whole and the sleeper calm."""
        return _undisturbed(frames, self._state)


@kernel
def _undisturbed(frames: Floats, states: Records) -> Flags:
    state = states[0]
    flags = np.empty(len(frames), dtype=np.bool_)
    for n in range(len(frames)):
        state.hold_frames -= 1
        if not frames[n, INTACT]:
            state.hold_frames = max(state.hold_frames, HOLE_HOLD_S * FRAME_HZ)
        elif _is_aroused(frames[n], state):
            state.hold_frames = HOLD_S * FRAME_HZ
        flags[n] = state.hold_frames <= 0
    return flags


@kernel
def _is_aroused(frame: Floats, state: Records) -> bool:
    size_uv = abs(frame[MEAN_UV])
    state.frames += 1
    state.beta += max(_MUSCLE_STEP, 1 / state.frames) * (frame[BETA] - state.beta)
    state.alpha += max(_ALPHA_STEP, 1 / state.frames) * (frame[ALPHA] - state.alpha)
    state.brief_sigma += _MUSCLE_STEP * (frame[SIGMA] - state.brief_sigma)
    state.lasting_sigma += _ALPHA_STEP * (frame[SIGMA] - state.lasting_sigma)
    state.usual_beta = running_median(state.usual_beta, state.beta, state.frames)
    state.usual_alpha = running_median(state.usual_alpha, state.alpha, state.frames)
    state.usual_size_uv = running_median(state.usual_size_uv, size_uv, state.frames)
    has_muscle = state.beta > MUSCLE_RISE * state.usual_beta + SPINDLE_LEAK * state.brief_sigma
    has_alpha = state.alpha > max(ALPHA_RISE * state.usual_alpha, state.lasting_sigma)
    swings = size_uv > max(SWING * state.usual_size_uv, MIN_SWING_UV)
    return bool(has_muscle or has_alpha or swings)
