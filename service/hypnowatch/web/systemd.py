"""Feeds systemd's watchdog, but only while the beds are really being processed."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def watchdog_fed(healthy: Callable[[], bool]) -> Iterator[None]:
    """Does nothing unless systemd started this process."""
    address = os.environ.get("NOTIFY_SOCKET")
    stop = threading.Event()
    if address:
        threading.Thread(target=_feed, args=(address, healthy, stop), name="watchdog", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _feed(address: str, healthy: Callable[[], bool], stop: threading.Event) -> None:
    timeout_s = int(os.environ.get("WATCHDOG_USEC", "4000000")) / 1e6
    every_s = min(timeout_s / 4, 1.0)
    if address.startswith("@"):  # Linux's abstract namespace
        address = f"\0{address[1:]}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        while not stop.wait(every_s):
            if healthy():
                with suppress(OSError):
                    notify.sendto(b"READY=1\nWATCHDOG=1", address)
