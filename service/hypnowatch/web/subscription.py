"""Which events a subscriber asks for, and which of the past ones it is owed."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import WebSocket
from pydantic import Field, TypeAdapter

from hypnowatch.errors import InputError, NotFoundError, UnreachableError
from hypnowatch.floor import Floor
from hypnowatch.hub import Entry, NightLog
from hypnowatch.store.folder import night_number

_PLACES = TypeAdapter(dict[str, tuple[str | None, Annotated[int, Field(ge=-1, le=10**15)]]])


@dataclass(frozen=True, kw_only=True)
class Subscription:
    bed: str | None
    types: frozenset[str]
    places: dict[str, tuple[str | None, int]]
    """By bed: the night (None for the current one) and the ``seq`` after which to go on."""

    @classmethod
    async def of(cls, socket: WebSocket) -> "Subscription":
        query = socket.query_params
        bed, after = query.get("bed") or None, query.get("after")
        if after and bed is None:
            raise InputError("Each bed numbers its own events, so give bed with after.")
        try:
            if "resume" in query:
                async with asyncio.timeout(10):
                    places = _PLACES.validate_json((await socket.receive()).get("text") or "")
            else:
                places = _PLACES.validate_python({bed: (query.get("night") or None, after)} if after else {})
        except ValueError:
            raise InputError("A place to resume from is a night's id and a whole number, the last seq.") from None
        types = frozenset(filter(None, (name.strip() for name in query.get("types", "").split(","))))
        return cls(bed=bed, types=types, places=places)

    def wants(self, bed: str, event_type: str) -> bool:
        return self.bed in (None, bed) and (not self.types or event_type in self.types)

    async def backlog(self, floor: Floor, logs: dict[str, NightLog]) -> AsyncIterator[str]:
        if self.bed is not None and self.bed not in logs:
            raise NotFoundError("There is no bed of that name. GET /api/v1/beds lists them.")
        for bed, log in logs.items():
            if self.bed in (None, bed):
                async for entry in self._owed(floor, bed, log):
                    if self.wants(bed, entry.type):
                        yield entry.text

    async def _owed(self, floor: Floor, bed: str, log: NightLog) -> AsyncIterator[Entry]:
        if bed not in self.places:
            for alarm in log.state.open_alarms.values():
                yield Entry.of(alarm)
            return
        night, after = self.places[bed]
        if night is not None and night != log.state.night:
            async for entry in _from_the_store(floor, bed, night, after, before=log.state.night):
                yield entry
            after = 0
        for entry in log.entries.copy():
            if after < entry.seq <= log.state.seq:
                yield entry


async def _from_the_store(floor: Floor, bed: str, night: str, after: int, *, before: str) -> AsyncIterator[Entry]:
    """The rest of a night, and all the nights between it and the current one."""
    first = night_number(night)
    for stored in await asyncio.to_thread(floor.night_ids, bed):
        seq = after if stored == night else 0
        while stored != before and night_number(stored) >= first:
            try:
                page = await asyncio.to_thread(floor.events, stored, seq)
            except UnreachableError:
                raise TimeoutError from None  # so that the subscriber tries again, instead of missing these
            except InputError:
                break  # a ruined night must not keep a subscriber from tonight's alarms
            if not page:
                break
            for entry in page:
                yield entry
            seq = page[-1].seq
