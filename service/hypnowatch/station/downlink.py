"""A station's side of the link: follows the stream and the heartbeats into the roster."""

import asyncio
import json
import logging
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js.api import ConsumerConfig, DeliverPolicy

from hypnowatch.events import parse_event
from hypnowatch.station import protocol
from hypnowatch.station.link import ERRORS, Link
from hypnowatch.station.roster import Roster

LOOK_BACK = timedelta(hours=26)
"""Far enough for the longest night that a bed with the default settings has."""
CHECK_S = 0.5
log = logging.getLogger(__name__)


class Downlink:
    def __init__(self, link: Link, roster: Roster) -> None:
        self.caught_up = threading.Event()
        self.judged_s = time.monotonic()
        self._link, self._roster = link, roster
        self._seq = 0
        self._following: Subscription | None = None
        self._stream_failure: str | None = "JetStream does not answer"

    @property
    def failure(self) -> str | None:
        return self._link.failure or self._stream_failure

    async def run(self) -> None:
        self._link.spawn(self._judge())
        await self._link.connect()
        await self._link.client.subscribe(f"{protocol.STATUS}.*", cb=self._take_heartbeat)
        await self._link.client.subscribe(protocol.ACKNOWLEDGED, cb=self._take_acknowledgement)
        await self._follow()

    async def _judge(self) -> None:
        while True:
            self._roster.judge(self.failure, caught_up=self.caught_up.is_set())
            self.judged_s = time.monotonic()
            await asyncio.sleep(CHECK_S / 2)

    async def _follow(self) -> None:
        """Subscribe anew whenever the stream is ahead and nothing comes, whatever became of the consumer."""
        link, created, behind_at = self._link, None, None
        while True:
            try:
                if self._stream_failure:
                    await link.ensure_stream()
                taken = self._seq  # before asking, because newer messages can overtake the answer
                info = await link.jetstream.stream_info(protocol.STREAM)
                if info.state.last_seq < taken or info.created != created:  # another stream under the same name
                    self._seq, created = 0, info.created
                    await self._subscribe()
                elif self._stream_failure or behind_at == self._seq:
                    await self._subscribe()
                behind_at = self._seq if info.state.last_seq > self._seq else None
                if behind_at is None:
                    self.caught_up.set()
                self._stream_failure = None
            except ERRORS:
                self._stream_failure = "JetStream does not answer"
            await asyncio.sleep(CHECK_S)

    async def _subscribe(self) -> None:
        if self._following:
            with suppress(*ERRORS):
                await self._following.unsubscribe()
        if self._seq:
            config = ConsumerConfig(deliver_policy=DeliverPolicy.BY_START_SEQUENCE, opt_start_seq=self._seq + 1)
        else:
            config = ConsumerConfig(
                deliver_policy=DeliverPolicy.BY_START_TIME, opt_start_time=datetime.now(UTC) - LOOK_BACK
            )
        self._following = await self._link.jetstream.subscribe(
            f"{protocol.LOG}.>", cb=self._take_kept, stream=protocol.STREAM, config=config, ordered_consumer=True
        )
        info = await self._link.jetstream.stream_info(protocol.STREAM)
        if not self._seq:
            consumer = await self._following.consumer_info()
            if not consumer.num_pending and not (consumer.delivered and consumer.delivered.consumer_seq):
                self._seq = max(self._seq, info.state.last_seq)  # all that the stream holds is too old

    async def _take_kept(self, message: Msg) -> None:
        seq = message.metadata.sequence.stream
        if seq <= self._seq:
            return
        self._seq = seq
        try:
            machine, what = message.subject.removeprefix(f"{protocol.LOG}.").split(".")
            if what == "roll":
                self._roster.take_roll(
                    machine, protocol.Heartbeat.model_validate(protocol.unpacked(message.data)), kept_as=seq
                )
            else:
                name = str(json.loads((message.headers or {})["Hypnowatch-Machine"]))
                self._roster.take_event(machine, name, parse_event(message.data))
        except (ValueError, KeyError):
            log.warning("Message %d of the stream is not understood, and is left out.", seq)

    async def _take_heartbeat(self, message: Msg) -> None:
        with suppress(ValueError):
            roll = protocol.Heartbeat.model_validate(protocol.unpacked(message.data))
            if self.caught_up.is_set():  # machines that share a name are told apart by their order in the stream
                self._roster.take_roll(message.subject.rpartition(".")[2], roll)

    async def _take_acknowledgement(self, message: Msg) -> None:
        with suppress(ValueError, TypeError):
            self._roster.acknowledge(*protocol.unpacked(message.data))
