"""Deliveries as part of a night's record: writing them, and reading back what was still owed before a restart."""

import json
import logging
import queue
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta

from hypnowatch.errors import InputError, UnreachableError
from hypnowatch.events import AlarmEvent, DeliveryEvent, Event, parse_event
from hypnowatch.formats.saving import write_atomically
from hypnowatch.live.backend import Backend
from hypnowatch.live.bus import STATION, Entry, NightLog
from hypnowatch.notify.messages import Message
from hypnowatch.sources import clocks
from hypnowatch.store.folder import DataFolder

LOOK_BACK = timedelta(hours=24)
MOST_EARLIER_NIGHTS = 3
RETRY_S = 2.0
VERSION = 1
_TYPES = ("alarm", "open_alarms", "delivery")
log = logging.getLogger(__name__)


class DeliveryRecorder:
    """It has a thread of its own, because a hung disk or a silent bedside must not hold up the next page."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._waiting: queue.SimpleQueue[DeliveryEvent | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="deliveries", daemon=True)
        self._thread.start()

    def add(self, notifier: str, message: Message) -> None:
        """Only urgent alarms are recorded. A station's own belong to no night."""
        if message.bed == STATION:
            return
        alarms = [alert for alert in message.alerts if isinstance(alert, AlarmEvent) and alert.priority == "high"]
        for night, state in dict.fromkeys((alarm.night, alarm.state) for alarm in alarms):
            ids = tuple(alarm.id for alarm in alarms if (alarm.night, alarm.state) == (night, state))
            self._waiting.put(
                DeliveryEvent(night=night, t=0, notifier=notifier, alarms=ids, state=state, urgent=message.urgent)
            )

    def stop(self) -> None:
        self._waiting.put(None)
        self._thread.join(0.2)

    def _run(self) -> None:
        while delivery := self._waiting.get():
            try:
                self._record(delivery)
            except InputError as error:
                log.warning("A delivery to %s is not in the night's record. %s", delivery.notifier, error)
            except Exception:
                log.exception("A delivery to %s is not in the night's record.", delivery.notifier)

    def _record(self, delivery: DeliveryEvent) -> None:
        try:
            self._backend.record_delivery(delivery)
        except UnreachableError:
            raise  # it may have been recorded
        except InputError:
            time.sleep(RETRY_S)  # a night that has just ended takes nothing until its end is stored
            self._backend.record_delivery(delivery)


def owed_since(folder: DataFolder, notifiers: list[str]) -> dict[str, datetime]:
    """By notifier: from when an alarm without a recorded delivery counts as missed.

    That is its first start, so that neither a new notifier nor an upgrade brings a list of old alarms.
    """
    path = folder.path / "notifiers.json"
    now = clocks.now()
    first_starts: dict[str, datetime] = {}
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        stored = json.loads(path.read_bytes())["first_starts"]
        first_starts = {name: datetime.fromisoformat(text).astimezone() for name, text in stored.items()}
    if not first_starts.keys() >= set(notifiers):
        first_starts = dict.fromkeys(notifiers, now) | first_starts
        content = {"version": VERSION, "first_starts": {name: at.isoformat() for name, at in first_starts.items()}}
        with suppress(OSError, InputError):  # a failing disk has its own alarm
            folder.prepare()
            write_atomically(path, [json.dumps(content).encode()])
    return {name: max(first_starts[name], now - LOOK_BACK) for name in notifiers}


def alarm_record(night: NightLog) -> list[Event]:
    """The alarms and deliveries of a night, up to where its snapshot stands."""
    dropped = _parsed(entry for entry in night.urgent if entry.seq <= night.dropped_through)
    still_open = [alarm for alarm in night.state.open_alarms.values() if alarm.seq <= night.dropped_through]
    held = _parsed(entry for entry in night.entries if entry.seq <= night.state.seq)
    by_seq = {event.seq: event for event in (*dropped, *still_open, *held)}
    return [by_seq[seq] for seq in sorted(by_seq)]


def earlier_records(backend: Backend, bed: str, current: str, since: datetime) -> Iterator[list[Event]]:
    """Of each night that a bed had before its current one, the latest first, as far back as ``since``."""
    with suppress(InputError):  # the night is damaged, or its machine does not answer
        earlier = [night for night in backend.night_ids(bed) if night != current]
        for night in reversed(earlier[-MOST_EARLIER_NIGHTS:]):
            entries: list[Entry] = []
            while page := backend.events(night, entries[-1].seq if entries else 0):
                entries += page
            yield _parsed(entries)
            if entries and (parse_event(entries[0].text).time or since) <= since:
                return


def _parsed(entries: Iterable[Entry]) -> list[Event]:
    return [parse_event(entry.text) for entry in entries if entry.type in _TYPES]
