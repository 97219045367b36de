"""Traces for display. A viewer reads the ring buffers at its own pace, so a slow one costs the bed nothing."""

import math
from typing import Any

import numpy as np

from hypnowatch.bed import Bed
from hypnowatch.signalpath import SignalPath
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.filters import Filter

DISPLAY_HZ = 100
BACKLOG_S = 30


class TraceFollower:
    def __init__(self, bed: Bed) -> None:
        self._bed = bed
        self._following: tuple[SignalPath, Filter] | None = None
        self._position = 0

    def next_frame(self) -> dict[str, Any] | None:
        """What has been cleaned since the last frame, beside the same stretch filtered only, bad leads included."""
        if not self._bed.lock.acquire(timeout=0.5):
            return None
        try:
            path = self._bed.monitor.path
            if path is None:
                return None
            layout, factor = path.layout, int(path.layout.rate_hz // DISPLAY_HZ)
            oldest = max(path.cleaned.end - round(BACKLOG_S * layout.rate_hz), 0)
            if self._following is None or self._following[0] is not path or self._position < oldest:
                self._following = path, Filter(path.sections, len(layout.signals), layout.rate_hz)
                self._position = oldest
            start = self._position
            stop = self._position = start + (path.cleaned.end - start) // factor * factor
            raw, cleaned = path.raw.read(start, stop), path.cleaned.read(start, stop)
        finally:
            self._bed.lock.release()
        if stop == start:
            return None
        return {
            "type": "signal",
            "t": start / layout.rate_hz,
            "rate_hz": layout.rate_hz / factor,
            "channels": [{"label": signal.label, "role": layout.role(signal)} for signal in layout.signals],
            "filtered": thinned(self._following[1].process(path.derive(raw)), factor),
            "cleaned": thinned(cleaned, factor),
        }


def thinned(signals_uv: Floats, factor: int) -> list[list[float | None]]:
    """A list a channel, averaged over ``factor`` samples at a time, with None where there is no value."""
    with np.errstate(invalid="ignore", over="ignore"):
        means = signals_uv.reshape(-1, factor, signals_uv.shape[1]).mean(axis=1).round(1)
    return [[value if math.isfinite(value) else None for value in channel] for channel in means.T.tolist()]
