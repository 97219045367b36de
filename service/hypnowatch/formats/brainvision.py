"""BrainVision recordings: a header (.vhdr) that names a file of samples (.eeg) and one of markers (.vmrk).

The tests compare this reader with MNE's, which would bring a large dependency to every bedside machine.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.formats.limits import check_limits
from hypnowatch_dsp.arrays import Floats

_SAMPLE_TYPES = {"int_16": "i2", "uint_16": "u2", "int_32": "i4", "ieee_float_32": "f4"}
_MOST_LINES = 1_000_000

_Sections = dict[str, dict[str, str]]


class BrainVisionChannel(NamedTuple):
    label: str
    resolution: float
    """How many units one count is."""
    unit: str


class SegmentStart(NamedTuple):
    """The recording began here, or went on after a pause."""

    sample: int
    time: datetime | None


class BrainVisionFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.notices: list[str] = []
        self._header = _read_sections(path)
        self._check_kind()
        count = self._positive("common infos", "NumberOfChannels")
        self.rate_hz = float(f"{1e6 / self._positive('common infos', 'SamplingInterval'):.7g}")
        check_limits(path, channels=int(count), rate_hz=self.rate_hz)
        self.channels = [self._channel(number) for number in range(1, math.ceil(count) + 1)]
        self._is_multiplexed = self._setting("common infos", "DataOrientation", "multiplexed") == "multiplexed"
        self.sample_type = self._sample_type()
        self._data = self._part("DataFile", ".eeg")
        if not self._data.is_file():
            raise InputError(f"{path} names the data file {self._data.name!r}, which is not beside it. Copy it there.")
        self.samples = self._count_samples()

    def read(self, first: int, count: int, columns: Sequence[int]) -> Floats:
        """(samples, columns), each in its channel's unit."""
        if self._is_multiplexed:
            width = len(self.channels)
            counts = self._values(first * width, count * width).reshape(count, width)[:, columns]
        else:
            counts = np.array([self._values(column * self.samples + first, count) for column in columns]).T
        values: Floats = counts * np.array([self.channels[column].resolution for column in columns])
        return values

    def segment_starts(self) -> list[SegmentStart]:
        if not self._setting("common infos", "MarkerFile"):
            return []
        markers = self._part("MarkerFile", ".vmrk")
        if not markers.is_file():
            self.notices.append(f"The marker file {markers.name!r} is missing, so pauses in the recording are unknown.")
            return []
        starts = {}
        for marker in _read_sections(markers).get("marker infos", {}).values():
            kind, _, position, _, _, written, *_ = [*marker.split(","), *[""] * 5]
            if kind.strip().lower() == "new segment" and position.strip().isdecimal():
                starts[max(int(position[:18]) - 1, 0)] = _marker_time(written.strip())
        return [SegmentStart(sample, starts[sample]) for sample in sorted(starts) if sample < self.samples]

    def _values(self, first: int, count: int) -> np.ndarray:
        size = self.sample_type.itemsize
        with textfile.opened(self._data) as file:
            file.seek(first * size)
            data = file.read(count * size)
        if len(data) < count * size:
            raise InputError(f"{self._data} became shorter while it was read. Try again once it is complete.")
        return np.frombuffer(data, self.sample_type)

    def _setting(self, section: str, name: str, default: str = "") -> str:
        """In lower case."""
        return self._header.get(section, {}).get(name.lower(), default).lower()

    def _positive(self, section: str, name: str) -> float:
        return self._as_positive(self._setting(section, name).replace(",", "."), name)

    def _as_positive(self, text: str, name: str) -> float:
        with suppress(ValueError):
            if 1e-30 < (number := float(text)) < 1e30:
                return number
        raise InputError(f"The header {self.path} gives {text[:80]!r} as {name}, so it is damaged. Export it again.")

    def _check_kind(self) -> None:
        for name, plain in (("DataFormat", "binary"), ("DataType", "timedomain"), ("SegmentationType", "notsegmented")):
            if (found := self._setting("common infos", name, plain)) != plain:
                raise InputError(
                    f"{self.path} is BrainVision with {name}={found[:80].upper()}, which hypnowatch does not read. "
                    "Export the continuous recording in binary."
                )

    def _sample_type(self) -> np.dtype:
        name = self._setting("binary infos", "BinaryFormat", "int_16")
        if name not in _SAMPLE_TYPES:
            raise InputError(f"{self.path} has BinaryFormat={name[:80].upper()}. Export it as IEEE_FLOAT_32 or INT_16.")
        byte_order = ">" if self._setting("binary infos", "UseBigEndianOrder") == "yes" else "<"
        return np.dtype(byte_order + _SAMPLE_TYPES[name])

    def _channel(self, number: int) -> BrainVisionChannel:
        entry = self._header.get("channel infos", {}).get(f"ch{number}", "")
        label, _, resolution, unit, *_ = (field.strip() for field in f"{entry},,,".split(","))
        return BrainVisionChannel(
            label=label.replace(r"\1", ","),
            resolution=self._as_positive(resolution or "1", f"the resolution of channel {number}"),
            unit=unit or "µV",  # the format's default
        )

    def _part(self, setting: str, usual_suffix: str) -> Path:
        """Always beside the header. The three files are often renamed without a change to the names inside."""
        stated = self._header["common infos"].get(setting.lower(), "").replace("$b", self.path.stem)
        named = self.path.parent / PureWindowsPath(stated.replace("\0", "")[:255]).name
        renamed = self.path.with_suffix(usual_suffix)
        if named.is_file() or not renamed.is_file():
            return named
        self.notices.append(f"{self.path.name} names {stated!r}, which is missing. {renamed.name} is read instead.")
        return renamed

    def _count_samples(self) -> int:
        samples, spare_bytes = divmod(self._data.stat().st_size, len(self.channels) * self.sample_type.itemsize)
        stated = self._setting("common infos", "DataPoints")
        if spare_bytes or (stated.isdecimal() and int(stated[:18]) > samples):
            if not self._is_multiplexed:  # each channel follows the one before, so nothing shows where one begins
                raise InputError(f"{self._data} is truncated. Copy or export it again.")
            self.notices.append(f"{self._data.name} is truncated. The {samples:,} whole samples in it are read.")
        return samples


def _read_sections(path: Path) -> _Sections:
    """Names are in lower case. ``configparser`` would stop at the free text that the recorder adds."""
    sections: _Sections = {}
    entries: dict[str, str] = {}
    for line in islice(textfile.read_lines(path), _MOST_LINES):
        text = line.text.strip()
        name, equals, value = text.partition("=")
        if text.startswith("[") and text.endswith("]"):
            entries = sections.setdefault(text[1:-1].strip().lower(), {})
        elif equals and not text.startswith(";"):
            entries[name.strip().lower()] = value.strip()
    return sections


def _marker_time(written: str) -> datetime | None:
    """In local time, as YYYYMMDDhhmmssuuuuuu."""
    try:
        return datetime.strptime(written, "%Y%m%d%H%M%S%f").astimezone()
    except (ValueError, OverflowError, OSError):
        return None
