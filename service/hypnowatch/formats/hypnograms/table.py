"""Finds the headings and the rows of a scoring in text."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

from hypnowatch.channels import Declared, guess_role
from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.hypnograms.epochs import MAX_ENTRIES
from hypnowatch.formats.hypnograms.labels import is_sleep_or_wake, stage_named
from hypnowatch.formats.textfile import Dialect, Line, fold

HEAD_LINES = 400

_MAX_CHARS = 20_000_000
_LONGEST_NOTE_LINES = 50
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_STAGE_IN_WORDS = re.compile(
    r"\b((sleep )?(stage|stadium|stade) (\w+\b|\?)|movement time\b|not scored\b|no stage\b)", re.IGNORECASE
)


class Heading(Enum):
    """What a column's heading says that it holds. The first that fits decides: "Stage duration" is a duration."""

    DURATION = "duration dur length dauer duree durata duracion duur"
    END = "end stop ende endzeit fin fine endtime"
    ONSET = (
        "onset start begin beginn debut inicio inizio time timestamp timestamps datetime starttime startzeit zeit "
        "uhrzeit heure hora tijd clock elapsed"
    )
    OTHER = (
        "position pos bpos body posture lage korperlage posicion flag flags arousal arousals artefact artifact "
        "artefakt quality confidence probability prob proba note notes comment comments"
    )
    STAGE = (
        "stage stages staging sleepstage stadium schlafstadium stade stadio estadio fase hypnogram hypno "
        "hypnogramm hypnogramme scoring score scorer state"
    )
    EPOCH = "epoch epochs epoche epoque epoca"
    DATE = "date datum fecha"
    EVENT = "event events evenement ereignis evento annotation annotations description label type value code class"


class _CellKind(Enum):
    VALUE = auto()
    STAGE = auto()
    TEXT = auto()


class TableRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def classify_heading(text: str) -> Heading | None:
    words = textfile.fold_heading(text).split()
    if "sample" in words or "samples" in words:
        return None
    if words[-1:] == ["epoch"] and words[0] in ("start", "end"):
        return Heading.EPOCH if words[0] == "start" else None
    if words in (["t"], ["seconds"], ["sec"]):
        return Heading.ONSET
    before_brackets = textfile.fold_heading(re.split(r"[(\[]", text)[0]).split()  # "Stage (9 = artefact)"
    for heading in Heading:
        if not set(before_brackets if heading is Heading.OTHER else words).isdisjoint(heading.value.split()):
            return heading
    return None


class ScoringTable:
    """``preamble`` holds all text above the rows, comments included. ``headings`` is empty if there are none."""

    def __init__(self, path: Path, lines: Sequence[Line], dialect: Dialect | None = None) -> None:
        self.path = path
        body = [line for line in _join_quoted_lines(lines) if not _is_remark(line.text)]
        self.dialect = dialect or _find_dialect([line.text for line in body[:HEAD_LINES]])
        rows = [TableRow(line.number, self._split(line.text)) for line in body]
        self.headings, self.rows = self._find_rows(rows)
        first_line = self.rows[0].line if self.rows else float("inf")
        self.preamble = "\n".join(line.text for line in lines if line.number < first_line)
        if len(self.rows) == 1 and not self.headings and len(self.rows[0].cells) > 5:  # a night on one line
            self.rows = [TableRow(self.rows[0].line, [cell]) for cell in self.rows[0].cells]

    @classmethod
    def from_file(cls, path: Path, *, most_lines: int = MAX_ENTRIES + 1) -> Self:
        return cls(path, bounded_lines(path, most_lines))

    @cached_property
    def width(self) -> int:
        return len(self.headings) or _usual_width(self.rows)

    def heading(self, column: int) -> str:
        return self.headings[column].strip() if self.headings else ""

    def heading_of(self, column: int) -> Heading | None:
        return classify_heading(self.heading(column))

    def column_name(self, column: int) -> str:
        return self.heading(column) or f"column {column + 1}"

    def columns(self, heading: Heading) -> list[int]:
        return [column for column in range(len(self.headings)) if self.heading_of(column) is heading]

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def has_numbers(self) -> bool:
        return any(self.dialect.is_number(cell) for row in self.rows for cell in row.cells)

    def has_samples(self) -> bool:
        """Whether its rows are samples of signals, which may well have a column of stages or events beside them."""
        if textfile.stated_rate_hz(self.preamble) or self._has_fast_rows():
            return True
        if self.columns(Heading.EPOCH) or self.columns(Heading.DURATION):
            return False
        leads = [column for column in range(len(self.headings)) if self._is_lead(column)]
        return any(not self.rows or any(map(self.dialect.is_number, self.cells(column))) for column in leads)

    def _is_lead(self, column: int) -> bool:
        label = re.sub(r" ?[(\[]\w?V[)\]]$", "", self.heading(column))
        return (
            guess_role(Declared(label=label)) != "other" and not self.heading_of(column) and stage_named(label) is None
        )

    def _has_fast_rows(self) -> bool:
        """Whether there are over four rows a second."""
        if not (self.rows and self.columns(Heading.ONSET)):
            return False
        column = self.columns(Heading.ONSET)[0]
        clock = clocktime.StampParser()
        try:
            start, stop = (
                clock.elapsed_s(cell) if clocktime.is_stamp(cell) else self.dialect.number(cell)
                for cell in (self.rows[0].cell(column), self.rows[-1].cell(column))
            )
        except ValueError:
            return False
        unit_s = clocktime.unix_unit_s(start) or clocktime.seconds_per_unit(fold(self.headings[column])) or 1
        return 0 <= (stop - start) * unit_s < (len(self.rows) - 1) / 4

    def _split(self, line: str) -> list[str]:
        if self.dialect.delimiter is None:
            line = _STAGE_IN_WORDS.sub(_as_one_word, line)
        elif self.dialect.delimiter == "  ":
            line = re.sub(r"\s{2,}", "  ", line.strip())
        cells = self.dialect.split(line)
        while cells and not cells[-1]:
            cells.pop()
        return cells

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
            fits = len(shape) == width and (shape == usual[0][0] or repeated or _CellKind.TEXT not in shape)
            has_entry = width > 1 and _CellKind.VALUE in shape and any(map(is_sleep_or_wake, rows[n].cells))
            if fits or has_entry or self._begins_like(shape, usual[0][0]):
                only_stages = width > 1 and set(shape) == {_CellKind.STAGE}
                names_scorers = only_stages and n > 0 and shapes[n - 1] == (_CellKind.TEXT,) * width
                return (rows[n - 1].cells if names_scorers else []), rows[n:]
        return [], rows

    @staticmethod
    def _begins_like(shape: tuple[_CellKind, ...], usual: tuple[_CellKind, ...]) -> bool:
        """Whether it has its numbers where the other rows do. Events and notes come and go in the columns beside."""
        numbers, usual_numbers = (
            [n for n, kind in enumerate(row) if kind is _CellKind.VALUE] for row in (shape, usual)
        )
        is_enough = len(numbers) > 1 or (numbers == [0] and len(shape) == len(usual))
        return is_enough and numbers == usual_numbers

    def _heading_row(self, head: list[TableRow], width: int) -> int | None:
        """The last row above the entries that has a heading's words, since a title may have some too."""
        found = None
        for n, (_, cells) in enumerate(head):
            shape = self._shape(cells)
            known = sum(classify_heading(cell) is not None for cell in cells)
            if len(cells) < width or (len(cells) > width and (known < 2 or not self.dialect.delimiter)):
                continue
            staged = any(cell and kind is _CellKind.STAGE for cell, kind in zip(cells, shape, strict=True))
            if known and _CellKind.VALUE not in shape and (known > 1 or not staged):
                found = n
            elif (staged and not _are_units(cells)) or _CellKind.TEXT not in shape:
                break
        return found

    def _shape(self, cells: list[str]) -> tuple[_CellKind, ...]:
        def kind(cell: str) -> _CellKind:
            if self.dialect.is_number(cell) or clocktime.is_stamp(cell):
                return _CellKind.VALUE
            return _CellKind.TEXT if stage_named(cell) is None else _CellKind.STAGE

        return tuple(map(kind, cells))


def bounded_lines(path: Path, most_lines: int = MAX_ENTRIES + 1) -> list[Line]:
    lines = []
    chars = 0
    for line in islice(textfile.read_lines(path), most_lines):
        lines.append(line)
        chars += len(line.text)
        if len(lines) > MAX_ENTRIES or chars > _MAX_CHARS:
            raise InputError(
                f"{path} has over {MAX_ENTRIES:,} lines or {_MAX_CHARS // 10**6} MB, too much for a hypnogram. "
                "Export one row for each epoch."
            )
    return lines


def _join_quoted_lines(lines: Sequence[Line]) -> Iterator[Line]:
    """A note in quotes may run over several lines. A quote that is never closed is left as it is."""
    start = 0
    while start < len(lines):
        stop = start + 1
        if lines[start].text.count('"') % 2 and _OPEN_QUOTE.search(lines[start].text[-2000:]):
            following = range(stop, min(stop + _LONGEST_NOTE_LINES, len(lines)))
            closing = next((n for n in following if lines[n].text.count('"') % 2), None)
            if closing is not None and re.match(r'(?:[^"]|"")*" *(?:[,;\t|]|$)', lines[closing].text):
                stop = closing + 1
        yield Line(lines[start].number, " ".join(line.text for line in lines[start:stop]))
        start = stop


def _is_remark(line: str) -> bool:
    return textfile.is_comment(line) or line.lstrip('"').startswith(("*", "```"))  # Visbrain's, and Markdown's


def _find_dialect(lines: list[str]) -> Dialect:
    dialect = textfile.sniff(lines)
    if dialect.delimiter is not None:
        return dialect
    if 2 * sum(is_sleep_or_wake(line.strip()) for line in lines) > len(lines):
        return Dialect(delimiter="\t")  # one column, whose spaces belong to names such as "Sleep stage W"
    # In aligned columns a single space is part of a name or a heading.
    widths = {len(re.split(r"\s{2,}", line.strip())) for line in lines[len(lines) // 2 :]}
    is_aligned = len(widths) == 1 and widths != {1} and not any(re.search(r"\d -?\d+\b(?!:)", line) for line in lines)
    return Dialect(delimiter="  ", decimal=dialect.decimal) if is_aligned else dialect


def _as_one_word(words: re.Match[str]) -> str:
    return words[0] if stage_named(words[0]) is None else words[0].replace(" ", "_")


def _are_units(cells: list[str]) -> bool:
    units = all(re.fullmatch(r"[\[(].*[\])]|[-a-z:]{0,8}", cell) for cell in cells)
    return bool(cells) and units and not any(map(is_sleep_or_wake, cells))


def _usual_width(rows: Sequence[TableRow]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0] if rows else 0
