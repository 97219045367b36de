"""A ring buffer that is addressed by sample number."""

import numpy as np

from hypnowatch_dsp.arrays import Floats


class RingBuffer:
    """Holds the latest ``capacity`` samples. Any sample that it does not hold reads as NaN."""

    def __init__(self, capacity: int, channels: int, *, start: int = 0) -> None:
        self._rows = np.empty((capacity, channels))  # untouched, so that its memory is claimed only as it fills
        self._start = start
        self.capacity = capacity
        self.end = start
        """The number of the next sample to be written."""

    def write(self, samples: Floats) -> None:
        count = len(samples)
        at = self.end % self.capacity
        if count <= self.capacity - at:
            self._rows[at : at + count] = samples
        else:
            kept = samples[-self.capacity :]
            at = (at + count - len(kept)) % self.capacity
            head = kept[: self.capacity - at]
            tail = kept[len(head) :]
            self._rows[at : at + len(head)] = head
            self._rows[: len(tail)] = tail
        self.end += count

    def skip(self, count: int) -> None:
        """Pass over samples that never came."""
        self.end += count
        self.erase(self.end - count, slice(None))

    def erase(self, start: int, channels: int | slice) -> None:
        """Replace what was written from sample ``start`` on with NaN."""
        self._rows[np.arange(max(start, self.end - self.capacity), self.end) % self.capacity, channels] = np.nan

    def read(self, start: int, stop: int) -> Floats:
        """Return a copy of the samples from ``start`` up to ``stop``."""
        first = max(start, self._start, self.end - self.capacity)
        last = min(stop, self.end)
        at = first % self.capacity
        holds_all = first == start and last == stop
        if holds_all and at + stop - start <= self.capacity:
            return self._rows[at : at + stop - start].copy()
        samples = np.full((stop - start, self._rows.shape[1]), np.nan)
        if first < last:
            head = self._rows[at : at + last - first]
            samples[first - start :][: len(head)] = head
            samples[first - start + len(head) : last - start] = self._rows[: last - first - len(head)]
        return samples
