"""A bedside machine's side of the link. The beds never wait for it, and lose nothing while it is down."""

import asyncio
import hashlib
import json
import platform
import secrets
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from nats.js.errors import NotFoundError

from hypnowatch.config.nats import NatsSettings
from hypnowatch.errors import InputError
from hypnowatch.formats.saving import write_atomically
from hypnowatch.live.backlog import Place, events_after
from hypnowatch.live.ward import Ward
from hypnowatch.station import protocol
from hypnowatch.station.answers import Answers
from hypnowatch.station.link import ERRORS, RETRY_S, TIMEOUT_S, Link
from hypnowatch.status import ChannelStatus
from hypnowatch.store.folder import DataFolder, bed_key

ROLL_EVERY_S = 3600.0


class Uplink:
    def __init__(self, ward: Ward, settings: NatsSettings) -> None:
        self._ward, self._link = ward, Link(settings)
        self._name = settings.machine or platform.node()
        self._id = _machine_id(ward.folder, self._name)
        try:
            self._claim = ward.folder.claim(f"\0machine {self._id}")
        except InputError:
            raise InputError("Another hypnowatch here has the same machine name. Set machine under [nats].") from None
        self._news: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._stuck: set[str] = set()
        self._failures = 0

    @contextmanager
    def running(self) -> Iterator[None]:
        self._link.start(self._run())
        try:
            yield
        finally:
            if not any(bed.night.last_block for bed in self._ward.beds.values()):
                with suppress(*ERRORS):
                    self._link.submit(self._keep(self._roll(retired=True))).result(0.3)
            self._link.stop()

    def status(self) -> ChannelStatus:
        failure = self._link.failure or ("JetStream does not take events" if self._stuck else None)
        return ChannelStatus(name="NATS", failure=failure, failures=self._failures)

    async def _run(self) -> None:
        link, loop = self._link, asyncio.get_running_loop()
        await link.connect()
        await link.client.subscribe(f"{protocol.ASK}.{self._id}", cb=Answers(self._ward, link).take)
        with self._ward.bus.listening(lambda event, _: _ring(loop, self._news[event.bed])) as logs:
            logs.clear()
            await self._beat()

    async def _beat(self) -> None:
        link, forwarded = self._link, set[str]()
        kept: tuple[int, int] | None = None
        kept_s = beat_s = time.monotonic()
        while True:
            roll, now_s = self._roll(), time.monotonic()
            # Stations name an outage after the last roll that was kept, so keep a new one after any hiccup.
            if now_s - beat_s > protocol.SILENT_S / 2 or now_s - kept_s > ROLL_EVERY_S:
                kept = None
            beat_s = now_s
            try:
                if link.client.is_connected:
                    await link.client.publish(f"{protocol.STATUS}.{self._id}", protocol.packed(roll))
                await link.client.flush(TIMEOUT_S)  # type: ignore[arg-type]
                if kept != (link.connections, len(roll.beds)):
                    await link.ensure_stream()
                    await self._keep(roll)
                    kept, kept_s = (link.connections, len(roll.beds)), now_s
                    for bed in {bed.name for bed in roll.beds} - forwarded:
                        forwarded.add(bed)
                        link.spawn(self._forward(bed))
                    for news in list(self._news.values()):
                        news.set()
                self._stuck.discard("")
            except ERRORS:
                kept = None
                self._stuck.add("")
            await asyncio.sleep(protocol.HEARTBEAT_S)

    def _roll(self, *, retired: bool = False) -> protocol.Heartbeat:
        beds = [bed.model_copy(update={"stage": None, "alarms": []}) for bed in self._ward.statuses()]
        return protocol.Heartbeat(name=self._name, beds=beds, retired=retired)

    async def _keep(self, roll: protocol.Heartbeat) -> None:
        await self._link.jetstream.publish(f"{protocol.LOG}.{self._id}.roll", protocol.packed(roll))

    async def _forward(self, bed: str) -> None:
        """Publish a bed's events in order. The stream itself says how far that has got, so nothing is kept here."""
        link, subject = self._link, f"{protocol.LOG}.{self._id}.{bed_key(bed)}"
        place: Place = (None, 0)
        asked_on = None
        while True:
            self._news[bed].clear()
            try:
                if asked_on != link.connections:
                    asked_on, place = link.connections, await self._last_published(subject, (place[0], 0))
                log = self._ward.bus.log(bed)
                async for night, entry in events_after(place, self._ward, bed, log):
                    headers = {"Nats-Msg-Id": f"{night}:{entry.seq}", "Hypnowatch-Machine": json.dumps(self._name)}
                    await link.jetstream.publish(subject, entry.text.encode(), headers=headers)
                    place = night, entry.seq
                place = place[0] or log.state.night, place[1]
            except ERRORS:
                asked_on, self._failures = None, self._failures + 1
                self._stuck.add(bed)
                await asyncio.sleep(RETRY_S)
                with suppress(*ERRORS):
                    await link.ensure_stream()
            else:
                self._stuck.discard(bed)
                await self._news[bed].wait()

    async def _last_published(self, subject: str, otherwise: Place) -> Place:
        try:
            last = json.loads((await self._link.jetstream.get_last_msg(protocol.STREAM, subject)).data or b"")
        except NotFoundError:
            return otherwise
        return last["night"], last["seq"]


def _ring(loop: asyncio.AbstractEventLoop, news: asyncio.Event) -> None:
    loop.call_soon_threadsafe(news.set)


def _machine_id(folder: DataFolder, name: str) -> str:
    """Lasts as long as the data folder and the name do, and differs between computers that share a name."""
    path = folder.prepare() / "machine-id"
    if not path.exists():
        write_atomically(path, [secrets.token_hex().encode()])
    return hashlib.sha256(path.read_bytes() + name.encode()).hexdigest()[:16]
