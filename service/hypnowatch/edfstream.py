"""Writes EDF whose signals have rates of their own, a few records at a time and to an exact length."""

import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from hypnowatch.export.edf import Annotation, EdfSignal
from hypnowatch_dsp.arrays import Floats

_DIGITAL = (-32767, 32767)  # so that zero is exact in a symmetric range
_PIECE_VALUES = 500_000
_MONTHS = "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC"


@dataclass(frozen=True, kw_only=True)
class Track:
    signal: EdfSignal
    """Values beyond its range are clipped."""
    per_record: int
    take: Callable[[int], Floats]
    """Gives this many more samples. Zeros stand for any that it lacks."""
    prefiltering: str = ""


def record_size(samples: int, rate_hz: float) -> int:
    """Samples a record: about a second's worth, or fewer if that spares padding and keeps the rate exact."""
    exact = [n for n in range(math.ceil(rate_hz), 0, -1) if math.isclose(float(_number(n / rate_hz)), n / rate_hz)]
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
    annotations: Sequence[Annotation] = (),
) -> Iterator[bytes]:
    """Plain EDF, or continuous EDF+ if there are annotations."""
    record_s = float(_number(record_s))
    notes = [annotation.encoded() for annotation in sorted(annotations)]
    each = -(-len(notes) // records)
    slots = [b"".join(notes[n : n + each]) for n in range(0, len(notes), each or 1)]
    slot_words = (max(map(len, slots)) + 24) // 2 if slots else 0
    yield _header(tracks, start, records, record_s, slot_words)
    step = max(_PIECE_VALUES // (sum(track.per_record for track in tracks) + slot_words), 1)
    for first in range(0, records, step):
        piece = range(first, min(first + step, records))
        columns = [_digital(track, piece) for track in tracks]
        if slots:
            texts = (f"+{_seconds(n * record_s)}\x14\x14\0".encode() + b"".join(slots[n : n + 1]) for n in piece)
            padded = b"".join(text.ljust(2 * slot_words, b"\0") for text in texts)
            columns.append(np.frombuffer(padded, "<i2").reshape(len(piece), -1))
        yield np.hstack(columns).tobytes()


def _digital(track: Track, records: range) -> np.typing.NDArray[np.int16]:
    values = np.zeros(len(records) * track.per_record)
    found = track.take(len(values))
    values[: len(found)] = found
    low, high, (least, most) = float(track.signal.low), float(track.signal.high), _DIGITAL
    digital = np.rint((values - low) * ((most - least) / (high - low)) + least)
    return np.asarray(digital.clip(least, most), dtype="<i2").reshape(len(records), -1)


def _header(tracks: Sequence[Track], start: datetime, records: int, record_s: float, slot_words: int) -> bytes:
    rows = [
        (s.label, "", s.unit, s.low, s.high, *_DIGITAL, track.prefiltering, track.per_record, "")
        for track in tracks
        for s in [track.signal]
    ]
    if slot_words:
        rows.append(("EDF Annotations", "", "", "-1", "1", -32768, 32767, "", slot_words, ""))
    if not 1985 <= start.year <= 2084:  # the years that the header can tell
        start = start.replace(year=1985, month=1, day=1)
    fields: list[tuple[object, int]] = [
        ("0", 8),
        ("X X X X", 80),
        (f"Startdate {start:%d}-{_MONTHS[3 * start.month - 3 :][:3]}-{start:%Y} X X hypnowatch", 80),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(rows) + 1), 8),
        ("EDF+C" if slot_words else "", 44),
        (records, 8),
        (_number(record_s), 8),
        (len(rows), 4),
    ]
    for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(row[column], width) for row in rows]
    return "".join(header_text(str(value), width).ljust(width) for value, width in fields).encode("ascii")


def _number(value: float) -> str:
    """As closely as the header's eight characters allow."""
    texts = (np.format_float_positional(float(value), decimals, trim="-") for decimals in range(7, -1, -1))
    return next((text for text in texts if len(text) <= 8), f"{value:.1e}")


def _seconds(value: float) -> str:
    return np.format_float_positional(float(value), 7, trim="-")
