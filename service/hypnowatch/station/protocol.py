"""What machines and stations say to each other. Subjects hold ids and hashes only, never a name."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel
from pydantic_core import from_json, to_json

from hypnowatch.status import BedStatus

STREAM = "HYPNOWATCH"
LOG = "hypnowatch.v1.log"
"""Kept in the stream: ``LOG.MACHINE.BED`` for events, and ``LOG.MACHINE.roll`` for a :class:`Heartbeat`."""
STATUS = "hypnowatch.v1.status"
"""``STATUS.MACHINE``: a :class:`Heartbeat` every ``HEARTBEAT_S``, which is not kept."""
ASK = "hypnowatch.v1.ask"
"""``ASK.MACHINE``: a station's request, as ``[name, arguments]``."""
ACKNOWLEDGED = "hypnowatch.v1.acknowledged"
"""One station tells the others that an alarm of its own was acknowledged."""
PAGED = "hypnowatch_paged"
"""The key-value bucket in which stations settle who delivers an alert."""
SNAPSHOTS = "hypnowatch_snapshots"
"""The object store in which stations keep their view, so that a restart need not read the whole stream."""

HEARTBEAT_S = 1.0
SILENT_S = 6.0
KEEP_S = 3 * 86400
LOOK_BACK_S = 26 * 3600
"""A station that starts forgets what is older. It is enough for the longest night with the default settings."""
WATCH_S = 5.0
"""Traces are sent for this long after a station last asked for them."""
_PIECE_HEADER = "Hypnowatch-Piece"
_HEADER_ROOM_BYTES = 100


class Heartbeat(BaseModel):
    """A machine and its beds."""

    name: str
    beds: list[BedStatus]
    retired: bool = False
    """It was stopped while all its beds were in standby, so its silence is no alarm."""


def packed(value: Any) -> bytes:
    return zlib.compress(to_json(value, inf_nan_mode="null"), 1)


def unpacked(content: bytes, most_bytes: int = 64_000_000) -> Any:
    try:
        return from_json(zlib.decompressobj().decompress(content, most_bytes))
    except zlib.error as error:
        raise ValueError("not a hypnowatch message") from error


def pieces(content: bytes, max_payload: int) -> Iterator[tuple[bytes, dict[str, str] | None]]:
    """Messages and their headers. Content that fits in one message goes as it is, which every version can read."""
    if len(content) <= max_payload:
        yield content, None
        return
    size = max_payload - _HEADER_ROOM_BYTES
    for start in range(0, len(content), size):
        yield content[start : start + size], {_PIECE_HEADER: f"{start}/{len(content)}"}


class Reassembler:
    """Joins what ``pieces`` has cut. If a piece is lost, so is its content."""

    def __init__(self) -> None:
        self._held = bytearray()

    def add(self, piece: bytes, headers: Mapping[str, str] | None) -> bytes | None:
        """Return the content once it is whole."""
        if not headers or _PIECE_HEADER not in headers:
            return piece
        start, total = map(int, headers[_PIECE_HEADER].split("/"))
        if start != len(self._held):
            self._held.clear()
        if start == len(self._held):
            self._held += piece
        return bytes(self._held) if len(self._held) == total else None
