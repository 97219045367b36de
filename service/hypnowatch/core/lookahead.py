"""Checks the leads of chunks that the monitor has not had yet, to tell whether they can wait."""

from hypnowatch.core.part import MonitoredPart
from hypnowatch.core.signals import Chunk


class LookAhead:
    """It runs a copy of the lead check, so the monitor's own stays where it is."""

    def __init__(self, part: MonitoredPart) -> None:
        self._part = part
        self._check = part.leads.copy_of_check()

    def is_uneventful(self, chunk: Chunk) -> bool:
        """Take the next chunk. Return whether no lead fails or recovers in it, and it brings nothing but samples."""
        part = self._part
        is_continued = len(chunk.samples) > 0 and not chunk.gap_s and chunk.layout == part.layout
        if not is_continued or part.changes_lead_reports(chunk) or chunk.markers or chunk.wrong_rate_hz is not None:
            return False
        return not self._check.process(part.leads_of(chunk.samples))

    def earliest_flat_s(self) -> float:
        return self._check.samples_to_flat() / self._part.layout.rate_hz
