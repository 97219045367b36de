"""Where a monitor or an amplifier is: at an IP address, or on a serial port."""

import re
from ipaddress import IPv4Address
from typing import NamedTuple

from hypnowatch.errors import InputError

PORT = 24105
SERIAL_PORT = re.compile(r"/[^\0]+|(\\\\\.\\)?COM\d+", re.IGNORECASE)
_HOST_AND_PORT = re.compile(r"([^:]+)(?::([0-9]{1,5}))?")


class Endpoint(NamedTuple):
    host: str
    port: int

    @property
    def is_one_host(self) -> bool:
        host = IPv4Address(self.host)
        return not (host.is_multicast or host.is_unspecified or host.is_reserved)


def parse_endpoint(address: str, *, default_port: int) -> Endpoint | None:
    """None unless it is an IPv4 address or ``localhost``, with or without a port."""
    match = _HOST_AND_PORT.fullmatch(address)
    if match is None:
        return None
    try:
        host = IPv4Address("127.0.0.1" if match[1] == "localhost" else match[1])
    except ValueError:
        return None
    port = int(match[2] or default_port)
    return Endpoint(str(host), port) if port <= 65535 else None


def parse_address(address: str) -> Endpoint | str:
    """An endpoint, or a serial port's name. Host names are not taken: a look-up can stall, or lead to another bed."""
    if SERIAL_PORT.fullmatch(address):
        return address
    if endpoint := parse_endpoint(address, default_port=PORT):
        return endpoint
    raise InputError(
        f"{address!r} is neither an IP address nor a serial port. Give the monitor's IPv4 address, "
        f"with :PORT unless that is {PORT}, or a port such as /dev/ttyUSB0 or COM3."
    )


def monitor_address(address: str) -> Endpoint | str:
    """As ``parse_address``, but only for one device."""
    parsed = parse_address(address)
    if isinstance(parsed, Endpoint) and not (parsed.is_one_host and parsed.port):
        raise InputError(f"{address} is not the address of one device. Give the monitor's own address.")
    return parsed
