"""Finds the rows of a night that was cut short, by looking at every page of its file.

SQLite finds rows through a tree of pages. As the tree grows its upper pages move towards the end of the file, so a cut
can hide hours of intact rows before it. Python's SQLite has no recovery of its own. The layout of pages and records is
described at sqlite.org/fileformat.html.
"""

import sqlite3
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from hypnowatch.store.format import APPLICATION_ID, TABLES

_HEADER_BYTES = 100
_TABLE_LEAF = 0x0D
_LEAF_HEADER_BYTES = 8
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT = 7
_FIRST_SIZED = 12
_BLOCK_COLUMNS = 9

_Value = int | float | str | bytes | None


class _Pages:
    def __init__(self, path: Path, size: int) -> None:
        self._path = path
        self._size = size

    def rows(self) -> Iterator[tuple[int, list[_Value], int]]:
        """Each row's id, its values and its place in the file. The samples of a block are left where they are."""
        with self._path.open("rb", buffering=0) as file:
            for start in range(self._size, file.seek(0, 2), self._size):
                file.seek(start)
                if file.read(1) != bytes([_TABLE_LEAF]):
                    continue
                page = self._page(file, start)
                for n in range(min(int.from_bytes(page[3:5]), self._size // 2)):
                    cell = int.from_bytes(page[_LEAF_HEADER_BYTES + 2 * n :][:2])
                    with suppress(IndexError, ValueError, struct.error):
                        row_id, record = self._record(file, page, cell, whole=False)
                        values = _values(record)
                        if len(values) != _BLOCK_COLUMNS:
                            values = _values(self._record(file, page, cell, whole=True)[1])
                        yield row_id, values, start + cell

    def samples(self, place: int) -> _Value:
        """The last value of the row at this place, as far as it is there."""
        cell = place % self._size
        with self._path.open("rb", buffering=0) as file:
            return _values(self._record(file, self._page(file, place - cell), cell, whole=True)[1])[-1]

    def _page(self, file: BinaryIO, start: int) -> bytes:
        file.seek(start)
        return file.read(self._size)

    def _record(self, file: BinaryIO, page: bytes, cell: int, *, whole: bool) -> tuple[int, bytes]:
        """A long record goes on in a chain of other pages, which is followed if it is wanted ``whole``."""
        length, at = _varint(page, cell)
        row_id, at = _varint(page, at)
        local = self._bytes_on_leaf(length)
        parts = [page[at : at + local]]
        following = int.from_bytes(page[at + local : at + local + 4]) if whole and local < length else 0
        visited = set()
        while following and following not in visited:
            visited.add(following)
            page = self._page(file, (following - 1) * self._size)
            parts.append(page[4:])
            following = int.from_bytes(page[:4])
        return row_id, b"".join(parts)[:length]

    def _bytes_on_leaf(self, length: int) -> int:
        most = self._size - 35
        least = (self._size - 12) * 32 // 255 - 23
        if length <= most:
            return length
        remainder = least + (length - least) % (self._size - 4)
        return remainder if remainder <= most else least


def salvage(path: Path) -> sqlite3.Connection | None:
    """A database in memory with the tables of a night, or None if the file is not one. It fetches samples on demand."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    page_size = int.from_bytes(header[16:18])
    if int.from_bytes(header[68:72]) != APPLICATION_ID or page_size < 512:
        return None
    pages = _Pages(path, page_size)
    db = sqlite3.connect(":memory:", check_same_thread=False)
    db.executescript(
        f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {int.from_bytes(header[60:64])};"
        + "".join(f"CREATE TABLE {table};" for table in TABLES)
    )
    for row_id, (_, *values), place in pages.rows():
        if table := _table_of(values):
            row = [row_id, *values[:-1], place] if table == "blocks" else [row_id, *values]
            with suppress(OverflowError):
                db.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})", row)
    db.create_function("fetch_samples", 1, pages.samples)
    db.executescript(
        "ALTER TABLE blocks RENAME TO places; CREATE INDEX places_by_time ON places (end_s);"
        "CREATE TEMP VIEW blocks AS "
        "SELECT id, layout, start_s, end_s, arrived, stamp_s, dtype, crc, fetch_samples(samples) AS samples FROM places"
    )
    return db


def _table_of(values: list[_Value]) -> str | None:
    """A page does not name its table, so the values after the id must show it."""
    match values:
        case [int(), int() | float(), int() | float(), _, _, str(), int(), bytes()]:
            return "blocks"
        case [str(), str()]:
            return "events"
        case [str(json)] if json.startswith('{"rate_hz"'):
            return "layouts"
        case [str(json)] if json.startswith('{"id"'):
            return "night"
    return None


def _values(record: bytes) -> list[_Value]:
    """A text or a blob that runs past the end comes out short."""
    start, at = _varint(record, 0)
    kinds = []
    while at < start:
        kind, at = _varint(record, at)
        kinds.append(kind)
    values: list[_Value] = []
    for kind in kinds:
        if kind in _CONSTANTS:
            values.append(_CONSTANTS[kind])
        elif kind in _INTEGER_BYTES:
            values.append(int.from_bytes(record[at : at + _INTEGER_BYTES[kind]], signed=True))
            at += _INTEGER_BYTES[kind]
        elif kind == _FLOAT:
            values.append(struct.unpack_from(">d", record, at)[0])
            at += 8
        else:
            content = record[at : at + (kind - _FIRST_SIZED) // 2]
            values.append(content.decode(errors="replace") if kind % 2 else content)
            at += len(content)
    if not values:
        raise ValueError("the record is empty")
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends. No length or id of a night needs the nine-byte form."""
    number = 0
    for stop in range(at + 1, at + 9):
        number = number << 7 | data[stop - 1] & 0x7F
        if data[stop - 1] < 0x80:
            return number, stop
    raise ValueError("the number is too long")
