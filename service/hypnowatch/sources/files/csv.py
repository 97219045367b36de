"""Recordings in text: OpenBCI's, Muse's, and any table with one column for each channel."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

from hypnowatch.config.csv import CsvSettings
from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.csv_rows import Damage, RowFormat, RowParser, Rows
from hypnowatch.formats.limits import check_limits
from hypnowatch.formats.textfile import Line
from hypnowatch.sources.csv.survey import MOST_CHARS, MOST_LINES, Survey, TableError, survey
from hypnowatch.sources.csv.timing import RowTimeline
from hypnowatch.sources.files.gaps import GapIndex, timing_notices
from hypnowatch.sources.files.stored import Stored
from hypnowatch_dsp.arrays import Floats


class _TableReader:
    """One pass over a finished file."""

    def __init__(self, path: Path, form: RowFormat) -> None:
        self.parser = RowParser(form)
        self.is_truncated = False
        self._path = path
        self._head = form.head

    def blocks(self) -> Iterator[Rows]:
        for text in textfile.read_blocks(self._path):
            yield self.parser.parse(text if text.endswith("\n") else self._last_line(text))

    def _last_line(self, text: str) -> str:
        """A last line without a line end counts unless it is shorter than the others."""
        if textfile.is_blank(text):
            return ""
        cells = self._head.dialect.split(text.rstrip("\0"))
        self.is_truncated = len(cells) < min(map(len, self._head.rows[:-1]), default=0) or "\0" in text
        return "" if self.is_truncated else f"{text}\n"


def open_csv(path: Path, settings: CsvSettings, *, rate_hz: float | None = None) -> Stored:
    """``rate_hz`` overrules both the file's stated rate and its times."""
    found = _survey(path, settings.model_copy(update={"csv_rate_hz": rate_hz}) if rate_hz else settings)
    timing = found.timing
    declared_hz = timing.rate_hz
    check_limits(path, rate_hz=declared_hz)
    wrong_rate_hz = None
    if found.estimate and found.estimate.contradicts(declared_hz):
        timing = timing._replace(rate_hz=found.estimate.rate_hz)
        wrong_rate_hz = None if rate_hz else timing.rate_hz

    reader = _TableReader(path, found.form)
    timeline = RowTimeline(timing)
    gaps = GapIndex()
    first_s = None
    for rows in reader.blocks():
        if first_s is None and len(rows.times_s):
            first_s = float(rows.times_s[0])
        gaps.add(timeline.place(rows._replace(values=rows.values[:, :0]), None))
    gaps.add(timeline.place(rows.cut(slice(0))._replace(values=rows.values[:0, :0]), None, flush=True))
    check_limits(path, span_s=gaps.span_s(declared_hz))

    def read(columns: Sequence[int]) -> Iterator[Floats]:
        every_column = list(columns) == list(range(len(found.channels)))
        for rows in _TableReader(path, found.form).blocks():
            yield rows.values if every_column else rows.values[:, columns]

    return Stored(
        path=path,
        format=found.format,
        channels=found.channels,
        rates_hz=[declared_hz] * len(found.channels),
        start=_start(first_s, reader.parser),
        duration_s=gaps.count / declared_hz,
        gaps_s=list(gaps.gaps_s.values()),
        wrong_rate_hz=wrong_rate_hz,
        notices=[
            *found.notices,
            *timing_notices(path, declared_hz, wrong_rate_hz, timeline.clock_steps),
            *_damage_notices(path, reader, gaps.count),
        ],
        read=lambda columns: gaps.segments(read(columns)),
    )


def _survey(path: Path, settings: CsvSettings) -> Survey:
    lines: list[Line] = []
    chars = 0
    for line in textfile.read_lines(path):
        lines.append(line)
        chars += len(line.text)
        if len(lines) == MOST_LINES or chars > MOST_CHARS:
            break
    try:
        return survey(lines, settings)
    except TableError as error:
        raise InputError(f"{path} {error.problem}. {error.command_remedy}") from None


def _start(first_s: float | None, parser: RowParser) -> datetime | None:
    if first_s and clocktime.unix_unit_s(first_s) == 1:
        return datetime.fromtimestamp(first_s, UTC).astimezone()
    return parser.stamps.start


def _damage_notices(path: Path, reader: _TableReader, rows: int) -> list[str]:
    """Damage that shows the whole table to be misunderstood is an error."""
    parser = reader.parser
    notices = []
    for kind, report in parser.damage.items():
        first = f"Line {report.line} of {path} has {report.cause}"
        if kind is Damage.AMBIGUOUS:
            raise InputError(f"{first}, which can be read in two ways. Save the numbers with decimal points.")
        if kind is Damage.ROW and 2 * report.count > rows:
            raise InputError(
                f"{first}, and {report.count:,} rows in all cannot be read. "
                "If the numbers have decimal commas, separate the columns with semicolons."
            )
        if kind is Damage.NUMBER and 10 * report.count > rows:
            raise InputError(
                f"{first}, and {report.count:,} such cells in all. Save them as plain numbers, such as -12.5."
            )
        what = "rows that cannot be read" if kind is Damage.ROW else "cells that are not numbers"
        notices.append(
            f"Line {report.line} of {path.name} has {report.cause}. "
            f"All {what} ({report.count:,}) count as missing signal."
        )
    if parser.other_table_line is not None:
        notices.append(
            f"Another table begins at line {parser.other_table_line} of {path.name}, with other headings, units or "
            "rate. Only the first table is read."
        )
    elif reader.is_truncated:
        notices.append(f"{path.name} is truncated within its last row. The rows before that are read.")
    if parser.clock_changes:
        notices.append(f"The clock times of {path.name} leap by one hour. This is taken for a clock change, not a gap.")
    return notices
