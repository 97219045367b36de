"""The clocks of a live bed. The night's own time axis is none of these: it is the count of samples."""

import sys
import time
from datetime import date, datetime, timedelta
from datetime import time as TimeOfDay  # noqa: N812


def now() -> datetime:
    return datetime.now().astimezone()


def elapsed_s() -> float:
    """A clock that nobody can set, and that runs on while the computer is suspended."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


def suspended_s() -> float:
    """Grows by the length of each suspension, during which the stamps of a local LSL sender stand still."""
    return elapsed_s() - time.monotonic()


def next_occurrence(time_of_day: TimeOfDay, after: datetime) -> datetime:
    """The first moment past ``after`` at which the local clock shows this time, daylight saving included."""
    today: date = after.astimezone().date()
    moments = (datetime.combine(today + timedelta(days), time_of_day).astimezone() for days in range(3))
    return next(moment for moment in moments if moment > after)
