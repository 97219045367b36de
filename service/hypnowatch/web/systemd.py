"""Feeds systemd's watchdog, but only while the beds are really being processed."""

import os
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def watchdog_fed(healthy: Callable[[], bool]) -> Iterator[None]:
    """Does nothing unless systemd started this process."""
    address, stop = os.environ.get("NOTIFY_SOCKET"), threading.Event()
    if address:
        threading.Thread(target=_feed, args=(address, healthy, stop), name="watchdog", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _feed(address: str, healthy: Callable[[], bool], stop: threading.Event) -> None:
    every_s = min(int(os.environ.get("WATCHDOG_USEC", "4000000")) / 4e6, 1.0)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        while not stop.wait(every_s):
            if healthy():
                with suppress(OSError):
                    notify.sendto(b"READY=1\nWATCHDOG=1", f"\0{address[1:]}" if address[0] == "@" else address)
