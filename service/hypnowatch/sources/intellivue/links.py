"""The two ways to a monitor. Either raises ``OSError`` when it has to be opened anew."""

import math
import select
import socket
import time
from contextlib import suppress
from typing import Protocol

import serial

from hypnowatch.config.monitor_address import Endpoint
from hypnowatch.sources.intellivue.framing import Deframer, frame

WAIT_S = 0.02
LARGEST_DATAGRAM = 65535
_MOST_AT_ONCE = 256
_SERIAL_BAUD = 115_200
_SERIAL_PACE_S = 0.064
"""A monitor discards frames that come faster than about four in a quarter of a second."""


class Link(Protocol):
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
        # A ConnectionError tells of an earlier datagram that nobody took. The session notices silence by itself.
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
        with suppress(serial.SerialTimeoutException):  # as good as lost on the line
            self._port.write(frame(message))

    def receive(self) -> list[bytes]:
        return self._deframer.feed(self._port.read(self._port.in_waiting or 1))

    def poll(self) -> list[bytes]:
        """As ``receive``, without the wait."""
        return self._deframer.feed(self._port.read(self._port.in_waiting))

    def close(self) -> None:
        self._port.close()


def open_link(address: Endpoint | str) -> Link:
    return UdpLink(address) if isinstance(address, Endpoint) else SerialLink(address)
