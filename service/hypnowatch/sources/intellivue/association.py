"""The messages that open and close an association: ISO session and presentation layers, almost all of it constant."""

import struct
from dataclasses import dataclass
from enum import Enum

from hypnowatch.sources.intellivue.wire import TICKS_PER_S, MalformedError, Reader, pack_attributes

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
_POLL_PROFILE, _EXTENSION = 0x0001, 0xF001


class Control(Enum):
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


_CONTROLS = {control.value[:1]: control for control in Control}


def decode_association(message: bytes) -> Association | Control:
    if control := _CONTROLS.get(message[:1]):
        return control
    _, found, rest = message.partition(_BEFORE_USER_DATA)
    if message[:1] not in (b"\x0d", b"\x0e") or not found:
        raise MalformedError("it is no Data Export message")
    reader = Reader(rest)
    (size,) = reader.take(1)
    user = Reader(reader.take(int.from_bytes(reader.take(size - 0x80)) if size >= 0x80 else size))
    user.take(20)
    user.attributes()
    profile = Reader(user.attributes().get(_POLL_PROFILE, b""))
    period, received, sent, bandwidth = profile.fields(">4x4I4x")
    return Association(
        accepted=message[0] == 0x0E,
        poll_period_ticks=period,
        mtu=(received, sent),
        bandwidth=bandwidth,
        options=Reader(profile.attributes().get(_EXTENSION, bytes(4))).u32(),
    )
