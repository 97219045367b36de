"""Runs the configured notifiers and the heartbeat, and hands them the beds' events."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hypnowatch.config.loading import Config
from hypnowatch.config.notify import HeartbeatSettings
from hypnowatch.events import AlarmEvent, Event
from hypnowatch.live.bus import EventBus
from hypnowatch.notify.messages import Alert, Message, Update
from hypnowatch.notify.notifier import AlertClaims, DeliveryHealth, Notifier
from hypnowatch.notify.outbox import Outbox
from hypnowatch.notify.transports import attempt, open_transport, request
from hypnowatch.sources import clocks
from hypnowatch.status import ChannelStatus

PING_TIMEOUT_S = 10.0
PING_RETRY_S = 5.0


class Pinger:
    """Fetches the heartbeat's address while all is well, so that a service elsewhere notices when that stops."""

    def __init__(self, settings: HeartbeatSettings) -> None:
        self.health = DeliveryHealth("heartbeat")
        self._settings = settings

    def run(self, stop: threading.Event, healthy: Callable[[], bool]) -> None:
        wait_s = 0.0
        while not stop.wait(wait_s):
            pinged = healthy() and self.ping()
            wait_s = self._settings.every_s if pinged else min(self._settings.every_s, PING_RETRY_S)

    def ping(self) -> bool:
        url = self._settings.url.get_secret_value()
        if error := attempt(lambda: request("GET", url, timeout_s=PING_TIMEOUT_S)):
            self.health.failed(error)
            return False
        self.health.recovered()
        return True


class Dispatcher:
    def __init__(self, config: Config, claims: AlertClaims | None = None) -> None:
        self._notifiers = [
            Notifier(
                settings.name or f"{settings.kind} {number}", Outbox(settings, clocks), open_transport(settings), claims
            )
            for number, settings in enumerate(config.notify, 1)
        ]
        self._pinger = Pinger(config.heartbeat) if config.heartbeat else None

    @contextmanager
    def running(self, bus: EventBus, healthy: Callable[[], bool]) -> Iterator[None]:
        stop = threading.Event()
        with bus.listening(self._offer) as logs:
            for notifier in self._notifiers:
                for log in logs.values():
                    notifier.restore(log.state.open_alarms.values())
                notifier.start()
            logs.clear()
            if self._pinger:
                threading.Thread(target=self._pinger.run, args=(stop, healthy), name="heartbeat", daemon=True).start()
            try:
                yield
            finally:
                stop.set()
                for notifier in self._notifiers:
                    notifier.stop()

    def statuses(self) -> list[ChannelStatus]:
        statuses = [notifier.status() for notifier in self._notifiers]
        if self._pinger:
            statuses.append(self._pinger.health.status())
        return statuses

    def test(self) -> list[ChannelStatus]:
        """Send a test alert through each notifier and one heartbeat, without retries."""
        for notifier in self._notifiers:
            notifier.send_test(_test_message())
        if self._pinger:
            self._pinger.ping()
        return self.statuses()

    def _offer(self, event: Event, text: str) -> None:
        if isinstance(event, Alert):
            for notifier in self._notifiers:
                notifier.offer(event)


def _test_message() -> Message:
    now = clocks.now()
    alarm = AlarmEvent(
        bed="hypnowatch test",
        night="test",
        t=0,
        time=now,
        id="test",
        state="escalated",
        priority="high",
        kind="test",
        channel=None,
        since=0,
        message="This is a test. Urgent alarms will arrive like this.",
    )
    return Message(alarm.bed, (Update((alarm,), alarm, now),), urgent=True)
