"""The filtered and the cleaned signals at a low rate, as lists of numbers that any program can plot."""

import math
import threading
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from hypnowatch.channels.units import standard_unit
from hypnowatch.core.signalpath import Processing, SignalPath
from hypnowatch.core.signals import Layout
from hypnowatch.live.samples import BACKLOG_S, RecentBlocks, thin
from hypnowatch.store.format import gather
from hypnowatch.store.reader import StoredNight
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.filters import Filter
from hypnowatch_models.staging import EPOCH_S

TraceFeed = Literal["leads", "all", "samples"]
"""What a viewer follows: the signals of the leads, those with the other channels, or raw samples."""

DISPLAY_HZ = 100
_SETTLE_S = 6.0  # for the high-pass filter


class TraceFollower:
    """One viewer's place in a bed's signals. It reads at its own pace, so a slow one costs the bed nothing."""

    def __init__(
        self,
        lock: threading.RLock,
        path: Callable[[], SignalPath | None],
        sensors: Callable[[], RecentBlocks] | None = None,
    ) -> None:
        """With ``sensors``, the channels that are no leads follow the signals in each frame."""
        self._lock = lock
        self._current_path = path
        self._sensors = sensors
        self._path: SignalPath | None = None
        self._filter: Filter | None = None
        self._position = 0

    def has_news(self) -> bool:
        path = self._current_path()
        if path is None:
            return False
        return path is not self._path or path.due - self._position >= _thinning(path.layout)

    def next_frame(self) -> dict[str, Any] | None:
        """What has been cleaned since the last frame, beside the same stretch filtered only, bad leads included."""
        if not self._lock.acquire(timeout=0.5):
            return None
        try:
            path = self._current_path()
            if path is None:
                return None
            oldest = max(path.due - round(BACKLOG_S * path.layout.rate_hz), 0)
            if self._filter is None or path is not self._path or self._position < oldest:
                self._path = path
                self._filter = _display_filter(path)
                self._position = oldest
            start = self._position
            stop = path.due - (path.due - start) % _thinning(path.layout)
            self._position = stop
            raw = path.raw.read(start, stop)
            cleaned = path.cleaned.read(start, stop)
            cleaning = _cleaning_report(path)
        finally:
            self._lock.release()
        if stop == start:
            return None
        frame = _frame(path.layout, start, filtered=self._filter.process(path.derive(raw)), cleaned=cleaned)
        frame["cleaning"] = cleaning
        if self._sensors:
            _add_sensors(frame, self._sensors(), path.layout, start, stop)
        return frame


def stored_epoch(stored: StoredNight, epoch: int) -> dict[str, Any]:
    """An epoch as a scorer reads it: filtered, with its eye movements and muscle left in. A gap has no channels."""
    start_s = epoch * EPOCH_S
    blocks = list(stored.blocks(max(start_s - _SETTLE_S, 0.0), start_s + EPOCH_S))
    if not blocks or blocks[-1].end_s <= start_s:
        return {"type": "signal", "t": start_s, "rate_hz": DISPLAY_HZ, "channels": [], "filtered": []}
    layout = blocks[-1].layout
    start = round(start_s * layout.rate_hz)
    settle = round(_SETTLE_S * layout.rate_hz)
    size = round(EPOCH_S * layout.rate_hz) // _thinning(layout) * _thinning(layout)
    path = SignalPath(layout, Processing(clean="none"), start=start)
    leads = gather(blocks, layout, start - settle, start + size)[:, layout.leads]
    filtered = _display_filter(path).process(path.derive(leads))
    return _frame(layout, start, filtered=filtered[settle:])


def thinned(signals_uv: Floats, factor: int) -> list[list[float | None]]:
    """A list for each channel, with None where there is no value. The 35 Hz low-pass and the mean keep aliases out."""
    with np.errstate(over="ignore"):
        return _as_lists(thin(signals_uv, factor).round(1))


def _as_lists(samples: Floats) -> list[list[float | None]]:
    return [[value if math.isfinite(value) else None for value in channel] for channel in samples.T.tolist()]


def _thinning(layout: Layout) -> int:
    return int(layout.rate_hz // DISPLAY_HZ)


def _display_filter(path: SignalPath) -> Filter:
    return Filter(path.sections, len(path.layout.signals), path.layout.rate_hz)


def _cleaning_report(path: SignalPath) -> dict[str, Any]:
    report = path.cleaner.report()
    if path.spatial:
        for lead in report["eeg"]:
            lead["ocular components"] = {"coefficients": [], "at_work": round(float(path.spatial.opening), 2)}
    return report


def _frame(layout: Layout, start: int, **signals_uv: Floats) -> dict[str, Any]:
    return {
        "type": "signal",
        "t": start / layout.rate_hz,
        "rate_hz": layout.rate_hz / _thinning(layout),
        "channels": [{"label": signal.label, "role": layout.role(signal)} for signal in layout.signals],
        **{name: thinned(values, _thinning(layout)) for name, values in signals_uv.items()},
    }


def _add_sensors(frame: dict[str, Any], recent: RecentBlocks, layout: Layout, start: int, stop: int) -> None:
    """They are neither filtered nor cleaned, since a level such as SpO2 has a meaning."""
    columns = [column for column, channel in enumerate(layout.channels) if channel.role == "other"]
    samples = gather(recent.since(start / layout.rate_hz), layout, start, stop)
    lists = _as_lists(thin(samples, _thinning(layout))[:, columns])
    frame["channels"] = [lead | {"unit": "uV"} for lead in frame["channels"]]
    for column in columns:
        channel = layout.channels[column]
        frame["channels"].append({"label": channel.label, "role": "other", "unit": standard_unit(channel.unit)})
    frame["filtered"] += lists
    frame["cleaned"] += lists
