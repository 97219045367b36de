"""The report's spectrogram, as a picture that can stand inside an HTML file."""

import base64
import math
import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from hypnowatch.core.history import History

_RANGE_DB = 35
_MOST_COLUMNS = 3000
_PALETTE = np.array([(13, 8, 60), (60, 60, 150), (35, 145, 140), (120, 200, 90), (253, 231, 60)])
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


def spectrogram_url(history: History) -> str | None:
    """A PNG as a data URL, with a column for each epoch and 30 Hz at the top. Unknown epochs are transparent."""
    stride = max(math.ceil(history.epochs / _MOST_COLUMNS), 1)
    stages = [history.machine.get(epoch) for epoch in range(0, history.epochs, stride)]
    spectra = [stage.spectrum_db if stage else b"" for stage in stages]
    bins = max(map(len, spectra), default=0)
    if not bins:
        return None
    known = np.array([bool(spectrum) for spectrum in spectra])
    columns = [np.frombuffer(spectrum or bytes(bins), np.int8) for spectrum in spectra]
    db = np.array(columns, dtype=float).T[::-1]
    brightest_db = np.percentile(db[:, known], 98)
    shade = 1 + (db - brightest_db) / _RANGE_DB
    colours = [np.interp(shade, np.linspace(0, 1, len(_PALETTE)), primary) for primary in _PALETTE.T]
    opacity = np.broadcast_to(255 * known, db.shape)
    pixels = np.stack([*colours, opacity], axis=-1).astype(np.uint8)
    return f"data:image/png;base64,{base64.b64encode(_png(pixels)).decode()}"


def _png(rgba: NDArray[np.uint8]) -> bytes:
    height, width, _ = rgba.shape
    header = struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)  # 8 bits a value, RGBA, not interlaced
    rows = b"".join(b"\x00" + row.tobytes() for row in rgba)  # a zero says that the row is not filtered
    return _PNG_SIGNATURE + _chunk(b"IHDR", header) + _chunk(b"IDAT", zlib.compress(rows)) + _chunk(b"IEND", b"")


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
