"""Learns a table from its first seconds. It is read as ``score`` would read it, unless a setting says otherwise."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hypnowatch.channels import Declared, Interpretation, interpret, uv_per_unit
from hypnowatch.config.csv import Column, CsvSettings
from hypnowatch.core.signals import Layout, listing
from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.csv_columns import Columns, Head
from hypnowatch.formats.csv_table import SampleTable
from hypnowatch.sources.base import Notify
from hypnowatch.sources.csv.coarse import coarse_step_s
from hypnowatch.sources.csv.rows import Form, Rows
from hypnowatch.sources.files.timing import RATE_TOLERANCE, Timing
from hypnowatch_dsp.arrays import Floats

ENOUGH_LINES = 200
MEASURE_S = 2.0
SLOWEST_LEAD_HZ = 32
"""A column with fewer values a second holds a reading, such as a monitor's EMG power, and no wave."""
_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6}


class Survey(NamedTuple):
    form: Form
    interpretation: Interpretation
    layout: Layout
    coarse_step_s: float | None


def survey(path: Path, lines: Sequence[str], settings: CsvSettings, notify: Notify, *, last: bool) -> Survey | None:
    """Return None if it takes more lines, unless these are the ``last`` that may be waited for."""
    if len(lines) < ENOUGH_LINES and not last:
        return None
    table = SampleTable(path)
    head, found = table.head, table.columns
    if settings.csv_decimal:
        head = replace(head, dialect=replace(head.dialect, decimal=settings.csv_decimal))
    time = _time_column(head, found, settings.csv_time_column)
    signals = _signals(head, found, settings.csv_columns, time)
    form = _form(head, found, list(signals), time, settings)
    _, times = Rows(form, lambda _: None).read(lines)
    rate_hz = settings.csv_rate_hz or textfile.stated_rate_hz(head.preamble) or found.rate_hz
    if time is not None and not _time_unit_s(head, time, settings):
        form = replace(form, time_unit_s=_likely_unit_s(times, rate_hz))
        times *= form.time_unit_s or 1.0
    if time is not None and not np.diff(times).any():
        return _wait_for_times(last=last)
    if not rate_hz:
        if time is None:
            raise InputError("It has no column of times. Name one in csv_time_column, or set csv_rate_hz.")
        if not (rate_hz := _measured_hz(times, MEASURE_S)):
            return _wait_for_times(last=last)
        notify(f"The file's times show {rate_hz:g} Hz. If that is not quite the rate, set csv_rate_hz.")
    declared = [
        replace(signal, unit="reading") if rate_hz / stride < SLOWEST_LEAD_HZ else signal
        for signal, stride in zip(signals.values(), form.strides, strict=True)
    ]
    interpretation = interpret(declared, settings)
    return Survey(form, interpretation, interpretation.layout(rate_hz), coarse_step_s(times))


def _wait_for_times(*, last: bool) -> Survey | None:
    if last:
        raise InputError('Its times are unreadable or stand still. Set csv_rate_hz, and csv_time_column = "none".')
    return None


def _position(head: Head, found: Columns, column: Column, setting: str) -> int:
    if isinstance(column, int):
        matches = [column - 1] if 1 <= column <= head.width else []
    else:
        names = [(heading, found.signals.get(n, Declared()).label) for n, heading in enumerate(head.headings)]
        matches = [n for n, both in enumerate(names) if textfile.fold(column) in map(textfile.fold, filter(None, both))]
    if len(matches) != 1:
        raise InputError(
            f"{setting} names {column!r}, which is {'several' if matches else 'none'} of its {head.width} columns "
            f"({listing(head.headings) or 'without headings'}). Give a heading, or a position counted from 1."
        )
    return matches[0]


def _time_column(head: Head, found: Columns, chosen: Column | None) -> int | None:
    if chosen is None:
        return found.time
    return None if chosen == "none" else _position(head, found, chosen, "csv_time_column")


def _signals(head: Head, found: Columns, chosen: Sequence[Column], time: int | None) -> dict[int, Declared]:
    columns = [_position(head, found, column, "csv_columns") for column in chosen] or list(found.signals)
    headings = head.headings or [""] * head.width
    signals = {n: found.signals.get(n) or Declared(label=headings[n]) for n in columns if n != time}
    if not signals:
        raise InputError("It has no column of signal beside the time. Name one in csv_columns.")
    return signals


def _form(head: Head, found: Columns, signals: list[int], time: int | None, settings: CsvSettings) -> Form:
    preamble = head.preamble.splitlines()
    rows = [tuple(head.dialect.split(line)) for line in preamble[-2:]] if head.headings else []
    has_units = len(rows) == 2 and any(cell.strip("[]()").isalpha() and uv_per_unit(cell) for cell in rows[1])
    clocked = time is not None and head.mostly(time, clocktime.is_stamp)
    return Form(
        dialect=head.dialect,
        preamble=tuple(preamble),
        headings=tuple(rows if has_units else rows[-1:]),
        width=head.width,
        ragged=found.ragged,
        signals=tuple(signals),
        strides=tuple(_stride(head, column) for column in signals),
        time=time,
        time_unit_s=None if time is None or clocked else _time_unit_s(head, time, settings) or 1.0,
    )


def _stride(head: Head, column: int) -> int:
    filled = [n for n, row in enumerate(head.rows) if column < len(row) and row[column]]
    if len(filled) == 1:
        return len(head.rows)
    return int(np.ceil(np.median(np.diff(filled)))) if filled else 1


def _time_unit_s(head: Head, time: int, settings: CsvSettings) -> float | None:
    """None if neither a setting, the values nor the heading tell."""
    if head.mostly(time, clocktime.is_stamp):
        return 1.0
    if settings.csv_time_unit:
        return _UNITS_S[settings.csv_time_unit]
    if unix := next((row[time] for row in head.rows if time < len(row) and head.is_unix_time(row[time])), None):
        return clocktime.unix_unit_s(head.dialect.number(unix))
    return clocktime.seconds_per_unit(textfile.fold(head.headings[time])) if head.headings else None


def _likely_unit_s(times: Floats, rate_hz: float | None) -> float:
    """Steps of 8 may be milliseconds or seconds, and steps of 1 a count, so only a known rate decides for those."""
    rows_a_unit = _measured_hz(times, 0.0)
    if rows_a_unit is None or rows_a_unit > SLOWEST_LEAD_HZ:
        return 1.0
    for unit_s in (1e-3, 1e-6, 1 / rate_hz) if rate_hz else ():
        if rate_hz and abs(rows_a_unit / unit_s / rate_hz - 1) < RATE_TOLERANCE:
            return unit_s
    raise InputError(
        f'Its times rise by {1 / rows_a_unit:.4g} a row, in no stated unit. Set csv_time_unit, as in "ms".'
    )


def _measured_hz(times: Floats, least: float) -> float | None:
    """From one change of the time to another, since some exporters give it only to the second."""
    changes = np.flatnonzero(np.diff(times)) + 1
    if len(changes) < 2 or times[changes[-1]] - times[changes[0]] < least:
        return None
    if coarse_step_s(times):
        times = np.interp(np.arange(len(times)), changes, times[changes])
    timing = Timing()
    timing.take(times[changes[0] : changes[-1] + 1])
    timing.finish()
    return timing.rate_hz
