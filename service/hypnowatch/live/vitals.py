"""How a bed's processing is doing. The bed writes most of these; the supervisor and the metrics read them."""

import math
from collections.abc import Callable

from hypnowatch.status import Flow

STALLED_S = 5.0
LAGGING_S = 3.0
FAILURE_LASTS_S = 2.0
_SMALL_CHUNK_S = 0.75


class Vitals:
    def __init__(self, now_s: Callable[[], float]) -> None:
        self.looped_at_s: float | None = None
        self.sample_at_s: float | None = None
        self.failed_at_s: float | None = None
        self._now_s = now_s
        self._samples = 0
        self._gaps = 0
        self._gap_s = 0.0
        self._drained_at_s = now_s()
        self._taken_s = 0.0
        self._queued_at_s = -math.inf

    def note(self, *, samples: int = 0, signal_s: float = 0.0, gap_s: float = 0.0) -> None:
        """One turn of the loop is done."""
        now_s = self.looped_at_s = self._now_s()
        if samples:
            self.sample_at_s = now_s
            self._samples += samples
        if gap_s:
            self._gaps += 1
            self._gap_s += gap_s
        self._taken_s += signal_s
        # A short chunk means that nothing more was waiting. Gaining on the clock means a fast replay, or recovery.
        if signal_s < _SMALL_CHUNK_S or self._taken_s > 2 * (now_s - self._drained_at_s) + LAGGING_S:
            self.note_drained()

    def note_drained(self) -> None:
        """No sample is waiting."""
        self._drained_at_s = self._now_s()
        self._taken_s = 0.0

    def note_queued(self) -> None:
        """The bed waits for its turn behind others. It lags by that, but has not stalled."""
        self._queued_at_s = self._now_s()

    def note_failure(self) -> None:
        """Processing has raised an exception."""
        self.failed_at_s = self._now_s()

    def failed_within(self, span_s: float) -> bool:
        return self.failed_at_s is not None and self._now_s() - self.failed_at_s < span_s

    @property
    def lag_s(self) -> float:
        """For how long samples have been waiting without a break."""
        return 0.0 if self.looped_at_s is None else self._now_s() - self._drained_at_s

    @property
    def stalled(self) -> bool:
        if self.failed_within(FAILURE_LASTS_S):
            return True
        return self.looped_at_s is not None and self._now_s() - max(self.looped_at_s, self._queued_at_s) > STALLED_S

    def flow(self) -> Flow:
        return Flow(
            sample_age_s=None if self.sample_at_s is None else round(self._now_s() - self.sample_at_s, 3),
            lag_s=round(self.lag_s, 3),
            samples=self._samples,
            gaps=self._gaps,
            gap_s=self._gap_s,
        )
