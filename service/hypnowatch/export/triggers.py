"""A night's triggers for the report: how many there were, and the mean wave around them."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hypnowatch.core.history import History
from hypnowatch.events import ShamEvent
from hypnowatch.store.format import gather
from hypnowatch.store.reader import StoredNight
from hypnowatch_dsp.arrays import Floats

AROUND_S = 2.0
_POINTS = 100
_MOST_AVERAGED = 300
"""More are thinned out evenly over the night, which keeps the report quick."""
_SPINDLE_BAND_HZ = (11.0, 16.0)


@dataclass(frozen=True, kw_only=True)
class TriggerSummary:
    detector: str
    channel: str
    is_sham: bool
    count: int
    mean_uv: list[float]
    """From ``AROUND_S`` before to as long after. Empty if the signal is not at hand."""


def summarise_triggers(history: History, stored: StoredNight | None) -> list[TriggerSummary]:
    times_s = defaultdict(list)
    for trigger in history.triggers:
        detector = trigger.detector if isinstance(trigger, ShamEvent) else trigger.type
        times_s[detector, trigger.channel, isinstance(trigger, ShamEvent)].append(trigger.at_s)
    return [
        TriggerSummary(
            detector=detector,
            channel=channel,
            is_sham=is_sham,
            count=len(times),
            mean_uv=_mean_wave(stored, detector, channel, times) if stored else [],
        )
        for (detector, channel, is_sham), times in sorted(times_s.items())
    ]


def _mean_wave(stored: StoredNight, detector: str, channel: str, times_s: list[float]) -> list[float]:
    """Spindles are not locked to a phase and would cancel out, so their envelope is averaged."""
    waves = []
    for at_s in times_s[:: math.ceil(len(times_s) / _MOST_AVERAGED)]:
        signal_uv = _signal_around(stored, channel, at_s)
        if signal_uv is not None:
            wave = _spindle_envelope(signal_uv) if detector == "spindle" else signal_uv - signal_uv.mean()
            starts = np.linspace(0, len(wave), _POINTS, endpoint=False).astype(int)
            waves.append([piece.mean() for piece in np.split(wave, starts[1:])])
    return np.mean(waves, axis=0).tolist() if waves else []


def _signal_around(stored: StoredNight, label: str, at_s: float) -> Floats | None:
    """The unfiltered signal, or None if any of it is missing."""
    blocks = list(stored.blocks(max(at_s - AROUND_S, 0), at_s + AROUND_S + 0.1))
    if not blocks:
        return None
    layout = blocks[0].layout
    signal = next((signal for signal in layout.signals if signal.label == label), None)
    if signal is None:
        return None
    start = round((at_s - AROUND_S) * layout.rate_hz)
    samples = gather(blocks, layout, start, start + round(2 * AROUND_S * layout.rate_hz))
    columns = [signal.active] if signal.reference is None else [signal.active, signal.reference]
    if not np.isfinite(samples[:, columns]).all():
        return None
    return samples[:, signal.active] - (0 if signal.reference is None else samples[:, signal.reference])


def _spindle_envelope(signal_uv: Floats) -> Floats:
    hz = np.fft.fftfreq(len(signal_uv), 2 * AROUND_S / len(signal_uv))
    low_hz, high_hz = _SPINDLE_BAND_HZ
    drift = np.linspace(signal_uv[0], signal_uv[-1], len(signal_uv))  # or the ends would meet in a step
    in_band = np.fft.fft(signal_uv - drift) * ((hz >= low_hz) & (hz <= high_hz))
    envelope: Floats = 2 * np.abs(np.fft.ifft(in_band))
    return envelope
