"""Keeps chunks from a monitor while other beds wait for the thread.

Beds that began together end their epochs together, and staging hundreds takes seconds. Their leads cannot wait so long.
"""

import random

from hypnowatch.core.lookahead import LookAhead
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk

HOLD_LIMITS_S = (3.0, 9.0)
"""Each hold has a limit of its own between these, or the beds that reach it would all stage at once after all."""


class HeldChunks:
    def __init__(self) -> None:
        self._chunks: list[Chunk] = []
        self._ahead: LookAhead | None = None
        self._limit_s = 0.0

    def hold(self, chunk: Chunk, monitor: Monitor) -> bool:
        """Keep a costly chunk and those after it, while their leads are as before. Return whether this one is kept."""
        if not self._chunks:
            self._ahead = monitor.look_ahead() if monitor.is_costly(chunk) else None
            self._limit_s = random.uniform(*HOLD_LIMITS_S)
        if self._ahead is None:
            return False
        held_s = sum(len(each.samples) for each in (*self._chunks, chunk)) / chunk.layout.rate_hz
        if held_s > self._limit_s or not self._ahead.is_uneventful(chunk):
            return False
        self._chunks.append(chunk)
        return True

    def earliest_flat_s(self) -> float | None:
        """Counted from the end of what is held, if anything is."""
        return self._ahead.earliest_flat_s() if self._ahead else None

    def release(self) -> list[Chunk]:
        chunks = self._chunks
        self._chunks = []
        self._ahead = None
        return chunks
