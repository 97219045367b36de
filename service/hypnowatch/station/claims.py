"""Settles which of several stations delivers an alert. In doubt it is delivered twice, rather than not at all."""

import hashlib
import secrets
import time
from contextlib import suppress

from nats.js.errors import BucketNotFoundError, KeyWrongLastSequenceError
from nats.js.kv import KeyValue

from hypnowatch.events import AlarmEvent
from hypnowatch.notify.dispatcher import Turn
from hypnowatch.notify.outbox import Alert
from hypnowatch.station import protocol
from hypnowatch.station.link import ERRORS, Link

TAKE_OVER_S = 20.0
"""A station that has not delivered what it claimed within this time is taken for dead, or for cut off."""
_DONE = b"done"


class NatsAlertClaims:
    def __init__(self, link: Link) -> None:
        self._link, self._own = link, secrets.token_hex(8).encode()
        self._bucket: KeyValue | None = None
        self._waiting: dict[str, tuple[int | None, float]] = {}

    def claim(self, channel: str, alert: Alert) -> Turn:
        try:
            return (
                self._link.submit(self._claim(_key(channel, alert))).result()
                if self._link.client.is_connected
                else "ours"
            )
        except KeyWrongLastSequenceError:
            return "theirs"
        except ERRORS:
            self._bucket = None
            return "ours"

    def finish(self, channel: str, alert: Alert) -> None:
        if self._bucket and self._link.client.is_connected:
            with suppress(*ERRORS):
                self._link.submit(self._bucket.put(_key(channel, alert), _DONE)).result()

    async def _claim(self, key: str) -> Turn:
        bucket = self._bucket = self._bucket or await self._open()
        with suppress(KeyWrongLastSequenceError):
            await bucket.update(key, self._own, last=0)
            return "ours"
        held = await bucket.get(key)
        revision, since_s = self._waiting.pop(key, (None, 0.0))
        if held.value in (_DONE, self._own):
            return "done" if held.value == _DONE else "ours"
        if revision == held.revision and time.monotonic() - since_s > TAKE_OVER_S:
            await bucket.update(key, self._own, last=revision)
            return "ours"
        self._waiting[key] = held.revision, since_s if revision == held.revision else time.monotonic()
        return "theirs"

    async def _open(self) -> KeyValue:
        try:
            return await self._link.jetstream.key_value(protocol.PAGED)
        except BucketNotFoundError:
            return await self._link.jetstream.create_key_value(
                bucket=protocol.PAGED, ttl=protocol.KEEP_S, replicas=self._link.replicas
            )


def _key(channel: str, alert: Alert) -> str:
    # Each station numbers its own alarms' events, so those go by what they say.
    what = (alert.id, alert.state, alert.repeat) if isinstance(alert, AlarmEvent) else (alert.night, alert.seq)
    return hashlib.sha256(repr((channel, what)).encode()).hexdigest()[:32]
