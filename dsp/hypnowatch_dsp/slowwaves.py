"""Forecasts the phase of the slow oscillation, so that a stimulus can be timed to it.

The phase that researchers analyse is that of the zero-phase 0.5-2 Hz band, which needs the future. The best linear
estimate of it from the last four seconds is a Wiener filter, and that follows from the EEG's spectrum alone. So the
filter starts from a typical spectrum of deep sleep, and is solved again as the sleeper's own spectrum becomes known.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Complexes, Flags, Floats, Records, records
from hypnowatch_dsp.design import band_pass, response, sleep_band
from hypnowatch_dsp.frames import END, FRAME_HZ, MEAN_UV
from hypnowatch_dsp.kernels import kernel

BAND_HZ = (0.5, 2.0)
TAPS = 200
SEGMENT_FRAMES = 1024
"""The spectrum is the mean over half-overlapping segments of this length in which sleep was undisturbed."""
PRIOR_SEGMENTS = 3
MEMORY_SEGMENTS = 120
"""The typical spectrum counts as this many segments, and the mean remembers this many: 20 minutes."""
USUAL_SIZE_S = 60.0
NOISE_FLOOR = 1e-4
"""White noise with this share of the EEG's power is assumed, which keeps the filter from resting on tiny detail."""

_TAP_EDGES = (*range(20), *range(20, 40, 2), *range(40, 120, 4), *range(120, TAPS + 1, 8))
"""Older taps share a weight in ever larger groups, which leaves 60 to solve for."""
_HOP = SEGMENT_FRAMES // 2
_SETTLING_FRAMES = 2 * FRAME_HZ


class SlowWave(NamedTuple):
    end: int
    """How many samples had been taken when it was forecast."""
    ahead_s: float
    """How long after that the wave will reach the target phase."""
    amplitude_uv: float
    """The forecast size, from trough to peak."""


class SlowWaveDetector:
    def __init__(
        self,
        rate_hz: float,
        *,
        phase_deg: float,
        lead_s: float,
        min_amplitude_uv: float,
        min_prominence: float,
        min_interval_s: float,
    ) -> None:
        """The phase is 0 at the positive peak. ``min_prominence`` is in multiples of the last minute's rms size."""
        self._lead_s = lead_s
        # The target is found to have been passed up to one frame late, so look one frame further ahead.
        self._forecaster = Forecaster(rate_hz, ahead_s=lead_s + 1 / FRAME_HZ, phase_deg=phase_deg)
        self._limits = (min_amplitude_uv / 2, float(min_prominence), min_interval_s * FRAME_HZ)
        # Each frame is written twice, so that the newest ones are always in one piece.
        self._history = np.zeros(2 * SEGMENT_FRAMES)
        self._state = records(1, "frames", "allowed_run", "allowed_frames", "usual_power", "phase", "last_wave")
        self._state["last_wave"] = -math.inf
        self._frames = 0

    def process(self, frames: Floats, allowed: Flags) -> list[SlowWave]:
        """Take the next frames. Waves are forecast, and the spectrum is learnt, only where they are ``allowed``."""
        waves = []
        while len(frames):
            count = min(len(frames), _HOP - self._frames % _HOP)
            weights = self._forecaster.weights
            found = _forecast(frames[:count], allowed[:count], self._history, weights, self._state, *self._limits)
            waves += [SlowWave(int(end), self._lead_s + extra_s, size) for end, extra_s, size in found.tolist()]
            self._frames += count
            if self._frames % _HOP == 0 and self._state["allowed_run"][0] >= SEGMENT_FRAMES:
                oldest = self._frames % SEGMENT_FRAMES
                self._forecaster.learn(self._history[oldest : oldest + SEGMENT_FRAMES])
            frames = frames[count:]
            allowed = allowed[count:]
        return waves


class Forecaster:
    """The Wiener filter from the frames to the analytic slow wave ``ahead_s`` later. The target phase becomes 0."""

    def __init__(self, rate_hz: float, *, ahead_s: float, phase_deg: float) -> None:
        hz = np.linspace(0, FRAME_HZ / 2, SEGMENT_FRAMES // 2 + 1)[1:]
        # A frame is the mean of 20 ms of the live filter's output, so it is older than its newest sample.
        frame_delay_s = 0.5 / FRAME_HZ + 0.5 / rate_hz
        to_frames = response(sleep_band(rate_hz), hz, rate_hz) * np.exp(-2j * np.pi * hz * frame_delay_s)
        zero_phase = np.abs(response(band_pass(*BAND_HZ, rate_hz, order=4), hz, rate_hz)) ** 2
        self._wanted = zero_phase * np.exp(2j * np.pi * hz * ahead_s - 1j * math.radians(phase_deg)) / to_frames
        ages = np.arange(TAPS)
        self._groups = np.array([(first <= ages) & (ages < last) for first, last in pairwise(_TAP_EDGES)], np.float64)
        self._responses = self._groups @ np.exp(-2j * np.pi * np.outer(ages, hz) / FRAME_HZ)
        self._taper = np.hanning(SEGMENT_FRAMES)
        typical = np.abs(to_frames) ** 2 / (1 + hz**2.5)
        self._spectrum = typical / typical.sum()
        self._segments = PRIOR_SEGMENTS
        self.weights = self._solve()
        """For the last ``TAPS`` frames, the oldest first."""

    def learn(self, segment_uv: Floats) -> None:
        power = np.abs(np.fft.rfft(segment_uv * self._taper)[1:]) ** 2
        self._segments += 1
        self._spectrum += (power / power.sum() - self._spectrum) / min(self._segments, MEMORY_SEGMENTS)
        # A new segment changes the mean less and less, so the filter is solved less and less often.
        if self._segments < 12 or self._segments % 6 == 0:
            self.weights = self._solve()

    def _solve(self) -> Complexes:
        weighted = self._responses.conj() * (self._spectrum + NOISE_FLOOR / len(self._spectrum))
        by_group = np.linalg.solve((weighted @ self._responses.T).real, weighted @ self._wanted)
        return np.array((by_group @ self._groups)[::-1], dtype=np.complex128)


@kernel
def _forecast(
    frames: Floats,
    allowed: Flags,
    history: Floats,
    weights: Complexes,
    states: Records,
    min_size_uv: float,
    min_prominence: float,
    min_interval_frames: float,
) -> Floats:
    """A row for each wave: the frame's end, the seconds beyond the lead time, and the amplitude."""
    state = states[0]
    waves = np.empty((len(frames), 3))
    count = 0
    for n in range(len(frames)):
        slot = int(state.frames) % SEGMENT_FRAMES
        history[slot] = history[slot + SEGMENT_FRAMES] = frames[n, MEAN_UV]
        state.frames += 1
        if not allowed[n]:
            state.allowed_run = 0
            continue
        state.allowed_run += 1
        state.allowed_frames += 1
        newest = slot + SEGMENT_FRAMES
        real, imaginary = _weigh(history[newest + 1 - TAPS : newest + 1], weights)
        power = real**2 + imaginary**2
        state.usual_power += (power - state.usual_power) / min(state.allowed_frames, USUAL_SIZE_S * FRAME_HZ)
        previous = state.phase
        state.phase = math.atan2(imaginary, real)
        passes_target = state.allowed_run > 1 and previous < 0 <= state.phase < previous + math.pi / 2
        is_large = power >= max(min_size_uv**2, min_prominence**2 * state.usual_power)
        if passes_target and is_large and state.allowed_frames > _SETTLING_FRAMES:
            share = previous / (previous - state.phase)
            if state.frames + share - state.last_wave >= min_interval_frames:
                state.last_wave = state.frames + share
                waves[count, 0] = frames[n, END]
                waves[count, 1] = share / FRAME_HZ
                waves[count, 2] = 2 * math.sqrt(power)
                count += 1
    return waves[:count]


@kernel
def _weigh(recent_uv: Floats, weights: Complexes) -> tuple[float, float]:
    real = imaginary = 0.0
    for tap in range(TAPS):
        real += weights[tap].real * recent_uv[tap]
        imaginary += weights[tap].imag * recent_uv[tap]
    return real, imaginary
