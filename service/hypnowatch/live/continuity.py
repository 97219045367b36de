"""Gaps that a source cannot know of: this process was restarted, or the computer was suspended."""

from dataclasses import replace

from hypnowatch.core.signals import Chunk
from hypnowatch.live.clock import Clock
from hypnowatch.store.format import Block

_REPLAY_AHEAD_S = 12 * 3600.0
_REAL_TIME_AHEAD_S = 60.0
"""As much as a sender may have been held up before the restart. Its stamps are more exact than the wall clock."""
_HELD_UP_S = 60.0
_CREDIT_S = 60.0


class Continuity:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._suspended_s = clock.elapsed_s() - clock.running_s()
        self._before_restart: Block | None = None
        self._credit_s = 0.0
        """Of a suspension that has been counted, and that the sender may still report."""
        self._credit_until_s = 0.0

    def restarted_after(self, block: Block | None) -> None:
        self._before_restart = block

    def add_missed_gap(self, chunk: Chunk) -> Chunk:
        running_s = self._clock.running_s()
        suspended_s = self._clock.elapsed_s() - running_s
        slept_s = suspended_s - self._suspended_s
        self._suspended_s = suspended_s
        gap_s = chunk.gap_s
        if self._before_restart:
            gap_s = self._gap_since(self._before_restart, chunk)
            self._before_restart = None
        elif slept_s > 1 + gap_s:
            # A sender on another computer will report this same gap once its older samples are through.
            self._credit_s = slept_s - gap_s
            self._credit_until_s = running_s + _CREDIT_S
            gap_s = slept_s
        elif gap_s > self._credit_s / 2 > 0 and running_s < self._credit_until_s:
            gap_s = max(gap_s - self._credit_s, 0.0)
            self._credit_s = 0.0
        return chunk if gap_s == chunk.gap_s else replace(chunk, gap_s=gap_s)

    def _gap_since(self, block: Block, chunk: Chunk) -> float:
        """By the sender's stamps if they are from the same clock as before, and otherwise by the wall clock."""
        length_s = len(chunk.samples) / chunk.layout.rate_hz
        by_wall_s = max(self._clock.unix_s() - block.arrived - length_s, 0.0)
        if block.stamp_s is None or chunk.stamp_s is None:
            return by_wall_s
        by_stamps_s = chunk.stamp_s - block.stamp_s - length_s
        shortest_s = max(by_wall_s - _HELD_UP_S, -0.5)
        longest_s = by_wall_s + (_REAL_TIME_AHEAD_S if chunk.real_time else _REPLAY_AHEAD_S)
        return max(by_stamps_s, 0.0) if shortest_s <= by_stamps_s <= longest_s else by_wall_s
