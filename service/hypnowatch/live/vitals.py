"""How a bed's own thread is doing. That thread writes these; the supervisor and the metrics read them."""

import time

from hypnowatch.status import Flow

STALLED_S = 5.0
LAGGING_S = 3.0
_SMALL_CHUNK_S = 0.75


class Vitals:
    def __init__(self) -> None:
        self.looped_s: float | None = None
        self.sample_s: float | None = None
        self.gaps, self.gap_s, self.samples = 0, 0.0, 0
        self._drained_s, self._taken_s = time.monotonic(), 0.0

    def note(self, *, samples: int = 0, signal_s: float = 0.0, gap_s: float = 0.0) -> None:
        """One turn of the loop is done."""
        self.looped_s = time.monotonic()
        if samples:
            self.sample_s, self.samples = self.looped_s, self.samples + samples
        if gap_s:
            self.gaps, self.gap_s = self.gaps + 1, self.gap_s + gap_s
        self._taken_s += signal_s
        # A short chunk means that nothing more was waiting. Gaining on the clock means a fast replay, or recovery.
        if signal_s < _SMALL_CHUNK_S or self._taken_s > 2 * (self.looped_s - self._drained_s) + LAGGING_S:
            self._drained_s, self._taken_s = self.looped_s, 0.0

    @property
    def lag_s(self) -> float:
        """For how long samples have been waiting without a break."""
        return 0.0 if self.looped_s is None else time.monotonic() - self._drained_s

    def flow(self) -> Flow:
        age_s = self.sample_s and round(time.monotonic() - self.sample_s, 3)
        lag_s = round(self.lag_s, 3)
        return Flow(sample_age_s=age_s, lag_s=lag_s, samples=self.samples, gaps=self.gaps, gap_s=self.gap_s)

    @property
    def stalled(self) -> bool:
        return self.looped_s is not None and time.monotonic() - self.looped_s > STALLED_S
