"""Writes a night's file, one transaction at a time."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from hypnowatch.core.signals import Layout
from hypnowatch.events import Event
from hypnowatch.store.format import APPLICATION_ID, LAYOUT, TABLES, VERSION, Block, Checkpoint, Header, pack

_LONGEST_BLOCK_S = 10.0


class FileLostError(OSError):
    """The file has been removed or ruined, so trying again is of no use."""


class NightWriter:
    def __init__(self, path: Path, header: Header | None = None) -> None:
        """With a header the file is created at the first write. Without one it must exist."""
        self.path = path
        self._header = header
        self._db: sqlite3.Connection | None = None
        self._layout: tuple[Layout, int] | None = None

    def write(self, blocks: Iterable[Block], events: Iterable[Event], checkpoint: Checkpoint | None = None) -> None:
        """Store all of it or none. After an error the same call can be made again."""
        if self._header is None and not self.path.exists():
            raise FileLostError("the night's file was removed")  # SQLite would go on writing to it
        try:
            db = self._db or self._open()
            db.execute("BEGIN IMMEDIATE")
            for block in _joined(blocks):
                place = self._layout_id(db, block.layout), block.start_s, block.end_s, block.arrived, block.stamp_s
                # A commit can succeed and still report an error, and the retry must not repeat its samples.
                db.execute(
                    "INSERT INTO blocks SELECT NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8 "
                    "WHERE ?3 > coalesce((SELECT end_s FROM blocks ORDER BY id DESC LIMIT 1), 0)",
                    (*place, *pack(block.samples)),
                )
            rows = ((event.seq, event.type, event.model_dump_json()) for event in events)
            db.executemany("INSERT OR IGNORE INTO events VALUES (?, ?, ?)", rows)
            if checkpoint:
                db.execute("REPLACE INTO checkpoint VALUES (1, ?)", (checkpoint.model_dump_json(),))
            db.execute("COMMIT")
        except sqlite3.Error as error:
            self._disconnect()
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise FileLostError("the night's file is damaged") from error
            raise OSError(str(error)) from error

    def close(self) -> None:
        """Fold the write-ahead log in, which leaves one file to copy."""
        if self._db:
            with suppress(sqlite3.Error):  # a reader or a full disk may prevent it, and then nothing is lost
                self._db.execute("PRAGMA busy_timeout = 100")
                self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._disconnect()

    def _open(self) -> sqlite3.Connection:
        if self._header:
            self._create(self._header)
            self._header = None
        db = self._db = sqlite3.connect(self.path, isolation_level=None)
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")  # so that a power cut costs no more than a crash does
        db.execute("PRAGMA cache_size = -256")
        return db

    def _create(self, header: Header) -> None:
        """Build it under another name, so that a crash cannot leave a night without its header."""
        draft = self.path.with_suffix(".new")
        draft.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        os.close(os.open(draft, os.O_CREAT | os.O_WRONLY | os.O_TRUNC, 0o600))  # SQLite's side files copy this mode
        db = sqlite3.connect(draft, isolation_level=None)
        try:
            tables = "".join(f"CREATE TABLE {table};" for table in TABLES)
            db.executescript(
                f"PRAGMA journal_mode = OFF; BEGIN; PRAGMA application_id = {APPLICATION_ID};"
                f"PRAGMA user_version = {VERSION}; {tables} CREATE INDEX blocks_by_time ON blocks (end_s);"
            )
            db.execute("INSERT INTO night VALUES (1, ?)", (header.model_dump_json(),))
            db.execute("COMMIT")
        finally:
            db.close()
        draft.replace(self.path)

    def _layout_id(self, db: sqlite3.Connection, layout: Layout) -> int:
        if self._layout is None or self._layout[0] is not layout:
            text = LAYOUT.dump_json(layout).decode()
            db.execute("INSERT OR IGNORE INTO layouts VALUES (NULL, ?)", (text,))
            self._layout = layout, db.execute("SELECT id FROM layouts WHERE json = ?", (text,)).fetchone()[0]
        return self._layout[1]

    def _disconnect(self) -> None:
        if self._db:
            self._db.close()
        self._db = self._layout = None


def _joined(blocks: Iterable[Block]) -> Iterator[Block]:
    """Join neighbours into rows of up to ``_LONGEST_BLOCK_S``."""
    runs: list[list[Block]] = []
    for block in blocks:
        run = runs[-1] if runs else None
        adjoins = run and block.layout is run[-1].layout and block.start == run[-1].stop
        if run and adjoins and block.end_s - run[0].start_s <= _LONGEST_BLOCK_S:
            run.append(block)
        else:
            runs.append([block])
    for run in runs:
        yield run[-1]._replace(start=run[0].start, samples=np.concatenate([block.samples for block in run]))
