"""A station's view as of one message of the stream, kept in JetStream so that a restart reads on from there.

Every station writes the same object. Any of them will do, since each is whole and names its place in the stream.
"""

import asyncio
import logging
from datetime import datetime
from typing import Literal

from nats.js.api import ObjectMeta, ObjectMetaOptions
from nats.js.errors import NotFoundError
from nats.js.object_store import ObjectStore
from pydantic import BaseModel

from hypnowatch.live.bus import NightLog
from hypnowatch.station import protocol
from hypnowatch.station.link import ERRORS, Link

TRANSFER_S = 20.0
_NAME = "view"
_MOST_BYTES = 1_000_000_000
log = logging.getLogger(__name__)


class SavedMachine(BaseModel):
    id: str
    name: str
    roll: protocol.Heartbeat | None
    roll_seq: int
    kept_at: datetime
    nights: dict[str, datetime]
    beds: dict[str, NightLog]
    """By the bed's name on its machine."""


class Snapshot(BaseModel):
    version: Literal[1] = 1
    stream_created: datetime | None
    stream_seq: int
    machines: list[SavedMachine]


async def save(link: Link, snapshot: Snapshot) -> None:
    content = await asyncio.to_thread(protocol.packed, snapshot)
    pieces = ObjectMetaOptions(max_chunk_size=min(link.client.max_payload // 2, 128_000))
    async with asyncio.timeout(TRANSFER_S):
        store = await _open_or_create(link)
        await store.put(_NAME, content, ObjectMeta(options=pieces))


async def load(link: Link) -> Snapshot | None:
    """None if there is none that can be read. The stream holds all that it does."""
    try:
        async with asyncio.timeout(TRANSFER_S):
            store = await link.jetstream.object_store(protocol.SNAPSHOTS)
            content = (await store.get(_NAME)).data
        return Snapshot.model_validate(protocol.unpacked(content or b"", _MOST_BYTES))
    except NotFoundError:
        return None
    except (*ERRORS, ValueError) as error:
        log.warning("The stations' saved view cannot be read (%s), so it is rebuilt.", type(error).__name__)
        return None


async def _open_or_create(link: Link) -> ObjectStore:
    try:
        return await link.jetstream.object_store(protocol.SNAPSHOTS)
    except NotFoundError:
        return await link.jetstream.create_object_store(
            protocol.SNAPSHOTS, ttl=protocol.LOOK_BACK_S, replicas=link.replicas
        )
