"""The events of a machine's nights: those on its disk, and those of ended nights that still wait for the disk."""

from collections.abc import Mapping
from itertools import islice

from hypnowatch.errors import InputError
from hypnowatch.events import Event
from hypnowatch.live.bed import Bed
from hypnowatch.live.bus import Entry
from hypnowatch.store.folder import DataFolder, night_number

EVENTS_A_PAGE = 500


class PastEvents:
    def __init__(self, folder: DataFolder, beds: Mapping[str, Bed]) -> None:
        self._folder = folder
        self._beds = beds

    def night_ids(self, bed: str) -> list[str]:
        # What is held is asked for first, so that a write in between cannot hide it.
        held = {event.night for event in self._held() if event.bed == bed}
        stored = self._folder.ids(bed)
        return sorted([*stored, *held.difference(stored)], key=night_number)

    def page(self, night: str, after: int) -> list[Entry]:
        held = [event for event in self._held() if event.night == night]
        try:
            with self._folder.open(night) as stored:
                events = list(islice(stored.events(after=after), EVENTS_A_PAGE))
        except InputError:
            if not held:
                raise
            events = []
        events = events or [event for event in held if event.seq > after][:EVENTS_A_PAGE]
        return [Entry.of(event) for event in events]

    def _held(self) -> list[Event]:
        return [event for bed in list(self._beds.values()) for event in bed.recorder.held_of_ended_nights()]
