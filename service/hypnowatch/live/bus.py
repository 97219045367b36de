"""Hands each event to every listener, and keeps the current nights for those that come late."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hypnowatch.core.nightstate import NightState
from hypnowatch.events import AlarmEvent, DeliveryEvent, Event, OpenAlarmsEvent, StageEvent

STATION = "(station)"
"""The ``bed`` of a station's own alarms. They concern every subscriber, whichever bed it follows."""

Listener = Callable[[Event, str], None]
"""Takes an event and its JSON. It is called on the publisher's thread, so it must return at once."""


class Entry(NamedTuple):
    """An event as it is kept and sent, at a fraction of the memory that the object takes."""

    seq: int
    type: str
    text: str

    @classmethod
    def of(cls, event: Event) -> "Entry":
        return cls(event.seq, event.type, event.model_dump_json())


@dataclass
class NightLog:
    state: NightState
    entries: list[Entry] = field(default_factory=list)
    runs: list[tuple[str, int]] = field(default_factory=list)
    """The hypnogram, as stages and how many epochs each lasted."""
    urgent: list[Entry] = field(default_factory=list)
    """The urgent alarms and their deliveries. These are never dropped, since notifiers start from them."""
    dropped_through: int = 0
    """The ``seq`` up to which ``entries`` no longer holds the night."""

    def add(self, event: Event) -> Entry:
        entry = Entry.of(event)
        self.state.add(event)
        self.entries.append(entry)
        match event:
            case StageEvent():
                continues = bool(self.runs) and self.runs[-1][0] == event.stage
                epochs_before = self.runs.pop()[1] if continues else 0
                self.runs.append((event.stage, epochs_before + 1))
            case AlarmEvent(priority="high") | OpenAlarmsEvent() | DeliveryEvent():
                self.urgent.append(entry)
        return entry

    def keep_latest(self, count: int) -> None:
        if (surplus := len(self.entries) - count) > 0:
            self.dropped_through = self.entries[surplus - 1].seq
            self.entries = self.entries[surplus:]  # a new list, since snapshots share the old one

    def snapshot(self) -> "NightLog":
        """Its state stands still. Its entries are shared, and may grow past the state's ``seq``."""
        return replace(self, state=self.state.copy(), runs=self.runs.copy(), urgent=self.urgent.copy())


class EventBus:
    def __init__(self, *, most_entries: int | None = None) -> None:
        """``most_entries`` limits what is held of each bed's night, for an owner that can fetch the rest again."""
        self._most_entries = most_entries
        self._lock = threading.RLock()
        self._logs: dict[str, NightLog] = {}
        self._listeners: list[Listener] = []

    def restore(self, logs: dict[str, NightLog]) -> bool:
        """Take over these beds' logs. That is refused once anyone listens, who would never hear of their events."""
        with self._lock:
            if not self._listeners:
                self._logs |= logs
            return not self._listeners

    def begin(self, bed: str, night: str, earlier: Iterable[Event] = ()) -> None:
        """Make a bed known. ``earlier`` are the events of its night from before a restart."""
        log = NightLog(NightState(night))
        for event in earlier:
            log.add(event)
        with self._lock:
            self._logs[bed] = log

    def publish(self, events: Iterable[Event]) -> None:
        with self._lock:
            for event in events:
                log = self._logs.get(event.bed)
                if log is None or log.state.night != event.night:
                    log = self._logs[event.bed] = NightLog(NightState(event.night))
                text = log.add(event).text
                if self._most_entries and event.bed != STATION:
                    log.keep_latest(self._most_entries)
                for listener in self._listeners:
                    try:
                        listener(event, text)
                    except Exception:  # which must cost neither the other listeners nor the publisher
                        logging.getLogger(__name__).exception("An event could not be passed on")

    def publish_if_current(self, events: Iterable[Event]) -> None:
        """For what is added to a night later. Publishing that after the next night's events would turn the bed back."""
        with self._lock:
            current = {bed: log.state.night for bed, log in self._logs.items()}
            self.publish(event for event in events if current.get(event.bed) == event.night)

    def beds(self) -> list[str]:
        with self._lock:
            return [bed for bed in self._logs if bed != STATION]

    def log(self, bed: str) -> NightLog:
        """As far as it has been published."""
        with self._lock:
            return self._logs[bed].snapshot()

    def station_alarms(self) -> list[AlarmEvent]:
        with self._lock:
            return list(self._logs[STATION].state.open_alarms.values()) if STATION in self._logs else []

    def hypnograms(self) -> dict[str, list[tuple[str, int]]]:
        with self._lock:
            return {bed: log.runs.copy() for bed, log in self._logs.items()}

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[dict[str, NightLog]]:
        """Give a snapshot of each bed's log. The listener gets exactly the events that come after those."""
        with self._lock:
            self._listeners.append(listener)
            logs = {bed: log.snapshot() for bed, log in self._logs.items()}
        try:
            yield logs
        finally:
            with self._lock:
                self._listeners.remove(listener)
