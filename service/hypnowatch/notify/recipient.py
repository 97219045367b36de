"""Sends what one recipient's outbox has due, on threads of its own, so that a failing recipient delays no other."""

import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from enum import Enum, auto
from typing import Protocol

from hypnowatch.events import Event
from hypnowatch.notify.messages import Message
from hypnowatch.notify.outbox import GATHER_S, Outbox
from hypnowatch.notify.transport import DeliveryError, Transport, attempt
from hypnowatch.notify.wording import Alert
from hypnowatch.status import ChannelStatus

POLL_S = 0.1
SENDERS = 4
"""The outbox gives out one retry at a time, so retries that hang leave threads free for new alerts."""
log = logging.getLogger(__name__)


class Claim(Enum):
    OURS = auto()
    THEIRS = auto()
    DELIVERED = auto()


class AlertClaims(Protocol):
    """Keeps several services that hear the same alerts from all delivering them."""

    def claim(self, notifier: str, alerts: Sequence[Alert]) -> list[Claim]: ...

    def finish(self, notifier: str, alerts: Sequence[Alert]) -> None: ...


class DeliveryHealth:
    """How deliveries to one address are going. Each change is logged once."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.failure: str | None = None
        self.failures = 0

    def failed(self, error: DeliveryError) -> None:
        if str(error) != self.failure:
            log.warning("Cannot deliver to %s: %s.", self.name, error)
        self.failure = str(error)
        self.failures += 1

    def recovered(self) -> None:
        if self.failure:
            log.info("Delivering to %s again.", self.name)
        self.failure = None

    def status(self, *, waiting: int = 0, dropped: int = 0) -> ChannelStatus:
        return ChannelStatus(
            name=self.name, failure=self.failure, failures=self.failures, waiting=waiting, dropped=dropped
        )


class Recipient:
    def __init__(self, name: str, outbox: Outbox, send: Transport, claims: AlertClaims | None) -> None:
        self.name = name
        self._outbox = outbox
        self._send = send
        self._claims = claims
        self._health = DeliveryHealth(name)
        self._changed = threading.Condition()
        """Guards the outbox."""
        self._stopping = False

    def start(self, on_delivered: Callable[[Message], None]) -> None:
        for _ in range(SENDERS):
            threading.Thread(target=self._run, args=(on_delivered,), name="notifier", daemon=True).start()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()

    def offer(self, event: Event) -> None:
        with self._changed:
            self._outbox.offer(event)
            self._changed.notify_all()

    def restore(self, events: Iterable[Event], *, since: datetime) -> None:
        with self._changed:
            self._outbox.restore(events, since=since)
            self._changed.notify_all()

    def status(self) -> ChannelStatus:
        with self._changed:
            return self._health.status(waiting=len(self._outbox), dropped=self._outbox.dropped)

    def send_test(self, message: Message) -> None:
        """Try once. The outcome shows in ``status``."""
        if error := attempt(lambda: self._send(message)):
            self._health.failed(error)

    def _run(self, on_delivered: Callable[[Message], None]) -> None:
        while message := self._next_message():
            if self._claim(message) and self._deliver(message):
                on_delivered(message)

    def _next_message(self) -> Message | None:
        with self._changed:
            while not self._stopping:
                if not self._outbox.retrying:
                    self._health.recovered()
                if message := self._outbox.take():
                    return message
                self._changed.wait(None if self._outbox.idle else POLL_S)
        return None

    def _claim(self, message: Message) -> bool:
        """What another service is delivering stays in the outbox until that is done, in case that service dies."""
        if self._claims is None:
            return True
        claims = self._claims.claim(self.name, message.alerts)
        if set(claims) == {Claim.OURS}:
            return True
        settled = [alert for alert, claim in zip(message.alerts, claims, strict=True) if claim is Claim.DELIVERED]
        with self._changed:
            self._outbox.release(message, settled=settled, wait_s=GATHER_S if Claim.THEIRS in claims else 0.0)
        return False

    def _deliver(self, message: Message) -> bool:
        if error := attempt(lambda: self._send(message)):
            with self._changed:
                self._health.failed(error)
                self._outbox.failed(message, refused=error.refused)
            return False
        if self._claims:
            self._claims.finish(self.name, message.alerts)
        with self._changed:
            self._outbox.delivered(message)
        return True
