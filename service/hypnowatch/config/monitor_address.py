"""Where a monitor is: at an IP address, or on a serial port."""

import re
from ipaddress import IPv4Address
from typing import NamedTuple

from hypnowatch.errors import InputError

PORT = 24105
_SERIAL_PORT = re.compile(r"/[^\0]+|(\\\\\.\\)?COM\d+", re.IGNORECASE)
_HOST_AND_PORT = re.compile(r"([^:]+)(?::([0-9]{1,5}))?")


class Endpoint(NamedTuple):
    host: str
    port: int


def parse_address(address: str) -> Endpoint | str:
    """An endpoint, or a serial port's name. Host names are not taken: a look-up can stall, or lead to another bed."""
    if _SERIAL_PORT.fullmatch(address):
        return address
    match = _HOST_AND_PORT.fullmatch(address)
    try:
        host = IPv4Address("127.0.0.1" if match[1] == "localhost" else match[1]) if match else None
    except ValueError:
        host = None
    if not match or host is None or int(match[2] or PORT) > 65535:
        raise InputError(
            f"{address!r} is neither an IP address nor a serial port. Give the monitor's IPv4 address, "
            f"with :PORT unless that is {PORT}, or a port such as /dev/ttyUSB0 or COM3."
        )
    return Endpoint(str(host), int(match[2] or PORT))


def monitor_address(address: str) -> Endpoint | str:
    """As ``parse_address``, but only for one device."""
    parsed = parse_address(address)
    if isinstance(parsed, Endpoint):
        host = IPv4Address(parsed.host)
        if host.is_multicast or host.is_unspecified or host.is_reserved or not parsed.port:
            raise InputError(f"{address} is not the address of one device. Give the monitor's own address.")
    return parsed
