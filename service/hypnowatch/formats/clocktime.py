"""Dates and times of day as exporters write them."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta

DAY_S = 86_400
UNDATED = date(1985, 1, 1)
"""Stands in for a date that a file does not give, as it does in anonymised EDF."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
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


def local(day: date = UNDATED, seconds: float = 0.0) -> datetime:
    return (datetime.combine(day, datetime.min.time()) + timedelta(seconds=seconds)).astimezone()


class Clock:
    """Turns a column of stamps into seconds since its first.

    03/04/2020 may be in March or in April. The time that has passed does not depend on which: of the two readings of
    a change of date, a night's recording means the shorter.
    """

    def __init__(self) -> None:
        self.start: datetime | None = None
        self.dated = False
        self._date: str | None = None
        self._days, self._first_s, self._last_s = 0, 0.0, 0.0

    def elapsed_s(self, text: str) -> float:
        """Raises ValueError for what is no stamp."""
        stamp = _STAMP.fullmatch(text)
        if stamp is None:
            raise ValueError(f"{text!r} is no time")
        hours = int(stamp["h"]) % 12 + 12 * (stamp["half"] in "pP") if stamp["half"] else int(stamp["h"])
        wall_s = hours * 3600 + int(stamp["m"]) * 60 + float(f"{stamp['s']}.{stamp['fraction'] or 0}")
        zone = datetime.strptime(stamp["zone"].upper(), "%z").tzinfo if stamp["zone"] else None
        seconds = wall_s - ((zone and zone.utcoffset(None)) or timedelta()).total_seconds()
        if self.start is None:
            start = local(_readings(stamp["date"])[0] if stamp["date"] else UNDATED, wall_s)
            self.start = start.replace(tzinfo=zone) if zone else start
            self.dated, self._first_s = bool(stamp["date"]), seconds
        elif not (stamp["date"] and self._date):
            self._days += round((self._last_s - seconds) / DAY_S)
        elif stamp["date"] != self._date:
            steps = ((new - old).days for old in _readings(self._date) for new in _readings(stamp["date"]))
            self._days += min(steps, key=lambda days: (abs(days), -days))
        self._date, self._last_s = stamp["date"], seconds
        return self._days * DAY_S + seconds - self._first_s


def _readings(text: str) -> list[date]:
    """The dates that this can be, the likeliest first."""
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    a, b, c = (int(part) if part.isdigit() else _MONTHS.index(part[:3]) + 1 for part in parts)
    year = c if c > 99 else 1985 + (c - 85) % 100
    if a > 99:
        orders = [(a, b, c)]
    elif parts[0].isalpha():
        orders = [(year, a, b)]
    else:
        orders = [(year, b, a), (year, a, b)][: 1 if parts[1].isalpha() else 2]
    dates = []
    for order in orders:
        with suppress(ValueError):
            dates.append(date(*order))
    dates = [day for day in dates if 1800 < day.year < 2200]
    if not dates:
        raise ValueError(f"{text!r} is no date")
    return dates
