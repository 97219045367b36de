"""Weaves the blocks of several waves, which may be lost, repeated or out of order, into rows of samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hypnowatch.sources.intellivue.clock import BLOCK_TICKS
from hypnowatch.sources.intellivue.wire import TICKS_PER_S
from hypnowatch_dsp.arrays import Floats

PATIENCE_S = 0.25
PATIENCE_TICKS = 16 * BLOCK_TICKS
"""A block is lost once a later one has waited that long for it, or the monitor's clock has gone this much further."""
LAG_TICKS = 3 * BLOCK_TICKS
"""How far one wave may run behind the others. A real monitor leaves the last block of some for its next burst."""


class Run(NamedTuple):
    gap_s: float
    samples: Floats


class _Piece(NamedTuple):
    start: int
    stop: int
    values: Floats
    arrived_s: float


class BlockReassembler:
    """Positions are in ticks. Where all waves are missing there is a gap, and where only some are, NaN."""

    def __init__(self) -> None:
        self._pieces: dict[str, dict[int, _Piece]] = {}
        self._end: int | None = None  # of the last row given out
        self._last: dict[str, tuple[int, float]] = {}  # where each wave's last piece stopped, and on what value

    def add(self, name: str, start: int, period_ticks: int, values: Floats, now_s: float) -> None:
        if self._end is None or start + len(values) * period_ticks > self._end:
            piece = _Piece(start, start + len(values) * period_ticks, values, now_s)
            self._pieces.setdefault(name, {}).setdefault(start, piece)

    def take(self, names: Sequence[str], period_ticks: int, now_s: float, *, flush: bool = False) -> list[Run]:
        """The rows that are decided, with a column for each name."""
        waves = [sorted(self._pieces.get(name, {}).values(), key=lambda piece: piece.start) for name in names]
        pieces = [piece for wave in waves for piece in wave]
        if not pieces:
            return []
        end = min(piece.start for piece in pieces) if self._end is None else self._end
        stop = max(piece.stop for piece in pieces)
        if not flush:
            waited = (piece.stop for piece in pieces if now_s - piece.arrived_s >= PATIENCE_S)
            settled = max(stop - PATIENCE_TICKS, max(waited, default=end))
            stop = min(_reach(wave, end, settled) for wave in waves)
        runs = []
        for start, until in _covered(pieces, end, stop):
            if rows := (until - start) // period_ticks:
                columns = [self._column(*wave, start, rows, period_ticks) for wave in zip(names, waves, strict=True)]
                runs.append(Run((start - end) / TICKS_PER_S, np.column_stack(columns)))
                self._end = end = start + rows * period_ticks
        self._pieces = {
            name: {piece.start: piece for piece in wave if piece.stop - max(end, piece.start) >= period_ticks}
            for name, wave in zip(names, waves, strict=True)
        }
        return runs

    def _column(self, name: str, wave: list[_Piece], start: int, rows: int, period_ticks: int) -> Floats:
        column = np.full(rows, np.nan)
        for piece in wave:
            first, size = (piece.start - start) // period_ticks, (piece.stop - piece.start) // period_ticks
            if -size < first < rows:
                values = piece.values if size == len(piece.values) else self._stretch(name, piece, size)
                column[max(first, 0) : first + size] = values[max(-first, 0) : rows - first]
        return column

    def _stretch(self, name: str, piece: _Piece, size: int) -> Floats:
        """Bring a slower wave to the common rate. It is delayed by under one sample, to need none from the future."""
        stop, value = self._last.get(name, (None, 0.0))
        self._last[name] = piece.stop, piece.values[-1]
        known = np.concatenate([[value if stop == piece.start else piece.values[0]], piece.values])
        positions = np.arange(1, size + 1) * len(piece.values) / size
        stretched: Floats = np.interp(positions, np.arange(len(known)), known)
        return stretched


def _reach(wave: list[_Piece], end: int, settled: int) -> int:
    """How far there is nothing more to wait for from this wave."""
    reach = max(end, settled - LAG_TICKS)
    for piece in wave:
        if piece.start > reach and piece.stop > settled:
            break
        reach = max(reach, piece.stop)
    return reach


def _covered(pieces: list[_Piece], start: int, stop: int) -> list[tuple[int, int]]:
    """The stretches between ``start`` and ``stop`` in which some wave has samples."""
    spans: list[tuple[int, int]] = []
    for low, high in sorted((max(piece.start, start), min(piece.stop, stop)) for piece in pieces):
        if spans and low <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(spans[-1][1], high)
        elif low < high:
            spans.append((low, high))
    return spans
