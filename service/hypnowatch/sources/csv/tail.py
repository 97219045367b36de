"""The lines that are added to a file, through rotation of any kind.

The file is not kept open, which on Windows would stop its writer from renaming it. It is known again by its content,
so one that is saved anew with more rows carries on, and one that was emptied and has outgrown its old size does not.
"""

import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from hypnowatch.formats import textfile

PIECE_BYTES = 2**16
REWRITE_S = 1.5
"""A file that has shrunk but begins as before gets this long to regain its size: it may be being saved anew."""
_MARK_BYTES = 512
_ENOUGH_TO_DECODE = 8


class Lines(NamedTuple):
    lines: list[str]
    """Whole ones only."""
    first: bool = False
    """They are the first of a file."""
    old: bool = False
    """They were there before."""
    more: bool = False
    """More can be read at once."""


class Tail:
    def __init__(self, path: Path, *, old_bytes: int = 0) -> None:
        self.path = path
        self._begin(old_bytes)

    def _begin(self, old_bytes: int) -> None:
        self.offset, self._old_bytes = 0, old_bytes
        self._head = self._last = b""  # the first and the latest bytes read
        self._inode = 0
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self._unfinished = ""
        self._shrunk_s: float | None = None

    def read(self, now_s: float) -> Lines:
        """Raises InputError if there is no file to read."""
        if not self.path.exists() and (rest := self._read_renamed()):
            return rest
        with textfile.opened(self.path) as file:
            status = os.fstat(file.fileno())
            if self._is_same(file):
                self._inode, self._shrunk_s = status.st_ino, None
                self._old_bytes = min(self._old_bytes, status.st_size)
                return self._read(file)
            file.seek(0)
            regrowing = status.st_size < self.offset and self._head.startswith(file.read(len(self._head)))
        if rest := self._read_renamed():
            return rest
        self._shrunk_s = now_s if self._shrunk_s is None else self._shrunk_s
        if regrowing and now_s - self._shrunk_s < REWRITE_S:
            return Lines([])
        self._begin(0)
        return Lines([], more=True)

    def _is_same(self, file: BinaryIO) -> bool:
        head = file.read(len(self._head))
        file.seek(self.offset - len(self._last))
        return head == self._head and file.read(len(self._last)) == self._last

    def _read_renamed(self) -> Lines | None:
        """What was added to the file just before it was moved aside, if anything."""
        for path in self._new_names():
            with textfile.opened(path) as file:
                if self._is_same(file) and os.fstat(file.fileno()).st_size > self.offset:
                    return self._read(file)._replace(more=True)
        return None

    def _new_names(self) -> Iterator[Path]:
        if self._inode and self.path.parent.is_dir():
            with os.scandir(self.path.parent) as entries:
                yield from [Path(entry.path) for entry in entries if entry.inode() == self._inode and entry.is_file()]

    def _read(self, file: BinaryIO) -> Lines:
        old, first = self.offset < self._old_bytes, self._decoder is None
        file.seek(self.offset)
        wanted = min(PIECE_BYTES, max(self._old_bytes - self.offset, _ENOUGH_TO_DECODE)) if old else PIECE_BYTES
        data = file.read(wanted)
        if self._decoder is None:
            if len(data) < _ENOUGH_TO_DECODE:
                return Lines([])
            self._decoder = io.IncrementalNewlineDecoder(textfile.decoder(data), translate=True)
        self.offset += len(data)
        self._head, self._last = (self._head + data)[:_MARK_BYTES], (self._last + data)[-_MARK_BYTES:]
        *lines, unfinished = (self._unfinished + self._decoder.decode(data)).split("\n")
        self._unfinished = unfinished[: textfile.MAX_LINE_CHARS + 1]
        return Lines(lines, first, old, more=len(data) == wanted)
