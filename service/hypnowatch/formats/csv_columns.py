"""Which columns of a table of samples are signals and which is the time, for each program that writes one."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hypnowatch.channels import Declared, guess_role, uv_per_unit
from hypnowatch.formats import clocktime
from hypnowatch.formats.csv_head import TableHead
from hypnowatch.formats.textfile import fold, fold_heading


class _Board(NamedTuple):
    channels: int
    time_column: int


_MUSE_EEG = {"tp9", "af7", "af8", "tp10"}
_MUSE_RATE_HZ = 256.0
_MUSE_RANGE_UV = (-1000.0, 1000.0)
_OPENBCI_CHANNELS = (16, 8, 4)
_BRAINFLOW_BOARDS = {15: _Board(4, 13), 24: _Board(8, 22), 32: _Board(16, 30)}
"""By the number of columns: Ganglion, Cyton, and Cyton with Daisy."""
_TIME = re.compile(
    r"\b(time|times|timestamps?|datetime|zeit|zeitstempel|uhrzeit|temps|tiempo|seconds)\b|^t( \w+)?$|^sec$"
)
_NO_SIGNAL = re.compile(
    r"(sample )?(index|idx|number|no|nr|count|counter)|samples?|n|unnamed \d+|date|datum|epoch"
    r"|(marker|event|stage|label|annotation)s? ?\d*"
)
_NUMBERED = re.compile(r"((ch|chan|channel|kanal) ?\d+)?")
_WITH_UNIT = re.compile(r"(.+?) *[(\[]([^(\[]*)[)\]]|(.+)[ _/]([munµμ]V)", re.IGNORECASE)
_PART_OF_LABEL = re.compile(r"\d|-|sec|chin|left|right", re.IGNORECASE)
_LARGE_COUNT = 1e6


@dataclass(frozen=True, kw_only=True)
class TableColumns:
    format: str
    signals: dict[int, Declared]
    time: int | None
    counter: int | None = None
    """The column in which the amplifier numbers its packets."""
    rate_hz: float | None = None
    """The device's own, where the file does not state it."""
    thinned: bool = False
    """Whether the program may have kept only some of the device's samples."""
    ragged: bool = False
    """Whether rows may differ in length after their signals."""


def find_columns(head: TableHead) -> TableColumns:
    return _openbci(head) or _brainflow(head) or _mind_monitor(head) or _muse_lsl(head) or _plain(head)


def _openbci(head: TableHead) -> TableColumns | None:
    preamble = "\n".join(head.preamble).lower()
    columns = [n for n, heading in enumerate(head.headings) if re.fullmatch(r"e[xe]g channel \d+", fold(heading))]
    if not columns and not head.headings and "openbci raw" in preamble:
        columns = list(range(1, _openbci_channel_count(head, preamble) + 1))
    if not columns:
        return None
    last_first = range(head.width - 1, columns[-1], -1)
    unix_times = [n for n in last_first if head.mostly(n, head.is_unix_time)]
    times = unix_times or [n for n in last_first if head.mostly(n, clocktime.is_stamp)]
    return TableColumns(
        format="OpenBCI",
        signals={n: Declared(label=head.heading(n), type="EEG", unit="uV") for n in columns},
        time=next(iter(times), None),
        counter=0 if fold(head.heading(0)) in ("", "sample index") else None,
        ragged=True,
    )


def _openbci_channel_count(head: TableHead, preamble: str) -> int:
    if stated := re.search(r"number of channels\D{1,9}(\d{1,4})", preamble):
        return int(stated[1])
    # The oldest files do not say, and have up to three more numbers between the channels and the time.
    first_text = next((n for n in range(head.width) if not head.mostly(n, head.dialect.is_number)), head.width)
    numbers = first_text - 1
    return next((count for count in _OPENBCI_CHANNELS if count <= numbers), numbers)


def _brainflow(head: TableHead) -> TableColumns | None:
    """The file without headings that OpenBCI's program writes beside its own."""
    ends_in_delimiter = not head.cells(head.width - 1)
    board = _BRAINFLOW_BOARDS.get(head.width - 1 if ends_in_delimiter else head.width)
    if head.headings or not board or not head.mostly(board.time_column, head.is_unix_time):
        return None
    signals = dict.fromkeys(range(1, board.channels + 1), Declared(type="EEG", unit="uV"))
    return TableColumns(format="BrainFlow", signals=signals, time=board.time_column, counter=0)


def _mind_monitor(head: TableHead) -> TableColumns | None:
    names = [fold(heading) for heading in head.headings]
    if not {f"raw {site}" for site in _MUSE_EEG} <= set(names):
        return None
    columns = [n for n, name in enumerate(names) if name.startswith(("raw ", "aux"))]
    return TableColumns(
        format="Mind Monitor",
        signals={n: Declared(label=head.headings[n], unit="uV") for n in columns},
        time=_time_column(head),
        rate_hz=_MUSE_RATE_HZ,
        thinned=True,
        ragged=True,
    )


def _muse_lsl(head: TableHead) -> TableColumns | None:
    names = [fold(heading) for heading in head.headings]
    if not set(names) >= _MUSE_EEG:
        return None
    time = _time_column(head)
    columns = [n for n, name in enumerate(names) if name in _MUSE_EEG or "aux" in name]
    rest = [n for n, name in enumerate(names) if n not in (*columns, time) and name and not _NO_SIGNAL.fullmatch(name)]
    if any(head.mostly(n, head.dialect.is_number) for n in rest):
        return None  # a whole cap has these four electrodes among its others
    range_uv = _MUSE_RANGE_UV if len(columns) == 5 else None  # the models with one spare input clip there
    signals = {n: Declared(label=head.headings[n], unit="uV", range=range_uv) for n in columns}
    return TableColumns(format="Muse", signals=signals, time=time, rate_hz=_MUSE_RATE_HZ)


def _plain(head: TableHead) -> TableColumns:
    time = _time_column(head)
    signals = {}
    for column in range(head.width):
        heading = head.heading(column)
        lacks_heading = bool(head.headings) and not heading
        if column == time or lacks_heading or _names_a_time(heading) or _NO_SIGNAL.fullmatch(fold(heading)):
            continue
        label, unit = _label_and_unit(heading)
        if head.mostly(column, _is_text) and not head.mostly(column, head.dialect.is_number) and not uv_per_unit(unit):
            continue
        signal = Declared(label=label, unit=unit, type="EXG" if _NUMBERED.fullmatch(fold(label)) else "")
        may_be_anything = bool(signal.type) or guess_role(signal) == "other"
        if may_be_anything and not unit and _counts_up(head.numbers(column)):
            signal = Declared(label=label, unit="count")
        signals[column] = signal
    return TableColumns(format="CSV", signals=signals, time=time)


def _label_and_unit(heading: str) -> tuple[str, str]:
    parts = _WITH_UNIT.fullmatch(heading)
    if not parts:
        return heading, ""
    label = parts[1] or parts[3]
    unit = parts[2] or parts[4] or ""
    if uv_per_unit(unit) is None and _PART_OF_LABEL.search(unit):  # as in "EEG (C4-M1)"
        return heading, ""
    return label, unit


def _is_text(cell: str) -> bool:
    return re.fullmatch(r"[-+\d,]+|n/?a", cell, re.IGNORECASE) is None


def _counts_up(numbers: list[float]) -> bool:
    """Whether these are a patient monitor's clock ticks or a packet number: whole numbers that rise, and may wrap."""
    if not all(number.is_integer() for number in numbers):
        return False
    steps = np.diff(numbers)
    rises = int(np.count_nonzero(steps > 0))
    falls = int(np.count_nonzero(steps < 0))
    if falls:
        return falls == 1 and rises >= 8
    # A tick count may change only once for each block of samples.
    return rises >= 3 or (rises > 0 and numbers[0] > _LARGE_COUNT)


def _names_a_time(heading: str) -> bool:
    return bool(_TIME.search(fold(heading)) or _TIME.search(fold_heading(heading)))


def _time_column(head: TableHead) -> int | None:
    def holds_times(column: int) -> bool:
        return head.mostly(column, head.dialect.is_number) or head.mostly(column, clocktime.is_stamp)

    if headed := [n for n, heading in enumerate(head.headings) if _names_a_time(heading)]:
        headed.sort(key=lambda n: not _TIME.search(fold(head.headings[n])))  # "Time" before "RelativeTimestamp"
        return next(filter(holds_times, headed), headed[0])
    if head.mostly(0, clocktime.is_stamp) or head.mostly(0, head.is_unix_time):
        return 0
    if head.width == 1 or head.heading(0):
        return None
    # No lead rises at every sample, so an unnamed first column that does is the time or a count.
    numbers = head.numbers(0)
    return 0 if len(numbers) > 50 and numbers == sorted(set(numbers)) else None
