"""A station's side of the link: follows the stream and the heartbeats into the roster."""

import asyncio
import json
import logging
import math
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js.api import ConsumerConfig, DeliverPolicy, StreamInfo

from hypnowatch.events import Event, parse_event
from hypnowatch.station import protocol, snapshot
from hypnowatch.station.link import ERRORS, TIMEOUT_S, Link
from hypnowatch.station.roster import Roster
from hypnowatch.store.folder import bed_key

CHECK_S = 0.5
SAVE_EVERY_S = 60.0
SAVE_EVERY_MESSAGES = 20_000
"""A restart reads no more of the stream than came within the shorter of these two."""
log = logging.getLogger(__name__)


class Downlink:
    def __init__(self, link: Link, roster: Roster) -> None:
        self.caught_up = threading.Event()
        self.judged_s = time.monotonic()
        self._link = link
        self._roster = roster
        self._seq = 0
        self._following: Subscription | None = None
        self._stream_created: datetime | None = None
        self._subscribed_with: Client | None = None
        self._behind_at: int | None = None
        """The last message taken when the stream was last seen to be ahead."""
        self._stream_failure: str | None = "not connected yet"

    @property
    def failure(self) -> str | None:
        return self._link.failure or self._stream_failure

    @property
    def catching_up(self) -> bool:
        return not self.caught_up.is_set() and self.failure is None

    async def run(self) -> None:
        self._link.spawn(self._judge())
        self._link.spawn(self._keep_saving())
        async with (
            self._link.subscribed(f"{protocol.STATUS}.*", self._take_heartbeat),
            self._link.subscribed(protocol.ACKNOWLEDGED, self._take_acknowledgement),
        ):
            await self._link.first_connection()
            while True:
                try:
                    await self._check_stream()
                    self._stream_failure = None
                except ERRORS as error:
                    self._stream_failure = self._link.jetstream_failure(error)
                await asyncio.sleep(CHECK_S)

    async def _judge(self) -> None:
        while True:
            self._roster.judge(self.failure, caught_up=self.caught_up.is_set())
            self.judged_s = time.monotonic()
            await asyncio.sleep(CHECK_S / 2)

    async def _keep_saving(self) -> None:
        saved_seq = 0
        saved_s = -math.inf
        is_failing = False
        while True:
            await asyncio.sleep(CHECK_S)
            is_due = time.monotonic() - saved_s > SAVE_EVERY_S or self._seq - saved_seq > SAVE_EVERY_MESSAGES
            if not is_due or self._seq == saved_seq or not self.caught_up.is_set() or self.failure:
                continue
            saved_seq = self._seq
            saved_s = time.monotonic()
            view = snapshot.Snapshot(
                stream_created=self._stream_created, stream_seq=saved_seq, machines=self._roster.saved()
            )
            try:
                await snapshot.save(self._link, view)
                is_failing = False
            except ERRORS as error:
                if not is_failing:
                    reason = self._link.jetstream_failure(error)
                    log.warning("The station cannot save its view, so a restart will be slower: %s.", reason)
                is_failing = True

    async def _restore(self, info: StreamInfo) -> None:
        self._stream_failure = None  # JetStream has answered, so the station's start may wait for this
        saved = await snapshot.load(self._link)
        if saved is None or saved.stream_created != info.created:
            return
        # Another station may have saved since ``info`` was fetched. A stream that is still shorter was put back.
        last_seq = (await self._link.jetstream.stream_info(protocol.STREAM)).state.last_seq
        if saved.stream_seq <= last_seq and self._roster.restore(saved.machines):
            self._seq = saved.stream_seq

    async def _check_stream(self) -> None:
        """Subscribe again whenever the stream is ahead and nothing comes, whatever became of the consumer."""
        if self._stream_failure:
            await self._link.ensure_stream()
        taken = self._seq  # before asking, because newer messages can overtake the answer
        info = await self._link.jetstream.stream_info(protocol.STREAM)
        is_another_stream = info.state.last_seq < taken or info.created != self._stream_created
        if is_another_stream:
            self._seq = 0
            if not self._roster.machines:
                await self._restore(info)
            self._stream_created = info.created
        is_stuck = self._behind_at == self._seq
        if is_another_stream or is_stuck or self._stream_failure or self._subscribed_with is not self._link.client:
            await self._subscribe()
        self._behind_at = self._seq if info.state.last_seq > self._seq else None
        if self._behind_at is None:
            self.caught_up.set()

    async def _subscribe(self) -> None:
        if self._following:
            with suppress(*ERRORS):
                await self._following.unsubscribe()
        if self._seq:
            config = ConsumerConfig(deliver_policy=DeliverPolicy.BY_START_SEQUENCE, opt_start_seq=self._seq + 1)
        else:
            start = datetime.now(UTC) - timedelta(seconds=protocol.LOOK_BACK_S)
            config = ConsumerConfig(deliver_policy=DeliverPolicy.BY_START_TIME, opt_start_time=start)
        self._subscribed_with = self._link.client
        self._following = await self._link.jetstream.subscribe(
            f"{protocol.LOG}.>", cb=self._take_kept, stream=protocol.STREAM, config=config, ordered_consumer=True
        )
        info = await self._link.jetstream.stream_info(protocol.STREAM)
        if not self._seq:
            consumer = await self._following.consumer_info()
            if not consumer.num_pending and not (consumer.delivered and consumer.delivered.consumer_seq):
                self._seq = max(self._seq, info.state.last_seq)  # all that the stream holds is too old

    async def _take_kept(self, message: Msg) -> None:
        kept = message.metadata
        seq = kept.sequence.stream
        if seq <= self._seq:
            return
        self._seq = seq
        try:
            machine, what = message.subject.removeprefix(f"{protocol.LOG}.").split(".")
            if what == "roll":
                self._roster.take_roll(machine, _heartbeat_in(message), kept_as=seq, at=kept.timestamp)
            else:
                name = str(json.loads((message.headers or {})["Hypnowatch-Machine"]))
                self._roster.take_event(machine, name, parse_event(message.data), at=kept.timestamp)
        except (ValueError, KeyError):
            log.warning("Message %d of the stream is not understood, and is skipped.", seq)

    async def _take_heartbeat(self, message: Msg) -> None:
        with suppress(ValueError):
            if self.caught_up.is_set():  # machines that share a name are told apart by their order in the stream
                self._roster.take_roll(message.subject.rpartition(".")[2], _heartbeat_in(message))

    async def _take_acknowledgement(self, message: Msg) -> None:
        with suppress(ValueError, TypeError):
            self._roster.acknowledge(*protocol.unpacked(message.data))


async def read_night(link: Link, machine: str, bed: str, night: str) -> list[Event]:
    """A night's events, as far as the stream still has them."""
    subject = f"{protocol.LOG}.{machine}.{bed_key(bed)}"
    reading = await link.jetstream.subscribe(subject, stream=protocol.STREAM, ordered_consumer=True)
    by_seq = {}
    try:
        info = await reading.consumer_info()
        has_more = bool(info.num_pending or (info.delivered and info.delivered.consumer_seq))
        while has_more:
            message = await reading.next_msg(TIMEOUT_S)
            has_more = message.metadata.num_pending > 0
            if (message.headers or {}).get("Nats-Msg-Id", "").startswith(f"{night}:"):
                with suppress(ValueError):  # it was reported when it came
                    event = parse_event(message.data)
                    by_seq[event.seq] = event
    finally:
        with suppress(*ERRORS):
            await reading.unsubscribe()
    return [by_seq[seq] for seq in sorted(by_seq)]


def _heartbeat_in(message: Msg) -> protocol.Heartbeat:
    return protocol.Heartbeat.model_validate(protocol.unpacked(message.data))
