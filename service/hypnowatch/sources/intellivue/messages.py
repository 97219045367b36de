"""Data messages: events, polls, gets and sets, and their results. Each is decoded and encoded in one place."""

import struct
from enum import IntEnum
from typing import NamedTuple

from hypnowatch.sources.intellivue.association import Association, Control, decode_association
from hypnowatch.sources.intellivue.wire import (
    NO_DATE,
    Attributes,
    MalformedError,
    Reader,
    pack_attributes,
    pack_items,
    pack_sized,
)

MONITOR = bytes.fromhex("0021 0000 0000")
"""The object to which every request goes: the "medical device system"."""
CREATE_EVENT = 0x0D06
EVERYTHING, ALARM_GROUP, STATIC_GROUP = 0x0000, 0x0801, 0x0811
REPLACE = 0

_DATA, _CONNECT_INDICATION = bytes.fromhex("E1 00 00 02"), bytes.fromhex("00 00 01 00")
_SINGLE_POLL, _EXTENDED_POLL, _DURATION = 0x0C16, 0xF13B, 0xF13E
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


class Event(NamedTuple):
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
        action, payload = _SINGLE_POLL, struct.pack(">4H", self.number, 1, self.object_class, self.group)
        if self.duration_ticks is not None:
            action, payload = _EXTENDED_POLL, payload + pack_attributes({_DURATION: self.duration_ticks.to_bytes(4)})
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
        action, sequence = (_SINGLE_POLL, b"") if self.sequence is None else (_EXTENDED_POLL, self.sequence.to_bytes(2))
        contexts = [
            context.to_bytes(2) + pack_items([handle.to_bytes(2) + pack_attributes(a) for handle, a in objects])
            for context, objects in self.contexts
        ]
        about = struct.pack(">I8s3H", self.ticks, NO_DATE, 1, self.object_class, self.group)
        return (
            MONITOR + action.to_bytes(2) + pack_sized(self.number.to_bytes(2) + sequence + about + pack_items(contexts))
        )


class Get(NamedTuple):
    identifiers: list[int]

    def encode(self) -> bytes:
        return MONITOR + _SCOPE + pack_items([identifier.to_bytes(2) for identifier in self.identifiers])


class Set(NamedTuple):
    changes: list[tuple[int, int, bytes]]
    """Each is an operator, an attribute's id and a value."""

    def encode(self) -> bytes:
        changes = [struct.pack(">HH", *how) + pack_sized(value) for *how, value in self.changes]
        return MONITOR + _SCOPE + pack_items(changes)


class Values(NamedTuple):
    """The answer to a get or a set."""

    attributes: Attributes

    def encode(self) -> bytes:
        return MONITOR + pack_attributes(self.attributes)


class Failure(NamedTuple):
    detail: bytes = b""

    def encode(self) -> bytes:
        return self.detail


Body = Event | Poll | PollResult | Get | Set | Values | Failure


class Data(NamedTuple):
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


Message = Data | Association | Control


def decode(message: bytes) -> Message:
    """Raise ``MalformedError``, and nothing else, if the bytes are no message."""
    if message[:4] not in (_DATA, _CONNECT_INDICATION):
        return decode_association(message)
    reader = Reader(message)
    operation, size = reader.fields(">4xHH")
    reader = Reader(reader.take(size))
    link = reader.fields(">BB") if operation == Operation.LINKED_RESULT else None
    invoke_id, command, size = reader.fields(">3H")
    payload = reader.take(size)
    body = Failure(payload) if operation == Operation.ERROR else _body(operation, command, Reader(payload))
    return Data(operation, invoke_id, command, body, link)


def _body(operation: int, command: int, reader: Reader) -> Body:
    source = reader.take(len(MONITOR))
    if command in (Command.EVENT, Command.CONFIRMED_EVENT):
        return _event(source, reader)
    if operation in (Operation.RESULT, Operation.LINKED_RESULT):
        return _poll_result(reader) if command == Command.ACTION else Values(reader.attributes())
    reader.take(len(_SCOPE))
    match operation, command:
        case Operation.INVOKE, Command.ACTION:
            return _poll(reader)
        case Operation.INVOKE, Command.GET:
            return Get(reader.items(Reader.u16))
        case Operation.INVOKE, Command.SET | Command.CONFIRMED_SET:
            return Set(reader.items(lambda change: (change.u16(), change.u16(), change.sized())))
    raise MalformedError("the operation is unknown")


def _event(source: bytes, reader: Reader) -> Event:
    ticks, kind = reader.fields(">IH")
    payload = reader.sized()[len(MONITOR) if kind == CREATE_EVENT else 0 :]
    return Event(kind, ticks, Reader(payload).attributes() if payload else None, source)


def _action(reader: Reader) -> tuple[bool, Reader]:
    """Whether the poll is an extended one, and its payload."""
    action, size = reader.fields(">HH")
    if action not in (_SINGLE_POLL, _EXTENDED_POLL):
        raise MalformedError("the action is no poll")
    return action == _EXTENDED_POLL, Reader(reader.take(size))


def _poll(reader: Reader) -> Poll:
    extended, reader = _action(reader)
    number, object_class, group = reader.fields(">H2xHH")
    duration = Reader(reader.attributes().get(_DURATION, bytes(4))).u32() if extended else None
    return Poll(object_class, group, duration, number)


def _poll_result(reader: Reader) -> PollResult:
    extended, reader = _action(reader)
    number, sequence = reader.fields(">HH") if extended else (reader.u16(), None)
    ticks, object_class, group = reader.fields(">I10xHH")
    return PollResult(object_class, group, ticks, reader.items(_context), sequence, number)


def _context(reader: Reader) -> Context:
    return reader.u16(), reader.items(lambda entry: (entry.u16(), entry.attributes()))
