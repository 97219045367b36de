"""The time as a bed reads it. A simulation passes a clock of its own."""

import time
from datetime import datetime

from hypnowatch.sources import clocks


class Clock:
    def now(self) -> datetime:
        """The wall clock, which can be set."""
        return clocks.now()

    def unix_s(self) -> float:
        return time.time()

    def elapsed_s(self) -> float:
        """Cannot be set, and runs on while the computer is suspended."""
        return clocks.elapsed_s()

    def running_s(self) -> float:
        """Cannot be set, and stands still while the computer is suspended."""
        return time.monotonic()
