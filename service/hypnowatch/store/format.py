"""The format of a night's file, version 1. ``docs/nights.md`` describes it for other programs."""

import zlib
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, TypeAdapter

from hypnowatch.core.signals import Chunk, Layout
from hypnowatch_dsp.arrays import Floats

VERSION = 1
APPLICATION_ID = 0x48595057  # "HYPW"
TABLES = (
    "night (id INTEGER PRIMARY KEY, json TEXT NOT NULL)",
    "layouts (id INTEGER PRIMARY KEY, json TEXT NOT NULL UNIQUE)",
    "events (id INTEGER PRIMARY KEY, type TEXT NOT NULL, json TEXT NOT NULL)",
    "checkpoint (id INTEGER PRIMARY KEY, json TEXT NOT NULL)",
    """blocks (id INTEGER PRIMARY KEY, layout INTEGER NOT NULL, start_s REAL NOT NULL, end_s REAL NOT NULL,
        arrived REAL NOT NULL, stamp_s REAL, dtype TEXT NOT NULL, crc INTEGER NOT NULL, samples BLOB NOT NULL)""",
)
STAGER_ROW = 1
SOURCE_ROW = 2
"""The rows of the table ``checkpoint``."""
LAYOUT = TypeAdapter(Layout)


class Header(BaseModel):
    id: str
    bed: str
    started: datetime
    simulated: bool = False
    software: str
    settings: dict[str, Any]


class Checkpoint(BaseModel):
    """The stager's memory after the latest stage."""

    stager: str
    memory: dict[str, Any]


class Block(NamedTuple):
    """Samples without a gap, and their place in the night."""

    layout: Layout
    start: int
    """Counted in samples of this layout since the night began."""
    samples: Floats
    arrived: float
    """The Unix time at which the last of them came."""
    stamp_s: float | None
    """Where they end on the sender's own clock."""

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)

    @property
    def start_s(self) -> float:
        return self.start / self.layout.rate_hz

    @property
    def end_s(self) -> float:
        return self.stop / self.layout.rate_hz


def as_chunks(blocks: Iterable[Block], t: float) -> Iterator[Chunk]:
    """The blocks as a monitor takes them, whose signal time is now ``t``."""
    for block in blocks:
        rate_hz = block.layout.rate_hz
        yield Chunk(block.layout, block.samples, max(block.start - int(t * rate_hz + 1e-6), 0) / rate_hz)
        t = block.end_s


def gather(blocks: Iterable[Block], layout: Layout, start: int, stop: int) -> Floats:
    """The samples from ``start`` up to ``stop``, with NaN wherever no block of this layout has any."""
    samples = np.full((stop - start, len(layout.channels)), np.nan)
    for block in blocks:
        first = max(block.start, start)
        last = min(block.stop, stop)
        if first < last and block.layout == layout:
            samples[first - start : last - start] = block.samples[first - block.start : last - block.start]
    return samples


def pack(samples: Floats) -> tuple[str, int, bytes]:
    """Return the type, checksum and bytes of samples. Single precision is used only where it loses nothing."""
    double = samples.astype("<f8", copy=False).tobytes()
    with np.errstate(over="ignore"):
        single = samples.astype("<f4")
    dtype, content = ("<f4", single.tobytes()) if single.astype("<f8").tobytes() == double else ("<f8", double)
    return dtype, zlib.crc32(content), content


def unpack(dtype: str, crc: int, content: bytes, channels: int) -> Floats:
    if dtype not in ("<f4", "<f8") or zlib.crc32(content) != crc:
        raise ValueError("the samples do not match their checksum")
    return np.frombuffer(content, dtype).reshape(-1, channels).astype(np.float64)
