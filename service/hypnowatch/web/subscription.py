"""Which events a subscriber asks for, and which of the past ones it is owed."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated

from fastapi import WebSocket
from pydantic import Field, TypeAdapter

from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.events import Event
from hypnowatch.live.backend import Backend
from hypnowatch.live.backlog import Place, events_after
from hypnowatch.live.bus import STATION, NightLog

_PLACES = TypeAdapter(dict[str, tuple[str | None, Annotated[int, Field(ge=-1, le=10**15)]]])


@dataclass(frozen=True, kw_only=True)
class Subscription:
    bed: str | None
    types: frozenset[str]
    places: dict[str, Place]
    """By bed: where to resume."""

    @classmethod
    async def from_socket(cls, socket: WebSocket) -> "Subscription":
        query = socket.query_params
        bed = query.get("bed") or None
        after = query.get("after")
        if after and bed is None:
            raise InputError("Each bed numbers its own events, so give bed with after.")
        try:
            if "resume" in query:
                async with asyncio.timeout(10):
                    first_message = await socket.receive()
                places = _PLACES.validate_json(first_message.get("text") or "")
            elif after:
                places = _PLACES.validate_python({bed: (query.get("night") or None, after)})
            else:
                places = {}
        except ValueError:
            raise InputError("A place to resume from is a night's id and a whole number, the last seq.") from None
        types = frozenset(filter(None, (name.strip() for name in query.get("types", "").split(","))))
        return cls(bed=bed, types=types, places=places)

    def wants(self, event: Event) -> bool:
        night, after = self.places.get(event.bed, (None, 0))
        already_sent = night == event.night and event.seq <= after  # a station that is catching up repeats old events
        return self._covers(event.bed) and self._wants_type(event.type) and not already_sent

    async def backlog(self, backend: Backend, logs: dict[str, NightLog]) -> AsyncIterator[str]:
        if self.bed is not None and self.bed not in logs:
            raise NotFoundError("There is no bed of that name. GET /api/v1/beds lists them.")
        for bed, log in logs.items():
            if not self._covers(bed):
                continue
            if bed in self.places:
                async for _, entry in events_after(self.places[bed], backend, bed, log):
                    if self._wants_type(entry.type):
                        yield entry.text
            else:
                for alarm in filter(self.wants, log.state.open_alarms.values()):
                    yield alarm.model_dump_json()

    def _wants_type(self, event_type: str) -> bool:
        return not self.types or event_type in self.types

    def _covers(self, bed: str) -> bool:
        return self.bed in (None, bed) or bed == STATION
