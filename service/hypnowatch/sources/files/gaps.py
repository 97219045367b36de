"""The gaps of a CSV or XDF file. A first pass notes where they are, and the samples are cut there as they are read."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from hypnowatch.core.advice import Advised
from hypnowatch.sources.files.stored import Segment
from hypnowatch.sources.timeline import Run
from hypnowatch_dsp.arrays import Floats


class GapIndex:
    def __init__(self) -> None:
        self.count = 0
        self.gaps_s: dict[int, float] = {}
        """By the number of the sample that each comes before."""

    def add(self, runs: Iterable[Run]) -> None:
        for run in runs:
            if run.gap_s:
                self.gaps_s[self.count] = run.gap_s
            self.count += len(run.samples)

    def span_s(self, rate_hz: float) -> float:
        return self.count / rate_hz + sum(self.gaps_s.values())

    def segments(self, blocks: Iterable[Floats]) -> Iterator[Segment]:
        """Cut the file's samples, which come as (samples, channels), at the gaps."""
        gaps = np.array(list(self.gaps_s), dtype=np.int64)
        done = 0
        for block in blocks:
            block = block[: self.count - done]  # the file may have grown since the first pass
            within = gaps[slice(*np.searchsorted(gaps, [done + 1, done + len(block)]))] - done
            for start, stop in pairwise([0, *within.tolist(), len(block)]):
                if stop > start:
                    yield Segment(self.gaps_s.get(done + start, 0.0), block[start:stop].T)
            done += len(block)


def timing_notices(path: Path, rate_hz: float, wrong_rate_hz: float | None, clock_steps: int) -> list[str]:
    notices: list[str] = []
    if wrong_rate_hz:
        fact = f"{path.name} should be at {rate_hz:g} Hz, but its time stamps show {wrong_rate_hz:.4g} Hz."
        notices.append(Advised(f"{fact} It is not staged.", "Give the true rate with --rate."))
    if clock_steps:
        notices.append(f"The time stamps of {path.name} go back. The samples there are taken to follow without a gap.")
    return notices
