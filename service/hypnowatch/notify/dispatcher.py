"""Runs the configured notifiers and the heartbeat, and hands them the beds' events."""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial

from hypnowatch.config.loading import Config
from hypnowatch.config.notify import HeartbeatSettings
from hypnowatch.events import AlarmEvent, DeliveryEvent, Event, OpenAlarmsEvent
from hypnowatch.live.backend import Backend
from hypnowatch.live.bus import STATION, NightLog
from hypnowatch.notify import record
from hypnowatch.notify.messages import Message
from hypnowatch.notify.notifier import Notifier, notifier_names
from hypnowatch.notify.recipient import AlertClaims, DeliveryHealth, Recipient
from hypnowatch.notify.transport import attempt
from hypnowatch.notify.webhook import request
from hypnowatch.notify.wording import Alert, Update
from hypnowatch.sources import clocks
from hypnowatch.status import ChannelStatus
from hypnowatch.store.folder import DataFolder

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
        """A station passes its ``claims``."""
        self._config = config
        self._at_station = claims is not None
        self._notifiers = [
            Notifier(name, settings, config.public_url, claims)
            for name, settings in zip(notifier_names(config), config.notify, strict=True)
        ]
        self._recipients = [recipient for notifier in self._notifiers for recipient in notifier.recipients]
        self._pinger = Pinger(config.heartbeat) if config.heartbeat else None
        self._lock = threading.Lock()
        self._held_back: list[Event] | None = []
        """Events that come while the outboxes are still being restored from those before them."""

    @contextmanager
    def running(self, backend: Backend) -> Iterator[None]:
        with ExitStack() as stack:
            if self._recipients:
                self._start_recipients(backend, stack)
            if self._pinger:
                stop = threading.Event()
                stack.callback(stop.set)
                _spawn("heartbeat", partial(self._pinger.run, stop, lambda: backend.healthy))
            yield

    def statuses(self, known_beds: Collection[str] = ()) -> list[ChannelStatus]:
        statuses = [notifier.status(known_beds) for notifier in self._notifiers]
        if self._pinger:
            statuses.append(self._pinger.health.status())
        return statuses

    def test(self) -> list[ChannelStatus]:
        """Send a test alert to each recipient and one heartbeat, without retries."""
        for recipient in self._recipients:
            recipient.send_test(_test_message(self._config.public_url))
        if self._pinger:
            self._pinger.ping()
        return self.statuses()

    def _start_recipients(self, backend: Backend, stack: ExitStack) -> None:
        names = [self._recorded_name(recipient) for recipient in self._recipients]
        since = record.owed_since(DataFolder(self._config.data_dir), names)
        logs = stack.enter_context(backend.bus.listening(self._offer))
        alarms_tonight = self._restore_current_nights(logs, since)
        nights = {bed: log.state.night for bed, log in logs.items() if bed != STATION}
        logs.clear()
        recorder = record.DeliveryRecorder(backend)
        stack.callback(recorder.stop)
        for recipient, name in zip(self._recipients, names, strict=True):
            recipient.start(partial(recorder.add, name))
            stack.callback(recipient.stop)
        _spawn("missed alarms", partial(self._restore_earlier_nights, backend, nights, alarms_tonight, since))

    def _restore_current_nights(self, logs: dict[str, NightLog], since: dict[str, datetime]) -> set[str]:
        """Return the ids of their alarms."""
        events = [event for log in logs.values() for event in record.alarm_record(log)]
        self._restore(events, since)
        with self._lock:
            for event in self._held_back or ():
                for recipient in self._recipients:
                    recipient.offer(event)
            self._held_back = None
        return {event.id for event in events if isinstance(event, AlarmEvent)}

    def _restore_earlier_nights(
        self, backend: Backend, nights: dict[str, str], alarms_tonight: set[str], since: dict[str, datetime]
    ) -> None:
        """Only alarms that ended in those nights: the others were carried into the next."""
        for bed, current in nights.items():
            for events in record.earlier_records(backend, bed, current, min(since.values())):
                alarms = [event for event in events if isinstance(event, AlarmEvent)]
                ended = {alarm.id for alarm in alarms if alarm.state == "cleared"} - alarms_tonight
                self._restore([event for event in events if _is_about(event, ended)], since)

    def _restore(self, events: list[Event], since: dict[str, datetime]) -> None:
        for recipient in self._recipients:
            name = self._recorded_name(recipient)
            own = [event for event in events if not isinstance(event, DeliveryEvent) or event.notifier == name]
            recipient.restore(own, since=since[name])

    def _recorded_name(self, recipient: Recipient) -> str:
        """A station and a bedside write to the same night, and their notifiers can have the same name."""
        return f"{recipient.name} {STATION}" if self._at_station else recipient.name

    def _offer(self, event: Event, text: str) -> None:
        if not isinstance(event, Alert | OpenAlarmsEvent):
            return
        with self._lock:
            if self._held_back is not None:
                self._held_back.append(event)
                return
            for recipient in self._recipients:
                recipient.offer(event)


def _is_about(event: Event, alarm_ids: set[str]) -> bool:
    return isinstance(event, DeliveryEvent) or (isinstance(event, AlarmEvent) and event.id in alarm_ids)


def _spawn(name: str, target: Callable[[], None]) -> None:
    threading.Thread(target=target, name=name, daemon=True).start()


def _test_message(public_url: str | None) -> Message:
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
    return Message(alarm.bed, (Update((alarm,), alarm, now),), urgent=True, public_url=public_url)
