"""Raw samples for the dashboard, live or from a stored night. The browser derives, filters and draws them."""

import base64
import math
import threading
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np

from hypnowatch.core.signals import Layout
from hypnowatch.live.montage import describe_montage
from hypnowatch.store.format import Block, gather
from hypnowatch.store.reader import StoredNight
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import EPOCH_S

LOWEST_RATE_HZ = 250
"""Faster recordings are thinned to between this rate and twice it, which still holds EMG up to 100 Hz."""
BACKLOG_S = 30
"""A new viewer first gets this much of the past."""
_KEPT_S = BACKLOG_S + 2
_MOST_VALUES_A_FRAME = 100_000


class RecentBlocks:
    """The last half minute of a night, all channels. The bed's thread adds to it while viewers read."""

    def __init__(self) -> None:
        self._blocks: deque[Block] = deque()
        self._lock = threading.Lock()
        self.newest: Block | None = None

    def add(self, block: Block) -> None:
        oldest_s = block.end_s - _KEPT_S
        with self._lock:
            self._blocks.append(block)
            while self._blocks[0].end_s < oldest_s:
                self._blocks.popleft()
        self.newest = block

    def since(self, start_s: float) -> list[Block]:
        """Those that end after a time, the oldest first."""
        with self._lock:
            blocks = list(takewhile(lambda block: block.end_s > start_s, reversed(self._blocks)))
        return blocks[::-1]


class SampleFollower:
    """One viewer's place in a bed's samples. It reads at its own pace, so a slow one costs the bed nothing."""

    def __init__(self, recent: Callable[[], RecentBlocks]) -> None:
        self._current = recent
        self._recent = recent()
        self._position_s = 0.0

    def has_news(self) -> bool:
        recent = self._current()
        if recent is not self._recent:  # another night
            self._recent = recent
            self._position_s = 0.0
        return recent.newest is not None and recent.newest.end_s > self._position_s

    def next_frame(self) -> dict[str, Any] | None:
        newest = self._recent.newest
        if newest is None:
            return None
        layout = newest.layout
        factor = _thinning(layout)
        start_s = max(self._position_s, newest.end_s - BACKLOG_S)
        blocks = [block for block in self._recent.since(start_s) if block.layout == layout]
        if not blocks:
            return None
        first = max(round(start_s * layout.rate_hz), blocks[0].start) // factor
        stop = min(newest.stop // factor, first + _MOST_VALUES_A_FRAME // len(layout.channels))
        if stop <= first:
            return None
        self._position_s = stop * factor / layout.rate_hz
        return _frame(blocks, layout, first, stop)


def stored_samples(stored: StoredNight, epoch: int) -> dict[str, Any]:
    """One epoch in the layout with which it ends. If nothing was recorded in it, the frame has no layout."""
    start_s = epoch * EPOCH_S
    stop_s = start_s + EPOCH_S
    margin_s = 1 / LOWEST_RATE_HZ  # the last thinned sample can reach a little beyond the epoch
    blocks = list(stored.blocks(start_s, stop_s + margin_s))
    inside = [block for block in blocks if block.start_s < stop_s]
    if not inside:
        return {"type": "samples", "layout": None}
    layout = inside[-1].layout
    rate_hz = layout.rate_hz / _thinning(layout)
    return _frame(blocks, layout, math.ceil(start_s * rate_hz), math.ceil(stop_s * rate_hz))


def thin(samples: Floats, factor: int) -> Floats:
    """The mean of every ``factor`` samples."""
    with np.errstate(invalid="ignore", over="ignore"):
        means: Floats = samples.reshape(-1, factor, samples.shape[1]).mean(axis=1)
    return means


def _thinning(layout: Layout) -> int:
    return max(int(layout.rate_hz // LOWEST_RATE_HZ), 1)


def _frame(blocks: list[Block], layout: Layout, first: int, stop: int) -> dict[str, Any]:
    """``first`` and ``stop`` count thinned samples since the night began."""
    factor = _thinning(layout)
    samples = thin(gather(blocks, layout, first * factor, stop * factor), factor)
    with np.errstate(over="ignore"):
        by_channel = samples.T.astype("<f4").tobytes()
    return {
        "type": "samples",
        "layout": {"rate_hz": layout.rate_hz / factor, **describe_montage(layout)},
        "first": first,
        "samples": base64.b64encode(by_channel).decode(),
    }
