"""A bedside machine's side of the link. The beds never wait for it, and lose nothing while it is down."""

import asyncio
import hashlib
import json
import platform
import secrets
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from nats.js.errors import NotFoundError

from hypnowatch.config.nats import NatsSettings
from hypnowatch.errors import InputError
from hypnowatch.events import Event
from hypnowatch.formats.saving import write_atomically
from hypnowatch.live.backlog import Place, events_after
from hypnowatch.live.ward import Ward
from hypnowatch.station import protocol
from hypnowatch.station.answers import Answers
from hypnowatch.station.link import ERRORS, RETRY_S, TIMEOUT_S, Link
from hypnowatch.status import ChannelStatus
from hypnowatch.store.folder import DataFolder, bed_key

STORE_HEARTBEAT_EVERY_S = 3600.0


class Uplink:
    def __init__(self, ward: Ward, settings: NatsSettings) -> None:
        self._ward = ward
        self._link = Link(settings)
        self._name = settings.machine or platform.node()
        self._id = _machine_id(ward.folder, self._name)
        try:
            self._claim = ward.folder.claim(f"\0machine {self._id}")
        except InputError:
            raise InputError("Another hypnowatch here has the same machine name. Set machine under [nats].") from None
        self._news: defaultdict[str, asyncio.Event] = defaultdict(asyncio.Event)
        self._heartbeat_failure: str | None = None
        self._forwarding_failures: dict[str, str] = {}
        """By bed."""
        self._failures = 0
        self._forwarded_beds: set[str] = set()

    @contextmanager
    def running(self) -> Iterator[None]:
        self._link.start()
        self._link.spawn(self._run())
        try:
            yield
        finally:
            if self._link.connections and all(bed.standby for bed in self._ward.statuses()):
                with suppress(*ERRORS):
                    self._link.submit(self._store(self._heartbeat(retired=True))).result(0.3)
            self._link.stop()

    def status(self) -> ChannelStatus:
        failures = [self._link.failure, self._heartbeat_failure, *self._forwarding_failures.copy().values()]
        return ChannelStatus(name="NATS", failure=next(filter(None, failures), None), failures=self._failures)

    async def _run(self) -> None:
        loop = asyncio.get_running_loop()

        def wake_forwarder(event: Event, text: str) -> None:
            with suppress(RuntimeError):  # the loop has closed, and the service is stopping
                loop.call_soon_threadsafe(self._news[event.bed].set)

        async with self._link.subscribed(f"{protocol.ASK}.{self._id}", Answers(self._ward, self._link).take):
            await self._link.first_connection()
            with self._ward.bus.listening(wake_forwarder) as logs:
                logs.clear()
                await self._send_heartbeats()

    async def _send_heartbeats(self) -> None:
        """Stations name an outage after the last heartbeat that was stored, so one is stored after any interruption."""
        link = self._link
        stored_for: tuple[int, int] | None = None  # the connection's number, and the number of beds
        stored_s = sent_s = time.monotonic()
        while True:
            heartbeat = self._heartbeat()
            now_s = time.monotonic()
            if now_s - sent_s > protocol.SILENT_S / 2 or now_s - stored_s > STORE_HEARTBEAT_EVERY_S:
                stored_for = None
            sent_s = now_s
            try:
                if link.client.is_connected:
                    await link.client.publish(f"{protocol.STATUS}.{self._id}", protocol.packed(heartbeat))
                await link.client.flush(TIMEOUT_S)  # type: ignore[arg-type]
                if stored_for != (link.connections, len(heartbeat.beds)):
                    await link.ensure_stream()
                    await self._store(heartbeat)
                    stored_for = (link.connections, len(heartbeat.beds))
                    stored_s = now_s
                    self._forward_all(heartbeat)
                self._heartbeat_failure = None
            except ERRORS as error:
                stored_for = None
                self._heartbeat_failure = link.jetstream_failure(error)
            await asyncio.sleep(protocol.HEARTBEAT_S)

    def _heartbeat(self, *, retired: bool = False) -> protocol.Heartbeat:
        beds = [bed.model_copy(update={"stage": None, "alarms": []}) for bed in self._ward.statuses()]
        return protocol.Heartbeat(name=self._name, beds=beds, retired=retired)

    async def _store(self, heartbeat: protocol.Heartbeat) -> None:
        await self._link.jetstream.publish(f"{protocol.LOG}.{self._id}.roll", protocol.packed(heartbeat))

    def _forward_all(self, heartbeat: protocol.Heartbeat) -> None:
        for bed in heartbeat.beds:
            if bed.name not in self._forwarded_beds:
                self._forwarded_beds.add(bed.name)
                self._link.spawn(self._forward(bed.name))
            self._news[bed.name].set()

    async def _forward(self, bed: str) -> None:
        """Publish a bed's events in order. The stream itself says how far that has got, so nothing is kept here."""
        link = self._link
        subject = f"{protocol.LOG}.{self._id}.{bed_key(bed)}"
        place: Place = (None, 0)
        asked_on_connection = None
        while True:
            self._news[bed].clear()
            try:
                if asked_on_connection != link.connections:
                    asked_on_connection = link.connections
                    place = await self._last_published(subject, otherwise=(place[0], 0))
                log = self._ward.bus.log(bed)
                async for night, entry in events_after(place, self._ward, bed, log):
                    headers = {"Nats-Msg-Id": f"{night}:{entry.seq}", "Hypnowatch-Machine": json.dumps(self._name)}
                    await link.jetstream.publish(subject, entry.text.encode(), headers=headers)
                    place = (night, entry.seq)
                place = (place[0] or log.state.night, place[1])
            except ERRORS as error:
                asked_on_connection = None
                self._failures += 1
                self._forwarding_failures[bed] = link.jetstream_failure(error)
                await asyncio.sleep(RETRY_S)
                with suppress(*ERRORS):
                    await link.ensure_stream()
            else:
                self._forwarding_failures.pop(bed, None)
                await self._news[bed].wait()

    async def _last_published(self, subject: str, otherwise: Place) -> Place:
        try:
            last = json.loads((await self._link.jetstream.get_last_msg(protocol.STREAM, subject)).data or b"")
        except NotFoundError:
            return otherwise
        return last["night"], last["seq"]


def _machine_id(folder: DataFolder, name: str) -> str:
    """Lasts as long as the data folder and the name do, and differs between computers that share a name."""
    path = folder.path / "machine-id"
    try:
        if not path.exists():
            folder.prepare()
            write_atomically(path, [secrets.token_hex().encode()])
        seed = path.read_bytes()
    except (OSError, InputError):  # the disk is full or read-only, and the station must hear of that
        seed = f"{uuid.getnode()} {folder.path!r}".encode()
    return hashlib.sha256(seed + name.encode()).hexdigest()[:16]
