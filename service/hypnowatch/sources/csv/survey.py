"""Learns a table from its first lines: its columns, the unit of its times and its rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hypnowatch.channels import Declared
from hypnowatch.config.csv import Column, CsvSettings
from hypnowatch.core.advice import Advised
from hypnowatch.core.signals import MAX_CHANNELS, listing
from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.csv_columns import TableColumns, find_columns
from hypnowatch.formats.csv_head import TableHead, find_head
from hypnowatch.formats.csv_rows import RowFormat, RowParser, Rows
from hypnowatch.formats.limits import MAX_RATE_HZ
from hypnowatch.formats.textfile import Line
from hypnowatch.sources.csv.timing import PacketCounter, TableTiming, coarse_step_s
from hypnowatch.sources.rate_estimate import RATE_TOLERANCE, USUAL_RATES_HZ, RateEstimate, estimate_rate

ENOUGH_LINES = 200
MOST_LINES = 50_000
MOST_CHARS = 8_000_000
MEASURE_S = 2.0
SLOWEST_LEAD_HZ = 32
"""A column with fewer values a second holds a reading, such as a monitor's EMG power, and not a wave."""

_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_FEWEST_ROWS_A_SECOND = 2.0
"""Times that step by half a unit or more are as likely to be milliseconds, or a count, as seconds."""
_STATE_THE_RATE = "To state its rate, give --rate, or add a first line such as '# rate = 256 Hz'."


class TooFewLinesError(Exception):
    """More of the table must be written before it can be understood."""


class TableError(InputError):
    """The table cannot be read. The remedy differs between a bed, which has settings, and a command."""

    def __init__(self, problem: str, bed_remedy: str, command_remedy: str | None = None) -> None:
        """``problem`` is a sentence without its subject, such as "has no column of times"."""
        super().__init__(Advised(f"It {problem}.", bed_remedy))
        self.problem = problem
        self.command_remedy = command_remedy or bed_remedy


@dataclass(frozen=True, kw_only=True)
class Survey:
    format: str
    form: RowFormat
    channels: list[Declared]
    timing: TableTiming
    estimate: RateEstimate | None
    """The rate that the times show."""
    is_rate_measured: bool
    """Whether nothing but the times gave the rate."""
    notices: list[str]


def survey(lines: Sequence[Line], settings: CsvSettings, *, complete: bool = True) -> Survey:
    """Unless the lines are ``complete``, which means all that can be waited for, this may ask for more."""
    if len(lines) < ENOUGH_LINES and not complete:
        raise TooFewLinesError
    head = _head(lines, settings)
    columns = find_columns(head)
    time = _time_column(head, columns, settings.csv_time_column)
    signals = _signals(head, columns, settings, time)
    form = RowFormat(
        head=head,
        signals=tuple(signals),
        strides=tuple(_stride(head, column) for column in signals),
        time=time,
        time_unit_s=_first_guess_of_unit_s(head, time, settings),
        counter=None if columns.counter in (*signals, time) else columns.counter,
        ragged=columns.ragged,
    )
    rows = _parse(form, lines)
    counter = PacketCounter.recognise(rows.counts)
    estimate = _estimate(rows, counter)
    stated_hz = settings.csv_rate_hz or textfile.stated_rate_hz("\n".join(head.preamble))
    notices: list[str] = []
    if time is not None and estimate is None and not complete:
        raise TooFewLinesError
    if time is not None and estimate and form.time_unit_s and not settings.csv_time_unit:
        rows_a_unit = estimate.measured_hz * form.time_unit_s
        unit_s, notices = _settle_unit_s(head, time, rows_a_unit, stated_hz or columns.rate_hz)
        rows = rows._replace(times_s=rows.times_s * (unit_s / form.time_unit_s))
        form = replace(form, time_unit_s=unit_s)
        estimate = _estimate(rows, counter)

    is_thinned = columns.thinned and estimate is not None and estimate.contradicts(columns.rate_hz or 1.0)
    declared_hz = stated_hz or (None if is_thinned else columns.rate_hz)
    if not declared_hz and estimate and estimate.span_s < MEASURE_S and not complete:
        raise TooFewLinesError
    rate_hz = declared_hz or _measured_hz(time, estimate)
    if time is not None and estimate is None:
        form = replace(form, time=None, time_unit_s=None)
        notices.append("The file's times do not advance, so they are ignored and short gaps cannot be seen.")
    return Survey(
        format=columns.format,
        form=form,
        channels=[
            replace(signal, unit="reading") if stride > 1 and rate_hz / stride < SLOWEST_LEAD_HZ else signal
            for signal, stride in zip(signals.values(), form.strides, strict=True)
        ],
        timing=TableTiming(rate_hz, form.time is not None, coarse_step_s(rows.times_s), counter),
        estimate=estimate,
        is_rate_measured=not declared_hz,
        notices=notices,
    )


def _head(lines: Sequence[Line], settings: CsvSettings) -> TableHead:
    head = find_head(lines)
    if head is None:
        raise TableError(
            "holds no rows of samples",
            "Export a table with one column for each channel.",
            "Give EDF, BDF, XDF, BrainVision or a table with one column for each channel.",
        )
    if head.width - 1 > MAX_CHANNELS:
        raise TableError(f"has {head.width - 1:,} channels, and the limit is {MAX_CHANNELS:,}", "Export fewer.")
    return replace(head, dialect=replace(head.dialect, decimal=settings.csv_decimal or head.dialect.decimal))


def _parse(form: RowFormat, lines: Sequence[Line]) -> Rows:
    parser = RowParser(form)
    parser.begin_file(1)
    return parser.parse("".join(f"{line.text}\n" for line in lines if line.number >= form.head.first_line))


def _estimate(rows: Rows, counter: PacketCounter | None) -> RateEstimate | None:
    return estimate_rate(rows.times_s, counter.lost(rows.counts) if counter else None)


def _measured_hz(time: int | None, estimate: RateEstimate | None) -> float:
    if time is None:
        raise TableError("has no column of times", "Name one in csv_time_column, or set csv_rate_hz.", _STATE_THE_RATE)
    if estimate is None:
        raise TableError("has times that are unreadable or do not advance", "Set csv_rate_hz.", _STATE_THE_RATE)
    return estimate.rate_hz


def _position(head: TableHead, columns: TableColumns, chosen: Column, setting: str) -> int:
    def is_named(column: int) -> bool:
        names = (head.headings[column], columns.signals.get(column, Declared()).label)
        return any(name and textfile.fold(name) == textfile.fold(str(chosen)) for name in names)

    if isinstance(chosen, int):
        matches = [chosen - 1] if 1 <= chosen <= head.width else []
    else:
        matches = list(filter(is_named, range(len(head.headings))))
    if len(matches) != 1:
        raise TableError(
            "does not have the columns that were asked for",
            f"{setting} names {chosen!r}, which is {'several' if matches else 'none'} of its {head.width} columns "
            f"({listing(head.headings) or 'without headings'}). Give a heading, or a position counted from 1.",
        )
    return matches[0]


def _time_column(head: TableHead, columns: TableColumns, chosen: Column | None) -> int | None:
    if chosen is None:
        return columns.time
    return None if chosen == "none" else _position(head, columns, chosen, "csv_time_column")


def _signals(head: TableHead, columns: TableColumns, settings: CsvSettings, time: int | None) -> dict[int, Declared]:
    chosen = [_position(head, columns, column, "csv_columns") for column in settings.csv_columns]
    signals = {
        column: columns.signals.get(column) or Declared(label=head.heading(column))
        for column in chosen or columns.signals
        if column != time
    }
    # A delimiter at the end of each line looks like one more column. It stays if a setting refers to it.
    last = head.width - 1
    is_configured = last in chosen or not {str(len(signals)), f"ch{len(signals)}"}.isdisjoint(settings.channels)
    if not (head.heading(last) or head.cells(last) or is_configured):
        signals.pop(last, None)
    if not signals:
        raise TableError(
            "has no column of signal", "Name one in csv_columns.", "Give a table with one column for each channel."
        )
    return signals


def _stride(head: TableHead, column: int) -> int:
    filled = [n for n, row in enumerate(head.rows) if column < len(row) and row[column]]
    if len(filled) == 1:
        return len(head.rows)
    return int(np.ceil(np.median(np.diff(filled)))) if filled else 1


def _unix_unit_s(head: TableHead, time: int) -> float | None:
    return next(filter(None, map(clocktime.unix_unit_s, head.numbers(time))), None)


def _heading_unit_s(head: TableHead, time: int) -> float | None:
    return clocktime.seconds_per_unit(textfile.fold(head.heading(time)))


def _first_guess_of_unit_s(head: TableHead, time: int | None, settings: CsvSettings) -> float | None:
    """None if there are no times, or if they are clock times."""
    if time is None or head.mostly(time, clocktime.is_stamp):
        return None
    if settings.csv_time_unit:
        return _UNITS_S[settings.csv_time_unit]
    return _unix_unit_s(head, time) or _heading_unit_s(head, time) or 1.0


def _settle_unit_s(head: TableHead, time: int, rows_a_unit: float, rate_hz: float | None) -> tuple[float, list[str]]:
    """The unit of the times, and notices. A large number is Unix time only if its steps agree."""

    def gives(unit_s: float, rates_hz: Sequence[float], tolerance: float) -> bool:
        return any(abs(rows_a_unit / unit_s / rate_hz - 1) < tolerance for rate_hz in rates_hz)

    headed_s = _heading_unit_s(head, time)
    for unit_s in (headed_s, _unix_unit_s(head, time)):
        if unit_s and 0.9 <= rows_a_unit / unit_s <= MAX_RATE_HZ:
            return unit_s, []
    if headed_s:
        return headed_s, []
    if rate_hz:
        for unit_s in (1.0, 1e-3, 1e-6, 1 / rate_hz):  # the last is a count of samples
            if gives(unit_s, [rate_hz], RATE_TOLERANCE):
                return unit_s, []
    if rows_a_unit > _FEWEST_ROWS_A_SECOND:
        return 1.0, []
    step = 1 / rows_a_unit
    if rate_hz:
        # If they make a usual rate, they contradict the stated one. Otherwise they are some clock's ticks.
        unit_s = next((unit_s for unit_s in (1e-3, 1e-6) if gives(unit_s, USUAL_RATES_HZ, 0.01)), None)
        notice = f"The file's times rise by {step:.4g} a row, in no stated unit, so they cannot confirm the rate."
        return (unit_s, []) if unit_s else (rows_a_unit / rate_hz, [notice])
    could_be_whole_seconds = abs(step / 1000 - round(step / 1000)) < 0.01
    if gives(1e-6, USUAL_RATES_HZ, 0.002) and not could_be_whole_seconds:
        return 1e-6, [
            Advised(
                f"The file's times have no stated unit. They are read as microseconds: {1e6 / step:.0f} Hz.",
                "If that is wrong, put the unit in their heading.",
            )
        ]
    raise TableError(
        f"has times that do not look like seconds: they rise by {step:.4g} a row, in no stated unit",
        'Set csv_time_unit, as in "ms".',
        f"Put the unit in their heading, as in 'time (ms)'. {_STATE_THE_RATE}",
    )
