"""The chunks of an XDF file, after the specification at github.com/sccn/xdf.

The tests compare this reader with pyxdf, which keeps every sample of a stream in memory twice,
and parses the headers' XML without limits.
"""

import struct
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hypnowatch.formats import textfile
from hypnowatch.formats.limits import MAX_BLOCK_BYTES
from hypnowatch_dsp.arrays import Floats

SAMPLE_TYPES = {"int8": "<i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_SEARCH_BYTES = 2**16
_STAMP_BYTES = 8


class Tag(IntEnum):
    DAMAGE = 0
    """Not in the specification: stands for bytes that are not a chunk."""
    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4


class XdfChunk(NamedTuple):
    tag: int
    stream: int
    content: bytes


def read_chunks(path: Path) -> Iterator[XdfChunk]:
    """After damage it carries on from the next boundary, which recorders write every few seconds for that purpose."""
    with textfile.opened(path) as file:
        file.seek(len("XDF:"))
        while head := file.read(1):
            position = file.tell()
            length = int.from_bytes(file.read(head[0]), "little") if head[0] in (1, 4, 8) else 0
            body = file.read(length) if length <= MAX_BLOCK_BYTES else b""
            tag = int.from_bytes(body[:2], "little")
            if not 2 <= length == len(body) or not 0 < tag < 256:
                yield XdfChunk(Tag.DAMAGE, 0, b"")
                _seek_boundary(file, position)
            elif tag == Tag.FILE_HEADER:
                yield XdfChunk(tag, 0, body[2:])
            else:
                yield XdfChunk(tag, int.from_bytes(body[2:6], "little"), body[6:])


def _seek_boundary(file: BinaryIO, position: int) -> None:
    while True:
        file.seek(position)
        data = file.read(_SEARCH_BYTES)
        if (found := data.find(_BOUNDARY)) >= 0:
            file.seek(position + found + len(_BOUNDARY))
        if found >= 0 or len(data) < _SEARCH_BYTES:
            return
        position += _SEARCH_BYTES - len(_BOUNDARY)


def sample_count(content: bytes) -> int:
    return int.from_bytes(content[1 : 1 + content[0]], "little") if content else 0


def decode_samples(content: bytes, sample_type: str, channels: int) -> tuple[Floats, NDArray[Any]] | None:
    """The stamps, with NaN where one is left out, and the (samples, channels). None if the chunk is damaged."""
    count = sample_count(content)
    size = channels * np.dtype(sample_type).itemsize
    data = content[1 + content[0] :] if content else b""
    if not count * (1 + size) <= len(data) <= count * (1 + _STAMP_BYTES + size):
        return None
    if len(data) == count * (1 + _STAMP_BYTES + size):
        rows = np.frombuffer(data, [("stamp_bytes", "u1"), ("stamp", "<f8"), ("values", sample_type, (channels,))])
        return (rows["stamp"], rows["values"]) if (rows["stamp_bytes"] == _STAMP_BYTES).all() else None
    stamps = np.full(count, np.nan)
    starts = []
    at = 0
    try:
        for n in range(count):
            if data[at]:
                (stamps[n],) = struct.unpack_from("<d", data, at + 1)
                at += _STAMP_BYTES
            starts.append(at + 1)
            at += 1 + size
    except (IndexError, struct.error):
        return None
    if at != len(data):
        return None
    return stamps, sliding_window_view(np.frombuffer(data, np.uint8), size)[starts].view(sample_type)
