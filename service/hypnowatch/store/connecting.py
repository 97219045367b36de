"""Opens a night's file for reading, wherever it lies: beside its writer, on read-only media or on a network share."""

import sqlite3
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hypnowatch.store.salvage import salvage

_WITHOUT_LOCKS = "win32-none" if sys.platform == "win32" else "unix-none"


class NightConnection(NamedTuple):
    db: sqlite3.Connection
    is_partial: bool = False
    """Whether some of the night is known to be out of reach."""


def connect(path: Path) -> NightConnection:
    """Never changes the night. Raises ``sqlite3.Error`` or ``OSError`` if it cannot be opened."""
    path = path.resolve()
    connection = _open(path)
    first_rows = _reaches(connection.db, "ASC")
    # The salvage does not see the log, so it is used beside one only if nothing else can be read.
    if first_rows and (_has_log(path) or _reaches(connection.db, "DESC")):
        return connection
    if (salvaged := salvage(path)) is None:
        return connection
    connection.db.close()
    return NightConnection(salvaged, is_partial=True)


def without_host(uri: str) -> str:
    """SQLite refuses ``file://server/share``. It takes the server as the start of the path instead."""
    return uri if uri.startswith("file:///") else uri.replace("file://", "file:////", 1)


def _open(path: Path) -> NightConnection:
    uri = without_host(path.as_uri())
    try:
        return NightConnection(_try(f"{uri}?mode=ro"))
    except sqlite3.OperationalError as error:
        # On a full or read-only disk SQLite cannot make the shared index of the write-ahead log.
        is_in_use = error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
    if _has_log(path) and not is_in_use:
        # A crash left the newest part of the night in the log. In exclusive mode the index is kept in memory.
        with suppress(sqlite3.OperationalError):
            return NightConnection(_try(f"{uri}?mode=ro&vfs={_WITHOUT_LOCKS}", "PRAGMA locking_mode = EXCLUSIVE"))
    return NightConnection(_try(f"{uri}?mode=ro&immutable=1"), is_partial=_has_log(path))


def _try(uri: str, *pragmas: str) -> sqlite3.Connection:
    db = sqlite3.connect(uri, uri=True, check_same_thread=False)
    try:
        # A writable schema also makes SQLite put up with a truncated file.
        for pragma in (*pragmas, "PRAGMA writable_schema = ON", "PRAGMA user_version"):
            db.execute(pragma)
    except sqlite3.Error:
        db.close()
        raise
    return db


def _has_log(path: Path) -> bool:
    try:
        return path.with_name(f"{path.name}-wal").stat().st_size > 0
    except OSError:
        return False


def _reaches(db: sqlite3.Connection, order: str) -> bool:
    """Whether the first or the last row of each growing table can be found."""
    try:
        for table in ("blocks", "events"):
            db.execute(f"SELECT id FROM {table} ORDER BY id {order} LIMIT 1").fetchall()
    except sqlite3.Error:
        return False
    return True
