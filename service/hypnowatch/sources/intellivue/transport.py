"""Carries messages to and from a monitor, as UDP datagrams or as frames on a serial line.

A link raises ``OSError`` when it has to be opened again.
"""

import binascii
import math
import select
import socket
import time
from contextlib import suppress
from typing import Protocol

import serial

from hypnowatch.config.monitor_address import Endpoint

LONGEST_FRAME = 8192
"""Twice the largest message, since every byte may be escaped, and room to spare."""

_BEGIN = b"\xc0"
_END = b"\xc1"
_ESCAPE = b"\x7d"
_HEADER = b"\x11\x01"
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc(data: bytes) -> bytes:
    """CRC-16/X-25, low byte first. It is the standard library's CCITT with every byte mirrored."""
    return (binascii.crc_hqx(data.translate(_MIRRORED), 0xFFFF) ^ 0xFFFF).to_bytes(2).translate(_MIRRORED)


def frame(message: bytes) -> bytes:
    """On a serial line a message stands between two flags, with a length and a CRC."""
    content = _HEADER + len(message).to_bytes(2) + message
    content += crc(content)
    for special in (_ESCAPE, _BEGIN, _END):
        content = content.replace(special, _ESCAPE + bytes([special[0] ^ 0x20]))
    return _BEGIN + content + _END


class Deframer:
    """Finds the messages in a stream of bytes. A damaged frame is dropped without harm to the next."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, received: bytes) -> list[bytes]:
        *finished, rest = (self._unfinished + received).split(_END)
        self._unfinished = rest[-LONGEST_FRAME:]
        frames = (piece.rpartition(_BEGIN) for piece in finished)
        return [message for _, begun, content in frames if begun and (message := _unframe(content)) is not None]


def _unframe(escaped: bytes) -> bytes | None:
    first, *others = escaped.split(_ESCAPE)
    if not all(others):  # an escape before the end flag cancels the frame
        return None
    content = first + b"".join(bytes([piece[0] ^ 0x20]) + piece[1:] for piece in others)
    message = content[4:-2]
    is_valid = len(escaped) < LONGEST_FRAME and content[:4] == _HEADER + len(message).to_bytes(2)
    return message if is_valid and crc(content[:-2]) == content[-2:] else None


WAIT_S = 0.02
LARGEST_DATAGRAM = 65535
_MOST_AT_ONCE = 256
_SERIAL_BAUD = 115_200
_SERIAL_PACE_S = 0.064
"""A monitor discards frames that come faster than about four in a quarter of a second."""


class MonitorLink(Protocol):
    @property
    def clear_to_send(self) -> bool: ...

    def send(self, message: bytes) -> None: ...

    def receive(self) -> list[bytes]:
        """What has come, after a wait of ``WAIT_S`` at most."""

    def close(self) -> None: ...


class UdpLink:
    """The socket is connected, so the system discards datagrams from anyone else."""

    clear_to_send = True

    def __init__(self, monitor: Endpoint) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
            self._socket.setblocking(False)
            self._socket.connect(monitor)
        except OSError:
            self._socket.close()
            raise

    def send(self, message: bytes) -> None:
        # A ConnectionError is about an earlier datagram that nobody received. The session notices silence by itself.
        with suppress(BlockingIOError, ConnectionError):
            self._socket.send(message)

    def receive(self) -> list[bytes]:
        messages: list[bytes] = []
        select.select([self._socket], [], [], WAIT_S)
        with suppress(BlockingIOError, ConnectionError):
            while len(messages) < _MOST_AT_ONCE:
                messages.append(self._socket.recv(LARGEST_DATAGRAM))
        return messages

    def close(self) -> None:
        self._socket.close()


class SerialLink:
    def __init__(self, port: str, *, write_timeout_s: float = 0.1) -> None:
        self._port = serial.Serial(port, _SERIAL_BAUD, timeout=WAIT_S, write_timeout=write_timeout_s, exclusive=True)
        self._deframer = Deframer()
        self._sent_s = -math.inf

    @property
    def clear_to_send(self) -> bool:
        return time.monotonic() - self._sent_s >= _SERIAL_PACE_S

    def send(self, message: bytes) -> None:
        self._sent_s = time.monotonic()
        with suppress(serial.SerialTimeoutException):  # the same as a message lost on the line
            self._port.write(frame(message))

    def receive(self) -> list[bytes]:
        return self._deframer.feed(self._port.read(self._port.in_waiting or 1))

    def poll(self) -> list[bytes]:
        """As ``receive``, without the wait."""
        return self._deframer.feed(self._port.read(self._port.in_waiting))

    def close(self) -> None:
        self._port.close()


def open_link(address: Endpoint | str) -> MonitorLink:
    return UdpLink(address) if isinstance(address, Endpoint) else SerialLink(address)
