"""The lines that are added to a file, through rotation of any kind.

The file is not kept open, which on Windows would stop its writer from renaming it. It is recognised by its content.
So one that is saved again with more rows is continued, and one that was emptied is read from its start.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from hypnowatch.formats import textfile

PIECE_BYTES = 2**16
REWRITE_S = 1.5
"""A file that has shrunk but begins as before gets this long to regain its size: it may be being saved again."""
_MARK_BYTES = 512
_ENOUGH_TO_DECODE = 8


class NewText(NamedTuple):
    text: str = ""
    """Whole lines only."""
    first: bool = False
    """They are the first of a file."""
    old: bool = False
    """They were there before the bed started."""
    more: bool = False
    """More can be read at once."""


class Tail:
    def __init__(self, path: Path, *, old_bytes: int = 0) -> None:
        self.path = path
        self._begin(old_bytes)

    def _begin(self, old_bytes: int) -> None:
        self.offset = 0
        self._old_bytes = old_bytes
        self._first_bytes = b""
        self._last_bytes = b""
        self._inode = 0
        self._decoder: textfile.LineDecoder | None = None
        self._shrunk_s: float | None = None

    def read(self, now_s: float) -> NewText:
        """Raises InputError if there is no file to read."""
        if not self.path.exists() and (rest := self._read_renamed()):
            return rest
        with textfile.opened(self.path) as file:
            status = os.fstat(file.fileno())
            if self._is_same(file):
                self._inode = status.st_ino
                self._shrunk_s = None
                self._old_bytes = min(self._old_bytes, status.st_size)
                return self._read(file)
            file.seek(0)
            begins_alike = self._first_bytes.startswith(file.read(len(self._first_bytes)))
            regrowing = begins_alike and status.st_size < self.offset
        if rest := self._read_renamed():
            return rest
        if self._shrunk_s is None:
            self._shrunk_s = now_s
        if regrowing and now_s - self._shrunk_s < REWRITE_S:
            return NewText()
        self._begin(0)
        return NewText(more=True)

    def _is_same(self, file: BinaryIO) -> bool:
        head = file.read(len(self._first_bytes))
        file.seek(self.offset - len(self._last_bytes))
        return head == self._first_bytes and file.read(len(self._last_bytes)) == self._last_bytes

    def _read_renamed(self) -> NewText | None:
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

    def _read(self, file: BinaryIO) -> NewText:
        old = self.offset < self._old_bytes
        first = self._decoder is None
        file.seek(self.offset)
        wanted = min(PIECE_BYTES, max(self._old_bytes - self.offset, _ENOUGH_TO_DECODE)) if old else PIECE_BYTES
        data = file.read(wanted)
        if self._decoder is None:
            if len(data) < _ENOUGH_TO_DECODE:
                return NewText()
            self._decoder = textfile.LineDecoder(data)
        self.offset += len(data)
        self._first_bytes = (self._first_bytes + data)[:_MARK_BYTES]
        self._last_bytes = (self._last_bytes + data)[-_MARK_BYTES:]
        return NewText(self._decoder.feed(data), first, old, more=len(data) == wanted)
