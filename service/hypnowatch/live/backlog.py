"""A bed's events from a given place on, across nights."""

import asyncio
from bisect import bisect_right
from collections.abc import AsyncIterator

from hypnowatch.errors import InputError, UnreachableError
from hypnowatch.events import OpenAlarmsEvent
from hypnowatch.live.backend import Backend
from hypnowatch.live.bus import Entry, NightLog
from hypnowatch.sources import clocks
from hypnowatch.store.folder import night_number

Place = tuple[str | None, int]
"""A night, or None for the current one, and the last ``seq`` that is known of it."""


async def events_after(place: Place, backend: Backend, bed: str, log: NightLog) -> AsyncIterator[tuple[str, Entry]]:
    """Yield nights and entries up to where ``log`` stands: from the store for past nights, then from the log."""
    night, after = place
    current = log.state.night
    if night is not None and night != current:
        first = night_number(night)
        nights = await asyncio.to_thread(backend.night_ids, bed)
        for stored in nights:
            if stored != current and night_number(stored) >= first:
                async for entry in _stored(backend, stored, after if stored == night else 0):
                    yield stored, entry
        if night not in nights:  # it was lost to the disk, so nothing else says what became of its alarms
            ids = tuple(log.state.open_alarms)
            yield current, Entry.of(OpenAlarmsEvent(bed=bed, night=current, t=0, time=clocks.now(), ids=ids))
        after = 0
    if after < log.dropped_through:
        for entry in await asyncio.to_thread(backend.published, bed, current, after):
            if entry.seq <= log.dropped_through:
                yield current, entry
    start = bisect_right(log.entries, after, key=lambda entry: entry.seq)
    stop = bisect_right(log.entries, log.state.seq, key=lambda entry: entry.seq)
    for entry in log.entries[start:stop]:
        yield current, entry


async def _stored(backend: Backend, night: str, after: int) -> AsyncIterator[Entry]:
    try:
        while page := await asyncio.to_thread(backend.events, night, after):
            for entry in page:
                yield entry
            after = page[-1].seq
    except UnreachableError:
        raise
    except InputError:
        return  # a ruined night must not keep anyone from tonight's alarms
