"""Reads the lines of a growing table. A line that cannot be read costs itself, and is told of: the night goes on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.textfile import Dialect
from hypnowatch.sources.base import Notify
from hypnowatch_dsp.arrays import Floats

_MISSING = ("", "-", "--", "---", "?", "na", "n/a", "#n/a", "null", "none")
_HOUR_S = 3600


class OtherTableError(Exception):
    """Headings, units or a rate have appeared that are not those of the rows so far."""


@dataclass(frozen=True, kw_only=True)
class Form:
    """How a table is written, and which of its columns are read."""

    dialect: Dialect
    preamble: tuple[str, ...]
    """The lines above the samples, headings included."""
    headings: tuple[tuple[str, ...], ...]
    """The row of headings, and that of units if there is one."""
    width: int
    ragged: bool
    signals: tuple[int, ...]
    strides: tuple[int, ...]
    """For each signal, every how many rows it has a value."""
    time: int | None
    time_unit_s: float | None
    """None for times of day."""


def is_blank(line: str) -> bool:
    return not line.strip(' \t\0\x1a\xa0,;|"')


class Rows:
    def __init__(self, form: Form, notify: Notify) -> None:
        self._form, self._notify = form, notify
        self._clock = clocktime.Clock()
        self._last_s, self._shift_s = math.nan, 0.0
        self._recent = np.full((max(form.strides) - 1, len(form.signals)), np.nan)
        self._stated_hz = textfile.stated_rate_hz("\n".join(form.preamble))

    def read(self, lines: Sequence[str]) -> tuple[Floats, Floats]:
        """The values as (rows, signals), and the time of each row in seconds."""
        rows = [row for line in lines if (row := self._row(line))]
        table = np.array(rows).reshape(len(rows), 1 + len(self._form.signals))
        return self._held_between(table[:, 1:]), table[:, 0]

    def skim(self, lines: Sequence[str]) -> None:
        """Pass over lines quickly, but not over the start of another table."""
        for line in lines:
            if not line.lstrip('"- ')[:1].isdigit() and (cells := self._cells(line)) is not None:
                self._is_text(line, cells)

    def goes_on_in(self, lines: Sequence[str]) -> bool | None:
        """Whether a file that begins with these lines holds more of the same table; None if it is too soon to say."""
        form = self._form
        above: list[str] = []
        for line in lines:
            cells = self._cells(line) or []
            if self._fits(cells) and self._has_value(cells) and not line.startswith(("#", "%")):
                headings = tuple(tuple(self._cells(line) or ()) for line in above[len(above) - len(form.headings) :])
                same_rate = textfile.stated_rate_hz("\n".join(above)) == self._stated_hz
                return not above or (same_rate and headings == form.headings)
            above.append(line)
        return None

    def _cells(self, line: str) -> list[str] | None:
        return None if len(line) > textfile.MAX_LINE_CHARS else self._form.dialect.split(line.replace("\0", "?"))

    def _fits(self, cells: list[str]) -> bool:
        form = self._form
        return len(cells) > max(*form.signals, form.time or 0) and (form.ragged or not any(cells[form.width :]))

    def _has_value(self, cells: list[str]) -> bool:
        form = self._form
        wanted = form.signals if form.time is None else (form.time,)
        return any(form.dialect.is_number(cells[n]) or clocktime.is_stamp(cells[n]) for n in wanted if n < len(cells))

    def _is_text(self, line: str, cells: list[str]) -> bool:
        """Whether this is a title, a heading or a remark, and no row of samples."""
        form, words = self._form, {cell for cell in cells if cell.lower() not in _MISSING}
        if not line.startswith(("#", "%")) and (self._has_value(cells) or not words):
            return False
        if line not in form.preamble and tuple(cells) not in form.headings:
            headed = any(words & set(row) for row in form.headings) or len(words) == len(cells) == form.width > 1
            restated = textfile.stated_rate_hz(line) not in (None, self._stated_hz)
            if restated or (headed and not any(map(form.dialect.is_number, cells)) and line[0] not in "#%"):
                raise OtherTableError
        # Without times, "lead off" in every cell still stands for a sample.
        return form.time is not None or len(cells) != form.width or line in form.preamble or line[0] in "#%"

    def _row(self, line: str) -> list[float] | None:
        form, cells = self._form, self._cells(line) or []
        if self._is_text(line, cells):
            return None
        try:
            if not self._fits(cells):
                raise ValueError
            time_s = 0.0 if form.time is None else self._time_s(cells[form.time])
        except ValueError:
            self._notify("A line of the file is damaged. It is left out as missing signal, as any more such will be.")
            return None if form.time is not None else [0.0] + [math.nan] * len(form.signals)
        return [time_s, *(self._value(cells, column) for column in form.signals)]

    def _value(self, cells: list[str], column: int) -> float:
        try:
            return self._form.dialect.number(cells[column])
        except ValueError:
            if cells[column].lower() not in _MISSING:
                self._notify(
                    f"Column {column + 1} of the file has cells that are not plainly numbers, which count as missing "
                    "signal. If they are numbers such as 1,234, set csv_decimal."
                )
            return math.nan

    def _time_s(self, cell: str) -> float:
        if self._form.time_unit_s is not None:
            time_s = self._form.dialect.number(cell) * self._form.time_unit_s
            if not abs(time_s) < 1e12:
                raise ValueError
            return time_s
        time_s = self._clock.elapsed_s(cell) - self._shift_s
        if abs(abs(step_s := time_s - self._last_s) - _HOUR_S) <= 1:  # summer time begins or ends during the night
            self._shift_s += math.copysign(_HOUR_S, step_s)
            time_s -= math.copysign(_HOUR_S, step_s)
        self._last_s = time_s
        return time_s

    def _held_between(self, values: Floats) -> Floats:
        """A slower signal keeps its value until its next one is due, and no longer."""
        if not (before := len(self._recent)):
            return values
        values = np.concatenate([self._recent, values])
        self._recent = values[-before:]
        rows = np.arange(len(values))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
        return np.where(rows - latest < self._form.strides, np.take_along_axis(values, latest, axis=0), np.nan)[before:]
