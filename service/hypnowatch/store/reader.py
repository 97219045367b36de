"""Reads a night's file, also while it is being written, and as far as it goes if it is damaged."""

import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import TypeAdapter

from hypnowatch.core.nightstate import NightState
from hypnowatch.core.signals import Layout, SourceMemory
from hypnowatch.errors import InputError
from hypnowatch.events import Event, parse_event
from hypnowatch.status import NightSummary
from hypnowatch.store.connecting import connect
from hypnowatch.store.format import (
    APPLICATION_ID,
    LAYOUT,
    SOURCE_ROW,
    STAGER_ROW,
    VERSION,
    Block,
    Checkpoint,
    Header,
    unpack,
)

_BATCH = 16  # short queries, since an open one would keep the writer's log from being folded in
_LONGEST_DAMAGE = 100_000  # rows
_SOURCE_MEMORY = TypeAdapter(dict[str, Any])
_Row = TypeVar("_Row")


@dataclass
class Part:
    """A stretch of the night with one layout."""

    layout: Layout
    start_s: float
    end_s: float


class StoredNight:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            connection = connect(path)
        except (sqlite3.OperationalError, OSError) as error:
            raise InputError(
                f"Cannot open the night {path}: {error}. Check that it is there and that you may read it."
            ) from None
        except sqlite3.Error as error:
            raise InputError(f"Cannot read the night {path}: {error}. Restore it from a copy.") from None
        self._db = connection.db
        self.damaged = connection.is_partial
        """Whether anything read so far had to be left out."""
        try:
            self.header = self._read_header()
        except InputError:
            self.close()
            raise
        self._layouts = dict(self._read("layouts", "json", lambda id_, text: (id_, LAYOUT.validate_json(text))))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def events(self, *, after: int = 0) -> Iterator[Event]:
        return self._read("events", "json", lambda _, text: parse_event(text), after=after)

    def checkpoint(self) -> Checkpoint | None:
        return self._checkpoint_row(STAGER_ROW, Checkpoint.model_validate_json)

    def source_memory(self) -> SourceMemory | None:
        return self._checkpoint_row(SOURCE_ROW, _SOURCE_MEMORY.validate_json)

    def blocks(self, start_s: float = 0.0, end_s: float = float("inf")) -> Iterator[Block]:
        """The samples between two times, in order."""
        first = self._value("SELECT id FROM blocks WHERE end_s > ? ORDER BY end_s LIMIT 1", start_s)
        if first is None and not self.damaged:
            return
        columns = "layout, start_s, arrived, stamp_s, dtype, crc, samples"
        for block in self._read("blocks", columns, self._block, after=(first or 1) - 1):
            if block.start_s >= end_s:
                return
            rate_hz = block.layout.rate_hz
            start = max(round(start_s * rate_hz), block.start)
            stop = round(min(end_s, block.end_s) * rate_hz)
            if start < stop:
                yield block._replace(start=start, samples=block.samples[start - block.start : stop - block.start])

    def last_block(self) -> Block | None:
        start_s = self._value("SELECT start_s FROM blocks ORDER BY id DESC LIMIT 1")
        return None if start_s is None else next(self.blocks(start_s), None)

    def parts(self) -> list[Part]:
        parts: list[Part] = []
        for part in self._read("blocks", "layout, start_s, end_s", lambda _, n, *span: Part(self._layouts[n], *span)):
            if parts and parts[-1].layout == part.layout:
                parts[-1].end_s = part.end_s
            else:
                parts.append(part)
        return parts

    def summary(self) -> NightSummary:
        state = NightState(self.header.id)
        for event in self._read(
            "events", "json", lambda _, text: parse_event(text), only="type IN ('night', 'sleeper', 'undo')"
        ):
            state.add(event)
        return NightSummary(
            id=self.header.id,
            bed=self.header.bed,
            started=self.header.started,
            duration_s=self._value("SELECT end_s FROM blocks ORDER BY id DESC LIMIT 1") or 0.0,
            sleeper=state.sleeper,
            ended=state.ended,
            parts=len(self.parts()) if len(self._layouts) > 1 else 1,
            damage="Some of it cannot be read." if self.damaged else None,
        )

    def _checkpoint_row(self, row: int, parse: Callable[[str], _Row]) -> _Row | None:
        return next(self._read("checkpoint", "json", lambda _, text: parse(text), only=f"id = {row}"), None)

    def _read_header(self) -> Header:
        if self._value("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{self.path} is not a hypnowatch night, or its start is damaged. Restore it from a copy.")
        if (version := self._value("PRAGMA user_version")) != VERSION:
            raise InputError(f"{self.path} has night format {version}, and this version reads {VERSION}. Upgrade it.")
        for header in self._read("night", "json", lambda _, text: Header.model_validate_json(text)):
            return header
        raise InputError(f"The start of the night {self.path} is damaged. Restore it from a copy.")

    def _block(self, _: int, layout_id: int, start_s: float, arrived: float, stamp_s: float, *packed: Any) -> Block:
        layout = self._layouts[layout_id]
        dtype, crc, content = packed
        samples = unpack(dtype, crc, content, len(layout.channels))
        return Block(layout, round(start_s * layout.rate_hz), samples, arrived, stamp_s)

    def _value(self, query: str, *parameters: object) -> Any:
        try:
            return next(iter(self._db.execute(query, parameters).fetchone() or ()), None)
        except sqlite3.Error:
            self.damaged = True
            return None

    def _read(
        self, table: str, columns: str, build: Callable[..., _Row], *, after: int = 0, only: str = "1"
    ) -> Iterator[_Row]:
        """Yield each row that can be read and built. Past a damaged page, probe row by row for the next good one."""
        failures = 0
        while failures < _LONGEST_DAMAGE:
            query = f"SELECT id, {columns} FROM {table} WHERE id > ? AND {only} ORDER BY id LIMIT ?"
            try:
                rows = self._db.execute(query, (after, 1 if failures else _BATCH)).fetchall()
            except (sqlite3.Error, UnicodeError, MemoryError):
                self.damaged = True
                if failures:
                    after += 1
                failures += 1
                continue
            if not rows:
                return
            failures = 0
            after = max(rows[-1][0], after + 1)
            for row in rows:
                try:
                    built = build(*row)
                except (ValueError, KeyError, TypeError, OverflowError):
                    self.damaged = True
                else:
                    yield built
