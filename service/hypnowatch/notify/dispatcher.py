"""Gives each channel a thread and an outbox of its own, so that a failing one delays nothing else."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, Protocol

from hypnowatch.config.loading import Config
from hypnowatch.config.notify import HeartbeatSettings, NotifySettings
from hypnowatch.events import AlarmEvent, Event, StageAlertEvent
from hypnowatch.live.bus import STATION, EventBus
from hypnowatch.notify.outbox import Alert, Message, Outbox
from hypnowatch.notify.transports import DeliveryError, open_transport, request
from hypnowatch.sources import clocks
from hypnowatch.status import ChannelStatus

GATHER_S = 0.5
"""Leads that fail together make one message."""
FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 30.0
log = logging.getLogger(__name__)


Turn = Literal["ours", "theirs", "done"]


class AlertClaims(Protocol):
    """Keeps several services that hear the same alerts from all delivering them."""

    def claim(self, channel: str, alert: Alert) -> Turn: ...

    def finish(self, channel: str, alert: Alert) -> None: ...


class _Health:
    def __init__(self, name: str) -> None:
        self.name = name
        self.failure: str | None = None
        self.failures = 0

    def attempt(self, deliver: Callable[[], None]) -> bool:
        try:
            deliver()
        except Exception as error:
            failure = str(error) if isinstance(error, DeliveryError) else type(error).__name__
            if failure != self.failure:
                log.warning("Cannot deliver to %s: %s. Trying again.", self.name, failure)
            self.failure, self.failures = failure, self.failures + 1
            return False
        if self.failure:
            log.info("Delivering to %s again.", self.name)
        self.failure = None
        return True


class Channel:
    def __init__(self, settings: NotifySettings, number: int, claims: AlertClaims | None) -> None:
        self.outbox = Outbox()
        self.health = _Health(settings.name or f"{settings.kind} {number}")
        self._settings, self._send, self._claims = settings, open_transport(settings), claims

    def offer(self, event: Event) -> None:
        if self._settings.beds and event.bed not in (*self._settings.beds, STATION):
            return
        if isinstance(event, StageAlertEvent) or (isinstance(event, AlarmEvent) and self._wants(event)):
            self.outbox.put(event)

    def deliver(self, message: Message) -> bool:
        return self.health.attempt(lambda: self._send(message))

    def run(self, stop: threading.Event) -> None:
        wait_s = GATHER_S
        while self.outbox.filled.wait() and not stop.wait(wait_s):
            for message in self.outbox.messages():
                ours = self._our_part(message)
                if ours.alerts and self.deliver(ours):
                    self.outbox.delivered(ours.alerts)
                    self._finish(ours)
            failing = self.health.failure and len(self.outbox)
            wait_s = min(2 * max(wait_s, FIRST_RETRY_S), LONGEST_RETRY_S) if failing else GATHER_S

    def _our_part(self, message: Message) -> Message:
        """What another service is delivering stays in the outbox until it is done, in case that one dies."""
        if self._claims is None:
            return message
        turns = [(alert, self._claims.claim(self.health.name, alert)) for alert in message.alerts]
        self.outbox.delivered(alert for alert, turn in turns if turn == "done")
        return Message(message.bed, tuple(alert for alert, turn in turns if turn == "ours"))

    def _finish(self, message: Message) -> None:
        if self._claims:
            for alert in message.alerts:
                self._claims.finish(self.health.name, alert)

    def _wants(self, alarm: AlarmEvent) -> bool:
        return self._settings.priority == "low" or (alarm.priority == "high" and alarm.state != "acknowledged")


class Dispatcher:
    def __init__(self, config: Config, claims: AlertClaims | None = None) -> None:
        self.channels = [Channel(settings, number, claims) for number, settings in enumerate(config.notify, 1)]
        self._heartbeat, self._heartbeat_health = config.heartbeat, _Health("heartbeat")

    @contextmanager
    def running(self, bus: EventBus, healthy: Callable[[], bool]) -> Iterator[None]:
        stop = threading.Event()
        with bus.listening(lambda event, _: self.offer(event)) as logs:
            # The last process may have ended before it could deliver these.
            for alarm in (alarm for night in logs.values() for alarm in night.state.open_alarms.values()):
                if alarm.state == "escalated":
                    self.offer(alarm)
            logs.clear()
            for channel in self.channels:
                threading.Thread(target=channel.run, args=(stop,), name="notifier", daemon=True).start()
            if self._heartbeat:
                arguments = (self._heartbeat, stop, healthy)
                threading.Thread(target=self._beat, args=arguments, name="heartbeat", daemon=True).start()
            try:
                yield
            finally:
                stop.set()

    def offer(self, event: Event) -> None:
        for channel in self.channels:
            channel.offer(event)

    def statuses(self) -> list[ChannelStatus]:
        boxes = [(channel.health, len(channel.outbox), channel.outbox.dropped) for channel in self.channels]
        boxes += [(self._heartbeat_health, 0, 0)] if self._heartbeat else []
        return [
            ChannelStatus(name=health.name, failure=health.failure, failures=health.failures, waiting=n, dropped=lost)
            for health, n, lost in boxes
        ]

    def test(self) -> list[ChannelStatus]:
        """Send a test alert through each channel and one heartbeat, without retries."""
        alarm = AlarmEvent(
            bed="hypnowatch test",
            night="test",
            t=0,
            time=clocks.now(),
            id="test",
            state="escalated",
            priority="high",
            kind="test",
            channel=None,
            since=0,
            message="This is a test. Urgent alarms will arrive like this.",
        )
        for channel in self.channels:
            channel.deliver(Message(alarm.bed, (alarm,)))
        if self._heartbeat:
            self._ping(self._heartbeat)
        return self.statuses()

    def _beat(self, settings: HeartbeatSettings, stop: threading.Event, healthy: Callable[[], bool]) -> None:
        wait_s = 0.0
        while not stop.wait(wait_s):
            wait_s = settings.every_s if healthy() and self._ping(settings) else min(settings.every_s, 5.0)

    def _ping(self, settings: HeartbeatSettings) -> bool:
        return self._heartbeat_health.attempt(lambda: request("GET", settings.url.get_secret_value(), timeout_s=10))
