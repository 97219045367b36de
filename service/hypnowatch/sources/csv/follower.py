"""From a growing file to chunks. It has no thread and no clock."""

from pathlib import Path

from hypnowatch.config.csv import CsvSettings
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.sources.csv.folder import Folder
from hypnowatch.sources.csv.rows import OtherTableError, is_blank
from hypnowatch.sources.csv.survey import ENOUGH_LINES, survey
from hypnowatch.sources.csv.table import Table
from hypnowatch.sources.csv.tail import Lines, Tail
from hypnowatch.sources.notices import SourceNotices

QUIET_S = 0.5
IDLE_S = 5.0
SURVEY_S = 15.0
"""A table that cannot be understood after this long, with a line a second, is reported."""
MOST_HELD_CHARS = 8_000_000


class _Opening:
    """The first lines of a file."""

    def __init__(self, now_s: float) -> None:
        self.since_s = self.retry_s = now_s
        self.held: list[Lines] = []
        self.full = False
        self._chars = 0

    def hold(self, lines: Lines) -> None:
        self._chars += sum(map(len, lines.lines))
        if self._chars <= MOST_HELD_CHARS:
            self.held += [lines] if lines.lines else []
        elif not self.full:  # what follows them is dropped, so they must not be shown as if they led up to the present
            self.full, self.held = True, [held._replace(old=True) for held in self.held]


class Follower:
    def __init__(self, settings: CsvSettings, voice: SourceNotices, now_s: float) -> None:
        self.behind = False
        """Whether there is more to read at once."""
        self._settings, self._voice = settings, voice
        self._pattern = Path(settings.csv or "").expanduser()
        self._folder = Folder(self._pattern)
        self._old_bytes = {} if settings.csv_from_start else self._folder.sizes()
        self._tail: Tail | None = None
        self._table: Table | None = None
        self._opening: _Opening | None = None
        self._problem: str | None = None
        self._heard_s = now_s

    def poll(self, now_s: float) -> list[Chunk]:
        unreadable = None
        try:
            lines = self._next_lines(now_s)
        except (InputError, OSError) as error:
            lines, unreadable = Lines([]), str(error)
        if lines.first:
            self._opening, self._problem = _Opening(now_s), None
        chunks = self._take(lines, now_s)
        self.behind = lines.more
        if chunks or self.behind:
            self._heard_s = now_s
        if self._problem:
            self._voice.complain(f"{self._path} cannot be followed. {self._problem}")
        elif chunks:
            self._voice.recover(f"Rows are coming from {self._path}.")
        elif now_s - self._heard_s > (QUIET_S if unreadable else IDLE_S):  # a file is gone for a moment in rotation
            self._voice.complain(unreadable or f"No samples are being added to {self._path}. Check the export.")
        return chunks

    @property
    def _path(self) -> Path:
        return self._tail.path if self._tail else self._pattern

    def _next_lines(self, now_s: float) -> Lines:
        path = self._folder.current(now_s)
        if self._tail and (path == self._tail.path or self._tail.path.exists()):
            lines = self._tail.read(now_s)
            if path == self._tail.path or lines.lines or lines.more:  # a file is finished before the next is begun
                return lines._replace(lines=[line for line in lines.lines if not is_blank(line)])
        if path is None:
            return Lines([])
        if self._tail:
            self._old_bytes[self._tail.path] = self._tail.offset
        self._tail = Tail(path, old_bytes=self._old_bytes.get(path, 0))
        return Lines([], more=True)

    def _take(self, lines: Lines, now_s: float) -> list[Chunk]:
        chunks: list[Chunk] = []
        try:
            for known in self._open(self._opening, lines, now_s) if self._opening else [lines]:
                if self._table and not self._problem:
                    chunks += self._table.place(known, now_s, quiet=now_s - self._heard_s > QUIET_S)
        except OtherTableError:
            self._problem = "Another table begins in it, with other headings, units or rate. Export to a new file."
        except InputError as error:
            self._problem = str(error)
        return chunks

    def _open(self, opening: _Opening, lines: Lines, now_s: float) -> list[Lines]:
        """Hold a file's first lines until it is known how to read them, and then return them all."""
        opening.hold(lines)
        if not lines.lines or now_s < opening.retry_s:
            return []
        text = [line for held in opening.held for line in held.lines]
        if not (self._table and self._table.rows.goes_on_in(text[:ENOUGH_LINES])):
            last = opening.full or (now_s - opening.since_s > SURVEY_S and len(text) > SURVEY_S)
            try:
                found = survey(self._path, text, self._settings, self._voice.say_once, last=last)
            except InputError as error:
                self._problem, opening.retry_s = str(error), now_s + IDLE_S
                return []
            if not found:
                return []
            self._table = Table(found, self._table, self._voice.say_once)
        self._opening = self._problem = None
        if opening.held[0].old and not self._settings.csv_from_start:
            self._voice.say_once("The rows that were in the file already are skipped. Set csv_from_start to read them.")
        return opening.held
