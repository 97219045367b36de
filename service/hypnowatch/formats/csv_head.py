"""Finds the headings and the first row of samples among the first lines of a table."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.textfile import Dialect, Line

HEAD_LINES = 400
MISSING_CELLS = frozenset(("", "-", "--", "---", "?", "na", "n/a", "#n/a", "null", "none"))
"""How programs write a missing value, in lower case."""

_UNIT = re.compile(r"[-?]?|[munµμ]?[vs]|sec|(milli|micro)?(volts?|seconds)", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class TableHead:
    """The beginning of a table of samples."""

    dialect: Dialect
    preamble: tuple[str, ...]
    """The lines above the samples, headings included."""
    heading_rows: tuple[tuple[str, ...], ...]
    """As they are written: the row of names, and the row of units if there is one."""
    headings: list[str]
    """Each column's name with its unit. Empty if the table has no headings."""
    rows: list[list[str]]
    first_line: int
    """The number of the first line of samples."""

    @property
    def width(self) -> int:
        return len(self.headings) or len(self.rows[0])

    def heading(self, column: int) -> str:
        return self.headings[column] if self.headings else ""

    def cells(self, column: int) -> list[str]:
        """The cells that are not empty."""
        return [row[column] for row in self.rows if column < len(row) and row[column]]

    def numbers(self, column: int) -> list[float]:
        return [self.dialect.number(cell) for cell in self.cells(column) if self.dialect.is_number(cell)]

    def mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        cells = self.cells(column)
        return 2 * sum(map(test, cells)) > len(cells)

    def is_unix_time(self, cell: str) -> bool:
        return self.dialect.is_number(cell) and clocktime.unix_unit_s(self.dialect.number(cell)) is not None


def find_head(lines: Sequence[Line]) -> TableHead | None:
    """Return None if these lines, which are not blank, hold no rows of samples."""
    lines = lines[:HEAD_LINES]
    dialect = textfile.sniff([line.text for line in lines])
    body = [line for line in lines if not textfile.is_comment(line.text)]
    rows = [dialect.split(line.text) for line in body]
    later_rows = rows[len(rows) // 2 :]
    value_counts = Counter(count for cells in later_rows if (count := _count_values(cells, dialect)))
    if not value_counts:
        return None
    usual_values = value_counts.most_common(1)[0][0]
    width = Counter(map(len, later_rows)).most_common(1)[0][0]
    first = next((n for n, cells in enumerate(rows) if _is_sample(cells, dialect, width, usual_values)), 0)

    preamble = [line for line in lines if line.number < body[first].number]
    above = [line.text for line in body[:first]] or _commented_headings(preamble, dialect, width)
    heading_rows = _heading_rows(above, dialect, width)
    # One version of OpenBCI's program wrote zeros in place of the headings.
    is_openbci = any("openbci" in line.text.lower() for line in preamble)
    if is_openbci and first + 1 < len(rows) and not "".join(rows[first]).strip("0.,"):
        preamble.append(body[first])
        first += 1
    return TableHead(
        dialect=dialect,
        preamble=tuple(line.text for line in preamble),
        heading_rows=tuple(map(tuple, heading_rows)),
        headings=_headings(heading_rows, width),
        rows=rows[first:],
        first_line=body[first].number,
    )


def _count_values(cells: list[str], dialect: Dialect) -> int:
    return sum(dialect.is_number(cell) or clocktime.is_stamp(cell) for cell in cells)


def _is_sample(cells: list[str], dialect: Dialect, width: int, usual_values: int) -> bool:
    """Some cells of a sample may be empty or damaged."""
    values = _count_values(cells, dialect)
    numbers = [cell for cell in cells if dialect.is_number(cell)]
    counts_columns = any(numbers == [str(first + n) for n in range(len(numbers))] for first in (0, 1))
    is_heading = counts_columns and (values < usual_values or len(numbers) > 3)
    is_title = len(cells) != width and values < len(cells) - 1
    if is_heading or is_title:
        return False
    if values >= usual_values:
        return True
    return 2 * values >= usual_values and len(cells) == width and not _is_setting(cells)


def _is_setting(cells: list[str]) -> bool:
    """Whether it is a name with its value, as in ``Subject,12``."""
    is_name = cells[0][:1].isalpha() and cells[0].lower() not in MISSING_CELLS
    return is_name and sum(map(bool, cells)) == 2


def _commented_headings(comments: list[Line], dialect: Dialect, width: int) -> list[str]:
    """numpy writes the headings as a comment."""
    if not comments or re.search("[=:]", comments[-1].text):
        return []
    text = comments[-1].text.lstrip("#% ")
    return [text] if len(dialect.split(text)) == width else []


def _heading_rows(above: list[str], dialect: Dialect, width: int) -> list[list[str]]:
    """The last line above the samples, or the last two if the lower one holds units."""
    if dialect.delimiter is None:
        rows = [cells for line in above if len(cells := _split_at_spaces(line, width)) == width]
    else:
        rows = [cells for line in above if len(cells := dialect.split(line)) >= width - 1]
        # A spreadsheet pads a title with empty cells.
        rows = [cells for cells in rows if width < 4 or any(cells[1:])]
    if len(rows) < 2:
        return rows
    units = sum(bool(_UNIT.fullmatch(cell.strip("[]()"))) for cell in rows[-1])
    return rows[-2:] if 2 * units > len(rows[-1]) else rows[-1:]


def _split_at_spaces(line: str, width: int) -> list[str]:
    """A unit in brackets stays with the name before it."""
    if width == 1:
        return [line.strip(' \t"')]
    return re.findall(r"\S+(?: [(\[]\S+)?", line)


def _headings(heading_rows: list[list[str]], width: int) -> list[str]:
    if not heading_rows:
        return []
    names = heading_rows[0]
    if len(heading_rows) == 2:
        names = [_with_unit(name, unit) for name, unit in zip(names, [*heading_rows[1], ""], strict=False)]
    return names + [""] * (width - len(names))


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("[]()")
    if not unit.strip("-?") or name.endswith(("]", ")")):
        return name
    return f"{name} [{unit}]"
