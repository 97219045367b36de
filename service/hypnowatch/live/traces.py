"""Traces for display. A viewer reads the ring buffers at its own pace, so a slow one costs the bed nothing."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from hypnowatch.core.signalpath import Processing, SignalPath
from hypnowatch.store.reader import StoredNight
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.filters import Filter
from hypnowatch_models.staging import EPOCH_S

DISPLAY_HZ = 100
BACKLOG_S = 30
_SETTLE_S = 6.0  # for the high-pass filter


class TraceFollower:
    def __init__(self, lock: threading.RLock, path: Callable[[], SignalPath | None]) -> None:
        self._lock, self._current = lock, path
        self._following: tuple[SignalPath, Filter] | None = None
        self._position = 0

    def has_news(self) -> bool:
        path = self._current()
        if path is None or self._following is None or self._following[0] is not path:
            return path is not None
        return path.due - self._position >= _factor(path)

    def next_frame(self) -> dict[str, Any] | None:
        """What has been cleaned since the last frame, beside the same stretch filtered only, bad leads included."""
        if not self._lock.acquire(timeout=0.5):
            return None
        try:
            if (path := self._current()) is None:
                return None
            oldest = max(path.due - round(BACKLOG_S * path.layout.rate_hz), 0)
            if self._following is None or self._following[0] is not path or self._position < oldest:
                self._following, self._position = (path, _display_filter(path)), oldest
            start = self._position
            stop = self._position = path.due - (path.due - start) % _factor(path)
            raw, cleaned = path.raw.read(start, stop), path.cleaned.read(start, stop)
            cleaning = path.cleaner.report()
            if path.spatial:
                for lead in cleaning["eeg"]:
                    lead["ocular components"] = {"coefficients": [], "at_work": round(float(path.spatial.opening), 2)}
        finally:
            self._lock.release()
        if stop == start:
            return None
        filtered = self._following[1].process(path.derive(raw))
        return _frame(path, start, filtered=filtered, cleaned=cleaned) | {"cleaning": cleaning}


def stored_epoch(stored: StoredNight, epoch: int) -> dict[str, Any]:
    """An epoch as a scorer reads it: filtered, with its eye movements and muscle left in. A gap has no channels."""
    blocks = list(stored.blocks(max(epoch * EPOCH_S - _SETTLE_S, 0.0), (epoch + 1) * EPOCH_S))
    if not blocks or blocks[-1].end_s <= epoch * EPOCH_S:
        return {"type": "signal", "t": epoch * EPOCH_S, "rate_hz": DISPLAY_HZ, "channels": [], "filtered": []}
    layout = blocks[-1].layout
    start, settle = round(epoch * EPOCH_S * layout.rate_hz), round(_SETTLE_S * layout.rate_hz)
    path = SignalPath(layout, Processing(clean="none"), start=start)
    size = round(EPOCH_S * layout.rate_hz) // _factor(path) * _factor(path)
    leads = np.full((settle + size + _factor(path) + 2, len(layout.leads)), np.nan)
    for block in (block for block in blocks if block.layout == layout and block.start >= start - settle):
        leads[block.start - start + settle :][: len(block.samples)] = block.samples[:, layout.leads]
    return _frame(path, start, filtered=_display_filter(path).process(path.derive(leads))[settle:][:size])


def _factor(path: SignalPath) -> int:
    return int(path.layout.rate_hz // DISPLAY_HZ)


def _display_filter(path: SignalPath) -> Filter:
    return Filter(path.sections, len(path.layout.signals), path.layout.rate_hz)


def _frame(path: SignalPath, start: int, **signals_uv: Floats) -> dict[str, Any]:
    layout = path.layout
    return {
        "type": "signal",
        "t": start / layout.rate_hz,
        "rate_hz": layout.rate_hz / _factor(path),
        "channels": [{"label": signal.label, "role": layout.role(signal)} for signal in layout.signals],
        **{name: thinned(values, _factor(path)) for name, values in signals_uv.items()},
    }


def thinned(signals_uv: Floats, factor: int) -> list[list[float | None]]:
    """A list a channel, with None where there is no value. The 35 Hz low-pass and the mean keep aliases out."""
    with np.errstate(invalid="ignore", over="ignore"):
        means = signals_uv.reshape(-1, factor, signals_uv.shape[1]).mean(axis=1).round(1)
    return [[value if math.isfinite(value) else None for value in channel] for channel in means.T.tolist()]
