"""Chooses which LSL stream is a bed's own, so that it never changes sleeper silently."""

import threading
import time
from typing import Any, NamedTuple

import pylsl

from hypnowatch.channels.connectors import Identity
from hypnowatch.config.lsl import StreamSettings
from hypnowatch.core.signals import MIN_RATE_HZ, listing
from hypnowatch.errors import InputError
from hypnowatch.sources.lsl.description import identify, refusal

FIRST_ROUND_S = 1.0
"""Until discovery has run this long, a stream may look absent, or alone when it has a twin."""
FORGET_S = 5.0
OVERLAP_S = 1.5
"""A namesake that was there this long before our stream last sent is not its successor."""
NO_STREAM_REMEDY = (
    "Start the amplifier's software; if it runs on another computer, check the firewall and KnownPeers in lsl_api.cfg."
)
_FRESH_S = 0.25


class Sighting(NamedTuple):
    stream: Identity
    info: Any
    """pylsl's, to open an inlet with."""
    since_s: float


class _Directory:
    """One resolver and one reading of it serve every bed, or the work would grow with the square of their number."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._resolver: Any = None
        self._started_s = self._read_s = 0.0
        self._sightings: dict[str, Sighting] = {}

    @property
    def is_ready(self) -> bool:
        return self._read_s - self._started_s >= FIRST_ROUND_S

    def sightings(self) -> list[Sighting]:
        with self._lock:
            now_s = time.monotonic()
            if self._resolver is None:
                self._resolver, self._started_s = pylsl.ContinuousResolver(forget_after=FORGET_S), now_s
            if now_s - self._read_s > _FRESH_S:
                found, known = {info.uid(): info for info in self._resolver.results()}, self._sightings
                self._sightings = {
                    uid: known.get(uid) or Sighting(identify(info), info, now_s) for uid, info in found.items()
                }
                self._read_s = now_s
            return list(self._sightings.values())


_directory = _Directory()


def visible_streams() -> list[Any]:
    """The streams seen in the last few seconds, for ``describe``. The first call starts the search, and finds none."""
    return [sighting.info for sighting in _directory.sightings()]


def fits(stream: Identity, wanted: StreamSettings) -> bool:
    return (
        stream.name == wanted.lsl
        and wanted.lsl_host in (None, stream.host)
        and wanted.lsl_source_id in (None, stream.source_id)
        and wanted.lsl_type in (None, stream.type)
    )


class Finder:
    """``source_id`` is neither unique nor stable in the field, so a stream is known by its name, type and computer."""

    def __init__(self, wanted: StreamSettings) -> None:
        self.own: Identity | None = None
        self._wanted = wanted
        self._past_uids: set[str] = set()
        self._twins: dict[str, Identity] = {}
        _directory.sightings()  # starts the search

    def choose(self) -> Sighting | None:
        """Return the stream to open, or None if it is too early to tell. An error says what is awaited."""
        visible, name = _directory.sightings(), self._wanted.lsl
        if not _directory.is_ready:
            return None
        named = [sighting for sighting in visible if sighting.stream.name == name]
        fitting = self._likeliest([sighting for sighting in named if self._may_be_own(sighting.stream)])
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            raise InputError(
                f"Several LSL streams are named {name!r}: {_told_apart(fitting)}. "
                "Rename one, or choose with lsl_host, lsl_source_id or lsl_type."
            )
        if others := [s for s in named if s.stream.uid not in self._past_uids and not self._is_sibling(s.stream)]:
            raise InputError(
                f"A stream named {name!r} ({_told_apart(others)}) is not the one that this bed "
                f"{'had' if self.own else 'is set to'}, so it is left alone. If it is the right one, "
                "check lsl_host, lsl_source_id and lsl_type, and restart hypnowatch."
            )
        names = sorted({sighting.stream.name for sighting in visible} - {name})
        seen = f"Visible: {listing(names)}." if names else "No stream is visible."
        raise InputError(f"Waiting for the LSL stream {name!r}. {seen} {NO_STREAM_REMEDY}")

    def adopt(self, stream: Identity) -> None:
        if self.own and self.own.uid != stream.uid:
            self._past_uids.add(self.own.uid)
        self.own = stream

    def note_twins(self, heard_s: float) -> list[Identity]:
        """Streams that were there while our own was sending belong to someone else. Return those that are new."""
        new = [
            sighting.stream
            for sighting in self._namesakes()
            if sighting.since_s + OVERLAP_S < heard_s and sighting.stream.uid not in self._twins
        ]
        self._twins |= {stream.uid: stream for stream in new}
        return new

    def has_successor(self) -> bool:
        """Whether a new outlet stands ready for ours, which has gone quiet. Some senders leave the old one open."""
        uids = {sighting.stream.uid for sighting in _directory.sightings()}
        return self.own is not None and any(
            self._may_be_own(stream) and (stream.source_id == self.own.source_id or self.own.uid not in uids)
            for stream, _, _ in self._namesakes()
        )

    def _namesakes(self) -> list[Sighting]:
        return [
            sighting
            for sighting in _directory.sightings()
            if self.own
            and (sighting.stream.name, sighting.stream.type) == (self.own.name, self.own.type)
            and sighting.stream.uid not in (self.own.uid, *self._past_uids)
        ]

    def _is_sibling(self, stream: Identity) -> bool:
        return self.own is not None and stream.type != self.own.type and not _could_be_eeg(stream)

    def _may_be_own(self, stream: Identity) -> bool:
        if not fits(stream, self._wanted) or stream.uid in self._twins or stream.uid in self._past_uids:
            return False
        if self.own is None:
            return True
        twins_ids = {twin.source_id for twin in self._twins.values()} - {self.own.source_id}
        return (stream.host, stream.type) == (self.own.host, self.own.type) and stream.source_id not in twins_ids

    def _likeliest(self, fitting: list[Sighting]) -> list[Sighting]:
        if own := self.own:
            # After the sender restarts, its old outlet stays listed for a moment beside the new one.
            fitting = [s for s in fitting if s.stream.uid != own.uid] or fitting
            return [s for s in fitting if s.stream.source_id == own.source_id] or fitting
        # muse-lsl gives its pulse and motion streams the name of its EEG.
        fitting = [s for s in fitting if _could_be_eeg(s.stream)] or fitting
        return [s for s in fitting if s.stream.type.upper() in ("EEG", "EXG")] or fitting


def _could_be_eeg(stream: Identity) -> bool:
    return refusal(stream) is None and stream.rate_hz >= MIN_RATE_HZ


def _told_apart(sightings: list[Sighting]) -> str:
    return "; ".join(
        sorted(f"type {s.type!r} on {s.host!r} with source_id {s.source_id!r}" for s, _, _ in sightings[:6])
    )
