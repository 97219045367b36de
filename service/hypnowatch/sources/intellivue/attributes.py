"""What the attributes of the monitor, its waves, its numerics and its alarms mean."""

import math
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hypnowatch.sources.intellivue.messages import (
    NO_DATE,
    NO_TICKS,
    TICKS_PER_S,
    Attributes,
    FieldReader,
    MalformedError,
    pack_date,
    pack_items,
    pack_number,
    pack_sized,
    pack_text,
)
from hypnowatch_dsp.arrays import Floats

MICROVOLTS = 0x10B3
MILLIVOLTS = 0x10B2
EXTENDED_RANGE = 0x1000
INVALID_MASK = 1
SATURATION_MASK = 4
DEMO_MODE = 0x2000
UNITS = {MICROVOLTS: "uV", MILLIVOLTS: "mV", 0x10C0: "ohm", 0x0F20: "mmHg"}
_WITH_TEXT = 0x0204


class AttributeId(IntEnum):
    TECHNICAL_ALARMS = 0x0904
    LABEL = 0x0924
    MODEL = 0x0928
    MODE = 0x0946
    COMPOUND_NUMERIC = 0x094B
    NUMERIC = 0x0950
    COMPOUND_SAMPLES = 0x0967
    ARRAY = 0x096D
    SAMPLES = 0x096E
    SCALE = 0x096F
    DATE = 0x0987
    PERIOD = 0x098D
    TICKS = 0x098F
    UNIT = 0x0996
    MASKS = 0x0A16
    WAVE_LIST = 0xF23A


class MeasurementState(IntEnum):
    """The bits of a measurement's state."""

    INVALID = 0x8000
    UNAVAILABLE = 0x2000
    CALIBRATING = 0x1000
    TEST = 0x0800
    DEMO = 0x0400


class MonitorInfo(NamedTuple):
    """The monitor. Its bed label is left unread, since wards put names there."""

    model: str
    mode: int
    date: datetime | None
    ticks: int
    """At the same moment as the date."""

    @classmethod
    def decode(cls, attributes: Attributes) -> Self:
        names = FieldReader(attributes.get(AttributeId.MODEL, bytes(4)))
        return cls(
            " ".join(names.sized().decode("ascii", "replace").strip("\0 ")[:40] for _ in range(2)).strip(),
            FieldReader(attributes.get(AttributeId.MODE, bytes(2))).u16(),
            FieldReader(attributes.get(AttributeId.DATE, NO_DATE)).date(),
            FieldReader(attributes.get(AttributeId.TICKS, NO_TICKS.to_bytes(4))).u32(),
        )

    def encode(self) -> Attributes:
        names = (name.encode() + bytes(2 - len(name) % 2) for name in self.model.partition(" ")[::2])
        return {
            AttributeId.MODEL: b"".join(map(pack_sized, names)),
            AttributeId.MODE: self.mode.to_bytes(2),
            AttributeId.DATE: pack_date(self.date) if self.date else NO_DATE,
            AttributeId.TICKS: self.ticks.to_bytes(4),
        }


@dataclass(frozen=True, kw_only=True)
class WaveDescription:
    """How to read a wave's samples. Two are equal if they read them alike."""

    label: int = field(compare=False)
    unit: int
    period_ticks: int
    block_size: int
    significant_bits: int
    flags: int
    physical: tuple[float, float] | None
    """The values at the ends of ``raw``, unless the wave has no physical scale."""
    raw: tuple[int, int]
    masks: tuple[tuple[int, int], ...] = ()
    """The kinds of marker that a sample can carry, each with its bits."""

    @classmethod
    def decode(cls, attributes: Attributes) -> Self | None:
        if not all(
            needed in attributes
            for needed in (AttributeId.LABEL, AttributeId.ARRAY, AttributeId.PERIOD, AttributeId.SCALE)
        ):
            return None
        block_size, bits, significant_bits, flags = FieldReader(attributes[AttributeId.ARRAY]).fields(">HBBH")
        period_ticks = FieldReader(attributes[AttributeId.PERIOD]).u32()
        scale = FieldReader(attributes[AttributeId.SCALE])
        low = scale.number()
        high = scale.number()
        raw = scale.fields(">HH")
        if not (0 < significant_bits <= bits == 16 and 4 <= period_ticks <= TICKS_PER_S):
            raise MalformedError("a wave is not of 16-bit samples at 1 to 2000 Hz")
        return cls(
            label=FieldReader(attributes[AttributeId.LABEL]).u32(),
            unit=FieldReader(attributes.get(AttributeId.UNIT, bytes(2))).u16(),
            period_ticks=period_ticks,
            block_size=block_size,
            significant_bits=significant_bits,
            flags=flags,
            physical=(low, high) if math.isfinite(high - low) and low != high and raw[0] != raw[1] else None,
            raw=raw,
            masks=tuple(
                FieldReader(attributes.get(AttributeId.MASKS, bytes(4))).items(lambda mask: mask.fields(">HH"))[:8]
            ),
        )

    def encode(self) -> Attributes:
        low, high = self.physical or (math.nan, math.nan)
        return {
            AttributeId.ARRAY: struct.pack(">HBBH", self.block_size, 16, self.significant_bits, self.flags),
            AttributeId.MASKS: pack_items([struct.pack(">HH", *mask) for mask in self.masks]),
            AttributeId.PERIOD: self.period_ticks.to_bytes(4),
            AttributeId.LABEL: self.label.to_bytes(4),
            AttributeId.UNIT: self.unit.to_bytes(2),
            AttributeId.SCALE: pack_number(low) + pack_number(high) + struct.pack(">HH", *self.raw),
        }

    def values(self, samples: bytes) -> Floats:
        """In the wave's unit, with NaN for a sample that is marked as no measurement."""
        return self._table.take(np.frombuffer(samples, ">u2"))

    @cached_property
    def _table(self) -> Floats:
        raw = np.arange(2**16)
        missing = np.zeros(len(raw), np.bool_)
        harmless = np.zeros(len(raw), np.bool_)
        for kind, bits in self.masks:
            # The masks overlap the bits of the value, so a sample is marked only if it has all of a mask.
            if bits and kind:
                marked = missing if kind in (INVALID_MASK, SATURATION_MASK) else harmless
                marked[raw & bits == bits] = True
        if self.flags & EXTENDED_RANGE:
            missing |= (raw >> self.significant_bits > 0) & ~harmless
            raw &= 2**self.significant_bits - 1
        values = raw.astype(np.float64)
        if self.physical:
            low, high = self.physical
            raw_low, raw_high = self.raw
            values = low + (values - raw_low) * (high - low) / (raw_high - raw_low)
        return np.where(missing, np.nan, values)


class WaveBlock(NamedTuple):
    """256 ms of one wave."""

    physio_id: int
    state: int
    samples: bytes

    def encode(self) -> bytes:
        return struct.pack(">HH", self.physio_id, self.state) + pack_sized(self.samples)


def blocks(attributes: Attributes) -> list[WaveBlock]:
    """A compound wave has several, which share one description."""
    if AttributeId.SAMPLES in attributes:
        return [_block(FieldReader(attributes[AttributeId.SAMPLES]))]
    return FieldReader(attributes.get(AttributeId.COMPOUND_SAMPLES, bytes(4))).items(_block)


def _block(reader: FieldReader) -> WaveBlock:
    physio_id, state, size = reader.fields(">3H")
    if size % 2:
        raise MalformedError("a block ends in half a sample")
    return WaveBlock(physio_id, state, reader.take(size))


class Numeric(NamedTuple):
    physio_id: int
    state: int
    unit: int
    value: float


def numerics(attributes: Attributes) -> list[Numeric]:
    def numeric(reader: FieldReader) -> Numeric:
        return Numeric(reader.u16(), reader.u16(), reader.u16(), reader.number())

    if AttributeId.NUMERIC in attributes:
        return [numeric(FieldReader(attributes[AttributeId.NUMERIC]))]
    return FieldReader(attributes.get(AttributeId.COMPOUND_NUMERIC, bytes(4))).items(numeric)


class Inop(NamedTuple):
    """A technical alarm."""

    source: int
    """A physio id if the code is even, or else an object class."""
    code: int
    place: tuple[int, int] = (0, 0)
    """The context and handle of the object that it is about."""
    text: str = ""

    def encode(self) -> bytes:
        about = struct.pack(">8H", self.source, self.code, 0x0002, 0, 0x0009, *self.place, _WITH_TEXT)
        return about + pack_sized(bytes(10) + pack_text(self.text))


def inops(attributes: Attributes) -> list[Inop] | None:
    """All that are active, or None if these attributes do not say."""

    def inop(reader: FieldReader) -> Inop:
        source, code, context, handle, kind = reader.fields(">HH6x3H")
        text = reader.sized()[10:]
        return Inop(source, code, (context, handle), FieldReader(text).text()[:80] if kind == _WITH_TEXT else "")

    return (
        FieldReader(attributes[AttributeId.TECHNICAL_ALARMS]).items(inop)
        if AttributeId.TECHNICAL_ALARMS in attributes
        else None
    )


def wave_list(value: bytes) -> list[int]:
    return FieldReader(value).items(FieldReader.u32)


def pack_wave_list(labels: Iterable[int]) -> bytes:
    return pack_items([label.to_bytes(4) for label in labels])


def pack_inops(active: Sequence[Inop]) -> Attributes:
    return {AttributeId.TECHNICAL_ALARMS: pack_items([inop.encode() for inop in active])}
