"""Hands each event to every listener, and keeps the current nights for those that come late."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from hypnowatch.events import AlarmEvent, Event, StageEvent

Listener = Callable[[Event], None]
"""Called on the publisher's thread, so it must return at once."""


@dataclass
class NightLog:
    night: str
    events: list[Event] = field(default_factory=list)
    open_alarms: dict[str, AlarmEvent] = field(default_factory=dict)
    stage: StageEvent | None = None

    @property
    def seq(self) -> int:
        return self.events[-1].seq if self.events else 0

    def add(self, event: Event) -> None:
        self.events.append(event)
        if isinstance(event, StageEvent):
            self.stage = event
        elif isinstance(event, AlarmEvent):
            self.open_alarms.pop(event.id, None)
            if event.state != "cleared":
                self.open_alarms[event.id] = event


class Hub:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._logs: dict[str, NightLog] = {}
        self._listeners: list[Listener] = []

    def begin(self, bed: str, night: str, earlier: Iterable[Event] = ()) -> None:
        """A bed's current night is now this one. ``earlier`` are its events from before a restart."""
        log = NightLog(night)
        for event in earlier:
            log.add(event)
        with self._lock:
            self._logs[bed] = log

    def publish(self, events: Iterable[Event]) -> None:
        with self._lock:
            for event in events:
                if event.bed not in self._logs or self._logs[event.bed].night != event.night:
                    self._logs[event.bed] = NightLog(event.night)
                self._logs[event.bed].add(event)
                for listener in self._listeners:
                    listener(event)

    def latest(self, bed: str) -> NightLog:
        """A copy of a bed's log that holds only its last event."""
        with self._lock:
            log = self._logs[bed]
            return NightLog(log.night, log.events[-1:], dict(log.open_alarms), log.stage)

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[dict[str, NightLog]]:
        """Give a copy of each bed's log. The listener gets exactly the events that come after those."""
        with self._lock:
            self._listeners.append(listener)
            logs = {
                bed: NightLog(log.night, log.events.copy(), dict(log.open_alarms), log.stage)
                for bed, log in self._logs.items()
            }
        try:
            yield logs
        finally:
            with self._lock:
                self._listeners.remove(listener)
