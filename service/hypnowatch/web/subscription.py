"""Which events a subscriber asks for, and which of the past ones it is owed."""

from collections.abc import Iterator
from dataclasses import dataclass

from starlette.datastructures import QueryParams

from hypnowatch.errors import InputError
from hypnowatch.events import Event
from hypnowatch.hub import NightLog


@dataclass(frozen=True, kw_only=True)
class Subscription:
    bed: str | None
    types: frozenset[str]
    night: str | None
    after: int | None
    resume: dict[str, int]
    """The last ``seq`` seen, by night: ``after`` for several beds at once."""

    @classmethod
    def parse(cls, query: QueryParams) -> "Subscription":
        cursors = [cursor.rpartition(":") for cursor in query.getlist("resume")]
        subscription = cls(
            bed=query.get("bed") or None,
            types=frozenset(filter(None, (name.strip() for name in query.get("types", "").split(",")))),
            night=query.get("night") or None,
            after=_seq(query["after"]) if query.get("after") else None,
            resume={night: _seq(seq) for night, _, seq in cursors},
        )
        if subscription.after is not None and subscription.bed is None:
            raise InputError("Each bed numbers its own events, so give bed with after.")
        return subscription

    def wants(self, event: Event) -> bool:
        return self.bed in (None, event.bed) and (not self.types or event.type in self.types)

    def backlog(self, logs: dict[str, NightLog]) -> Iterator[Event]:
        if self.bed is not None and self.bed not in logs:
            raise InputError("There is no bed of that name. GET /api/v1/beds lists them.")
        for log in logs.values():
            after = self.resume.get(log.night)
            if self.after is not None:
                after = self.after if self.night in (None, log.night) else 0
            owed = log.open_alarms.values() if after is None else (e for e in log.events if e.seq > after)
            yield from filter(self.wants, owed)


def _seq(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError("A place to resume from must be a whole number: the last seq received.") from None
