"""Turns the rows of a live table, from a followed file or from a board, into chunks."""

from contextlib import suppress

import numpy as np
from pydantic import ValidationError

from hypnowatch.channels import ChannelDetector, Interpretation, MastoidMemory
from hypnowatch.core.signals import Chunk, SourceMemory
from hypnowatch.formats.csv_rows import Rows
from hypnowatch.sources.csv.timing import RowTimeline


class RowIntake:
    """Checks the channels against the first rows, scales them to microvolts, and marks the gaps."""

    def __init__(
        self, declared: Interpretation, rate_hz: float, timeline: RowTimeline, memory: SourceMemory | None
    ) -> None:
        """``memory`` is that of an earlier intake of the same night. Raises if the channels cannot be monitored."""
        self.timeline = timeline
        self.interpretation = declared
        self._layout = declared.layout(rate_hz)
        self._mastoids = _mastoids_in(memory)
        self.memory = _as_memory(self._mastoids)
        self._detector = ChannelDetector(declared, rate_hz, memory=self._mastoids)
        self._held = Rows(np.empty((0, len(declared.channels))), np.empty(0), np.empty(0))
        """The rows that the detector has not given back yet."""

    def take(self, rows: Rows, wall_s: float, *, flush: bool) -> list[Chunk]:
        samples_uv = self._detector.take(rows.values, flush=flush)
        rows = self._held.join(rows)
        self._held = rows.cut(slice(len(samples_uv), None))
        ready = rows.cut(slice(len(samples_uv)))._replace(values=samples_uv)
        self._follow_detector()
        return [
            Chunk(self._layout, run.samples, run.gap_s, self.timeline.wrong_rate_hz, source_memory=self.memory)
            for run in self.timeline.place(ready, wall_s, flush=flush)
        ]

    def _follow_detector(self) -> None:
        if self._detector.interpretation is not self.interpretation:
            self.interpretation = self._detector.interpretation
            self._layout = self.interpretation.layout(self._layout.rate_hz)
        if self._detector.memory != self._mastoids:
            self._mastoids = self._detector.memory
            self.memory = _as_memory(self._mastoids)


def _as_memory(mastoids: MastoidMemory) -> SourceMemory:
    return {"mastoids": mastoids.model_dump(mode="json")}


def _mastoids_in(memory: SourceMemory | None) -> MastoidMemory:
    with suppress(ValidationError):  # the night may have begun with another kind of source
        return MastoidMemory.model_validate((memory or {}).get("mastoids"))
    return MastoidMemory()
