"""Finds sleep spindles while they are still under way."""

from typing import NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats, Records, records
from hypnowatch_dsp.frames import BROAD, END, FRAME_HZ, INTACT, SIGMA, running_median
from hypnowatch_dsp.kernels import kernel

WINDOW_S = 0.3
RISE = 1.8
"""The rms at 11-16 Hz over the window must be this many times its running median."""
SIGMA_SHARE = 0.45
"""That band must also hold this share of the power at 4.5-30 Hz, which muscle and sharp waves do not allow."""
DURATION_S = 0.34
"""Both must hold for this long."""
CLEAR_RISE = 3.0
CLEAR_SHARE = 0.65
CLEAR_WEIGHT = 2
"""A frame above these higher limits counts this many times. Such a burst is sure to last, so it is decided sooner."""
PAUSE_S = 0.3
"""A spindle has ended once they have failed for this long. A shorter dip is part of the same spindle."""
ONSET_DELAY_S = 0.3
"""How long after a spindle's onset they begin to hold: the delay of the filter and of the window."""

_WINDOW = round(WINDOW_S * FRAME_HZ)
_DURATION = round(DURATION_S * FRAME_HZ)
_PAUSE = round(PAUSE_S * FRAME_HZ)


class Spindle(NamedTuple):
    end: int
    """How many samples had been taken when it was decided."""
    ago_s: float
    """How long before that it began."""


class SpindleDetector:
    def __init__(self) -> None:
        self._state = records(
            1, "frames", "usual_power", "run", "evidence", "pause", "is_reported", sigma=_WINDOW, broad=_WINDOW
        )

    def process(self, frames: Floats, allowed: Flags) -> list[Spindle]:
        """Take the next frames. A spindle that is decided where it is not ``allowed`` is passed over."""
        found = _detect(frames, allowed, self._state).tolist()
        return [Spindle(int(end), run / FRAME_HZ + ONSET_DELAY_S) for end, run in found]


@kernel
def _detect(frames: Floats, allowed: Flags, states: Records) -> Floats:
    """A row for each spindle: the frame's end, and for how many frames the limits had been exceeded."""
    state = states[0]
    spindles = np.empty((len(frames), 2))
    count = 0
    for n in range(len(frames)):
        evidence = _evidence(frames[n], state) if frames[n, INTACT] else 0
        if evidence:
            state.run += 1
            state.evidence += evidence
            state.pause = 0
        else:
            state.run = 0
            state.evidence = 0
            state.pause += 1
        if state.pause == _PAUSE:
            state.is_reported = False
        if state.evidence >= _DURATION and not state.is_reported:
            state.is_reported = True
            if allowed[n]:
                spindles[count, 0] = frames[n, END]
                spindles[count, 1] = state.run
                count += 1
    return spindles[:count]


@kernel
def _evidence(frame: Floats, state: Records) -> int:
    """Move the window on by a frame, and return how much it counts towards a spindle."""
    slot = int(state.frames) % _WINDOW
    state.frames += 1
    state.sigma[slot] = frame[SIGMA]
    state.broad[slot] = frame[BROAD]
    sigma = broad = 0.0
    for k in range(_WINDOW):
        sigma += state.sigma[k]
        broad += state.broad[k]
    state.usual_power = running_median(state.usual_power, sigma, state.frames)
    if sigma > CLEAR_RISE**2 * state.usual_power and sigma > CLEAR_SHARE * broad:
        return CLEAR_WEIGHT
    return int(sigma > RISE**2 * state.usual_power and sigma > SIGMA_SHARE * broad)
