"""The rate and the gaps of a file whose samples carry time stamps, as in XDF and CSV."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from hypnowatch.sources.files.stored import Piece
from hypnowatch_dsp.arrays import Floats

RATE_TOLERANCE = 0.05
_WINDOW = 16_384
_MARGIN = 4096
_USUAL_RATES_HZ = (100, 125, 128, 200, 220, 250, 256, 300, 400, 500, 512, 1000, 1024, 2000, 2048, 4000, 4096, 5000)


class Timing:
    """Takes a file's stamps in pieces.

    Stamps are often rounded, or taken when a burst of samples arrived, so one late stamp means nothing. A gap is
    where all later stamps are late too.
    """

    def __init__(self) -> None:
        self.count = 0
        self.first_s: float | None = None
        self.gaps_s: dict[int, float] = {}
        """By the number of the sample that each comes before."""
        self.went_back = False
        self._held: Floats = np.empty(0)
        self._judged = 0  # how many of the held stamps are only there as context
        self._steps, self._stepped_s, self._coarsest_s = 0, 0.0, 0.0
        self._runs = 1

    def take(self, stamps_s: Floats) -> None:
        if self.first_s is None and len(stamps_s) and math.isfinite(stamps_s[0]):
            self.first_s = float(stamps_s[0])
        self.count += len(stamps_s)
        self._held = np.concatenate([self._held, stamps_s])
        while len(self._held) >= self._judged + _WINDOW + _MARGIN:
            stop = self._judged + _WINDOW
            self._judge(stop)
            self._held, self._judged = self._held[stop - _MARGIN :], _MARGIN

    def finish(self) -> None:
        self._judge(len(self._held))
        self._held, self._judged = np.empty(0), 0

    def forget_stamps(self) -> None:
        """Keep only the count, since the stamps turn out to be no seconds."""
        self.gaps_s, self.went_back, self._stepped_s = {}, False, 0.0

    @property
    def rate_hz(self) -> float | None:
        """As measured, or the usual rate that a clock's error and the stamps' rounding could make look like that."""
        if self._stepped_s <= 0:
            return None
        measured_hz = self._steps / self._stepped_s
        nearest_hz = min(_USUAL_RATES_HZ, key=lambda rate_hz: abs(rate_hz - measured_hz))
        doubt = 0.002 + min(self._uncertainty, 0.02)
        return float(nearest_hz if abs(measured_hz / nearest_hz - 1) < doubt else f"{measured_hz:.6g}")

    def contradiction_hz(self, declared_hz: float) -> float | None:
        """The measured rate, if there are enough stamps to be sure that the declared one is wrong."""
        measured_hz = self.rate_hz
        if measured_hz is None:
            return None
        doubt = RATE_TOLERANCE + 2 * self._uncertainty
        return measured_hz if abs(measured_hz / declared_hz - 1) > doubt else None

    def notices(self, name: str, declared_hz: float | None) -> list[str]:
        notices = []
        if declared_hz and (measured_hz := self.contradiction_hz(declared_hz)):
            notices.append(
                f"{name} should be at {declared_hz:g} Hz, but its time stamps show {measured_hz:.4g} Hz, so it is "
                "not staged. Give the true rate with --rate."
            )
        if self.went_back:
            notices.append(f"The time stamps of {name} go back. The samples there are taken to follow without a gap.")
        return notices

    def pieces(self, blocks: Iterable[Floats]) -> Iterator[Piece]:
        """Cut the file's samples, which come as (samples, channels), at the gaps."""
        gaps, done = np.array(list(self.gaps_s), dtype=np.int64), 0
        for block in blocks:
            block = block[: self.count - done]  # the file may have grown since its stamps were read
            within = gaps[slice(*np.searchsorted(gaps, [done + 1, done + len(block)]))] - done
            for start, stop in pairwise([0, *within.tolist(), len(block)]):
                if stop > start:
                    yield Piece(self.gaps_s.get(done + start, 0.0), list(block[start:stop].T))
            done += len(block)

    @property
    def _uncertainty(self) -> float:
        """Of the measured rate, as a share of it: each run of stamps may be out by one burst."""
        return self._runs * self._coarsest_s / self._stepped_s

    def _judge(self, stop: int) -> None:
        stamps_s = self._held[: stop + _MARGIN]
        known = np.flatnonzero(np.abs(stamps_s) < 1e12)
        if len(known) < 3:
            return
        stamps_s = np.interp(np.arange(len(stamps_s)), known, stamps_s[known])
        stamps_s[1:-1] = np.median([stamps_s[:-2], stamps_s[1:-1], stamps_s[2:]], axis=0)  # against a lone wild one
        for end, inner, innermost in ((0, 1, 2), (-1, -2, -3)):
            stamps_s[end] = np.median([stamps_s[end], stamps_s[inner], 3 * stamps_s[inner] - 2 * stamps_s[innermost]])
        steps_s = np.diff(stamps_s)
        if not (steps_s > 0).any():
            return
        coarsest_s = float(np.percentile(steps_s[steps_s > 0], 99.5, method="lower"))
        plain = np.abs(steps_s) <= 3 * coarsest_s
        fresh = slice(max(self._judged - 1, 0), stop - 1)
        self._steps += int(plain[fresh].sum())
        self._runs += int((~plain[fresh]).sum())
        self._stepped_s += float(steps_s[fresh][plain[fresh]].sum())
        self._coarsest_s = max(self._coarsest_s, coarsest_s)
        back = steps_s < -max(3 * coarsest_s, 1.0)
        self.went_back |= bool(back.any())
        period_s = max(float(steps_s[plain].mean()), 0.0)
        lateness_s = np.cumsum(np.r_[0.0, np.where(back, 0.0, steps_s - period_s)])
        lasting_s = np.minimum.accumulate(lateness_s[::-1])[::-1]
        jitter_s = float(np.percentile(lateness_s - lasting_s, 95))
        rises_s = np.diff(lasting_s)[fresh]
        first = self.count - len(self._held) + fresh.start + 1
        for n in np.flatnonzero(rises_s > max(0.75 * period_s, 2 * jitter_s, 1e-4)).tolist():
            self.gaps_s[first + n] = float(rises_s[n])
