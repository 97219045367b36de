"""Decides what one recipient is sent, and when. It has no thread and no I/O, and its clock is passed in."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Protocol

from hypnowatch.config.notify import NotifySettings
from hypnowatch.events import AlarmEvent, Event, StageAlertEvent
from hypnowatch.live.bus import STATION
from hypnowatch.notify.messages import Alert, Message, Update

GATHER_S = 0.5
"""Alerts of one bed that come this close together make one message."""
FRESH_S = 5.0
"""An escalation this recent is sent as urgent even if it has been answered while the message was gathered."""
FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 30.0
MOST_WAITING = 2000


class Clock(Protocol):
    def now(self) -> datetime: ...

    def elapsed_s(self) -> float: ...


@dataclass(eq=False, kw_only=True)
class _Topic:
    """One alarm or one stage alert, from its first event until it is over and the recipient knows."""

    latest: Alert
    began: datetime
    unsent: list[Alert] = field(default_factory=list)
    due_s: float = 0.0
    fresh_until_s: float = 0.0
    failures: int = 0
    batch: int = 0
    """Topics that first failed together share this number, and are retried together."""

    @property
    def is_over(self) -> bool:
        return not isinstance(self.latest, AlarmEvent) or self.latest.state == "cleared"

    def urgent_part(self, now_s: float) -> list[Alert]:
        """The unsent alerts up to the escalation, if that still has to wake somebody."""
        if _is_escalation(self.latest) or now_s < self.fresh_until_s:
            for count, alert in enumerate(self.unsent, 1):
                if _is_escalation(alert):
                    return self.unsent[:count]
        return []


class Outbox:
    """``offer`` it every event, ``take`` each message that is due, and report it as ``delivered`` or ``failed``.

    A new alert is first tried in a message with new alerts only, so nothing older can delay it or get it refused.
    """

    def __init__(self, settings: NotifySettings, clock: Clock, *, most_waiting: int = MOST_WAITING) -> None:
        self.dropped = 0
        self._settings = settings
        self._clock = clock
        self._most_waiting = most_waiting
        self._topics: dict[str, _Topic] = {}
        self._in_flight: dict[Message, list[_Topic]] = {}
        self._batches = itertools.count(1)
        self._last_attempt_failed = False
        self._retry_delay_s = FIRST_RETRY_S
        self._retry_at_s = 0.0

    def __len__(self) -> int:
        return sum(len(topic.unsent) for topic in self._topics.values())

    @property
    def idle(self) -> bool:
        """Whether nothing can become due without a new event."""
        return not any(topic.unsent for topic in self._topics.values())

    @property
    def retrying(self) -> bool:
        return any(topic.failures for topic in self._topics.values())

    def offer(self, event: Event) -> None:
        if not isinstance(event, Alert) or not self._covers(event.bed):
            return
        topic = self._topics.setdefault(_key(event), _Topic(latest=event, began=self._began(event)))
        topic.latest = event
        if self._wants(event):
            self._queue(topic, event)
        self._forget_if_done(topic)

    def restore(self, events: Iterable[Event]) -> None:
        """Take in a night's events from before a restart. Urgent alarms that are still open are sent again."""
        alarms = {event.id: event for event in events if isinstance(event, AlarmEvent)}
        for alarm in filter(_is_escalation, alarms.values()):
            self.offer(alarm)

    def take(self) -> Message | None:
        """The next message that is due. Its alerts stay here until it is reported as delivered."""
        now_s = self._clock.elapsed_s()
        busy = [topic for topics in self._in_flight.values() for topic in topics]
        waiting = [topic for topic in self._topics.values() if topic.unsent and topic not in busy]
        topics = self._first_attempt(waiting, now_s)
        if not topics and not any(topic.failures for topic in busy):
            topics = self._retry(waiting, now_s)
        if not topics:
            return None
        updates = tuple(_update(topic, now_s) for topic in topics)
        message = Message(topics[0].latest.bed, updates, urgent=bool(topics[0].urgent_part(now_s)))
        self._in_flight[message] = topics
        return message

    def delivered(self, message: Message) -> None:
        self._last_attempt_failed = False
        self._retry_soon(0.0)
        self.release(message, settled=message.alerts, wait_s=0.0)

    def failed(self, message: Message, *, refused: bool = False) -> None:
        """``refused``: the recipient works, but does not take this message. Its halves are then retried apart."""
        topics = self._in_flight.pop(message)
        self._last_attempt_failed = True
        if topics[0].failures:
            self._retry_delay_s = min(2 * self._retry_delay_s, LONGEST_RETRY_S)
            self._retry_at_s = self._clock.elapsed_s() + self._retry_delay_s
        else:
            self._start_batch(topics)
            self._retry_soon(FIRST_RETRY_S)
        if refused and len(topics) > 1 and len({topic.batch for topic in topics}) == 1:
            self._start_batch(topics[len(topics) // 2 :])
            self._retry_soon(FIRST_RETRY_S)
        for topic in topics:
            topic.failures += 1
            topic.fresh_until_s = 0.0

    def release(self, message: Message, *, settled: list[Alert], wait_s: float) -> None:
        """Give a message back. Its ``settled`` alerts need no sending, and the others are due after ``wait_s``."""
        for topic in self._in_flight.pop(message):
            topic.unsent = [alert for alert in topic.unsent if alert not in settled]
            topic.due_s = self._clock.elapsed_s() + wait_s
            if not topic.unsent:
                topic.failures = 0
            self._forget_if_done(topic)

    def _covers(self, bed: str) -> bool:
        return not self._settings.beds or bed in (*self._settings.beds, STATION)

    def _wants(self, alert: Alert) -> bool:
        if isinstance(alert, StageAlertEvent) or self._settings.priority == "low":
            return True
        return alert.priority == "high" and alert.state != "acknowledged"

    def _began(self, alert: Alert) -> datetime:
        lasted_s = alert.t - alert.since if isinstance(alert, AlarmEvent) else alert.lasted_s
        return (alert.time or self._clock.now()) - timedelta(seconds=lasted_s)

    def _queue(self, topic: _Topic, alert: Alert) -> None:
        now_s = self._clock.elapsed_s()
        if not topic.unsent:
            topic.due_s = now_s + GATHER_S
        # A reminder replaces the one before it.
        topic.unsent = [earlier for earlier in topic.unsent if _state(earlier) != _state(alert)]
        topic.unsent.append(alert)
        if _is_escalation(alert):
            topic.fresh_until_s = now_s + FRESH_S
            if topic.failures:
                self._retry_soon(GATHER_S)
        if len(self) > self._most_waiting:
            self._drop_least_important()

    def _drop_least_important(self) -> None:
        waiting = [topic for topic in self._topics.values() if topic.unsent]
        topic = min(waiting, key=lambda topic: (not topic.is_over, _is_escalation(topic.latest)))
        self.dropped += len(topic.unsent)
        topic.unsent = []
        topic.failures = 0
        self._forget_if_done(topic)

    def _forget_if_done(self, topic: _Topic) -> None:
        if topic.is_over and not topic.unsent:
            self._topics.pop(_key(topic.latest), None)

    def _first_attempt(self, waiting: list[_Topic], now_s: float) -> list[_Topic]:
        new = [topic for topic in waiting if not topic.failures]
        due = [topic for topic in new if topic.due_s <= now_s]
        if not due:
            return []
        first = min(due, key=lambda topic: not topic.urgent_part(now_s))
        return _sharing_a_message(first, new, now_s)

    def _retry(self, waiting: list[_Topic], now_s: float) -> list[_Topic]:
        """A working recipient gets all that a bed has waiting. A failing one is tried with one batch at a time.

        So a long outage ends in one summary, and a batch that is always refused cannot take the others with it.
        """
        due = [topic for topic in waiting if topic.failures and topic.due_s <= now_s]
        if not due or now_s < self._retry_at_s:
            return []
        if self._last_attempt_failed:
            first = min(due, key=lambda topic: (topic.failures, not topic.urgent_part(now_s)))
            due = [topic for topic in due if topic.batch == first.batch]
        else:
            first = min(due, key=lambda topic: not topic.urgent_part(now_s))
        return _sharing_a_message(first, due, now_s)

    def _start_batch(self, topics: list[_Topic]) -> None:
        batch = next(self._batches)
        for topic in topics:
            topic.batch = batch

    def _retry_soon(self, delay_s: float) -> None:
        self._retry_delay_s = FIRST_RETRY_S
        self._retry_at_s = self._clock.elapsed_s() + delay_s


def _sharing_a_message(first: _Topic, topics: list[_Topic], now_s: float) -> list[_Topic]:
    """Those of the same bed and the same urgency."""
    urgent = bool(first.urgent_part(now_s))
    same_bed = [topic for topic in topics if topic.latest.bed == first.latest.bed]
    return [topic for topic in same_bed if bool(topic.urgent_part(now_s)) == urgent]


def _update(topic: _Topic, now_s: float) -> Update:
    if urgent := topic.urgent_part(now_s):
        return Update(tuple(urgent), urgent[-1], topic.began)
    return Update(tuple(topic.unsent), topic.latest, topic.began)


def _key(alert: Alert) -> str:
    return alert.id if isinstance(alert, AlarmEvent) else f"{alert.night}:{alert.seq}"


def _state(alert: Alert) -> str | None:
    return alert.state if isinstance(alert, AlarmEvent) else None


def _is_escalation(alert: Alert) -> bool:
    return _state(alert) == "escalated"
