"""The bytes of EDF and BDF: header, data records and annotations.

The tests compare this reader with edfio, which cannot read a long night within our memory limit: it loads a BDF whole,
at several times its size, and maps an EDF, whose pages then stay in the process.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.limits import MAX_BLOCK_BYTES, check_limits
from hypnowatch_dsp.arrays import Floats

HEADER_BYTES = 256
"""Of the file's own header, and again of each signal's."""
SIGNAL_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "number of samples": 8,
    "reserved": 32,
}
"""In the header's order. It holds each field for all signals before the next field."""

_ANNOTATION_LABELS = ("edf annotations", "bdf annotations")
_ANNOTATION_LIST = re.compile(rb"([-+]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?)?)?\x14([^\0]*)")


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str


@dataclass(frozen=True, kw_only=True)
class SignalHeader:
    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    samples: int
    """In each data record."""
    place: slice
    """Its bytes within a data record."""

    @property
    def calibrated(self) -> bool:
        return self.physical[0] != self.physical[1] and self.digital[0] != self.digital[1]

    def values(self, records: NDArray[np.uint8]) -> Floats:
        """Its physical values in these records, which are (records, bytes)."""
        raw = np.ascontiguousarray(records[:, self.place]).reshape(len(records) * self.samples, -1)
        if raw.shape[1] == 2:
            values = raw.view("<i2")[:, 0].astype(np.float64)
        else:
            values = raw[:, 2].view(np.int8) * 65536.0 + (raw[:, 1] * 256.0 + raw[:, 0])
        if self.calibrated:
            gain = (self.physical[1] - self.physical[0]) / (self.digital[1] - self.digital[0])
            values *= gain
            values += self.physical[0] - gain * self.digital[0]
        return values


def is_edf(head: bytes) -> bool:
    return head.startswith((b"0       ", b"0\0\0\0\0\0\0\0", b"\xffBIOSEMI")) and b"\n" not in head[:88]


class EdfFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with textfile.opened(path) as file:
            head = file.read(HEADER_BYTES)
            count = self._count(head[252:256], "number of signals")
            check_limits(path, channels=count - 1)  # one may hold the annotations
            fields = file.read(HEADER_BYTES * count)
            size = file.seek(0, 2)
        if len(fields) < HEADER_BYTES * count:
            raise InputError(f"{path} ends within its header, so it holds no signal. Copy or export it again.")
        self.is_bdf = head[0] == 0xFF
        self.discontinuous = head[192:197] in (b"EDF+D", b"BDF+D")
        self.start = _start(_text(head[168:176]), _text(head[176:184]))
        self.record_s = self._number(head[244:252], "duration of a data record")
        every = self._signals(fields, count)
        self.signals = [signal for signal in every if signal.samples and signal.label.lower() not in _ANNOTATION_LABELS]
        self._annotation_signals = [signal for signal in every if signal.label.lower() in _ANNOTATION_LABELS]
        self._header_bytes = HEADER_BYTES * (count + 1)
        self._record_bytes = every[-1].place.stop if every else 0
        self.claimed_records = int(self._number(head[236:244].strip() or b"-1", "number of data records"))
        self._check_sizes(self._count(head[184:192], "size of the header"))
        self.records, self.spare_bytes = divmod(size - self._header_bytes, self._record_bytes)
        if self.signals:
            rate_hz = max(signal.samples for signal in self.signals) / self.record_s
            span_s = max(self.records, self.claimed_records) * self.record_s
            check_limits(path, channels=len(self.signals), rate_hz=rate_hz, span_s=span_s)

    @property
    def annotated(self) -> bool:
        return bool(self._annotation_signals)

    def length_notices(self) -> list[str]:
        """A notice, if the file is not as long as its header says."""
        if self.claimed_records == self.records and not self.spare_bytes:
            return []
        if self.claimed_records > self.records:
            cause = f"is truncated: its header promises {self.claimed_records:,} data records"
        elif self.claimed_records == self.records:
            cause = "ends with a truncated data record"
        else:
            cause = f"was not closed properly: its header gives {self.claimed_records:,} as the number of data records"
        return [f"{self.path.name} {cause}. The {self.records:,} whole records that it holds are read."]

    def read(self, first: int, count: int) -> NDArray[np.uint8]:
        """Data records, as (records, bytes)."""
        with textfile.opened(self.path) as file:
            file.seek(self._header_bytes + first * self._record_bytes)
            data = file.read(count * self._record_bytes)
        if len(data) < count * self._record_bytes:
            raise InputError(f"{self.path} became shorter while it was read. Try again once it is complete.")
        return np.frombuffer(data, np.uint8).reshape(count, -1)

    def record_onsets_s(self) -> Iterator[float]:
        """When each data record begins, up to the first that does not say."""
        for data in self._annotation_bytes(self._annotation_signals[:1]):
            if not (stamp := _ANNOTATION_LIST.match(data)):
                return
            yield float(stamp[1])

    def annotations(self) -> Iterator[Annotation]:
        """With onsets from the first data record, which may begin a fraction of a second after the header's start."""
        origin_s = next(self.record_onsets_s(), 0.0)
        origin_s = origin_s if self.signals and 0 < origin_s < 1 else 0.0
        for data in self._annotation_bytes(self._annotation_signals):
            for onset, duration, texts in _ANNOTATION_LIST.findall(data):
                for text in filter(None, texts.split(b"\x14")):
                    yield Annotation(float(onset) - origin_s, float(duration or 0), _text(text))

    def _annotation_bytes(self, signals: list[SignalHeader]) -> Iterator[bytes]:
        with textfile.opened(self.path) as file:
            for record in range(self.records if signals else 0):
                for signal in signals:
                    file.seek(self._header_bytes + record * self._record_bytes + signal.place.start)
                    yield file.read(signal.place.stop - signal.place.start)

    def _signals(self, header: bytes, count: int) -> list[SignalHeader]:
        signals: list[SignalHeader] = []
        for n in range(count):
            start = signals[-1].place.stop if signals else 0
            signals.append(self._signal(_signal_fields(header, count, n), start))
        return signals

    def _signal(self, fields: dict[str, bytes], start: int) -> SignalHeader:
        label = _text(fields["label"])

        def limit(name: str) -> float:
            return self._number(fields[name].strip() or b"0", f"{name} of {label!r}")

        samples = self._count(fields["number of samples"], f"number of samples of {label!r}")
        return SignalHeader(
            label=label,
            unit=_text(fields["unit"]),
            physical=(limit("physical minimum"), limit("physical maximum")),
            digital=(limit("digital minimum"), limit("digital maximum")),
            samples=samples,
            place=slice(start, start + samples * (3 if self.is_bdf else 2)),
        )

    def _check_sizes(self, claimed_header_bytes: int) -> None:
        if claimed_header_bytes != self._header_bytes:
            raise self._damaged(f"claims {claimed_header_bytes} bytes, where its signals need {self._header_bytes}")
        if not 0 < self._record_bytes <= MAX_BLOCK_BYTES:
            raise self._damaged(f"claims {self._record_bytes:,} bytes a data record, outside 1 to {MAX_BLOCK_BYTES:,}")
        if self.signals and self.record_s <= 0:
            raise self._damaged(f"claims that a data record lasts {self.record_s:g} s")

    def _number(self, field: bytes, name: str) -> float:
        try:
            number = float(_text(field).replace(",", "."))
        except ValueError:
            number = math.nan
        if not abs(number) < 1e30:
            raise self._damaged(f"gives {_text(field)!r} as the {name}")
        return number

    def _count(self, field: bytes, name: str) -> int:
        number = self._number(field, name)
        if number < 0 or not number.is_integer():
            raise self._damaged(f"gives {number:g} as the {name}")
        return int(number)

    def _damaged(self, claim: str) -> InputError:
        return InputError(f"The header of {self.path} {claim}, so the file is damaged. Copy or export it again.")


def _signal_fields(header: bytes, count: int, signal: int) -> dict[str, bytes]:
    fields = {}
    start = 0
    for name, size in SIGNAL_FIELD_BYTES.items():
        fields[name] = header[start + signal * size : start + (signal + 1) * size]
        start += count * size
    return fields


def _text(field: bytes) -> str:
    """The standard asks for ASCII; real files hold UTF-8 and Latin-1 too."""
    return textfile.decode(field.replace(b"\0", b" ")).strip()


def _start(day: str, time: str) -> datetime | None:
    try:
        dd, mm, yy, hours, minutes, seconds = map(int, re.findall(r"\d+", f"{day} {time}"))
        return clocktime.local(date(clocktime.full_year(yy), mm, dd), hours * 3600 + minutes * 60 + seconds)
    except ValueError:
        return None
