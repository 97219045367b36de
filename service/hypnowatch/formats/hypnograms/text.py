"""Stages in text or a workbook: a list with one value a step, or a table with times."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import groupby, pairwise
from pathlib import Path

from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime
from hypnowatch.formats.hypnograms import labels, sidecars
from hypnowatch.formats.hypnograms.columns import choose_column, stage_columns
from hypnowatch.formats.hypnograms.epochs import ScoredEntry, Scoring, choose_scoring
from hypnowatch.formats.hypnograms.table import Heading, ScoringTable, TableRow
from hypnowatch.formats.textfile import Dialect, fold
from hypnowatch.formats.workbook import read_sheets
from hypnowatch_models.staging import EPOCH_S

_DREAMS_STEP_S = 5.0
_DREAMS_CODES = {"5": "W", "4": "R", "3": "N1", "2": "N2", "1": "N3", "0": "N3", "-1": "?", "-2": "?", "-3": "?"}
_BITBRAIN_CODES = {**labels.AASM_CODES, "8": "?", "-2": "?"}
_STEP = re.compile(
    r"(?:\bper|\brate|\bstep|\bepoch(?:[ _]?(?:length|duration|size))?)"
    r"[\s:=;,\"]{0,9}(\d+(?:[.,]\d+)?) ?(?:s|sec\w*)\b",
    re.IGNORECASE,
)
_LEGEND = re.compile(  # "0: Wake" or "Wake = 0"
    r"(?<![\w.:])(-?\d\d?) ?[:=] ?([a-z?](?:(?! -?\d+ ?[:=])[\w ]){0,30})|\b(\w{1,30}) ?[:=] ?(-?\d\d?)(?![\w.:])",
    re.IGNORECASE,
)
_LONGEST_LIST_H = 48
_SUMMARY_ROWS = 20
_WORKBOOK = Dialect(delimiter="\t", decimal=".")
_TIME_HEADINGS = (Heading.ONSET, Heading.END, Heading.DURATION, Heading.EPOCH, Heading.DATE)


def read_workbook(path: Path, scorer: str | None) -> Scoring:
    """``scorer`` names a sheet, or else a column."""
    tables = {name: ScoringTable(path, lines, _WORKBOOK) for name, lines in read_sheets(path).items()}
    tables = {name: table for name, table in tables.items() if stage_columns(table) and not table.has_samples()}
    if not tables:
        raise InputError(f"No sheet of {path} holds sleep stages. If it holds signals, save it as CSV.")
    if named := [table for name, table in tables.items() if scorer and fold(name) == fold(scorer)]:
        return read_table(named[0], None)
    scorings = {}
    errors = {}
    for name, table in tables.items():
        try:
            scorings[name] = read_table(table, scorer)
        except InputError as error:  # a summary lists the stages too, with their minutes
            errors[name] = error
    longest = max(tables, key=lambda name: len(tables[name].rows))
    if longest in errors:
        raise errors[longest]
    rows = len(tables[longest].rows)
    scorings = {
        name: scoring for name, scoring in scorings.items() if len(tables[name].rows) > min(rows - 1, _SUMMARY_ROWS)
    }
    return choose_scoring(path, scorings, None)


def read_table(table: ScoringTable, scorer: str | None) -> Scoring:
    column, notices = choose_column(table, scorer)
    step_s, codes, legend_notices = _legend(table, fold(table.heading(column)))
    times = _RowTimes(table, column, step_s)
    lists_events = table.heading_of(column) is Heading.EVENT and table.width > 1
    may_list_events = not table.headings and times.has_spans and not any(map(labels.is_code, table.cells(column)))
    among_events = lists_events or may_list_events
    # The time of a row that is not a stage does not matter, so it cannot spoil the file.
    entries = [
        entry
        for n, row in enumerate(table.rows)
        if (entry := times.entry(n, row, required=not among_events or _may_be_stage(row.cell(column))))
    ]
    return Scoring(
        entries=entries,
        among_events=among_events,
        codes=codes,
        origin=times.origin(),
        place=f" in {table.column_name(column)!r}" if table.width > 1 else "",
        notices=notices + legend_notices,
    )


def _may_be_stage(label: str) -> bool:
    return bool(label) and (labels.stage_named(label) is not None or labels.is_code(label))


def _legend(table: ScoringTable, heading: str) -> tuple[float | None, labels.Codes, list[str]]:
    """The step and the codes, as far as a sidecar, the file or its layout tells, and notices."""
    step_s, explained = sidecars.visbrain_description(table.path)
    explained = sidecars.bids_levels(table.path, heading) or explained
    pairs = ((code or late_code, name or early) for code, name, early, late_code in _LEGEND.findall(table.preamble))
    codes: labels.Codes = {labels.key(code): name for code, name in pairs if labels.stage_named(name) is not None}
    source = "as its comment says"
    if re.search(r"(?i)\[hypnogram\w*\]", table.preamble):
        step_s = _DREAMS_STEP_S
        source = "as in the DREAMS databases, one every 5 s"
        codes = _DREAMS_CODES | ({"0": "?"} if "aasm" in table.path.name.lower() else {})  # AASM has no stage 4
    elif heading in ("stage hum", "stage ai"):
        codes = _BITBRAIN_CODES
        source = "as in Bitbrain's data set"
    if stated := _STEP.search(table.preamble):
        step_s = float(stated[1].replace(",", "."))
    if step_s is not None and not 1 <= step_s <= 300:
        raise InputError(f"{table.path} gives a stage every {step_s:g} s. Export one every 1 to 300 s.")
    if explained or len(codes) < 3:  # "W = 12" in a title is not a legend
        return step_s, explained, []
    return step_s, codes, [f"The stage codes of {table.path.name} are read {source}, unless --codes says otherwise."]


class _RowTimes:
    """Finds when each row begins and how long it lasts, from whichever columns there are."""

    def __init__(self, table: ScoringTable, stage: int, step_s: float | None) -> None:
        self._table = table
        self._stage = stage
        self._step_s = step_s
        self._clock = clocktime.StampParser()
        self._is_unix_time = False
        self._last_s = 0.0
        self._example = next((row for row in table.rows if _may_be_stage(row.cell(stage))), table.rows[0])
        self._columns = self._columns_by_heading() if table.headings else self._columns_by_content()
        if not self._columns.keys() & {Heading.ONSET, Heading.END, Heading.DURATION}:
            self._step_s = step_s or _assumed_step_s(table, stage)

    @property
    def has_spans(self) -> bool:
        """Whether each row says both when it begins and when it ends."""
        return Heading.ONSET in self._columns and len(self._columns) > 1

    def origin(self) -> datetime | None:
        if self._is_unix_time:
            return datetime.fromtimestamp(0, UTC)
        # Times that start at 00:00:00 are elapsed times, unless the file says when it was made.
        elapsed = self._clock.start == clocktime.local() and not re.search(r"(?i)start time|date", self._table.preamble)
        return None if elapsed else self._clock.start

    def entry(self, n: int, row: TableRow, *, required: bool) -> ScoredEntry | None:
        try:
            onset_s = self._onset_s(n, row)
            duration_s = self._duration_s(row, onset_s)
        except InputError:
            if required:
                raise
            return None
        self._last_s = onset_s + duration_s
        return ScoredEntry(onset_s, duration_s, row.cell(self._stage))

    def _onset_s(self, n: int, row: TableRow) -> float:
        if Heading.ONSET in self._columns:
            return self._read(row, Heading.ONSET, self._moment_s)
        if Heading.EPOCH in self._columns:
            number = self._read(row, Heading.EPOCH, self._number)
            first = min(self._read(self._table.rows[0], Heading.EPOCH, self._number), 1)  # some count from 0
            return (number - first) * (self._step_s or EPOCH_S)
        return self._last_s if self._columns else n * (self._step_s or 0.0)

    def _duration_s(self, row: TableRow, onset_s: float) -> float:
        """Zero if the file gives none."""
        column = self._columns.get(Heading.DURATION)
        if column is not None and fold(row.cell(column)) not in ("", "n a", "na", "nan"):
            duration_s = self._read(row, Heading.DURATION, self._length_s)
        elif Heading.END in self._columns:
            duration_s = self._read(row, Heading.END, self._moment_s) - onset_s
        else:
            duration_s = self._step_s or 0.0
        if duration_s < 0:
            raise InputError(f"Line {row.line} of {self._table.path} ends before it begins. Correct its times.")
        return duration_s

    def _read(self, row: TableRow, heading: Heading, convert: Callable[[TableRow, int], float]) -> float:
        column = self._columns[heading]
        try:
            value = convert(row, column)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e10:
            raise InputError(
                f"Line {row.line} of {self._table.path} has {row.cell(column)[:80]!r} as its {heading.name.lower()}. "
                "Write a plain number of seconds, or a time such as 23:50:30 on a 24-hour clock."
            )
        return value

    def _number(self, row: TableRow, column: int) -> float:
        return self._table.dialect.number(row.cell(column))

    def _seconds(self, row: TableRow, column: int) -> float:
        number = self._table.dialect.number(row.cell(column).removesuffix("s").strip())
        if unit_s := clocktime.unix_unit_s(number):
            self._is_unix_time = True
        return number * (unit_s or clocktime.seconds_per_unit(fold(self._table.heading(column))) or 1.0)

    def _length_s(self, row: TableRow, column: int) -> float:
        text = row.cell(column)
        return clocktime.duration_s(text) if clocktime.is_stamp(text) else self._seconds(row, column)

    def _moment_s(self, row: TableRow, column: int) -> float:
        if not self._is_clock(column):
            return self._seconds(row, column)
        text = row.cell(column)
        if Heading.DATE in self._columns:
            dated = f"{row.cell(self._columns[Heading.DATE])} {text}"
            text = dated if clocktime.is_stamp(dated) else text
        elapsed_s = self._clock.elapsed_s(text)
        goes_back_half_a_day = -12.1 < (elapsed_s - self._last_s) / 3600 < -11
        if goes_back_half_a_day and not self._clock.has_date and _may_be_stage(row.cell(self._stage)):
            raise ValueError("from 12:59 to 1:00, without AM or PM")
        return elapsed_s

    def _is_clock(self, column: int) -> bool:
        return clocktime.is_stamp(self._example.cell(column))

    def _columns_by_heading(self) -> dict[Heading, int]:
        table = self._table

        def rank(column: int) -> tuple[bool, ...]:
            """Seconds are better than clock times, which jump when the clocks change, unless they may be epochs."""
            counts_epochs = re.search(r"epo(ch|que)", fold(table.headings[column])) is not None
            return not self._example.cell(column), counts_epochs, self._is_clock(column)

        columns: dict[Heading, int] = {}
        for column in sorted(range(table.width), key=rank):
            if (heading := table.heading_of(column)) in _TIME_HEADINGS and column != self._stage:
                columns.setdefault(heading, column)
        onset_and_end = [columns[heading] for heading in (Heading.ONSET, Heading.END) if heading in columns]
        if len(set(map(self._is_clock, onset_and_end))) > 1:
            del columns[Heading.END]
        # The headings may be in a language that we do not know.
        stamps = [column for column in range(table.width) if self._is_clock(column) and column not in columns.values()]
        if stamps and not columns.keys() & {Heading.ONSET, Heading.END, Heading.EPOCH}:
            columns[Heading.ONSET] = stamps[0]
        return columns

    def _columns_by_content(self) -> dict[Heading, int]:
        table = self._table
        others = [column for column in range(table.width) if column != self._stage]
        if stamps := list(filter(self._is_clock, others)):
            return {Heading.ONSET: stamps[-1]}
        numbers = {
            column: list(map(table.dialect.number, table.cells(column)))
            for column in others
            if all(map(table.dialect.is_number, table.cells(column)))
        }
        # Flags and codes of body positions say nothing about time.
        columns = [column for column, values in numbers.items() if max(values) >= 10 or _rises(values)]
        if numbers and not columns and len(set(table.cells(self._stage))) == len(table.rows) > 4:
            raise InputError(f"{table.path} lists each stage once, so it explains codes. Give the hypnogram itself.")
        if not columns:
            return {}
        first = numbers[columns[0]]
        shares_onsets = len(columns) > 1 and first == sorted(first) and first[0] < first[-1]  # as a list of events may
        if not (_rises(first) or shares_onsets):
            raise InputError(
                f"{table.path} does not say what its columns hold. Add a first line that names each of them, with the "
                "words stage, and epoch, onset, duration or end where they fit."
            )
        if {later - earlier for earlier, later in pairwise(first)} == {1}:
            return {Heading.EPOCH: columns[0]}
        if len(columns) == 1:
            # Visbrain gives the second at which each stage ends.
            return {Heading.END if self._stage == 0 and first[0] > 0 else Heading.ONSET: columns[0]}
        are_ends = all(value > onset for onset, value in zip(first, numbers[columns[1]], strict=True))
        return {Heading.ONSET: columns[0], Heading.END if are_ends else Heading.DURATION: columns[1]}


def _rises(values: list[float]) -> bool:
    return all(later > earlier for earlier, later in pairwise(values))


def _assumed_step_s(table: ScoringTable, stage: int) -> float:
    """A list that does not state its step has one value an epoch, unless it plainly has more."""
    runs = [len(list(run)) for _, run in groupby(table.cells(stage))][:-1]
    if len(table.rows) * EPOCH_S > _LONGEST_LIST_H * 3600 or (len(runs) > 5 and math.gcd(*runs) % EPOCH_S == 0):
        raise InputError(
            f"{table.path} does not say how long each of its {len(table.rows):,} values lasts, and it does not look "
            "like 30 s. State the true length in a first line, in the form '# epoch length = 1 s'."
        )
    return EPOCH_S
