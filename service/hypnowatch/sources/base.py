"""The one interface between a bed and its amplifier."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from hypnowatch.core.signals import Chunk

Notify = Callable[[str], None]
"""Tells the staff something: what was assumed, what is awaited, what to set. A source says each thing once."""


class Source(Protocol):
    """Connects, reconnects and measures gaps by itself. Only the bed's thread calls it. It never blocks for long."""

    @property
    def trouble(self) -> str | None:
        """Why there is no signal and what to do about it, if the source knows."""

    def read(self, *, timeout_s: float) -> Chunk | None:
        """Return the next samples, or None if none came within about ``timeout_s``."""

    def close(self) -> None: ...


@runtime_checkable
class LearningSource(Protocol):
    """A source that learns which device is the sleeper's, and hands that on in ``Chunk.source_memory``."""

    def forget(self) -> None:
        """The next sleeper may have another device. One that is sending is kept. Any thread may call this."""
