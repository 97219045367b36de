"""Which columns of a table of samples are signals and which is the time, for each program that writes one."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from hypnowatch.channels import Declared, uv_per_unit
from hypnowatch.formats import clocktime
from hypnowatch.formats.textfile import Dialect, fold

_MUSE_EEG = {"tp9", "af7", "af8", "tp10"}
_MUSE_RATE_HZ = 256.0
_MUSE_RANGE_UV = (-1000.0, 1000.0)
_OPENBCI_BOARDS = (16, 8, 4)
_BRAINFLOW = {15: (4, 13), 24: (8, 22), 32: (16, 30)}
"""From the number of columns to that of the channels, and to the time's column: Ganglion, Cyton, Cyton with Daisy."""
_TIME = re.compile(
    r"\b(time|times|timestamps?|datetime|zeit|zeitstempel|uhrzeit|temps|tiempo|seconds)\b|^t( \w+)?$|^sec$"
)
_NO_SIGNAL = re.compile(
    r"(sample )?(index|idx|number|no|nr|count|counter)|samples?|n|unnamed \d+|date|datum|epoch"
    r"|(marker|event|stage|label|annotation)s? ?\d*"
)
_NUMBERED = re.compile(r"((ch|chan|channel|kanal) ?\d+)?")
_WITH_UNIT = re.compile(r"(.+?) *[(\[]([^(\[]*)[)\]]|(.+)[ _/]([munµμ]V)", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Head:
    """The beginning of a table."""

    preamble: str
    headings: list[str]
    """Empty if it has none."""
    rows: list[list[str]]
    dialect: Dialect

    @property
    def width(self) -> int:
        return len(self.headings) or len(self.rows[0])

    def mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        cells = [row[column] for row in self.rows if column < len(row) and row[column]]
        return 2 * sum(map(test, cells)) > len(cells)

    def is_unix_time(self, cell: str) -> bool:
        return self.dialect.is_number(cell) and clocktime.unix_unit_s(self.dialect.number(cell)) is not None


@dataclass(frozen=True, kw_only=True)
class Columns:
    format: str
    signals: dict[int, Declared]
    time: int | None
    rate_hz: float | None = None
    """The device's own, where the file does not state it."""
    thinned: bool = False
    """Whether the program may have kept only some of the device's samples."""
    ragged: bool = False
    """Whether rows may differ in length after their signals."""


def find_columns(head: Head) -> Columns:
    return _openbci(head) or _brainflow(head) or _muse(head) or _plain(head)


def _openbci(head: Head) -> Columns | None:
    named = [n for n, heading in enumerate(head.headings) if re.fullmatch(r"e[xe]g channel \d+", fold(heading))]
    if not named and (head.headings or "openbci raw" not in head.preamble.lower()):
        return None
    if stated := re.search(r"number of channels\D{1,9}(\d{1,4})", head.preamble, re.IGNORECASE):
        count = int(stated[1])
    else:  # the oldest files do not say, and put up to three more numbers between the channels and the time
        numbers = next((n for n in range(head.width) if not head.mostly(n, head.dialect.is_number)), head.width) - 1
        count = next((board for board in _OPENBCI_BOARDS if board <= numbers), numbers)
    signals = {
        n: Declared(label=head.headings[n] if named else "", type="EEG", unit="uV")
        for n in named or range(1, count + 1)
    }
    rest = range(head.width - 1, max(signals, default=0), -1)
    times = (n for test in (head.is_unix_time, clocktime.is_stamp) for n in rest if head.mostly(n, test))
    return Columns(format="OpenBCI", signals=signals, time=next(times, None), ragged=True)


def _brainflow(head: Head) -> Columns | None:
    """The file without headings that OpenBCI's program writes beside its own."""
    count, time = _BRAINFLOW.get(head.width, (0, 0))
    if head.headings or not count or not head.mostly(time, head.is_unix_time):
        return None
    return Columns(
        format="BrainFlow", signals=dict.fromkeys(range(1, count + 1), Declared(type="EEG", unit="uV")), time=time
    )


def _muse(head: Head) -> Columns | None:
    names = [fold(heading) for heading in head.headings]
    time = _time_column(head)
    if {f"raw {site}" for site in _MUSE_EEG} <= set(names):
        raw = [n for n, name in enumerate(names) if name.startswith(("raw ", "aux"))]
        signals = {n: Declared(label=head.headings[n], unit="uV") for n in raw}
        return Columns(
            format="Mind Monitor", signals=signals, time=time, rate_hz=_MUSE_RATE_HZ, thinned=True, ragged=True
        )
    columns = [n for n, name in enumerate(names) if name in _MUSE_EEG or "aux" in name]
    rest = [n for n, name in enumerate(names) if n not in (*columns, time) and name and not _NO_SIGNAL.fullmatch(name)]
    if not set(names) >= _MUSE_EEG or any(head.mostly(n, head.dialect.is_number) for n in rest):
        return None  # a whole cap has these four among its others
    span = _MUSE_RANGE_UV if len(columns) == 5 else None  # the models with one spare input clip there
    signals = {n: Declared(label=head.headings[n], unit="uV", range=span) for n in columns}
    return Columns(format="Muse", signals=signals, time=time, rate_hz=_MUSE_RATE_HZ)


def _plain(head: Head) -> Columns:
    time, signals = _time_column(head), {}
    for n, heading in enumerate(head.headings or [""] * head.width):
        words = fold(heading)
        if n == time or _TIME.search(words) or _NO_SIGNAL.fullmatch(words) or (head.headings and not heading):
            continue
        label, unit = heading, ""
        if parts := _WITH_UNIT.fullmatch(heading):
            label, unit = parts[1] or parts[3], parts[2] or parts[4] or ""
            if uv_per_unit(unit) is None and re.search(r"\d|-|sec|chin|left|right", unit, re.IGNORECASE):
                label, unit = heading, ""  # "EEG (C4-M1)"
        if head.mostly(n, head.dialect.is_number) or uv_per_unit(unit) or not head.mostly(n, _is_text):
            signals[n] = Declared(label=label, unit=unit, type="EXG" if _NUMBERED.fullmatch(fold(label)) else "")
    return Columns(format="CSV", signals=signals, time=time)


def _is_text(cell: str) -> bool:
    return re.fullmatch(r"[-+\d,]+|n/?a", cell, re.IGNORECASE) is None


def _time_column(head: Head) -> int | None:
    def holds_times(column: int) -> bool:
        return head.mostly(column, head.dialect.is_number) or head.mostly(column, clocktime.is_stamp)

    if headed := [n for n, heading in enumerate(head.headings) if _TIME.search(fold(heading))]:
        return next(filter(holds_times, headed), headed[0])
    if head.mostly(0, clocktime.is_stamp) or head.mostly(0, head.is_unix_time):
        return 0
    # No lead rises at every sample, so a first column without a name that does is the time or a count.
    unnamed = head.width > 1 and not (head.headings and head.headings[0])
    firsts = [head.dialect.number(row[0]) for row in head.rows if row and head.dialect.is_number(row[0])]
    return 0 if unnamed and len(firsts) > 50 and firsts == sorted(set(firsts)) else None
