"""Chooses which LSL stream is a bed's own, so that it never changes sleeper silently."""

import threading
from typing import Any

import pylsl

from hypnowatch.errors import InputError
from hypnowatch.signals import listing

_resolver: Any = None
_resolver_lock = threading.Lock()


def visible_streams() -> list[Any]:
    """The streams seen in the last few seconds. One resolver serves every bed, as each one queries all the time."""
    global _resolver
    with _resolver_lock:
        _resolver = _resolver or pylsl.ContinuousResolver(forget_after=3.0)
        return list(_resolver.results())


class Finder:
    """``source_id`` is neither unique nor stable in the field, so a stream is known by its name and its computer."""

    def __init__(self, name: str, host: str | None) -> None:
        self._name, self._host = name, host
        self._own_uid: str | None = None
        self._own_id: str | None = None
        self._twins: set[str] = set()

    def choose(self) -> Any:
        """Return the stream to open, or raise an error that says what is being waited for."""
        visible = visible_streams()
        named = [stream for stream in visible if stream.name() == self._name]
        fitting = [s for s in named if self._host in (None, s.hostname()) and s.uid() not in self._twins]
        # After the sender restarts, its old outlet stays listed for a moment beside the new one.
        fitting = [stream for stream in fitting if stream.uid() != self._own_uid] or fitting
        fitting = [stream for stream in fitting if stream.source_id() == self._own_id] or fitting
        if len(fitting) == 1:
            return fitting[0]
        hosts = listing(sorted(stream.hostname() for stream in fitting or named))
        if fitting:
            raise InputError(
                f"Several LSL streams are named {self._name!r}, on {hosts}. Rename one, or choose with lsl_host."
            )
        if named:
            raise InputError(
                f"A stream named {self._name!r} on {hosts} is not the one that this bed had, so it is left alone. "
                "If it is the right one, set lsl_host or restart hypnowatch."
            )
        seen = f"Visible: {listing(sorted({s.name() for s in visible}))}." if visible else "No stream is visible."
        raise InputError(
            f"Waiting for the LSL stream {self._name!r}. {seen} Start the amplifier's software; if it runs on "
            "another computer, check the firewall and KnownPeers in lsl_api.cfg."
        )

    def adopt(self, stream: Any) -> None:
        self._own_uid, self._own_id, self._host = stream.uid(), stream.source_id(), stream.hostname()

    def note_twins(self, uids: set[str]) -> None:
        """Streams that were there while our own was sending belong to someone else."""
        self._twins |= uids - {self._own_uid}

    def namesakes(self) -> set[str]:
        return {stream.uid() for stream in visible_streams() if stream.name() == self._name}

    def own_is_visible(self) -> bool:
        return self._own_uid in self.namesakes()
