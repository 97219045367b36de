"""The settings of a bed that follows a CSV file."""

from pathlib import PurePath
from typing import Literal

from pydantic import Field, StrictInt, field_validator

from hypnowatch.channels import Montage
from hypnowatch.core.signals import MAX_CHANNELS, MAX_RATE_HZ, MIN_RATE_HZ

Column = StrictInt | str
"""A position counted from 1, or a heading."""


class CsvSettings(Montage):
    csv: str | None = Field(None, min_length=1, max_length=4096)
    """The file. With ``*`` in its name, the one of those that is being written."""
    csv_columns: tuple[Column, ...] = Field((), max_length=MAX_CHANNELS)
    """The signals; by default every column of numbers but the time."""
    csv_time_column: Column | None = None
    """By default it is found by its heading. ``none`` says that there is none to trust."""
    csv_time_unit: Literal["s", "ms", "us"] | None = None
    csv_rate_hz: float | None = Field(None, ge=MIN_RATE_HZ, le=MAX_RATE_HZ)
    """Rows a second; by default as the file states, or as its times show."""
    csv_decimal: Literal[".", ","] | None = None
    csv_from_start: bool = False
    """Whether rows that were written before the bed started are read too."""

    @field_validator("csv")
    @classmethod
    def _names_a_file(cls, path: str | None) -> str | None:
        if path and ("\0" in path or not PurePath(path).name or "*" in str(PurePath(path).parent)):
            raise ValueError("give the path of a file, with * in its name at most and not in its folder")
        return path
