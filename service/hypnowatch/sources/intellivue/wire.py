"""The protocol's basic types. Everything is big-endian, and every length is checked against what is there."""

import math
import struct
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, TypeVar

TICKS_PER_S = 8000
TICKS_WRAP = 2**32
NO_TICKS = 0xFFFFFFFF
NO_DATE = b"\xff" * 8

Attributes = dict[int, bytes]
"""Values by id, still packed: what an id means depends on the object that has it."""

_Item = TypeVar("_Item")
_RESERVED_MANTISSAS = {0x7FFFFF: math.nan, 0x800000: math.nan, 0x7FFFFE: math.inf, 0x800002: -math.inf}


class MalformedError(ValueError):
    """The bytes are not what the protocol allows."""


class Reader:
    """Takes fields from the front. Nothing that it returns is larger than its input, whatever a length claims."""

    __slots__ = ("_at", "_data")

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def fields(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(layout, self._data, self._at)
        except struct.error:
            raise MalformedError("a field is cut short") from None
        self._at += struct.calcsize(layout)
        return values

    def u16(self) -> int:
        return int.from_bytes(self.take(2))

    def u32(self) -> int:
        return int.from_bytes(self.take(4))

    def take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if self._at > len(self._data):
            raise MalformedError("a length reaches past the end")
        return self._data[start : self._at]

    def sized(self) -> bytes:
        return self.take(self.u16())

    def items(self, read: Callable[["Reader"], _Item]) -> list[_Item]:
        count, size = self.fields(">HH")
        inside = Reader(self.take(size))
        return [read(inside) for _ in range(count)]

    def attributes(self) -> Attributes:
        pairs = self.items(_attribute)
        attributes = dict(pairs)
        if len(attributes) != len(pairs):
            raise MalformedError("an object has the same attribute twice")
        return attributes

    def number(self) -> float:
        """A FLOAT: a decimal exponent and a 24-bit mantissa, which is not IEEE 754."""
        packed = self.take(4)
        if (reserved := _RESERVED_MANTISSAS.get(int.from_bytes(packed[1:]))) is not None:
            return reserved
        return float(f"{int.from_bytes(packed[1:], signed=True)}e{int.from_bytes(packed[:1], signed=True)}")

    def text(self) -> str:
        return self.sized().decode("utf-16-be", "replace").partition("\0")[0].strip()

    def date(self) -> datetime | None:
        """In the monitor's own time zone, which it does not name."""
        try:
            century, year, *rest = (int(f"{pair:x}") for pair in self.take(8)[:7])
            return datetime(100 * century + year, *rest)  # type: ignore[arg-type]  # noqa: DTZ001
        except ValueError:
            return None


def _attribute(reader: Reader) -> tuple[int, bytes]:
    identifier, size = reader.fields(">HH")
    return identifier, reader.take(size)


def ticks_between(earlier: int, later: int) -> int:
    """The shorter way round a clock that wraps every 6.2 days; negative if ``later`` is not."""
    return (later - earlier + TICKS_WRAP // 2) % TICKS_WRAP - TICKS_WRAP // 2


def pack_sized(value: bytes) -> bytes:
    return len(value).to_bytes(2) + value


def pack_items(items: Sequence[bytes]) -> bytes:
    return len(items).to_bytes(2) + pack_sized(b"".join(items))


def pack_attributes(attributes: Attributes) -> bytes:
    return pack_items([identifier.to_bytes(2) + pack_sized(value) for identifier, value in attributes.items()])


def pack_number(value: float) -> bytes:
    """To six significant digits."""
    if math.isnan(value):
        return b"\x00\x7f\xff\xff"
    digits, exponent = f"{value:.5e}".replace(".", "").split("e")
    return (int(exponent) - 5).to_bytes(1, signed=True) + int(digits).to_bytes(3, signed=True)


def pack_text(text: str) -> bytes:
    return pack_sized(f"{text}\0".encode("utf-16-be"))


def pack_date(date: datetime) -> bytes:
    return bytes.fromhex(f"{date:%Y%m%d%H%M%S}00")
