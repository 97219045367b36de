"""Adds an event to any night: one that a bed still holds, or one that is only on disk."""

import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing

from hypnowatch.core.journal import Journal
from hypnowatch.errors import InputError
from hypnowatch.events import Event, StageEvent
from hypnowatch.live.bed import Bed
from hypnowatch.live.bus import EventBus
from hypnowatch.sources import clocks
from hypnowatch.store.folder import DataFolder
from hypnowatch.store.writer import NightWriter

BuildEvent = Callable[[StageEvent | None, float], Event]
"""Makes the event from the night's latest stage and its present ``t``. It may refuse with ``InputError``."""

_STORING_S = 1.5
_POLL_S = 0.005


class NightAmender:
    def __init__(self, folder: DataFolder, bus: EventBus, beds: Mapping[str, Bed]) -> None:
        self._folder = folder
        self._bus = bus
        self._beds = beds
        self.lock = threading.Lock()
        """Held while a stored night is written to, and while beds are added or taken away."""

    def append(self, night: str, build: BuildEvent) -> int:
        """Return the event's ``seq``. Unless the disk is failing, it can then be read from the stored night."""
        with self.lock:
            holder = next((bed for bed in self._beds.values() if bed.night.id == night), None)
            seq = self._append_to_held(holder, night, build) if holder else None
            if holder is None or seq is None:
                return self._append_to_stored(night, build)
        deadline_s = time.monotonic() + _STORING_S
        while self._is_unsent(holder.name, night, seq) and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
        return seq

    def _append_to_held(self, bed: Bed, night: str, build: BuildEvent) -> int | None:
        """Return None if the bed has just gone on to its next night."""
        with bed.reached():
            if bed.night.id != night:
                return None
            (event,) = bed.night.emit([build(bed.night.state.stage, bed.night.t)])
            return event.seq

    def _is_unsent(self, bed: str, night: str, seq: int) -> bool:
        sent = self._bus.log(bed).state
        return sent.night == night and sent.seq < seq

    def _append_to_stored(self, night: str, build: BuildEvent) -> int:
        with self._folder.open(night) as stored, ExitStack() as held:
            name = stored.header.bed
            if name in self._beds and self._beds[name].recorder.holds_events(night):
                raise InputError("The end of that night is not stored yet. Check the disk, and try again.")
            earlier = list(stored.events())
            if stored.damaged or not earlier:
                raise InputError("The night is damaged, so nothing is written to it. Export it instead.")
            if not stored.summary().ended:
                held.enter_context(self._folder.claim(name))
            latest_stage = next((event for event in reversed(earlier) if isinstance(event, StageEvent)), None)
            journal = Journal(bed=name, night=night, seq=earlier[-1].seq)
            stamped = journal.stamp([build(latest_stage, earlier[-1].t)], clocks.now())
            writer = held.enter_context(closing(NightWriter(stored.path)))
            try:
                writer.write([], stamped)
            except OSError as error:
                raise InputError(f"The change was not stored: {error}. Check the disk.") from None
            self._bus.publish_if_current(stamped)
            return journal.seq
