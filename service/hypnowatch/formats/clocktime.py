"""Dates and times of day as exporters write them."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo

DAY_S = 86_400
UNDATED = date(1985, 1, 1)
"""Stands in for a date that a file does not give, as it does in anonymised EDF."""
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_DATE = r"\d{1,4}[-./ ](?:\d\d?|[a-z]{3,9})[-./ ]\d{1,4}|[a-z]{3,9} \d\d?,? \d{4}"
_STAMP = re.compile(
    rf"(?:(?P<date>{_DATE})(?:t|,? +| - ))?"
    r"(?P<h>\d{1,3})(?P<mark>[:.])(?P<m>[0-5]\d)(?P=mark)(?P<s>[0-5]\d)(?:[.,:](?P<fraction>\d+))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>z|[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_SECONDS_PER_UNIT = {
    **dict.fromkeys(("ns", "nanoseconds"), 1e-9),
    **dict.fromkeys(("us", "μs", "usec", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "seconds", "sek", "sekunden"), 1.0),
    **dict.fromkeys(("min", "mins", "minutes", "minuten"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
}


def is_stamp(text: str) -> bool:
    """Whether this is a time of day to the second, with or without a date."""
    return _STAMP.fullmatch(text) is not None


def seconds_per_unit(words: str) -> float | None:
    """The unit of time that a folded heading ends with, if it ends with one."""
    return _SECONDS_PER_UNIT.get(words.rpartition(" ")[2])


def unix_unit_s(value: float) -> float | None:
    """If this is a Unix time of this century, the unit that it is in."""
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 9.4e8 < value * unit < 4.2e9), None)


def duration_s(text: str) -> float:
    """Of a length that is written as a clock time, such as 0:00:30. Raises ValueError for anything else."""
    stamp = _STAMP.fullmatch(text)
    if stamp is None:
        raise ValueError(f"{text!r} is not a duration")
    return int(stamp["h"]) * 3600 + int(stamp["m"]) * 60 + float(f"{stamp['s']}.{stamp['fraction'] or 0}")


def full_year(two_digits: int) -> int:
    """From 1985 to 2084, as in EDF."""
    return 1985 + (two_digits - 85) % 100


def local(day: date = UNDATED, seconds: float = 0.0) -> datetime:
    """The moment at which this computer's clock shows so many seconds past midnight."""
    return (datetime.combine(day, datetime.min.time()) + timedelta(seconds=seconds)).astimezone()


class StampParser:
    """Turns a column of clock times into seconds since its first.

    03/04/2020 may be in March or in April. The elapsed time does not depend on which: when the date changes, the
    reading that gives the shorter step is the right one for a night's recording.
    """

    def __init__(self) -> None:
        self.start: datetime | None = None
        self.has_date = False
        self.has_zone = False
        self._date: str | None = None
        self._days = 0
        self._first_s = 0.0
        self._last_s = 0.0
        self._second: tuple[str, float] | None = None  # the latest stamp without its fraction, and its elapsed time

    def elapsed_s(self, text: str) -> float:
        """Raises ValueError if the text is not a clock time."""
        # Hundreds of samples in a row differ only in the fraction, so the rest is parsed once a second.
        whole = text.rstrip("0123456789")
        if self._second and whole == self._second[0]:
            return self._second[1] + float(f"0.{text[len(whole) :]}")
        stamp = _STAMP.fullmatch(text)
        if stamp is None:
            raise ValueError(f"{text!r} is not a time")
        fraction_s = float(f"0.{stamp['fraction'] or 0}")
        second_s = self._whole_seconds(stamp, fraction_s) - self._first_s
        self._second = (whole, second_s) if stamp.end("fraction") == len(text) else None
        return second_s + fraction_s

    def _whole_seconds(self, stamp: re.Match[str], fraction_s: float) -> float:
        """Since midnight of the first day."""
        hours = int(stamp["h"])
        if stamp["half"]:
            hours = hours % 12 + 12 * (stamp["half"] in "pP")
        wall_s = hours * 3600 + int(stamp["m"]) * 60 + int(stamp["s"])
        zone = datetime.strptime(stamp["zone"].upper(), "%z").tzinfo if stamp["zone"] else None
        seconds = wall_s - _offset_s(zone)
        if self.start is None:
            day = _possible_dates(stamp["date"])[0] if stamp["date"] else UNDATED
            start = local(day, wall_s + fraction_s)
            self.start = start.replace(tzinfo=zone) if zone else start
            self.has_date = bool(stamp["date"])
            self.has_zone = zone is not None
            self._first_s = seconds + fraction_s
        elif not (stamp["date"] and self._date):
            self._days += round((self._last_s - seconds) / DAY_S)
        elif stamp["date"] != self._date:
            self._days += _days_between(self._date, stamp["date"])
        self._date = stamp["date"]
        self._last_s = seconds
        return self._days * DAY_S + seconds


def _offset_s(zone: tzinfo | None) -> float:
    offset = zone.utcoffset(None) if zone else None
    return offset.total_seconds() if offset else 0.0


def _days_between(earlier: str, later: str) -> int:
    steps = [(new - old).days for old in _possible_dates(earlier) for new in _possible_dates(later)]
    return min(steps, key=lambda days: (abs(days), -days))


def _possible_dates(text: str) -> list[date]:
    """The likeliest comes first."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    first, second, third = (int(part) if part.isdigit() else MONTHS.index(part[:3]) + 1 for part in parts)
    year = third if third > 99 else full_year(third)
    day_first = (year, second, first)
    month_first = (year, first, second)
    if first > 99:
        orders = [(first, second, third)]
    elif parts[0].isalpha():
        orders = [month_first]
    elif parts[1].isalpha():
        orders = [day_first]
    else:
        orders = [day_first, month_first]
    dates = []
    for order in orders:
        with suppress(ValueError):
            dates.append(date(*order))
    dates = [day for day in dates if 1800 < day.year < 2200]
    if not dates:
        raise ValueError(f"{text!r} is not a date")
    return dates
