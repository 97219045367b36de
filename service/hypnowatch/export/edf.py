"""Writes EDF+ and BDF+ record by record.

edfio holds a whole recording in memory and pyEDFlib cuts annotations at 40 characters, so neither fits a long night.
"""

import math
import unicodedata
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Floats

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_TIMEKEEPING_BYTES = 16


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str

    def encoded(self) -> bytes:
        text = "".join(char if char.isprintable() else " " for char in self.text)
        duration = f"\x15{self.duration_s:.4f}" if self.duration_s > 0 else ""
        return f"+{self.onset_s:.4f}{duration}\x14{text}\x14\x00".encode()


@dataclass(frozen=True, kw_only=True)
class EdfSignal:
    label: str
    unit: str
    low: str
    high: str
    """The physical range, as the header's eight characters give it."""

    @classmethod
    def spanning(cls, label: str, unit: str, low: float, high: float) -> "EdfSignal":
        """The narrowest range that the header can state and that holds both values."""
        low, high = (min(max(value, -1e30), 1e30) for value in (low, high))
        high = max(high, low + max(abs(low) * 1e-6, 1e-3))
        return cls(label=label, unit=unit, low=_eight(low, ROUND_FLOOR), high=_eight(high, ROUND_CEILING))

    def step(self, *, bdf: bool) -> float:
        return (float(self.high) - float(self.low)) / levels(bdf=bdf)


def levels(*, bdf: bool) -> int:
    """The number of steps from the lowest digital value to the highest."""
    return (1 << 24 if bdf else 1 << 16) - 1


def record_shape(rate_hz: float) -> tuple[int, int]:
    """The seconds and the samples of the shortest record that holds a whole number of both."""
    ratio = Fraction(rate_hz).limit_denominator(100)
    return ratio.denominator, ratio.numerator


def write_edf(
    signals: Sequence[EdfSignal],
    samples: Iterable[Floats],
    annotations: Iterable[Annotation],
    *,
    rate_hz: float,
    records: int,
    start: datetime,
    patient: str,
    bdf: bool,
) -> Iterator[bytes]:
    """``samples`` must be finite, and add up to exactly ``records`` records."""
    (record_s, size), width = record_shape(rate_hz), 3 if bdf else 2
    waiting = deque(annotation.encoded() for annotation in sorted(annotations))
    # Each record takes annotations while they fit. One that is left with room to spare has taken its share.
    room = _TIMEKEEPING_BYTES + max(map(len, waiting), default=0) + math.ceil(sum(map(len, waiting)) / records)
    room = math.ceil(room / width) * width
    yield _header(signals, size, room // width, records, record_s, start, patient, bdf=bdf)

    low = np.array([float(signal.low) for signal in signals])
    steps, top = np.array([signal.step(bdf=bdf) for signal in signals]), levels(bdf=bdf)
    held, written = np.empty((0, len(signals))), 0
    for piece in samples:
        held = np.concatenate([held, piece])
        whole = len(held) // size
        digital = np.clip(np.rint((held[: whole * size] - low) / steps), 0, top) - (top + 1) // 2
        by_record = np.ascontiguousarray(digital.reshape(whole, size, len(signals)).transpose(0, 2, 1), dtype="<i4")
        held, out = held[whole * size :], bytearray()
        for record in by_record.view(np.uint8).reshape(whole, size * len(signals), 4)[:, :, :width]:
            notes = f"+{written * record_s}\x14\x14\x00".encode()
            while waiting and len(notes) + len(waiting[0]) <= room:
                notes += waiting.popleft()
            out += record.tobytes() + notes.ljust(room, b"\x00")
            written += 1
        if out:
            yield bytes(out)


def _header(
    signals: Sequence[EdfSignal],
    size: int,
    annotation_size: int,
    records: int,
    record_s: int,
    start: datetime,
    patient: str,
    *,
    bdf: bool,
) -> bytes:
    name, half = "BDF" if bdf else "EDF", (levels(bdf=bdf) + 1) // 2
    labels = _distinct_labels([signal.label for signal in signals])
    rows = [
        (label, "", s.unit, s.low, s.high, -half, half - 1, "", size, "")
        for label, s in zip(labels, signals, strict=True)
    ]
    rows.append((f"{name} Annotations", "", "", "-1", "1", -half, half - 1, "", annotation_size, ""))
    fields = [
        (f"{_ascii(patient).replace(' ', '_')[:60] or 'X'} X X X", 80),
        (f"Startdate {start.day:02}-{_MONTHS[start.month - 1]}-{start.year} X X hypnowatch", 80),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(rows) + 1), 8),
        (f"{name}+C", 44),
        (records, 8),
        (record_s, 8),
        (len(rows), 4),
        *((row[n], length) for n, length in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)) for row in rows),
    ]
    text = "".join(_ascii(str(value))[:length].ljust(length) for value, length in fields)
    return (b"\xffBIOSEMI" if bdf else b"0       ") + text.encode()


def _distinct_labels(labels: list[str]) -> list[str]:
    """Cutting labels to 16 characters must not make two alike, nor one pass for the annotation signal."""
    short = [_ascii(label).strip()[:16] for label in labels]
    clash = [not label or short.count(label) > 1 or label.endswith("DF Annotations") for label in short]
    return [f"{label[:10]} #{n}".strip() if clash[n - 1] else label for n, label in enumerate(short, 1)]


def _ascii(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
    return "".join(char if " " <= char <= "~" else "_" for char in letters if not unicodedata.combining(char))


def _eight(value: float, rounding: str) -> str:
    """A number in at most eight characters, rounded in one direction."""
    rounded = [
        Context(prec=digits, rounding=rounding).create_decimal(repr(value)).normalize() for digits in range(8, 0, -1)
    ]
    return next(text for number in rounded for text in (f"{number:f}", f"{number:E}") if len(text) <= 8)
