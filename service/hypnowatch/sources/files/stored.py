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


class Segment(NamedTuple):
    gap_s: float
    """How much is missing before it."""
    signals: Sequence[Floats] | Floats
    """The same stretch of time of each signal that was asked for. Signals of one rate may be the rows of an array."""


class Moments:
    """The mean and standard deviation of a signal's finite values, which are added piece by piece."""

    def __init__(self) -> None:
        self.count = 0
        self.mean = 0.0
        self._squares = 0.0

    @property
    def sd(self) -> float:
        return math.sqrt(self._squares / self.count) if self.count else math.nan

    def add(self, signal: Floats) -> None:
        """Pools each piece's own moments: a plain sum of squares would lose microvolts on an offset of millivolts."""
        values = signal[np.isfinite(signal)]
        if not len(values):
            return
        share = len(values) / (self.count + len(values))
        with np.errstate(over="ignore", invalid="ignore"):
            shift = values.mean() - self.mean
            self._squares += float(len(values) * values.var() + shift**2 * self.count * share)
            self.mean += float(shift * share)
        self.count += len(values)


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
    read: Callable[[Sequence[int]], Iterator[Segment]]
    """Reads these channels from the beginning, a few megabytes at a time."""

    def moments(self) -> list[Moments | None]:
        """Of each channel, over all its finite values. None if it has none."""
        moments = [Moments() for _ in self.channels]
        for segment in self.read(range(len(self.channels))):
            for pooled, signal in zip(moments, segment.signals, strict=True):
                pooled.add(signal)
        return [pooled if math.isfinite(pooled.sd) else None for pooled in moments]
