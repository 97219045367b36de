"""Writes a night's file, one transaction at a time."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from hypnowatch.core.journal import encodable
from hypnowatch.core.signals import Layout, SourceMemory
from hypnowatch.events import Event
from hypnowatch.store import format
from hypnowatch.store.format import Block, Checkpoint, Header

_LONGEST_BLOCK_S = 10.0


class FileLostError(OSError):
    """The file has been removed or ruined, so trying again is of no use."""


class NightWriter:
    def __init__(self, path: Path, header: Header | None = None, waited_in: Path | None = None) -> None:
        """With a header the file is made at the first write. Without one it must exist.

        ``waited_in`` is where the night's events went before its first sample, if it had any. That file is moved here.
        """
        self.path = path
        self._header = header
        self._waited_in = waited_in
        self._db: sqlite3.Connection | None = None
        self._syncs = True
        self._has_samples = False
        self._layout: tuple[Layout, int] | None = None
        self._checkpoint: Checkpoint | None = None
        self._source_memory: SourceMemory | None = None

    def write(
        self,
        blocks: Sequence[Block],
        events: Sequence[Event],
        checkpoint: Checkpoint | None = None,
        source_memory: SourceMemory | None = None,
        *,
        sync: bool = True,
    ) -> None:
        """Store all of it or none. After an error the same call can be made again.

        Without ``sync`` it survives a crash at once, and a power cut only after the next write with ``sync``.
        """
        if self._header is None and not self.path.exists():
            self._disconnect()
            raise FileLostError("the night's file was removed")  # SQLite would go on writing to it
        try:
            db = self._db or self._open()
            if blocks and not self._has_samples:
                db.execute("PRAGMA journal_mode = WAL")
                self._has_samples = True
            if sync is not self._syncs:
                db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
                self._syncs = sync
            db.execute("BEGIN IMMEDIATE")
            for block in _joined(blocks):
                self._insert(db, block)
            if rows := [(event.seq, event.type, event.model_dump_json()) for event in events]:
                db.executemany("INSERT OR IGNORE INTO events VALUES (?, ?, ?)", rows)
            if checkpoint is not None and checkpoint is not self._checkpoint:
                _replace(db, "checkpoint", format.STAGER_ROW, checkpoint.model_dump_json())
            if source_memory is not None and source_memory is not self._source_memory:
                _replace(db, "checkpoint", format.SOURCE_ROW, json.dumps(dict(source_memory)))
            db.execute("COMMIT")
        except sqlite3.Error as error:
            self._disconnect()
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise FileLostError("the night's file is damaged") from error
            raise OSError(str(error)) from error
        except Exception:
            self._disconnect()
            raise
        self._checkpoint = checkpoint
        self._source_memory = source_memory
        if not self._has_samples:  # then it stays one closed file, which can be moved
            self.close()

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
        db = self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        db.execute("PRAGMA synchronous = FULL")
        self._syncs = True
        db.execute("PRAGMA cache_size = -256")
        return db

    def _create(self, header: Header) -> None:
        """Build it under another name, so that a crash cannot leave a night without its header."""
        self.path.parent.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path.parent.mkdir(mode=0o700, exist_ok=True)
        draft = self._waited_in
        if draft is None or not draft.exists():
            draft = self.path.with_suffix(".new")
            _create_tables(draft)
        with closing(sqlite3.connect(draft, isolation_level=None)) as db:
            # The settings can hold a file's name, which need not be valid Unicode.
            _replace(db, "night", 1, encodable(json.dumps(_plain(header), ensure_ascii=False)))
        draft.replace(self.path)

    def _insert(self, db: sqlite3.Connection, block: Block) -> None:
        place = self._layout_id(db, block.layout), block.start_s, block.end_s, block.arrived, block.stamp_s
        # A commit can succeed and still report an error, and the retry must not repeat its samples.
        db.execute(
            "INSERT INTO blocks SELECT NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8 "
            "WHERE ?3 > coalesce((SELECT end_s FROM blocks ORDER BY id DESC LIMIT 1), 0)",
            (*place, *format.pack(block.samples)),
        )

    def _layout_id(self, db: sqlite3.Connection, layout: Layout) -> int:
        if self._layout is None or self._layout[0] is not layout:
            text = format.LAYOUT.dump_json(layout).decode()
            db.execute("INSERT OR IGNORE INTO layouts VALUES (NULL, ?)", (text,))
            self._layout = layout, db.execute("SELECT id FROM layouts WHERE json = ?", (text,)).fetchone()[0]
        return self._layout[1]

    def _disconnect(self) -> None:
        if self._db:
            self._db.close()
        self._db = None
        self._layout = None
        self._has_samples = False


def _create_tables(path: Path) -> None:
    os.close(os.open(path, os.O_CREAT | os.O_WRONLY | os.O_TRUNC, 0o600))  # SQLite's side files copy this mode
    tables = "".join(f"CREATE TABLE {table};" for table in format.TABLES)
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(
            f"PRAGMA journal_mode = OFF; BEGIN; PRAGMA application_id = {format.APPLICATION_ID};"
            f"PRAGMA user_version = {format.VERSION}; {tables} CREATE INDEX blocks_by_time ON blocks (end_s); COMMIT;"
        )


def _plain(header: Header) -> dict[str, object]:
    return header.model_dump(mode="json", exclude={"settings"}) | {"settings": header.settings}


def _replace(db: sqlite3.Connection, table: str, row: int, text: str) -> None:
    db.execute(f"REPLACE INTO {table} VALUES (?, ?)", (row, text))


def _joined(blocks: Iterable[Block]) -> Iterator[Block]:
    """Join neighbours into rows of up to ``_LONGEST_BLOCK_S``."""
    runs: list[list[Block]] = []
    for block in blocks:
        if runs and _continues(runs[-1], block):
            runs[-1].append(block)
        else:
            runs.append([block])
    for run in runs:
        yield run[-1]._replace(start=run[0].start, samples=np.concatenate([block.samples for block in run]))


def _continues(run: list[Block], block: Block) -> bool:
    adjoins = block.layout is run[-1].layout and block.start == run[-1].stop
    return adjoins and block.end_s - run[0].start_s <= _LONGEST_BLOCK_S
