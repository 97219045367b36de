"""Gaps that a source cannot know of: this process was restarted, or the computer was suspended."""

import time
from collections.abc import Callable
from dataclasses import replace

from hypnowatch.core.signals import Chunk
from hypnowatch.sources import clocks
from hypnowatch.store.format import Block

_STAMPS_AHEAD_S = 12 * 3600.0  # a fast replay
_STAMPS_BEHIND_S = 60.0  # a sender that was held up
_CREDIT_S = 60.0


class Continuity:
    def __init__(self, suspended_s: Callable[[], float] = clocks.suspended_s) -> None:
        self._suspended_s = suspended_s
        self._seen_s = suspended_s()
        self._before_restart: Block | None = None
        self._credit_s, self._credit_until_s = 0.0, 0.0

    def restarted_after(self, block: Block | None) -> None:
        self._before_restart = block

    def mend(self, chunk: Chunk) -> Chunk:
        gap_s, suspended_s = chunk.gap_s, self._suspended_s()
        slept_s, self._seen_s = suspended_s - self._seen_s, suspended_s
        if self._before_restart:
            gap_s, self._before_restart = _gap_since(self._before_restart, chunk), None
        elif slept_s > 1 + gap_s:
            # A sender on another computer will report this same gap once its older samples are through.
            self._credit_s, self._credit_until_s = slept_s - gap_s, time.monotonic() + _CREDIT_S
            gap_s = slept_s
        elif gap_s > self._credit_s / 2 > 0 and time.monotonic() < self._credit_until_s:
            gap_s, self._credit_s = max(gap_s - self._credit_s, 0.0), 0.0
        return chunk if gap_s == chunk.gap_s else replace(chunk, gap_s=gap_s)


def _gap_since(block: Block, chunk: Chunk) -> float:
    """By the sender's stamps if they are from the same clock as before, and otherwise by the wall clock."""
    length_s = len(chunk.samples) / chunk.layout.rate_hz
    by_wall_s = max(time.time() - block.arrived - length_s, 0.0)
    if block.stamp_s is not None and chunk.stamp_s is not None:
        by_stamps_s = chunk.stamp_s - block.stamp_s - length_s
        if max(by_wall_s - _STAMPS_BEHIND_S, -0.5) <= by_stamps_s <= by_wall_s + _STAMPS_AHEAD_S:
            return max(by_stamps_s, 0.0)
    return by_wall_s
