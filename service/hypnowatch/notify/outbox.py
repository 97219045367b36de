"""Decides what one recipient is sent, and when. It has no thread and no I/O, and its clock is passed in."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from hypnowatch.client import OpenAlarms
from hypnowatch.config.notify import NotifySettings, names_bed
from hypnowatch.events import AlarmEvent, DeliveryEvent, Event, StageAlertEvent
from hypnowatch.live.bus import STATION
from hypnowatch.live.clock import Clock
from hypnowatch.notify.messages import Message
from hypnowatch.notify.wording import Alert, Update

GATHER_S = 0.5
"""Alerts of one bed that come this close together make one message."""
GATHER_CLEARING_S = 10.0
"""The clearing of a lead waits this long for the other leads of its group."""
FRESH_S = 5.0
"""An escalation this recent is sent as urgent even if it has been answered while the message was gathered."""
REMINDER_GAP_S = 5.0
"""A tier that has just been called is not reminded at once, as it would be if ``after_s`` is ``repeat_after_s``."""
FIRST_RETRY_S = 1.0
LONGEST_RETRY_S = 30.0
MOST_WAITING = 2000


@dataclass
class _Ringing:
    """A stretch in which an alarm is urgent, and neither acknowledged nor paused."""

    first: Alert
    since_s: float
    tier_called_s: float | None = None


@dataclass(eq=False, kw_only=True)
class _Topic:
    """One alarm or one stage alert, from its first event until it is over and the recipient knows."""

    latest: Alert
    began: datetime
    ringing: _Ringing | None = None
    tier_was_called: bool = False
    unsent: list[Alert] = field(default_factory=list)
    due_s: float = 0.0
    fresh_until_s: float = 0.0
    failures: int = 0
    batch: int = 0
    """Topics that first failed together share this number, and are retried together."""

    @property
    def is_over(self) -> bool:
        return _state(self.latest) in ("cleared", None)

    @property
    def group(self) -> str | None:
        return self.latest.group if isinstance(self.latest, AlarmEvent) else None

    def note(self, alert: Alert, at_s: float) -> None:
        self.latest = alert
        if _is_escalation(alert):
            self.ringing = self.ringing or _Ringing(alert, at_s)
        else:
            self.ringing = None

    def urgent_part(self, now_s: float) -> list[Alert]:
        """The unsent alerts up to the escalation, if that still has to wake somebody."""
        if self.ringing or now_s < self.fresh_until_s:
            for count, alert in enumerate(self.unsent, 1):
                if _is_escalation(alert):
                    return self.unsent[:count]
        return []


class Outbox:
    """``offer`` it every event, ``take`` each message that is due, and report it as ``delivered`` or ``failed``.

    A new alert is first tried in a message with new alerts only, so nothing older can delay it or get it refused.
    """

    def __init__(
        self, settings: NotifySettings, clock: Clock, *, public_url: str | None = None, most_waiting: int = MOST_WAITING
    ) -> None:
        self.dropped = 0
        self._settings = settings
        self._clock = clock
        self._public_url = public_url
        self._most_waiting = most_waiting
        self._open_alarms = OpenAlarms()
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
        return not any(topic.unsent or self._tier_due_s(topic) is not None for topic in self._topics.values())

    @property
    def retrying(self) -> bool:
        return any(topic.failures for topic in self._topics.values())

    def offer(self, event: Event) -> None:
        if self._covers(event.bed):
            for each in self._open_alarms.follow(event):
                if isinstance(each, Alert):
                    self._note(each)

    def restore(self, events: Iterable[Event], *, since: datetime | None = None) -> None:
        """Carry on from the events before a restart, among them the deliveries to this recipient.

        It is then owed each ringing alarm that it has not had, and each urgent one that it has missed ``since``.
        """
        known = set(self._topics)
        for event in events:
            if isinstance(event, DeliveryEvent):
                self._note_delivery(event)
            elif not isinstance(event, StageAlertEvent):
                self.offer(event)
        for topic in [topic for key, topic in self._topics.items() if key not in known]:
            is_old = since is not None and (topic.latest.time or since) < since and not topic.ringing
            topic.unsent = [] if is_old else list(filter(_is_urgent, topic.unsent))
            topic.fresh_until_s = 0.0
            self._forget_if_done(topic)

    def take(self) -> Message | None:
        """The next message that is due. Its alerts stay here until it is reported as delivered."""
        now_s = self._clock.elapsed_s()
        for topic in list(self._topics.values()):
            self._call_tier_if_due(topic, now_s)
        busy = [topic for topics in self._in_flight.values() for topic in topics]
        waiting = [topic for topic in self._topics.values() if topic.unsent and topic not in busy]
        topics = self._first_attempt(waiting, now_s)
        if not topics and not any(topic.failures for topic in busy):
            topics = self._retry(waiting, now_s)
        if not topics:
            return None
        updates = tuple(self._update(topic, now_s) for topic in topics)
        urgent = bool(topics[0].urgent_part(now_s))
        message = Message(topics[0].latest.bed, updates, urgent, self._public_url)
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
        done = {id(alert) for alert in settled}  # a reminder may have taken the place of one meanwhile
        for topic in self._in_flight.pop(message):
            topic.unsent = [alert for alert in topic.unsent if id(alert) not in done]
            topic.due_s = self._clock.elapsed_s() + wait_s
            if not topic.unsent:
                topic.failures = 0
            self._forget_if_done(topic)

    def _covers(self, bed: str) -> bool:
        return not self._settings.beds or bed == STATION or any(names_bed(name, bed) for name in self._settings.beds)

    def _note(self, alert: Alert) -> None:
        at_s = self._moment_s(alert)
        topic = self._topics.get(_key(alert))
        is_news = topic is None or not _restates(alert, topic.latest)
        if topic is None:
            topic = self._topics[_key(alert)] = _Topic(latest=alert, began=self._began(alert))
        self._call_tier_if_due(topic, at_s)
        topic.note(alert, at_s)
        if is_news and self._wants(alert) and self._tier_hears(topic, at_s):
            self._queue(topic, alert, at_s)
        self._forget_if_done(topic)

    def _note_delivery(self, delivery: DeliveryEvent) -> None:
        for topic in [self._topics[alarm_id] for alarm_id in delivery.alarms if alarm_id in self._topics]:
            self._call_tier_if_due(topic, self._moment_s(delivery))
            topic.unsent = [alert for alert in topic.unsent if _state(alert) != delivery.state]
            self._forget_if_done(topic)

    def _wants(self, alert: Alert) -> bool:
        if isinstance(alert, StageAlertEvent) or self._settings.priority == "low":
            return True
        return alert.priority == "high" and alert.state != "acknowledged"

    def _tier_hears(self, topic: _Topic, at_s: float) -> bool:
        if not self._settings.after_s:
            return True
        if topic.ringing is None:
            return topic.tier_was_called
        called_s = topic.ringing.tier_called_s
        return called_s is not None and at_s - called_s > REMINDER_GAP_S

    def _tier_due_s(self, topic: _Topic) -> float | None:
        if self._settings.after_s and topic.ringing and topic.ringing.tier_called_s is None:
            return topic.ringing.since_s + self._settings.after_s
        return None

    def _call_tier_if_due(self, topic: _Topic, at_s: float) -> None:
        due_s = self._tier_due_s(topic)
        if topic.ringing and due_s is not None and due_s <= at_s:
            topic.ringing.tier_called_s = due_s
            topic.tier_was_called = True
            # The first escalation and not a reminder, so that two stations claim the same event.
            self._queue(topic, topic.ringing.first, due_s)

    def _moment_s(self, event: Event) -> float:
        """When it happened, on the clock that nobody can set. After a restart or at a station, that may be long ago."""
        age_s = (self._clock.now() - event.time).total_seconds() if event.time else 0.0
        return self._clock.elapsed_s() - max(age_s, 0.0)

    def _began(self, alert: Alert) -> datetime:
        lasted_s = alert.t - alert.since if isinstance(alert, AlarmEvent) else alert.lasted_s
        return (alert.time or self._clock.now()) - timedelta(seconds=lasted_s)

    def _still_open(self, topic: _Topic) -> tuple[str, ...]:
        """The leads of its group whose alarms are open."""
        if topic.group is None:
            return ()
        alarms = [other.latest for other in self._topics.values() if other.group == topic.group and not other.is_over]
        return tuple(alarm.channel for alarm in alarms if isinstance(alarm, AlarmEvent) and alarm.channel)

    def _update(self, topic: _Topic, now_s: float) -> Update:
        if topic.ringing:
            return Update(tuple(topic.unsent), topic.latest, topic.began, unanswered_s=now_s - topic.ringing.since_s)
        if urgent := topic.urgent_part(now_s):
            return Update(tuple(urgent), urgent[-1], topic.began)
        return Update(tuple(topic.unsent), topic.latest, topic.began, still_open=self._still_open(topic))

    def _queue(self, topic: _Topic, alert: Alert, at_s: float) -> None:
        waits_for_group = topic.is_over and self._still_open(topic)
        due_s = self._clock.elapsed_s() + (GATHER_CLEARING_S if waits_for_group else GATHER_S)
        topic.due_s = min(due_s, topic.due_s) if topic.unsent else due_s
        # A reminder replaces the one before it.
        topic.unsent = [earlier for earlier in topic.unsent if _state(earlier) != _state(alert)]
        topic.unsent.append(alert)
        if _is_escalation(alert):
            topic.fresh_until_s = at_s + FRESH_S
            if topic.failures:
                self._retry_soon(GATHER_S)
        if len(self) > self._most_waiting:
            self._drop_least_important()

    def _drop_least_important(self) -> None:
        waiting = [topic for topic in self._topics.values() if topic.unsent]
        topic = min(waiting, key=lambda topic: (not topic.is_over, topic.ringing is not None))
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


def _key(alert: Alert) -> str:
    return alert.id if isinstance(alert, AlarmEvent) else f"{alert.night}:{alert.seq}"


def _state(alert: Alert) -> str | None:
    return alert.state if isinstance(alert, AlarmEvent) else None


def _is_escalation(alert: Alert) -> bool:
    return _state(alert) == "escalated"


def _is_urgent(alert: Alert) -> bool:
    return isinstance(alert, AlarmEvent) and alert.priority == "high"


def _restates(alert: Alert, earlier: Alert) -> bool:
    """A bed states its open alarms again in a new night, and after events may have been lost."""
    if not isinstance(alert, AlarmEvent) or not isinstance(earlier, AlarmEvent):
        return False
    return (alert.state, alert.repeat, alert.paused) == (earlier.state, earlier.repeat, earlier.paused)
