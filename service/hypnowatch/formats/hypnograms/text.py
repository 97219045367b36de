"""Stages in text: a list with one value a step, or a table with times."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import groupby, pairwise
from pathlib import Path

from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime
from hypnowatch.formats.hypnograms import labels, sidecars
from hypnowatch.formats.hypnograms.epochs import ScoredEntry, Scoring
from hypnowatch.formats.hypnograms.table import ScoringTable, TableRow, kind_of
from hypnowatch.formats.textfile import fold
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


def read_text(path: Path) -> Scoring:
    table = ScoringTable(path)
    candidates = table.stage_columns() or ([0] if table.width == 1 else [])
    if not (candidates and any(table.cells(candidates[0]))):
        raise InputError(
            f"{path} holds no sleep stages. Give one stage a line, or a table with columns headed onset and stage."
        )
    column = candidates[0]
    heading = fold(table.headings[column]) if table.headings else ""
    step_s, codes, notices = _legend(table, heading)
    if table.headings and any(table.cells(other) != table.cells(column) for other in candidates[1:]):
        names = [table.headings[column].strip() for column in candidates]
        notices.append(f"{path.name} has stages in the columns {listing(names)}; {names[0]!r} is read.")
    among_events = column in table.columns("event") and table.width > 1
    times = _Times(table, column, step_s)
    # The time of a row that is no stage does not matter, so it cannot spoil the file.
    entries = [
        entry
        for n, row in enumerate(table.rows)
        if (entry := times.entry(n, row, required=not among_events or _may_be_stage(row.cell(column))))
    ]
    return Scoring(entries=entries, among_events=among_events, codes=codes, origin=times.origin(), notices=notices)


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
    if explained or len(codes) < 3:  # "W = 12" in a title is no legend
        return step_s, explained, []
    return step_s, codes, [f"The stage codes of {table.path.name} are read {source}, unless --codes says otherwise."]


class _Times:
    """Tells when each row begins and how long it lasts, from whichever columns there are."""

    def __init__(self, table: ScoringTable, stage: int, step_s: float | None) -> None:
        self._table = table
        self._stage = stage
        self._step_s = step_s
        self._clock = clocktime.StampParser()
        self._unix = False
        self._last_s = 0.0
        self._sample = next((row for row in table.rows if _may_be_stage(row.cell(stage))), table.rows[0])
        self._columns = self._by_heading() if table.headings else self._by_content()
        if not self._columns.keys() & {"onset", "end", "duration"}:
            self._step_s = step_s or _assumed_step_s(table, stage)

    def origin(self) -> datetime | None:
        if self._unix:
            return datetime.fromtimestamp(0, UTC)
        # From 00:00:00, in a file that says nothing else of when it was made, is time elapsed.
        elapsed = self._clock.start == clocktime.local() and not re.search(r"(?i)start time|date", self._table.preamble)
        return None if elapsed else self._clock.start

    def entry(self, n: int, row: TableRow, *, required: bool) -> ScoredEntry | None:
        try:
            onset_s, duration_s = self._span(n, row)
        except InputError:
            if required:
                raise
            return None
        return ScoredEntry(onset_s, duration_s, row.cell(self._stage))

    def _span(self, n: int, row: TableRow) -> tuple[float, float]:
        columns = self._columns
        step_s = self._step_s or 0.0
        stated = "duration" in columns and fold(row.cell(columns["duration"])) not in ("", "n a", "na", "nan")
        duration_s = self._read(row, "duration", self._duration_s) if stated else step_s
        if "onset" in columns:
            onset_s = self._read(row, "onset", self._moment_s)
        elif "epoch" in columns:
            number = self._read(row, "epoch", self._number)
            first = min(self._read(self._table.rows[0], "epoch", self._number), 1)  # some count from 0
            onset_s = (number - first) * (step_s or EPOCH_S)
        else:
            onset_s = self._last_s if columns else n * step_s
        if "end" in columns and not stated:
            duration_s = self._read(row, "end", self._moment_s) - onset_s
        if duration_s < 0:
            raise InputError(f"Line {row.line} of {self._table.path} ends before it begins. Correct its times.")
        self._last_s = onset_s + duration_s
        return onset_s, duration_s

    def _read(self, row: TableRow, kind: str, convert: Callable[[TableRow, int], float]) -> float:
        try:
            value = convert(row, self._columns[kind])
        except ValueError:
            value = math.nan
        if not abs(value) < 1e10:
            raise InputError(
                f"Line {row.line} of {self._table.path} has {row.cell(self._columns[kind])[:80]!r} as its {kind}. "
                "Write a plain number of seconds, or a time such as 23:50:30 on a 24-hour clock."
            )
        return value

    def _number(self, row: TableRow, column: int) -> float:
        return self._table.dialect.number(row.cell(column))

    def _seconds(self, row: TableRow, column: int) -> float:
        heading = self._table.headings[column] if self._table.headings else ""
        number = self._table.dialect.number(row.cell(column).removesuffix("s").strip())
        if unit_s := clocktime.unix_unit_s(number):
            self._unix = True
        return number * (unit_s or clocktime.seconds_per_unit(fold(heading)) or 1.0)

    def _duration_s(self, row: TableRow, column: int) -> float:
        if not clocktime.is_stamp(row.cell(column)):
            return self._seconds(row, column)
        clock = clocktime.StampParser()
        clock.elapsed_s("00:00:00")
        return clock.elapsed_s(row.cell(column)) % clocktime.DAY_S

    def _moment_s(self, row: TableRow, column: int) -> float:
        text = row.cell(column)
        if not clocktime.is_stamp(self._sample.cell(column)):
            return self._seconds(row, column)
        if "date" in self._columns and clocktime.is_stamp(dated := f"{row.cell(self._columns['date'])} {text}"):
            text = dated
        elapsed_s = self._clock.elapsed_s(text)
        if (
            not self._clock.has_date
            and _may_be_stage(row.cell(self._stage))
            and -12.1 < (elapsed_s - self._last_s) / 3600 < -11
        ):
            raise ValueError("from 12:59 to 1:00, without AM or PM")
        return elapsed_s

    def _by_heading(self) -> dict[str, int]:
        def is_clock(column: int) -> bool:
            return clocktime.is_stamp(self._sample.cell(column))

        def rank(column: int) -> tuple[bool, ...]:
            """Seconds say more than clock times, which jump when the clocks change, unless they may be epochs."""
            counts_epochs = re.search(r"epo(ch|que)", fold(self._table.headings[column])) is not None
            return not self._sample.cell(column), counts_epochs, is_clock(column)

        columns: dict[str, int] = {}
        for column in sorted(range(len(self._table.headings)), key=rank):
            kind = kind_of(self._table.headings[column])
            if kind in ("onset", "end", "duration", "epoch", "date") and column != self._stage:
                columns.setdefault(kind, column)
        if "end" in columns and "onset" in columns and is_clock(columns["end"]) != is_clock(columns["onset"]):
            del columns["end"]
        if not columns.keys() & {"onset", "end", "epoch"}:  # the headings may be in a language unknown to us
            stamps = [column for column in range(self._table.width) if is_clock(column)]
            columns |= {"onset": stamps[0]} if stamps else {}
        return columns

    def _by_content(self) -> dict[str, int]:
        table = self._table
        others = [column for column in range(table.width) if column != self._stage]
        if stamps := [column for column in others if clocktime.is_stamp(self._sample.cell(column))]:
            return {"onset": stamps[-1]}
        numeric = [column for column in others if all(map(table.dialect.is_number, table.cells(column)))]
        if not others:
            return {}
        first, *rest = [list(map(table.dialect.number, table.cells(column))) for column in numeric] or [[]]
        steps = {later - earlier for earlier, later in pairwise(first)}
        if not first or min(steps, default=1) <= 0:
            raise InputError(f"{table.path} does not say what its columns hold. Head them onset, duration and stage.")
        if steps == {1}:
            return {"epoch": numeric[0]}
        if self._stage == 0 and not rest and first[0] > 0:  # Visbrain gives the second at which each stage ends
            return {"end": numeric[0]}
        if rest and all(value > onset for onset, value in zip(first, rest[0], strict=True)):
            return {"onset": numeric[0], "end": numeric[1]}
        return dict(zip(("onset", "duration"), numeric, strict=False))


def _assumed_step_s(table: ScoringTable, stage: int) -> float:
    """A list that does not state its step has one value an epoch, unless it plainly has more."""
    runs = [len(list(run)) for _, run in groupby(table.cells(stage))][:-1]
    if len(table.rows) * EPOCH_S > _LONGEST_LIST_H * 3600 or (len(runs) > 5 and math.gcd(*runs) % EPOCH_S == 0):
        raise InputError(
            f"{table.path} does not say how long each of its {len(table.rows):,} values lasts, and it does not look "
            "like 30 s. Add a first line such as '# epoch length = 1 s'."
        )
    return EPOCH_S
