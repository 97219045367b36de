"""The rows of a table of samples, read a block at a time."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.csv_columns import Head, find_columns
from hypnowatch.formats.limits import check_limits
from hypnowatch.formats.textfile import Dialect
from hypnowatch_dsp.arrays import Floats

_HEAD_LINES = 400
_BLOCK_CHARS = 2**20
_UNIT = re.compile(r"[-?]?|[munµμ]?[vs]|sec|(milli|micro)?(volts?|seconds)", re.IGNORECASE)
_MISSING = ("", "na", "n/a", "#n/a", "null", "none")

_Line = tuple[int, str]


class SampleTable:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.head, self._first_line = _read_head(path)
        check_limits(path, channels=self.head.width - 1)
        self.columns = find_columns(self.head)
        if not self.columns.signals:
            raise InputError(f"{path} has no column of signal. Give a table with one column a channel.")
        time = self.columns.time
        self._clocked = time is not None and self.head.mostly(time, clocktime.is_stamp)
        self._wanted = [*self.columns.signals, *([] if time is None else [time])]
        self.clock = clocktime.Clock()
        self.truncated = False

    def blocks(self) -> Iterator[Floats]:
        """(samples, signals), with the time as one more column if there is one. NaN stands for an empty cell."""
        self.clock = clocktime.Clock()
        lines: list[_Line] = []
        size = 0
        for number, line in dropwhile(lambda line: line[0] < self._first_line, textfile.read_lines(self.path)):
            if size > _BLOCK_CHARS:
                yield self._parse(lines)
                lines, size = [], 0
            if not textfile.is_comment(line):
                lines.append((number, line))
                size += len(line)
        if lines and self._is_cut_off(lines[-1]):
            self.truncated = True
            lines.pop()
        if lines:
            yield self._parse(lines)

    def _is_cut_off(self, last: _Line) -> bool:
        cells = self.head.dialect.split(last[1].rstrip("\0"))
        try:
            self._row(last[0], cells, clocktime.Clock())
        except InputError:
            return not last[1].endswith("\n") or len(cells) < self.head.width
        return not last[1].endswith("\n") and len(cells) < min(map(len, self.head.rows[:-1]), default=0)

    def _parse(self, lines: list[_Line]) -> Floats:
        with suppress(ValueError, IndexError):
            return self._parse_quickly([line for _, line in lines])
        rows = (self._row(number, self.head.dialect.split(line.rstrip("\0")), self.clock) for number, line in lines)
        return np.array([row for row in rows if row is not None]).reshape(-1, len(self._wanted))

    def _parse_quickly(self, lines: list[str]) -> Floats:
        """For rows that hold nothing but plain numbers where it matters. Raises ValueError at anything else."""
        delimiter, decimal = self.head.dialect.delimiter, self.head.dialect.decimal
        text = "".join(lines)
        widths = {line.count(delimiter) + 1 if delimiter else len(line.split()) for line in lines}
        if '"' in text or len(delimiter or "") > 1 or (widths != {self.head.width} and not self.columns.ragged):
            raise ValueError
        if decimal == "," and "." in text and not self._clocked:  # they may group thousands
            raise ValueError
        numbers = text.replace(",", ".").splitlines() if decimal == "," and delimiter != "," else lines
        numeric = self._wanted[:-1] if self._clocked else self._wanted
        values: Floats = np.loadtxt(numbers, delimiter=delimiter, usecols=numeric, comments=None, ndmin=2)
        if not self._clocked:
            return values
        stamps = [line.split(delimiter)[self._wanted[-1]].strip() for line in lines]
        if not all(map(clocktime.is_stamp, stamps)):
            raise ValueError
        return np.column_stack([values, [self.clock.elapsed_s(stamp) for stamp in stamps]])

    def _row(self, number: int, cells: list[str], clock: clocktime.Clock) -> list[float] | None:
        """None for a row that is no sample, such as one of Mind Monitor's events."""
        head, ragged, signals = self.head, self.columns.ragged, len(self.columns.signals)
        if not ragged and (len(cells) <= max(self._wanted) or any(cells[head.width :])):
            raise InputError(
                f"Line {number} of {self.path} has {len(cells)} columns, and the others {head.width}. Correct it; "
                "if the numbers have decimal commas, part the columns with semicolons."
            )
        wanted = [cells[column] if column < len(cells) else None for column in self._wanted]
        if cells == head.headings or (self.columns.time is not None and not any(wanted[:signals])):
            return None
        row = []
        for position, cell in enumerate(wanted):
            try:
                if cell is None:
                    raise ValueError
                if cell.lower() in _MISSING:
                    row.append(math.nan)
                else:
                    row.append(
                        clock.elapsed_s(cell) if self._clocked and position == signals else head.dialect.number(cell)
                    )
            except ValueError:
                raise InputError(
                    f"Line {number} of {self.path} has {(cell or '')[:80]!r} in column {self._wanted[position] + 1}, "
                    f"which is not plainly a {'time' if position == signals else 'number'}. Correct or remove it."
                ) from None
        return row


def _read_head(path: Path) -> tuple[Head, int]:
    """Also returns the number of the first line of samples."""
    lines = list(islice(textfile.read_lines(path), _HEAD_LINES))
    dialect = textfile.sniff([line for _, line in lines])
    body = [(number, line) for number, line in lines if not textfile.is_comment(line)]
    rows = [dialect.split(line) for _, line in body]
    counts = [_values_in(cells, dialect) for cells in rows]
    usual = Counter(filter(None, counts[len(counts) // 2 :])).most_common(1)
    if not usual:
        raise InputError(f"{path} holds no rows of samples. Give EDF, BDF, XDF or a table with one column a channel.")
    width = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]

    def is_sample(n: int) -> bool:
        """Some of its cells may be empty or spoilt, but columns that are numbered in order are headings."""
        numbers = [cell for cell in rows[n] if dialect.is_number(cell)]
        numbered = any(numbers == [str(k) for k in range(first, first + len(numbers))] for first in (0, 1))
        if numbered and (counts[n] < usual[0][0] or len(numbers) > 3):
            return False
        if len(rows[n]) != width and counts[n] < len(rows[n]) - 1:
            return False  # a title
        return counts[n] >= usual[0][0] or (
            2 * counts[n] >= usual[0][0] and len(rows[n]) == width and not _is_setting(rows[n])
        )

    first = next(filter(is_sample, range(len(rows))), 0)
    above = [line for _, line in body[:first]]
    comments = [line for number, line in lines if number < body[0][0]]
    if not above and comments and not re.search("[=:]", comments[-1]):  # numpy writes the headings as a comment
        above = [line for line in [comments[-1].lstrip("#% ")] if len(dialect.split(line)) == width]
    headings = _headings(above, dialect, width)
    preamble = "".join(line for number, line in lines if number < body[first][0])
    if "openbci" in preamble.lower() and first + 1 < len(rows) and not "".join(rows[first]).strip("0.,"):
        first += 1  # one version of its program wrote zeros for headings
    return Head(preamble=preamble, headings=headings, rows=rows[first:], dialect=dialect), body[first][0]


def _is_setting(cells: list[str]) -> bool:
    """Whether it is a name with its value, as in ``Subject,12``."""
    return cells[0][:1].isalpha() and cells[0].lower() not in _MISSING and len(list(filter(None, cells))) == 2


def _values_in(cells: list[str], dialect: Dialect) -> int:
    return sum(dialect.is_number(cell) or clocktime.is_stamp(cell) for cell in cells)


def _headings(above: list[str], dialect: Dialect, width: int) -> list[str]:
    """From the last lines above the samples, of which the lower may hold units."""
    if dialect.delimiter is None:  # then a space within a heading looks like one between two
        rows = [[line.strip(' \t\n"')] if width == 1 else re.findall(r"\S+(?: [(\[]\S+)?", line) for line in above]
        rows = [cells for cells in rows if len(cells) == width]
    else:
        rows = [cells for cells in map(dialect.split, above) if len(cells) >= width - 1]
    names = rows[-1] if rows else []
    units = [cell.strip("[]()") for cell in names]
    if len(rows) > 1 and 2 * sum(bool(_UNIT.fullmatch(unit)) for unit in units) > len(units):
        names = [
            f"{name} [{unit}]" if unit.strip("-?") and not name.endswith(("]", ")")) else name
            for name, unit in zip(rows[-2], [*units, ""], strict=False)
        ]
    return names + [""] * (width - len(names)) if names else []
