"""Lets the beds of a large ward work one at a time.

Every kernel and many numpy calls let go of the interpreter lock. If dozens of threads wait for it, handing it round
costs more than the work, and an alarm waits behind all of them.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE_S = 0.3


class Turns:
    """A turn only saves time. A bed that cannot get one soon works without, so a stuck bed stops no other."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._taken_at_s = 0.0

    @contextmanager
    def turn(self) -> Iterator[bool]:
        """Give whether it is this thread's turn."""
        has_turn = self._lock.acquire(blocking=False) or self._wait()
        if has_turn:
            self._taken_at_s = time.monotonic()
        try:
            yield has_turn
        finally:
            if has_turn:
                self._lock.release()

    def _wait(self) -> bool:
        left_s = self._taken_at_s + PATIENCE_S - time.monotonic()
        return left_s > 0 and self._lock.acquire(timeout=left_s)
