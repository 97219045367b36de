"""Settles which of several stations delivers an alert. In doubt it is delivered twice, rather than not at all."""

import hashlib
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from nats.js.errors import BucketNotFoundError, KeyNotFoundError, KeyWrongLastSequenceError
from nats.js.kv import KeyValue

from hypnowatch.events import AlarmEvent
from hypnowatch.notify.recipient import Claim
from hypnowatch.notify.wording import Alert
from hypnowatch.station import protocol
from hypnowatch.station.link import ERRORS, Link

TAKE_OVER_S = 20.0
"""A station that has not delivered what it claimed within this time is assumed to be dead or cut off."""
_DELIVERED = b"done"


class NatsAlertClaims:
    def __init__(self, link: Link, catching_up: Callable[[], bool]) -> None:
        self._link = link
        self._catching_up = catching_up
        self._station_id = secrets.token_hex(8).encode()
        self._bucket: KeyValue | None = None
        self._bucket_connection = 0
        self._first_seen: dict[str, tuple[int | None, float]] = {}
        """By key: the revision of another station's claim, and when it was first seen."""

    def claim(self, notifier: str, alerts: Sequence[Alert]) -> list[Claim]:
        if self._catching_up():  # the rest of the stream may say that these are long over
            return [Claim.THEIRS] * len(alerts)
        if self._link.client.is_connected:
            try:
                return self._link.submit(self._claim_all([_key(notifier, alert) for alert in alerts])).result()
            except ERRORS:
                self._bucket = None
        return [Claim.OURS] * len(alerts)

    def finish(self, notifier: str, alerts: Sequence[Alert]) -> None:
        if (bucket := self._bucket) and self._link.client.is_connected:
            with suppress(*ERRORS):
                for alert in alerts:
                    self._link.submit(bucket.put(_key(notifier, alert), _DELIVERED)).result()

    async def _claim_all(self, keys: list[str]) -> list[Claim]:
        """Whoever has the first alert gets the rest too, so that two stations do not send half a message each."""
        if self._bucket is None or self._bucket_connection != self._link.connections:
            self._bucket_connection = self._link.connections
            self._bucket = await self._open()
        bucket = self._bucket
        claims: list[Claim] = []
        for key in keys:
            claims.append(await self._claim(bucket, key, may_take=Claim.THEIRS not in claims))
        return claims

    async def _claim(self, bucket: KeyValue, key: str, *, may_take: bool) -> Claim:
        revision: int | None = 0
        with suppress(KeyNotFoundError):
            held = await bucket.get(key)
            revision = held.revision
            if held.value == _DELIVERED:
                self._first_seen.pop(key, None)
                return Claim.DELIVERED
            if held.value == self._station_id:
                return Claim.OURS
            if not self._is_abandoned(key, revision):
                return Claim.THEIRS
        if not may_take:
            return Claim.THEIRS
        try:
            await bucket.update(key, self._station_id, last=revision)
        except KeyWrongLastSequenceError:
            return Claim.THEIRS
        self._first_seen.pop(key, None)
        return Claim.OURS

    def _is_abandoned(self, key: str, revision: int | None) -> bool:
        if key not in self._first_seen or self._first_seen[key][0] != revision:
            self._first_seen[key] = (revision, time.monotonic())
        return time.monotonic() - self._first_seen[key][1] > TAKE_OVER_S

    async def _open(self) -> KeyValue:
        try:
            return await self._link.jetstream.key_value(protocol.PAGED)
        except BucketNotFoundError:
            return await self._link.jetstream.create_key_value(
                bucket=protocol.PAGED, ttl=protocol.KEEP_S, replicas=self._link.replicas
            )


def _key(notifier: str, alert: Alert) -> str:
    # Each station numbers its own alarms' events, so those go by what they say.
    what = (alert.id, alert.state, alert.repeat) if isinstance(alert, AlarmEvent) else (alert.night, alert.seq)
    return hashlib.sha256(repr((notifier, what)).encode()).hexdigest()[:32]
