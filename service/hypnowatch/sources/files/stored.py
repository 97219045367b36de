"""A file's signals as they are stored: each in its own unit, at its own rate."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hypnowatch.channels import Declared
from hypnowatch_dsp.arrays import Floats


class Piece(NamedTuple):
    gap_s: float
    """How much is missing before it."""
    signals: Sequence[Floats]
    """The same stretch of time of each signal that was asked for."""


class Moments(NamedTuple):
    mean: float
    sd: float


@dataclass(frozen=True, kw_only=True)
class Stored:
    path: Path
    format: str
    channels: Sequence[Declared]
    corrected: Sequence[Declared] = ()
    """The same channels, where the program that sent them is known to describe them wrongly."""
    rates_hz: Sequence[float]
    start: datetime | None
    duration_s: float
    """The time that samples cover, so without the gaps."""
    gaps_s: Sequence[float]
    wrong_rate_hz: float | None = None
    """The rate that the time stamps show, if it contradicts the declared one."""
    notices: Sequence[str]
    read: Callable[[Sequence[int]], Iterator[Piece]]
    """Reads these channels from the beginning, a few megabytes at a time."""

    def moments(self) -> list[Moments | None]:
        """Of each channel, over all its finite values. None if it has none."""
        count = len(self.channels)
        seen, means, squares = [0] * count, [0.0] * count, [0.0] * count
        with np.errstate(over="ignore", invalid="ignore"):
            for piece in self.read(range(count)):
                for n, signal in enumerate(piece.signals):
                    if len(values := signal[np.isfinite(signal)]):
                        # Pooled piece by piece: a sum of squares would lose microvolts on an offset of millivolts.
                        shift, share = values.mean() - means[n], len(values) / (seen[n] + len(values))
                        squares[n] += len(values) * values.var() + shift**2 * seen[n] * share
                        means[n] += shift * share
                        seen[n] += len(values)
        return [
            Moments(float(mean), math.sqrt(square / n)) if n and math.isfinite(square) else None
            for n, mean, square in zip(seen, means, squares, strict=True)
        ]
