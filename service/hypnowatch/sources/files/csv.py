"""Recordings in text: OpenBCI's, Muse's, and any table with one column a channel."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.csv_table import SampleTable
from hypnowatch.formats.limits import check_limits
from hypnowatch.sources.files.stored import Stored
from hypnowatch.sources.files.timing import Timing

_SLOWEST_UNLABELLED_HZ = 2.0
"""Times that step by half a unit or more are as likely milliseconds, or a count, as seconds."""


def open_csv(path: Path, *, rate_hz: float | None = None) -> Stored:
    table = SampleTable(path)
    columns, time = table.columns, table.columns.time
    declared_hz = rate_hz or textfile.stated_rate_hz(table.head.preamble) or columns.rate_hz
    check_limits(path, rate_hz=declared_hz or 0.0)
    if time is None and not declared_hz:
        raise _no_rate(path, "has no column of times")
    unit_s = _time_unit_s(table)
    timing = Timing()
    for block in table.blocks():
        timing.take(np.full(len(block), np.nan) if time is None else block[:, -1] * (unit_s or 1.0))
    timing.finish()
    if not unit_s and (timing.rate_hz or 0.0) <= _SLOWEST_UNLABELLED_HZ:
        if not declared_hz:
            raise _no_rate(
                path, "has times that do not look like seconds. Head them with their unit, as in 'time (ms)'"
            )
        timing.forget_stamps()
    if columns.thinned and not rate_hz and timing.contradiction_hz(declared_hz or 1.0):
        declared_hz = None
    true_hz = declared_hz or timing.rate_hz
    if not true_hz:
        raise _no_rate(path, "has times that do not advance")
    check_limits(path, rate_hz=true_hz, span_s=timing.count / true_hz + sum(timing.gaps_s.values()))
    notices = timing.notices(path.name, None if rate_hz else true_hz)
    if table.truncated:
        notices.append(f"{path.name} is truncated within its last row. The rows before that are read.")
    unix = timing.first_s and clocktime.unix_unit_s(timing.first_s) == 1
    return Stored(
        path=path,
        format=columns.format,
        channels=list(columns.signals.values()),
        rates_hz=[true_hz] * len(columns.signals),
        start=datetime.fromtimestamp(timing.first_s or 0, UTC).astimezone() if unix else table.clock.start,
        duration_s=timing.count / true_hz,
        gaps_s=list(timing.gaps_s.values()),
        wrong_rate_hz=None if rate_hz else timing.contradiction_hz(true_hz),
        notices=notices,
        read=lambda chosen: timing.pieces(block[:, chosen] for block in table.blocks()),
    )


def _time_unit_s(table: SampleTable) -> float | None:
    """None if neither the heading nor the values tell."""
    head, time = table.head, table.columns.time
    if time is None:
        return None
    if head.mostly(time, clocktime.is_stamp):
        return 1.0
    cells = (row[time] for row in head.rows if time < len(row))
    if unix := next(filter(head.is_unix_time, cells), None):
        return clocktime.unix_unit_s(head.dialect.number(unix))
    return clocktime.seconds_per_unit(textfile.fold(head.headings[time])) if head.headings else None


def _no_rate(path: Path, cause: str) -> InputError:
    return InputError(f"{path} {cause}. To state its rate, give --rate, or add a first line such as '# rate = 256 Hz'.")
