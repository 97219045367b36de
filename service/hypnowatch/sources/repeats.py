"""Samples that a sender sends twice. They look like signal, but are not."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from hypnowatch.sources.timeline import Run
from hypnowatch_dsp.arrays import Floats

RESEND_S = 2.0


class Resends:
    """Drops a sample that comes again with the same stamp and the same values."""

    def __init__(self) -> None:
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=64)
        self._newest_s = -np.inf

    def drop(self, samples: Floats, stamps: Floats) -> tuple[Floats, Floats]:
        if len(stamps) and (stamps[0] < self._newest_s or (stamps[1:] < stamps[:-1]).any()):
            keep = self._are_new(samples, stamps)
            samples = samples[keep]
            stamps = stamps[keep]
        if len(stamps):
            self._newest_s = float(stamps[-1])
            self._recent.append((samples, stamps))
            while self._recent[0][1][-1] < self._newest_s - RESEND_S:
                self._recent.popleft()
        return samples, stamps

    def _are_new(self, samples: Floats, stamps: Floats) -> list[bool]:
        all_stamps = np.concatenate([*(earlier for _, earlier in self._recent), stamps])
        _, firsts, which = np.unique(all_stamps, return_index=True, return_inverse=True)
        own = np.arange(len(all_stamps) - len(stamps), len(all_stamps))
        originals = firsts[which[own]]
        # Senders that round their stamps give one stamp to several samples in a row. Those are not resent.
        suspect = (originals < own) & (all_stamps[own - 1] != stamps)
        if suspect.any():
            all_samples = np.concatenate([*(earlier for earlier, _ in self._recent), samples])
            suspect &= (all_samples[originals] == samples).all(axis=1)
        keep: list[bool] = (~suspect).tolist()
        return keep


class Padding:
    """Turns back into gaps the lost packets that a sender fills by repeating its last few samples."""

    def __init__(self, period: int, rate_hz: float) -> None:
        self._period = period
        self._rate_hz = rate_hz
        self._tail: Floats | None = None
        self._missing_s = 0.0

    def strip(self, run: Run) -> Iterator[Run]:
        tail = np.full((self._period, run.samples.shape[1]), np.nan) if self._tail is None else self._tail
        joined = np.concatenate([tail, run.samples])
        self._tail = joined[-self._period :]
        # Leads that stand still repeat themselves too, and are for the lead check to report.
        moving = (run.samples != joined[self._period - 1 : -1]).any(axis=1)
        padded = (run.samples == joined[: -self._period]).all(axis=1) & moving
        self._missing_s += run.gap_s
        edges = np.flatnonzero(np.diff(padded)) + 1
        for start, piece in zip((0, *edges), np.split(run.samples, edges), strict=True):
            if padded[start]:
                self._missing_s += len(piece) / self._rate_hz
            else:
                yield Run(self._missing_s, piece)
                self._missing_s = 0.0
