"""One connection to an LSL outlet. No call on it blocks."""

import weakref
from collections import deque
from typing import Any

import pylsl
import pylsl.util
from numpy.typing import NDArray

from hypnowatch.sources.lsl.description import Description, read_description
from hypnowatch.sources.lsl.finder import Sighting
from hypnowatch_dsp.arrays import Floats

LSL_ERRORS = (pylsl.util.LostError, pylsl.util.TimeoutError, pylsl.util.InternalError)

QUEUE_SAMPLES = 4_000_000
"""liblsl's queues, of all streams together. It takes 16 bytes for each place at once, used or not.

A queue also bounds the sender's, so it alone decides how long a burst can be: hours for a single bed.
"""
QUEUE_BYTES = 512_000_000
"""What those queues may hold when they are full."""
LEAST_QUEUE_S = 120
BACKLOG_BYTES = 256_000_000
PIECE_S = 4.0

sharers: "weakref.WeakSet[object]" = weakref.WeakSet()
"""The streams among which this memory is shared."""


class Inlet:
    """Never reused: liblsl's own recovery can attach to another bed's amplifier, and a reopened inlet stays silent."""

    def __init__(self, sighting: Sighting) -> None:
        self.stream, self._info = sighting.stream, sighting.info
        self.lost = False
        self._inlet: Any = None
        self._shares = max(len(sharers), 1)
        places = min(QUEUE_SAMPLES, QUEUE_BYTES / (64 + 8 * self.stream.channel_count)) / self._shares
        self._open(max(places / self.stream.rate_hz, LEAST_QUEUE_S))
        self._piece = max(round(PIECE_S * self.stream.rate_hz), 1)
        self._backlog: deque[tuple[NDArray[Any], Floats]] = deque()
        self._backlog_bytes = 0

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    def description(self) -> Description | None:
        """None until the sender has answered. Only then may ``fetch`` be called, or it would wait without limit."""
        try:
            description = read_description(self._inlet.info(0.0))
        except pylsl.util.TimeoutError:
            return None
        # A queue is measured in seconds of signal, which a fast replay fills in an instant.
        needed_s = min(30 * description.speed, 12 * 3600, 10 * QUEUE_SAMPLES / description.rate_hz)
        if needed_s > self._queue_s:
            self._open(needed_s)
            return None
        return description

    def fetch(self) -> bool:
        """Empty liblsl's queue, which overflows in silence and is lost with the connection. Return whether any came."""
        came = False
        while not self.lost and self._backlog_bytes < BACKLOG_BYTES / self._shares:
            try:
                values, stamps = self._inlet.pull_chunk(timeout=0.0, max_samples=self._piece, as_numpy=True)
            except LSL_ERRORS:
                self.close()
                break
            if len(stamps):
                came = True
                self._backlog.append((values.copy(), stamps.copy()))  # or each would pin a whole piece's memory
                self._backlog_bytes += values.nbytes + stamps.nbytes
            if len(stamps) < self._piece:
                break
        return came

    def take(self) -> tuple[NDArray[Any], Floats]:
        values, stamps = self._backlog.popleft()
        self._backlog_bytes -= values.nbytes + stamps.nbytes
        return values, stamps

    def close(self) -> None:
        """What was fetched can still be taken."""
        self.lost, self._inlet = True, None  # pylsl disconnects when the last reference goes, and this is the only one

    def _open(self, queue_s: float) -> None:
        self._queue_s = queue_s
        self._inlet = pylsl.StreamInlet(self._info, max_buflen=int(min(queue_s, 1e6)), recover=False)
