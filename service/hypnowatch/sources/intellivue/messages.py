"""The protocol's messages, each decoded and encoded in one place: basic types, then association, then data.

Everything is big-endian, and every length is checked against what is there.
"""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, IntEnum
from typing import Any, NamedTuple, TypeVar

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


class FieldReader:
    """Takes fields from the front. Nothing that it returns is larger than its input, whatever a length claims."""

    __slots__ = ("_at", "_data")

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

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
        start = self._at
        self._at += size
        if self._at > len(self._data):
            raise MalformedError("a length reaches past the end")
        return self._data[start : self._at]

    def sized(self) -> bytes:
        return self.take(self.u16())

    def items(self, read: Callable[["FieldReader"], _Item]) -> list[_Item]:
        count, size = self.fields(">HH")
        inside = FieldReader(self.take(size))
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


def _attribute(reader: FieldReader) -> tuple[int, bytes]:
    identifier, size = reader.fields(">HH")
    return identifier, reader.take(size)


def ticks_between(earlier: int, later: int) -> int:
    """The shorter way round a clock that wraps every 6.2 days; negative if ``later`` is in fact earlier."""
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


# Association: the ISO session and presentation layers, almost all of it constant.

WAVES_OPTION = 0x08000000

_SESSION = bytes.fromhex("05 08 13 01 00 16 01 02 80 00 14 02 00 02")
_OID = "06 0C 2A 86 48 CE 14 02 01 00 00 00"
_REQUEST = bytes.fromhex(
    "31 80 A0 80 80 01 01 00 00 A2 80 A0 03 00 00 01 A4 80 30 80 02 01 01 06 04 52 01 00 01 30 80 06 02 51 01 00 00"
    f"00 00 30 80 02 01 02 {_OID} 01 01 30 80 {_OID} 02 01 00 00 00 00 00 00 61 80 30 80 02 01 01 A0 80 60 80 A1 80"
    f"{_OID} 03 01 00 00 BE 80 28 80 {_OID} 01 01 02 01 02 81"
)
_RESPONSE = bytes.fromhex(
    "31 80 A0 80 80 01 01 00 00 A2 80 A0 03 00 00 01 A5 80 30 80 80 01 00 81 02 51 01 00 00 30 80 80 01 00 81 0C 2A"
    "86 48 CE 14 02 01 00 00 00 02 01 00 00 00 00 61 80 30 80 02 01 01 A0 80 61 80 A1 80"
    f"{_OID} 03 01 00 00 A2 03 02 01 00 A3 05 A1 03 02 01 00 BE 80 28 80 02 01 02 81"
)
_BEFORE_USER_DATA = bytes.fromhex("02 01 02 81")
_POLL_PROFILE = 0x0001
_EXTENSION = 0xF001


class ControlMessage(Enum):
    """The messages that never vary. The first byte tells them apart."""

    REFUSE = bytes.fromhex("0C 03 32 01 00")
    RELEASE = bytes.fromhex("09 18 C1 16 61 80 30 80 02 01 01 A0 80 62 80 80 01 00") + bytes(8)
    RELEASED = bytes.fromhex("0A 18 C1 16 61 80 30 80 02 01 01 A0 80 63 80 80 01 00") + bytes(8)
    ABORT = bytes.fromhex(
        "19 2E 11 01 03 C1 29 A0 80 A0 80 30 80 02 01 01 06 02 51 01 00 00 00 00 61 80 30 80 02 01 01 A0 80 64 80 80"
        "01 01"
    ) + bytes(10)

    def encode(self) -> bytes:
        return self.value


@dataclass(frozen=True, kw_only=True)
class Association:
    """The terms that a client asks for or, once ``accepted``, those that the monitor grants."""

    accepted: bool = False
    poll_period_ticks: int = TICKS_PER_S
    """It also sets the time-out, and a short one soon frees the monitor of a client that has died."""
    mtu: tuple[int, int] = (1000, 1000)
    """The largest message received and sent. A serial port takes no more than this."""
    bandwidth: int = 0xFFFFFFFF
    options: int = 0x80000000 | WAVES_OPTION

    def encode(self) -> bytes:
        profile = struct.pack(">6I", 0x80000000, self.poll_period_ticks, *self.mtu, self.bandwidth, 0x60000000)
        profile += pack_attributes({_EXTENSION: self.options.to_bytes(4) + pack_attributes({})})
        system_and_start = (0x00800000, 0x80000000) if self.accepted else (0x80000000, 0x20000000)
        user = struct.pack(">5I", 0x80000000, 0x40000000, 0, *system_and_start)
        user += pack_attributes({}) + pack_attributes({_POLL_PROFILE: profile})
        # All three lengths are small enough for their one-byte forms.
        presentation = (_RESPONSE if self.accepted else _REQUEST) + bytes([len(user)]) + user + bytes(16)
        session = _SESSION + bytes([0xC1, len(presentation)]) + presentation
        return bytes([0x0E if self.accepted else 0x0D, len(session)]) + session


_CONTROLS = {control.value[:1]: control for control in ControlMessage}


def decode_association(message: bytes) -> Association | ControlMessage:
    if control := _CONTROLS.get(message[:1]):
        return control
    _, found, rest = message.partition(_BEFORE_USER_DATA)
    if message[:1] not in (b"\x0d", b"\x0e") or not found:
        raise MalformedError("it is not a Data Export message")
    reader = FieldReader(rest)
    (size,) = reader.take(1)
    user = FieldReader(reader.take(int.from_bytes(reader.take(size - 0x80)) if size >= 0x80 else size))
    user.take(20)
    user.attributes()
    profile = FieldReader(user.attributes().get(_POLL_PROFILE, b""))
    period, received, sent, bandwidth = profile.fields(">4x4I4x")
    return Association(
        accepted=message[0] == 0x0E,
        poll_period_ticks=period,
        mtu=(received, sent),
        bandwidth=bandwidth,
        options=FieldReader(profile.attributes().get(_EXTENSION, bytes(4))).u32(),
    )


# Data messages: events, polls, gets and sets, and their results.

MONITOR = bytes.fromhex("0021 0000 0000")
"""The object to which every request goes: the "medical device system"."""
CREATE_EVENT = 0x0D06
EVERYTHING = 0x0000
ALARM_GROUP = 0x0801
STATIC_GROUP = 0x0811
REPLACE = 0

_DATA = bytes.fromhex("E1 00 00 02")
_CONNECT_INDICATION = bytes.fromhex("00 00 01 00")
_SINGLE_POLL = 0x0C16
_EXTENDED_POLL = 0xF13B
_DURATION = 0xF13E
_SCOPE = bytes(4)


class Operation(IntEnum):
    INVOKE = 1
    RESULT = 2
    ERROR = 3
    LINKED_RESULT = 5


class Command(IntEnum):
    EVENT = 0
    CONFIRMED_EVENT = 1
    GET = 3
    SET = 4
    CONFIRMED_SET = 5
    ACTION = 7


class ObjectClass(IntEnum):
    WAVES = 0x0009
    ALARMS = 0x0036


class EventReport(NamedTuple):
    type: int
    ticks: int = 0
    attributes: Attributes | None = None
    """A confirmation has none."""
    source: bytes = MONITOR

    def encode(self) -> bytes:
        created = self.source if self.type == CREATE_EVENT else b""
        payload = b"" if self.attributes is None else created + pack_attributes(self.attributes)
        return self.source + struct.pack(">IH", self.ticks, self.type) + pack_sized(payload)


class Poll(NamedTuple):
    object_class: int
    group: int
    duration_ticks: int | None = None
    """For how long results are wanted. Without it there is one."""
    number: int = 0

    def encode(self) -> bytes:
        action = _SINGLE_POLL
        payload = struct.pack(">4H", self.number, 1, self.object_class, self.group)
        if self.duration_ticks is not None:
            action = _EXTENDED_POLL
            payload += pack_attributes({_DURATION: self.duration_ticks.to_bytes(4)})
        return MONITOR + _SCOPE + action.to_bytes(2) + pack_sized(payload)


Context = tuple[int, list[tuple[int, Attributes]]]
"""Its id, and its objects with their handles. A handle can come more than once."""


class PollResult(NamedTuple):
    object_class: int
    group: int
    ticks: int
    contexts: list[Context]
    sequence: int | None = None
    """Only the results of an extended poll are counted."""
    number: int = 0

    def encode(self) -> bytes:
        action = _SINGLE_POLL if self.sequence is None else _EXTENDED_POLL
        sequence = b"" if self.sequence is None else self.sequence.to_bytes(2)
        contexts = [
            context.to_bytes(2) + pack_items([handle.to_bytes(2) + pack_attributes(a) for handle, a in objects])
            for context, objects in self.contexts
        ]
        about = struct.pack(">I8s3H", self.ticks, NO_DATE, 1, self.object_class, self.group)
        return (
            MONITOR + action.to_bytes(2) + pack_sized(self.number.to_bytes(2) + sequence + about + pack_items(contexts))
        )


class GetRequest(NamedTuple):
    identifiers: list[int]

    def encode(self) -> bytes:
        return MONITOR + _SCOPE + pack_items([identifier.to_bytes(2) for identifier in self.identifiers])


class SetRequest(NamedTuple):
    changes: list[tuple[int, int, bytes]]
    """Each is an operator, an attribute's id and a value."""

    def encode(self) -> bytes:
        changes = [struct.pack(">HH", *how) + pack_sized(value) for *how, value in self.changes]
        return MONITOR + _SCOPE + pack_items(changes)


class AttributeResult(NamedTuple):
    """The answer to a get or a set."""

    attributes: Attributes

    def encode(self) -> bytes:
        return MONITOR + pack_attributes(self.attributes)


class ErrorResult(NamedTuple):
    detail: bytes = b""

    def encode(self) -> bytes:
        return self.detail


Body = EventReport | Poll | PollResult | GetRequest | SetRequest | AttributeResult | ErrorResult


class DataMessage(NamedTuple):
    operation: int
    invoke_id: int
    command: int
    """In an error, the error's code."""
    body: Body
    link: tuple[int, int] | None = None
    """Of a linked result: 1, 2 or 3 for the first, a middle or the last part, and its number from 1."""

    def encode(self) -> bytes:
        rest = bytes(self.link or ()) + struct.pack(">HH", self.invoke_id, self.command)
        return _DATA + self.operation.to_bytes(2) + pack_sized(rest + pack_sized(self.body.encode()))


Message = DataMessage | Association | ControlMessage


def decode(message: bytes) -> Message:
    """Raise ``MalformedError``, and nothing else, if the bytes are not a message."""
    if message[:4] not in (_DATA, _CONNECT_INDICATION):
        return decode_association(message)
    reader = FieldReader(message)
    operation, size = reader.fields(">4xHH")
    reader = FieldReader(reader.take(size))
    link = reader.fields(">BB") if operation == Operation.LINKED_RESULT else None
    invoke_id, command, size = reader.fields(">3H")
    payload = reader.take(size)
    body = ErrorResult(payload) if operation == Operation.ERROR else _body(operation, command, FieldReader(payload))
    return DataMessage(operation, invoke_id, command, body, link)


def _body(operation: int, command: int, reader: FieldReader) -> Body:
    source = reader.take(len(MONITOR))
    if command in (Command.EVENT, Command.CONFIRMED_EVENT):
        return _event(source, reader)
    if operation in (Operation.RESULT, Operation.LINKED_RESULT):
        return _poll_result(reader) if command == Command.ACTION else AttributeResult(reader.attributes())
    reader.take(len(_SCOPE))
    match operation, command:
        case Operation.INVOKE, Command.ACTION:
            return _poll(reader)
        case Operation.INVOKE, Command.GET:
            return GetRequest(reader.items(FieldReader.u16))
        case Operation.INVOKE, Command.SET | Command.CONFIRMED_SET:
            return SetRequest(reader.items(lambda change: (change.u16(), change.u16(), change.sized())))
    raise MalformedError("the operation is unknown")


def _event(source: bytes, reader: FieldReader) -> EventReport:
    ticks, kind = reader.fields(">IH")
    payload = reader.sized()[len(MONITOR) if kind == CREATE_EVENT else 0 :]
    return EventReport(kind, ticks, FieldReader(payload).attributes() if payload else None, source)


def _action(reader: FieldReader) -> tuple[bool, FieldReader]:
    """Whether the poll is an extended one, and its payload."""
    action, size = reader.fields(">HH")
    if action not in (_SINGLE_POLL, _EXTENDED_POLL):
        raise MalformedError("the action is not a poll")
    return action == _EXTENDED_POLL, FieldReader(reader.take(size))


def _poll(reader: FieldReader) -> Poll:
    extended, reader = _action(reader)
    number, object_class, group = reader.fields(">H2xHH")
    duration = FieldReader(reader.attributes().get(_DURATION, bytes(4))).u32() if extended else None
    return Poll(object_class, group, duration, number)


def _poll_result(reader: FieldReader) -> PollResult:
    extended, reader = _action(reader)
    number = reader.u16()
    sequence = reader.u16() if extended else None
    ticks, object_class, group = reader.fields(">I10xHH")
    return PollResult(object_class, group, ticks, reader.items(_context), sequence, number)


def _context(reader: FieldReader) -> Context:
    return reader.u16(), reader.items(lambda entry: (entry.u16(), entry.attributes()))
