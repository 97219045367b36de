"""Writes EDF and BDF a few records at a time.

edfio holds a whole recording in memory and pyEDFlib cuts annotations at 40 characters, so neither fits a long night.
"""

import math
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
from numpy.typing import NDArray

from hypnowatch.formats.clocktime import MONTHS
from hypnowatch.formats.edf import HEADER_BYTES, SIGNAL_FIELD_BYTES, Annotation
from hypnowatch_dsp.arrays import Floats

__all__ = ["Annotation", "EdfSignal", "Queues", "Track", "header_text", "levels", "record_size", "write_edf"]

_TIMEKEEPING_BYTES = 24
_PIECE_VALUES = 500_000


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
        return cls(
            label=label, unit=unit, low=_eight_characters(low, ROUND_FLOOR), high=_eight_characters(high, ROUND_CEILING)
        )

    def step(self, *, bdf: bool) -> float:
        return (float(self.high) - float(self.low)) / levels(bdf=bdf)


@dataclass(frozen=True, kw_only=True)
class Track:
    signal: EdfSignal
    """Values beyond its range are clipped."""
    per_record: int
    take: Callable[[int], Floats]
    """Gives this many more samples, all finite. Zeros stand for any that it lacks."""
    prefiltering: str = ""


class Queues:
    """Buffers signals that arrive together, so that each track can take its own in pieces of any size."""

    def __init__(self, pieces: Iterable[Sequence[Floats]], signals: int) -> None:
        self._pieces = iter(pieces)
        self._held = [np.empty(0)] * signals

    def take(self, signal: int, count: int) -> Floats:
        fresh = []
        held = len(self._held[signal])
        while held < count and (piece := next(self._pieces, None)):
            fresh.append(piece)
            held += len(piece[signal])
        if fresh:
            self._held = [np.concatenate(parts) for parts in zip(self._held, *fresh, strict=True)]
        taken, self._held[signal] = np.split(self._held[signal], [count])
        return taken


def levels(*, bdf: bool) -> int:
    """The steps from the lowest digital value to the highest. They are even, so a symmetric range holds zero."""
    return (1 << 24 if bdf else 1 << 16) - 2


def record_size(samples: int, rate_hz: float) -> int:
    """Samples a record: about a second's worth, or fewer if that spares padding and keeps the rate exact."""
    exact = [n for n in range(math.ceil(rate_hz), 0, -1) if math.isclose(float(_seconds(n / rate_hz)), n / rate_hz)]
    return next((n for n in exact if samples % n == 0), exact[0] if exact else round(rate_hz))


def header_text(text: str, width: int) -> str:
    """What a header field can hold of a text."""
    letters = unicodedata.normalize("NFKD", text.replace("µ", "u").replace("μ", "u"))
    return "".join(c if " " <= c <= "~" else "_" for c in letters if not unicodedata.combining(c))[:width]


def write_edf(
    tracks: Sequence[Track],
    *,
    start: datetime,
    records: int,
    record_s: float,
    annotations: Iterable[Annotation] | None = None,
    patient: str = "X",
    bdf: bool = False,
) -> Iterator[bytes]:
    """Plain EDF or BDF, or with ``annotations`` continuous EDF+ or BDF+."""
    record_s = float(_seconds(record_s))
    width = 3 if bdf else 2
    waiting = deque(map(_encode_annotation, sorted(annotations or ())))
    # Each record takes annotations while they fit. One that is left with room to spare has taken its share.
    room = _TIMEKEEPING_BYTES + max(map(len, waiting), default=0) + math.ceil(sum(map(len, waiting)) / records)
    room = 0 if annotations is None else math.ceil(room / width) * width
    yield _header(tracks, room // width, records, record_s, start, patient, bdf=bdf)

    step = max(_PIECE_VALUES // (sum(track.per_record for track in tracks) + room), 1)
    for first in range(0, records, step):
        piece = range(first, min(first + step, records))
        columns = [_digital(track, len(piece), bdf=bdf) for track in tracks]
        if room:
            notes = b"".join(_notes(record * record_s, waiting, room) for record in piece)
            columns.append(np.frombuffer(notes, np.uint8).reshape(len(piece), room))
        yield np.hstack(columns).tobytes()


def _digital(track: Track, records: int, *, bdf: bool) -> NDArray[np.uint8]:
    """A track's next records, as (records, bytes)."""
    values = np.zeros(records * track.per_record)
    top = levels(bdf=bdf)
    found = track.take(len(values))
    values[: len(found)] = found
    digital = np.rint((values - float(track.signal.low)) / track.signal.step(bdf=bdf)).clip(0, top) - top // 2
    packed = digital.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3] if bdf else digital.astype("<i2").view(np.uint8)
    by_record: NDArray[np.uint8] = packed.reshape(records, -1)
    return by_record


def _encode_annotation(annotation: Annotation) -> bytes:
    text = "".join(char if char.isprintable() else " " for char in annotation.text)
    duration = f"\x15{annotation.duration_s:.4f}" if annotation.duration_s > 0 else ""
    return f"+{annotation.onset_s:.4f}{duration}\x14{text}\x14\x00".encode()


def _notes(onset_s: float, waiting: deque[bytes], room: int) -> bytes:
    notes = f"+{np.format_float_positional(onset_s, 7, trim='-')}\x14\x14\x00".encode()
    while waiting and len(notes) + len(waiting[0]) <= room:
        notes += waiting.popleft()
    return notes.ljust(room, b"\x00")


def _header(
    tracks: Sequence[Track], note_size: int, records: int, record_s: float, start: datetime, patient: str, *, bdf: bool
) -> bytes:
    name = "BDF" if bdf else "EDF"
    most = levels(bdf=bdf) // 2
    variant = "24BIT" if bdf else ""
    rows = [
        (label, "", t.signal.unit, t.signal.low, t.signal.high, -most, most, t.prefiltering, t.per_record, "")
        for label, t in zip(_distinct_labels([track.signal.label for track in tracks]), tracks, strict=True)
    ]
    if note_size:
        variant = f"{name}+C"
        rows.append((f"{name} Annotations", "", "", "-1", "1", -most - 1, most, "", note_size, ""))
    if not 1985 <= start.year <= 2084:  # the years that the header can tell
        start = start.replace(year=1985, month=1, day=1)
    fields = [
        (f"{header_text(patient, 60).replace(' ', '_') or 'X'} X X X", 80),
        (f"Startdate {start.day:02}-{MONTHS[start.month - 1].upper()}-{start.year} X X hypnowatch", 80),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        (HEADER_BYTES * (len(rows) + 1), 8),
        (variant, 44),
        (records, 8),
        (_seconds(record_s), 8),
        (len(rows), 4),
        *((row[n], length) for n, length in enumerate(SIGNAL_FIELD_BYTES.values()) for row in rows),
    ]
    text = "".join(header_text(str(value), length).ljust(length) for value, length in fields)
    return (b"\xffBIOSEMI" if bdf else b"0       ") + text.encode()


def _distinct_labels(labels: list[str]) -> list[str]:
    """Cutting labels to 16 characters must not make two alike, nor one pass for the annotation signal."""
    short = [header_text(label.strip(), SIGNAL_FIELD_BYTES["label"]) for label in labels]
    clash = [not label or short.count(label) > 1 or label.endswith("DF Annotations") for label in short]
    return [f"{label[:10]} #{n}".strip() if clash[n - 1] else label for n, label in enumerate(short, 1)]


def _seconds(value: float) -> str:
    """As closely as the header's eight characters allow."""
    texts = (np.format_float_positional(float(value), decimals, trim="-") for decimals in range(7, -1, -1))
    return next((text for text in texts if len(text) <= 8), f"{value:.1e}")


def _eight_characters(value: float, rounding: str) -> str:
    """A number in at most eight characters, rounded in one direction."""
    rounded = [
        Context(prec=digits, rounding=rounding).create_decimal(repr(value)).normalize() for digits in range(8, 0, -1)
    ]
    return next(text for number in rounded for text in (f"{number:f}", f"{number:E}") if len(text) <= 8)
