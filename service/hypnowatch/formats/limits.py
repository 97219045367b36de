"""What a file may claim. All are far above real use, so that a damaged header cannot ask for all time or memory."""

from pathlib import Path

from hypnowatch.core.signals import MAX_CHANNELS
from hypnowatch.errors import InputError
from hypnowatch.formats.clocktime import DAY_S

MAX_RATE_HZ = 100_000
"""Above what can be monitored, since a recording may hold audio beside its leads."""
MAX_DAYS = 14
MAX_BLOCK_BYTES = 32_000_000
"""Of an EDF data record or an XDF chunk, which is read whole."""
PIECE_VALUES = 2**18
"""About how many values are read at a time."""


def check_limits(path: Path, *, channels: int = 0, rate_hz: float = 0.0, span_s: float = 0.0) -> None:
    for claimed, most, unit in (
        (channels, MAX_CHANNELS, "channels"),
        (rate_hz, MAX_RATE_HZ, "Hz"),
        (span_s / DAY_S, MAX_DAYS, "days"),
    ):
        if not claimed <= most:
            raise InputError(
                f"{path} claims {claimed:,.6g} {unit}, and the limit is {most:,}. "
                "If that is true, export a part of it; if not, the file is damaged."
            )
