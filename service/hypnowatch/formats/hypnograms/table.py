"""Finds the rows of a scoring in text, and what its columns hold."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from hypnowatch.channels import Declared, guess_role
from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.hypnograms.epochs import MAX_ENTRIES
from hypnowatch.formats.hypnograms.labels import is_code, is_sleep_or_wake, stage_named
from hypnowatch.formats.textfile import Dialect, fold

Kind = Literal["duration", "end", "onset", "stage", "epoch", "date", "event"]

HEAD_LINES = 400
_MAX_CHARS = 20_000_000
_HEADING_WORDS: dict[Kind, str] = {  # the first that fits decides: "Stage duration" is a duration
    "duration": "duration dur length dauer duree durata duracion duur",
    "end": "end stop ende endzeit fin fine endtime",
    "onset": "onset start begin beginn debut inicio inizio time timestamp datetime starttime startzeit zeit uhrzeit "
    "heure hora tijd clock elapsed",
    "stage": "stage stages staging sleepstage stadium schlafstadium stade stadio estadio fase hypnogram hypno "
    "hypnogramm hypnogramme scoring score scorer state",
    "epoch": "epoch epochs epoche epoque epoca",
    "date": "date datum fecha",
    "event": "event events evenement ereignis evento annotation annotations description label type value code",
}


class TableRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def kind_of(heading: str) -> Kind | None:
    words = textfile.fold_heading(heading).split()
    if "sample" in words or "samples" in words:
        return None
    if words[-1:] == ["epoch"] and words[0] in ("start", "end"):
        return "epoch" if words[0] == "start" else None
    kinds = (kind for kind, known in _HEADING_WORDS.items() if not set(words).isdisjoint(known.split()))
    return next(kinds, "onset" if words in (["t"], ["seconds"], ["sec"]) else None)


class ScoringTable:
    """``preamble`` holds all text above the rows, comments included. ``headings`` is empty if there are none."""

    def __init__(self, path: Path, *, most_lines: int = MAX_ENTRIES + 1) -> None:
        self.path = path
        lines = _bounded_lines(path, most_lines)
        body = [(number, line) for number, line in lines if not _is_remark(line)]
        self.dialect = _dialect([line for _, line in body[:HEAD_LINES]])
        rows = [TableRow(number, _trimmed(self.dialect.split(line))) for number, line in body]
        self.headings, self.rows = self._find_rows(rows)
        first_line = self.rows[0].line if self.rows else float("inf")
        self.preamble = "\n".join(line for number, line in lines if number < first_line)
        if len(self.rows) == 1 and not self.headings and len(self.rows[0].cells) > 5:  # a night on one line
            self.rows = [TableRow(self.rows[0].line, [cell]) for cell in self.rows[0].cells]

    @cached_property
    def width(self) -> int:
        return len(self.headings) or _usual_width(self.rows)

    def columns(self, kind: Kind) -> list[int]:
        return [column for column, heading in enumerate(self.headings) if kind_of(heading) == kind]

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def stage_columns(self) -> list[int]:
        """Those that may hold the stages, the likeliest first."""
        values = [Counter(self.cells(column)) for column in range(min(self.width, 64))]
        named = [column for column, counts in enumerate(values) if any(map(is_sleep_or_wake, counts))]
        coded = [column for column, counts in enumerate(values) if _mostly_codes(counts)]
        # RemLogic repeats the stage beside every event, so only its column of events tells the epochs.
        events = [column for column in self.columns("event") if column in named]
        headed = sorted(self.columns("stage"), key=lambda column: (self._is_automatic(column), column not in named))
        headed = [column for column in headed if column in named or column in coded] or headed
        if self.headings and self.width > 1:
            return events or headed or named or sorted(self.columns("event"), key=lambda column: column not in coded)
        return headed or named or (coded[-1:] if self.width <= 3 else [])

    def has_numbers(self) -> bool:
        return any(self.dialect.is_number(cell) for row in self.rows for cell in row.cells)

    def has_samples(self) -> bool:
        """Whether its rows are samples of signals, which may well have a column of stages or events beside them."""
        if textfile.stated_rate_hz(self.preamble) or self._has_fast_rows():
            return True
        leads = (
            column
            for column, heading in enumerate(self.headings)
            if guess_role(Declared(label=heading)) != "other" and not kind_of(heading) and stage_named(heading) is None
        )
        by_epoch = self.columns("epoch") or self.columns("duration")
        return not by_epoch and any(any(map(self.dialect.is_number, self.cells(column))) for column in leads)

    def _has_fast_rows(self) -> bool:
        for column in self.columns("onset")[:1]:
            clock = clocktime.StampParser()
            with suppress(ValueError):
                start, stop = (
                    clock.elapsed_s(cell) if clocktime.is_stamp(cell) else self.dialect.number(cell)
                    for cell in (row.cell(column) for row in self.rows[:1] + self.rows[-1:])
                )
                unit_s = clocktime.unix_unit_s(start) or clocktime.seconds_per_unit(fold(self.headings[column])) or 1
                return 0 <= (stop - start) * unit_s < (len(self.rows) - 1) / 4
        return False

    def _is_automatic(self, column: int) -> bool:
        return re.search(r"\b(ai|auto\w*|pred\w*|model)\b", fold(self.headings[column])) is not None

    def _find_rows(self, rows: list[TableRow]) -> tuple[list[str], list[TableRow]]:
        head = rows[:HEAD_LINES]
        width = _usual_width(head[-max(3, len(head) // 2) :])
        if (n := self._heading_row(head, width)) is not None:
            if width > 1 and n + 1 < len(rows) and _are_units(rows[n + 1].cells):
                return [f"{name} {rows[n + 1].cell(k)}" for k, name in enumerate(rows[n].cells)], rows[n + 2 :]
            return rows[n].cells, rows[n + 1 :]
        shapes = [self._shape(row.cells) for row in head]
        usual = Counter(shapes[len(shapes) // 2 :]).most_common(1)
        for n, shape in enumerate(shapes):
            repeated = n + 1 < len(rows) and rows[n + 1].cells == rows[n].cells  # a title does not come twice
            if len(shape) == width and (shape == usual[0][0] or repeated or "text" not in shape):
                return [], rows[n:]
        return [], rows

    def _heading_row(self, head: list[TableRow], width: int) -> int | None:
        """The last row above the entries that has a heading's words, since a title may have some too."""
        found = None
        for n, (_, cells) in enumerate(head):
            shape = self._shape(cells)
            known = sum(kind_of(cell) is not None for cell in cells)
            if len(cells) < width or (len(cells) > width and (known < 2 or not self.dialect.delimiter)):
                continue
            staged = any(cell and kind == "stage" for cell, kind in zip(cells, shape, strict=True))
            if known and "value" not in shape and (known > 1 or not staged):
                found = n
            elif (staged and not _are_units(cells)) or "text" not in shape:
                break
        return found

    def _shape(self, cells: list[str]) -> tuple[str, ...]:
        def shape(cell: str) -> str:
            if self.dialect.is_number(cell) or clocktime.is_stamp(cell):
                return "value"
            return "text" if stage_named(cell) is None else "stage"

        return tuple(map(shape, cells))


def _bounded_lines(path: Path, most_lines: int) -> list[tuple[int, str]]:
    lines = []
    chars = 0
    for number, line in islice(textfile.read_lines(path), most_lines):
        lines.append((number, line))
        chars += len(line)
        if len(lines) > MAX_ENTRIES or chars > _MAX_CHARS:
            raise InputError(
                f"{path} has over {MAX_ENTRIES:,} lines or {_MAX_CHARS // 10**6} MB, too much for a hypnogram. "
                "Export one row an epoch."
            )
    return lines


def _is_remark(line: str) -> bool:
    return textfile.is_comment(line) or line.lstrip('"').startswith("*")  # Visbrain's


def _dialect(lines: list[str]) -> Dialect:
    dialect = textfile.sniff(lines)
    if dialect.delimiter is None and 2 * sum(is_sleep_or_wake(line.strip()) for line in lines) > len(lines):
        return Dialect(delimiter="\t")  # one column, whose spaces belong to names such as "Sleep stage W"
    return dialect


def _are_units(cells: list[str]) -> bool:
    units = all(re.fullmatch(r"[\[(].*[\])]|[-a-z:]{0,8}", cell) for cell in cells)
    return bool(cells) and units and not any(map(is_sleep_or_wake, cells))


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _usual_width(rows: Sequence[TableRow]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0


def _mostly_codes(counts: Counter[str]) -> bool:
    return len(counts) <= 16 and 2 * sum(n for cell, n in counts.items() if is_code(cell)) > counts.total()
