"""Turns a growing file into chunks. It has no thread and no clock."""

from pathlib import Path

from hypnowatch.channels import interpret
from hypnowatch.config.csv import CsvSettings
from hypnowatch.core.advice import Advised, prefixed
from hypnowatch.core.signals import Chunk, SourceMemory
from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.formats.csv_rows import Damage, RowParser
from hypnowatch.formats.textfile import Line
from hypnowatch.sources.base import Notify
from hypnowatch.sources.csv.folder import ExportFolder
from hypnowatch.sources.csv.survey import ENOUGH_LINES, MOST_CHARS, MOST_LINES, Survey, TooFewLinesError, survey
from hypnowatch.sources.csv.tail import NewText, Tail
from hypnowatch.sources.csv.timing import RowTimeline
from hypnowatch.sources.intake import RowIntake
from hypnowatch.sources.notices import SourceNotices

QUIET_S = 0.5
IDLE_S = 5.0
SURVEY_S = 15.0
"""A table that is still not understood after this long, with at least a line a second, is reported."""

_DAMAGE_NOTICES = {
    Damage.ROW: "A row of the file is damaged. It counts as missing signal, and so will any others.",
    Damage.CELL: "The file has cells that are not numbers. They count as missing signal.",
    Damage.NUMBER: "The file has numbers in a form that cannot be read. They count as missing signal.",
    Damage.AMBIGUOUS: Advised(
        "The file has numbers such as 1,234, which can be read in two ways. They count as missing signal.",
        "To read them, set csv_decimal.",
    ),
}


class _FileStart:
    """The first text of a file, held until it is known how to read it."""

    def __init__(self, now_s: float) -> None:
        self.since_s = now_s
        self.retry_s = now_s
        self.held: list[NewText] = []
        self.lines: list[Line] = []
        self._line_count = 0
        self._chars = 0

    @property
    def is_full(self) -> bool:
        return self._chars > MOST_CHARS

    def hold(self, new: NewText) -> None:
        self._chars += len(new.text)
        if self.is_full:
            # Later text is dropped, so what is held no longer leads up to the present.
            self.held = [held._replace(old=True) for held in self.held]
        elif new.text:
            self.held.append(new)
            texts = new.text.split("\n")[:-1]
            lines = (Line(number, text) for number, text in enumerate(texts, self._line_count + 1))
            self.lines += [line for line in lines if not textfile.is_blank(line.text)][: MOST_LINES - len(self.lines)]
            self._line_count += len(texts)


class _FollowedTable:
    """A table that is understood. It can go on over several files."""

    def __init__(
        self, found: Survey, settings: CsvSettings, notify: Notify, timeline: RowTimeline, memory: SourceMemory | None
    ) -> None:
        self.parser = RowParser(found.form)
        self.intake = RowIntake(interpret(found.channels, settings), found.timing.rate_hz, timeline, memory)
        self._notify = notify

    def take(self, new: NewText, now_s: float, *, quiet: bool) -> list[Chunk]:
        """If the file has been ``quiet`` and still is, nothing is held back any longer."""
        rows = self.parser.parse(new.text)
        if new.old:
            self.parser.damage.clear()
            self.parser.clock_changes = 0
            return []
        chunks = self.intake.take(rows, now_s, flush=quiet and not len(rows.values))
        self._report()
        return chunks

    def _report(self) -> None:
        for assumption in self.intake.interpretation.assumptions:
            self._notify(assumption)
        for kind in self.parser.damage:
            self._notify(_DAMAGE_NOTICES[kind])
        if self.parser.clock_changes:
            self._notify("The file's clock times leap by one hour. This is taken for a clock change, not for a gap.")


class CsvFollower:
    def __init__(
        self, settings: CsvSettings, notices: SourceNotices, now_s: float, memory: SourceMemory | None = None
    ) -> None:
        self.behind = False
        """Whether there is more to read at once."""
        self._settings = settings
        self._notices = notices
        self._pattern = Path(settings.csv or "").expanduser()
        self._folder = ExportFolder(self._pattern)
        self._old_bytes = {} if settings.csv_from_start else self._folder.sizes()
        self._first_memory = memory
        self._tail: Tail | None = None
        self._table: _FollowedTable | None = None
        self._start: _FileStart | None = None
        self._problem: str | None = None
        self._heard_s = now_s

    def poll(self, now_s: float) -> list[Chunk]:
        new = NewText()
        unreadable = None
        try:
            new = self._read(now_s)
        except (InputError, OSError) as error:
            unreadable = str(error)
        if new.first:
            self._start = _FileStart(now_s)
            self._problem = None
        chunks = self._take(new, now_s)
        self.behind = new.more
        if chunks or self.behind:
            self._heard_s = now_s
        patience_s = QUIET_S if unreadable else IDLE_S  # a file is gone for a moment when it is rotated
        if self._problem:
            self._notices.complain(prefixed(f"{self._path} cannot be followed. ", self._problem))
        elif chunks:
            self._notices.recover(f"Samples are arriving from {self._path}.")
        elif now_s - self._heard_s > patience_s:
            self._notices.complain(unreadable or f"No samples are being added to {self._path}. Check the export.")
        return chunks

    @property
    def _path(self) -> Path:
        return self._tail.path if self._tail else self._pattern

    def _read(self, now_s: float) -> NewText:
        path = self._folder.current(now_s)
        if self._tail and (path == self._tail.path or self._tail.path.exists()):
            new = self._tail.read(now_s)
            if path == self._tail.path or new.text or new.more:  # a file is finished before the next is begun
                return new
        if path is None:
            return NewText()
        if self._tail:
            self._old_bytes[self._tail.path] = self._tail.offset
        self._tail = Tail(path, old_bytes=self._old_bytes.get(path, 0))
        return NewText(more=True)

    def _take(self, new: NewText, now_s: float) -> list[Chunk]:
        pieces = self._hold_until_understood(self._start, new, now_s) if self._start else [new]
        if not self._table or self._problem:
            return []
        quiet = now_s - self._heard_s > QUIET_S
        chunks: list[Chunk] = []
        try:
            for piece in pieces:
                chunks += self._table.take(piece, now_s, quiet=quiet)
        except InputError as error:
            self._problem = error.args[0]
        if pieces and self._table.parser.other_table_line is not None:
            self._problem = "Another table begins in it, with other headings, units or rate. Export to a new file."
        return chunks

    def _hold_until_understood(self, start: _FileStart, new: NewText, now_s: float) -> list[NewText]:
        """Return all that was held, once it is known how to read it."""
        start.hold(new)
        if not (new.text and start.lines) or now_s < start.retry_s:
            return []
        try:
            self._understand(start, now_s)
        except TooFewLinesError:
            return []
        except InputError as error:
            self._problem = error.args[0]
            start.retry_s = now_s + IDLE_S
            return []
        self._start = None
        self._problem = None
        if start.held[0].old and not self._settings.csv_from_start:
            self._notices.say_once(
                Advised("The rows that were already in the file are skipped.", "Set csv_from_start to read them.")
            )
        return start.held

    def _understand(self, start: _FileStart, now_s: float) -> None:
        if self._table and (first_line := self._table.parser.continues_at(start.lines[:ENOUGH_LINES])):
            self._table.parser.begin_file(first_line)
            return
        waited_enough = now_s - start.since_s > SURVEY_S and len(start.lines) > SURVEY_S
        found = survey(start.lines, self._settings, complete=start.is_full or waited_enough)
        earlier = self._table
        memory = earlier.intake.memory if earlier else self._first_memory
        timeline = RowTimeline(found.timing, earlier.intake.timeline if earlier else None)
        self._table = _FollowedTable(found, self._settings, self._notices.say_once, timeline, memory)
        for notice in found.notices:
            self._notices.say_once(notice)
        if found.is_rate_measured:
            measured = f"The file's times show a rate of {found.timing.rate_hz:g} Hz."
            self._notices.say_once(Advised(measured, "If that is not exactly right, set csv_rate_hz."))
