"""What every way of sending has in common: it makes one attempt, and says in safe words why that failed."""

import logging
import ssl
from collections.abc import Callable
from functools import cache

from hypnowatch.notify.messages import Message

Transport = Callable[[Message], None]
"""Sends to one recipient, or raises ``DeliveryError``. Several threads may call it at once."""

_REFUSING_STATUSES = (400, 413, 422)

# These libraries log addresses, with their secrets.
for _name in ("apprise", "httpx", "httpcore", "urllib3", "requests"):
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(logging.NullHandler())


class DeliveryError(Exception):
    """Says why in our own words, since a library's message may quote the address."""

    def __init__(self, reason: str, *, refused: bool = False) -> None:
        super().__init__(reason)
        self.refused = refused
        """The recipient works, but does not take this message."""

    @classmethod
    def of_http_status(cls, status: int) -> "DeliveryError":
        return cls(f"it answers with HTTP status {status}", refused=status in _REFUSING_STATUSES)

    @classmethod
    def of_timeout(cls, timeout_s: float) -> "DeliveryError":
        return cls(f"no answer within {timeout_s:g} s")


def attempt(deliver: Callable[[], None]) -> DeliveryError | None:
    """Return the error, if there was one."""
    try:
        deliver()
    except DeliveryError as error:
        return error
    except Exception as error:
        return DeliveryError(f"the connection failed ({type(error).__name__})")
    return None


@cache
def tls_context() -> ssl.SSLContext:
    return ssl.create_default_context()
