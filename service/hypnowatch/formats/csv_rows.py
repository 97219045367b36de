"""The one parser of rows of samples, for a finished file and for one that is still being written."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from hypnowatch.formats import clocktime, csv_scan, textfile
from hypnowatch.formats.csv_head import MISSING_CELLS, TableHead
from hypnowatch.formats.textfile import Line
from hypnowatch_dsp.arrays import Floats, Ints

_HOUR_S = 3600
_LARGEST_TIME_S = 1e12


@dataclass(frozen=True, kw_only=True)
class RowFormat:
    """How a table is written, and which of its columns are read."""

    head: TableHead
    signals: tuple[int, ...]
    strides: tuple[int, ...]
    """For each signal, every how many rows it has a value."""
    time: int | None = None
    time_unit_s: float | None = None
    """None for clock times."""
    counter: int | None = None
    ragged: bool = False


class Rows(NamedTuple):
    values: Floats
    """(rows, signals), with NaN where a value is missing."""
    times_s: Floats
    """Zeros if the table has no time."""
    counts: Floats
    """The amplifier's packet numbers, or zeros."""

    def join(self, later: Self) -> "Rows":
        if not len(self.values):
            return later
        return Rows(*map(np.concatenate, zip(self, later, strict=True)))

    def cut(self, part: slice) -> "Rows":
        return Rows(*(array[part] for array in self))


class Damage(Enum):
    ROW = auto()
    """It has too few or too many cells, or its time cannot be read. The whole row is missing signal."""
    CELL = auto()
    """It holds words, such as "lead off". That one value is missing."""
    NUMBER = auto()
    """A cell with digits in a form that is not known, such as ``(12.5)``. That value is missing."""
    AMBIGUOUS = auto()
    """A cell such as ``1,234``, where nothing shows whether the comma is a decimal mark. That value is missing."""


@dataclass(kw_only=True)
class DamageReport:
    line: int
    """The first line with this kind of damage."""
    cause: str
    """What that line has, as in "'oops' in column 2"."""
    count: int = 0


class RowParser:
    """Takes a table's text in pieces of whole lines. The result does not depend on where the pieces are cut.

    A damaged row or cell becomes missing signal and is counted in ``damage``.
    """

    def __init__(self, form: RowFormat) -> None:
        self.stamps = clocktime.StampParser()
        self.damage: dict[Damage, DamageReport] = {}
        self.clock_changes = 0
        """How often the clock times leapt by an hour, which is taken for a change to or from summer time."""
        self._form = form
        self._dialect = form.head.dialect
        self._stated_hz = textfile.stated_rate_hz("\n".join(form.head.preamble))
        self._has_clock_times = form.time is not None and form.time_unit_s is None
        # A parsed row is the signals, the time and the count.
        self._time_slot = len(form.signals)
        self._count_slot = len(form.signals) + 1
        self._slots = self._assign_slots()
        self._needed_cells = int(np.flatnonzero(self._slots != csv_scan.SKIP)[-1]) + 1
        self._last_time_s = math.nan
        self._summer_time_s = 0.0
        self._recent = np.full((max(form.strides) - 1, len(form.signals)), np.nan)
        self.begin_file(form.head.first_line)

    def begin_file(self, first_line: int) -> None:
        """The text that follows starts at line 1 of a file, whose samples start at ``first_line``."""
        self.other_table_line: int | None = None
        """Where other headings, units or another rate begin. Nothing after that is read."""
        self._first_line = first_line
        self._lines_taken = 0

    def parse(self, text: str) -> Rows:
        table, numbers, stamps = self._parse_lines(text if self.other_table_line is None else "")
        times_s = np.zeros(len(table))
        if self._form.time is not None:
            times_s = self._read_times(table[:, self._time_slot], stamps, numbers)
            if not (timed := np.isfinite(times_s)).all():
                table = table[timed]
                times_s = times_s[timed]
        counts = np.zeros(len(table)) if self._form.counter is None else table[:, self._count_slot]
        return Rows(self._hold_slower_signals(table[:, : self._time_slot]), times_s, counts)

    def continues_at(self, lines: Sequence[Line]) -> int | None:
        """If a new file that begins with these lines holds more of the same table, the number of its first row."""
        head = self._form.head
        first = next((n for n, line in enumerate(lines) if self._is_sample(line.text)), None)
        if first is None:
            return None
        above = [line.text for line in lines[:first]]
        headings = tuple(tuple(self._split(line)) for line in above[len(above) - len(head.heading_rows) :])
        same_rate = textfile.stated_rate_hz("\n".join(above)) == self._stated_hz
        if above and not (same_rate and headings == head.heading_rows):
            return None
        return lines[first].number

    def _assign_slots(self) -> Ints:
        form = self._form
        slots = np.full(max(form.head.width, max(form.signals) + 1), csv_scan.SKIP)
        if form.counter is not None:
            slots[form.counter] = self._count_slot
        slots[list(form.signals)] = range(len(form.signals))
        if form.time is not None:
            slots[form.time] = csv_scan.TEXT if self._has_clock_times else self._time_slot
        return slots

    def _parse_lines(self, text: str) -> tuple[Floats, Ints, list[str]]:
        """The rows, the number of each one's line, and each one's clock time if the table has those."""
        data = text.encode()
        delimiter = self._dialect.delimiter.encode() if self._dialect.delimiter else bytes([csv_scan.ANY_SPACES])
        scan = csv_scan.scan(
            data,
            self._slots,
            signals=len(self._form.signals),
            width=self._count_slot + 1,
            delimiter=delimiter[0],
            decimal=ord(self._dialect.decimal or "."),
            ragged=self._form.ragged,
        )
        numbers = self._lines_taken + 1 + np.arange(len(scan.plain))
        self._lines_taken += len(numbers)
        is_row = numbers >= self._first_line
        is_done = scan.plain & (len(delimiter) == 1)
        stamps = []
        if self._has_clock_times:
            stamps = [data[start:stop].decode().strip() for start, stop in scan.text_spans.tolist()]
        for n in np.flatnonzero(is_row & ~is_done).tolist():
            line = Line(int(numbers[n]), data[scan.line_starts[n] : scan.line_starts[n + 1] - 1].decode())
            cells = self._split(line.text)
            if self._begins_another_table(line.text, cells):
                self.other_table_line = line.number
                is_row[n:] = False
                break
            row = self._parse_cells(line, cells)
            is_row[n] = row is not None
            if row is not None:
                scan.values[n] = row
                if stamps:
                    stamps[n] = cells[self._form.time or 0]
        if is_row.all():
            return scan.values, numbers, stamps
        return scan.values[is_row], numbers[is_row], list(compress(stamps, is_row))

    def _split(self, line: str) -> list[str]:
        return [] if len(line) > textfile.MAX_LINE_CHARS else self._dialect.split(line.replace("\0", "?"))

    def _fits(self, cells: list[str]) -> bool:
        has_extra_cells = not self._form.ragged and any(cells[len(self._slots) :])
        return len(cells) >= self._needed_cells and not has_extra_cells

    def _has_value(self, cells: list[str]) -> bool:
        wanted = (cell for cell, slot in zip(cells, self._slots, strict=False) if slot != csv_scan.SKIP)
        return any(self._dialect.is_number(cell) or clocktime.is_stamp(cell) for cell in wanted)

    def _is_sample(self, line: str) -> bool:
        cells = self._split(line)
        return self._fits(cells) and self._has_value(cells) and not self._is_remark(line, cells)

    def _is_remark(self, line: str, cells: list[str]) -> bool:
        """Whether it is blank, a comment, or a repeat of one of the lines above the samples."""
        head = self._form.head
        is_repeat = line in head.preamble or tuple(cells) in head.heading_rows
        return is_repeat or textfile.is_blank(line) or textfile.is_comment(line)

    def _begins_another_table(self, line: str, cells: list[str]) -> bool:
        head = self._form.head
        if not cells or line in head.preamble or tuple(cells) in head.heading_rows:
            return False
        if textfile.stated_rate_hz(line) not in (None, self._stated_hz):
            return True
        if textfile.is_comment(line) or self._has_value(cells) or any(map(self._dialect.is_number, cells)):
            return False
        words = {cell for cell in cells if cell.lower() not in MISSING_CELLS}
        shares_a_heading = any(words.intersection(row) for row in head.heading_rows)
        names_every_column = len(words) == len(cells) == head.width > 1
        return shares_a_heading or names_every_column

    def _parse_cells(self, line: Line, cells: list[str]) -> list[float] | None:
        """Return None for a line that takes up no time."""
        form = self._form
        if self._is_remark(line.text, cells):
            return None
        # In a table without times, "lead off" in every cell still stands for a sample.
        stands_for_sample = form.time is None and len(cells) == form.head.width
        is_text = any(char.isalpha() for char in line.text) and not self._has_value(cells)
        if is_text and not stands_for_sample:
            return None
        if not self._fits(cells):
            self._report(Damage.ROW, line.number, f"{len(cells)} columns, and the others {form.head.width}")
            return [math.nan] * (self._count_slot + 1) if form.time is None else None
        if form.time is not None and self._is_event(cells):
            return None
        values = [self._value(line.number, cells, column) for column in form.signals]
        time = 0.0 if form.time is None else self._number(cells[form.time], unreadable=math.inf)
        count = 0.0 if form.counter is None else self._number(cells[form.counter], unreadable=math.nan)
        return [*values, time, count]

    def _is_event(self, cells: list[str]) -> bool:
        """Whether the row has a time and something else, but no signal, as Mind Monitor's events do."""
        form = self._form
        others = (cell for column, cell in enumerate(cells) if column != form.time)
        return any(others) and not any(cells[column] for column in form.signals)

    def _number(self, cell: str, *, unreadable: float) -> float:
        try:
            return self._dialect.number(cell)
        except ValueError:
            return math.nan if cell.lower() in MISSING_CELLS else unreadable

    def _value(self, line: int, cells: list[str], column: int) -> float:
        cell = cells[column]
        try:
            return self._dialect.number(cell)
        except ValueError:
            if cell.lower() not in MISSING_CELLS:
                self._report(_kind_of_damage(cell), line, f"{cell[:80]!r} in column {column + 1}")
            return math.nan

    def _read_times(self, numbers: Floats, stamps: list[str], lines: Ints) -> Floats:
        """In seconds, with infinity for a time that cannot be read. A row without one has that of the row before."""
        if self._form.time_unit_s is None:
            times_s = np.array([self._elapsed_s(stamp) for stamp in stamps])
        else:
            times_s = numbers * self._form.time_unit_s
        readable = ~(np.abs(times_s) >= _LARGEST_TIME_S)
        known_s = _fill_forward(np.append(self._last_time_s, times_s[readable]))
        self._last_time_s = float(known_s[-1])
        times_s = np.full(len(times_s), np.inf)
        times_s[readable] = self._without_summer_time(known_s)
        for line in lines[~np.isfinite(times_s)].tolist():
            self._report(Damage.ROW, line, f"no readable time in column {(self._form.time or 0) + 1}")
        return times_s

    def _elapsed_s(self, stamp: str) -> float:
        try:
            return self.stamps.elapsed_s(stamp)
        except ValueError:
            return math.nan if stamp.lower() in MISSING_CELLS else math.inf

    def _without_summer_time(self, times_s: Floats) -> Floats:
        """All but the first, which is the last of the rows before. A time with a UTC offset needs no correction."""
        if not self._has_clock_times or self.stamps.has_zone:
            return times_s[1:]
        steps_s = np.diff(times_s)
        is_change = np.abs(np.abs(steps_s) - _HOUR_S) <= 1
        shifts_s = self._summer_time_s + np.cumsum(np.where(is_change, np.copysign(_HOUR_S, steps_s), 0.0))
        self.clock_changes += int(is_change.sum())
        if len(shifts_s):
            self._summer_time_s = float(shifts_s[-1])
        corrected_s: Floats = times_s[1:] - shifts_s
        return corrected_s

    def _hold_slower_signals(self, values: Floats) -> Floats:
        """A slower signal keeps its value until its next one is due, and no longer."""
        before = len(self._recent)
        if not before:
            return values
        values = np.concatenate([self._recent, values])
        self._recent = values[-before:]
        rows = np.arange(len(values))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
        held = np.take_along_axis(values, latest, axis=0)
        return np.where(rows - latest < self._form.strides, held, np.nan)[before:]

    def _report(self, kind: Damage, line: int, cause: str) -> None:
        report = self.damage.setdefault(kind, DamageReport(line=line, cause=cause))
        if line < report.line:
            report.line = line
            report.cause = cause
        report.count += 1


def _kind_of_damage(cell: str) -> Damage:
    if textfile.is_ambiguous_number(cell):
        return Damage.AMBIGUOUS
    return Damage.NUMBER if any(map(str.isdigit, cell)) else Damage.CELL


def _fill_forward(values: Floats) -> Floats:
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    filled: Floats = values[latest]
    return filled
