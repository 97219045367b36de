"""Finds LSL streams, and chooses the one that is a bed's own, so that a bed never changes sleeper silently."""

import difflib
import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from pydantic import BaseModel

from hypnowatch.channels.connectors import Identity, id_names_device
from hypnowatch.config.lsl import StreamChoice
from hypnowatch.core.advice import Advised
from hypnowatch.core.signals import MAX_CHANNELS, MAX_RATE_HZ, MAX_VALUES_PER_S, MIN_RATE_HZ, listing
from hypnowatch.errors import InputError
from hypnowatch.sources.lsl.network import load_pylsl

FIRST_ROUND_S = 1.0
"""Until a search has run this long, a stream may look absent, or alone when it has a namesake."""
FORGET_S = 5.0
OVERLAP_S = 1.5
"""A namesake that was there this long before our stream last sent is not its successor."""
MAX_REMEMBERED = 100
NO_STREAM_REMEDY = (
    "Start the program that sends it; if it runs on another computer, check the firewall and KnownPeers in lsl_api.cfg."
)
_READ_EVERY_S = 0.25
_FIRST_READ_EVERY_S = 0.04
_READ_S_A_STREAM = 0.004
_LONGEST_READ_EVERY_S = 1.0
"""Reading the list costs time for each stream in it, so a long list is read less often."""


class Sighting(NamedTuple):
    stream: Identity
    info: Any
    """pylsl's, to open an inlet with."""
    since_s: float


def identify(info: Any) -> Identity:
    pylsl = load_pylsl()
    return Identity(
        name=read_text(info.name),
        type=read_text(info.type),
        host=read_text(info.hostname),
        source_id=read_text(info.source_id),
        uid=read_text(info.uid),
        rate_hz=info.nominal_srate(),
        channel_count=info.channel_count(),
        numeric=info.channel_format() not in (pylsl.cf_string, pylsl.cf_undefined),
    )


def read_text(get: Callable[..., str], *names: str) -> str:
    try:
        return get(*names)
    except UnicodeDecodeError as error:  # Windows programs write "µV" in their code page
        return error.object.decode("latin-1")


def refusal(stream: Identity) -> str | None:
    """Why a stream must not even be opened as a signal: liblsl sets memory aside by its rate and its channels."""
    if not stream.numeric or not stream.rate_hz > 0:
        return Advised(
            "It carries markers, not a signal at a regular rate.",
            "Choose the amplifier's EEG stream. To record the markers beside it, name this one in lsl_markers.",
        )
    count = stream.channel_count
    if not 0 < count <= MAX_CHANNELS or stream.rate_hz > min(MAX_RATE_HZ, MAX_VALUES_PER_S / count):
        return (
            f"It has {count} channels at {stream.rate_hz:g} Hz; send at most {MAX_CHANNELS} channels, "
            f"{MAX_RATE_HZ:g} Hz and {MAX_VALUES_PER_S:,} values a second."
        )
    return None


def fits(stream: Identity, wanted: StreamChoice) -> bool:
    return (
        stream.name == wanted.lsl
        and wanted.lsl_host in (None, stream.host)
        and wanted.lsl_source_id in (None, stream.source_id)
        and wanted.lsl_type in (None, stream.type)
    )


class _Directory:
    """The visible streams. One search serves every bed, or the work would grow with the square of their number."""

    def __init__(self) -> None:
        self.searched_since_s = -math.inf
        """When the latest search that has finished its first round began. Nothing listed is older."""
        self.names: frozenset[str] = frozenset()
        self._lock = threading.Lock()
        self._resolver: Any = None
        self._began_s = -math.inf
        self._read_s = -math.inf
        self._sightings: dict[str, Sighting] = {}
        self._by_name: dict[str, list[Sighting]] = {}

    @property
    def is_ready(self) -> bool:
        return self.searched_since_s > -math.inf

    def sightings(self, name: str | None = None) -> list[Sighting]:
        """Of every stream, or of those with one name."""
        with self._lock:
            if self._resolver is None:
                self._begin_search()
            if time.monotonic() - self._read_s > self._read_every_s():
                self._read()
            return list(self._sightings.values() if name is None else self._by_name.get(name, ()))

    def search_again(self) -> None:
        """A resolver keeps the first address that it saw for a stream, and lists a dead one for some seconds."""
        with self._lock:
            if self.searched_since_s == self._began_s:
                self._begin_search()

    def _read_every_s(self) -> float:
        for_length_s = min(_READ_S_A_STREAM * len(self._sightings), _LONGEST_READ_EVERY_S)
        return max(_READ_EVERY_S, for_length_s) if self.is_ready else max(_FIRST_READ_EVERY_S, for_length_s / 4)

    def _begin_search(self) -> None:
        self._resolver = load_pylsl().ContinuousResolver(forget_after=FORGET_S)
        self._began_s = time.monotonic()

    def _read(self) -> None:
        self._read_s = time.monotonic()
        found = {sighting.stream.uid: sighting for sighting in map(self._sighting, self._resolver.results())}
        if self._read_s - self._began_s < FIRST_ROUND_S:
            self._sightings |= found
        else:
            self._sightings = found
            self.searched_since_s = self._began_s
        self._by_name = {}
        for sighting in self._sightings.values():
            self._by_name.setdefault(sighting.stream.name, []).append(sighting)
        if self.names != self._by_name.keys():
            self.names = frozenset(self._by_name)

    def _sighting(self, info: Any) -> Sighting:
        known = self._sightings.get(read_text(info.uid))
        return Sighting(known.stream, info, known.since_s) if known else Sighting(identify(info), info, self._read_s)


_directory = _Directory()


def visible_streams() -> list[Any]:
    """The streams seen in the last few seconds, for ``describe``. The first call starts the search, and finds none."""
    return [sighting.info for sighting in _directory.sightings()]


class Namesake(BaseModel, frozen=True):
    """An outlet that was there while the bed's own was sending, and so belongs to someone else."""

    uid: str
    host: str
    source_id: str


class SenderMemory(BaseModel, frozen=True):
    """Which sender is the sleeper's, and which are not."""

    own: Identity | None = None
    past_uids: tuple[str, ...] = ()
    namesakes: tuple[Namesake, ...] = ()
    lookalike_uids: frozenset[str] = frozenset()
    """The namesakes with our own host and ``source_id`` that were running when our own last sent."""

    def is_about(self, wanted: StreamChoice) -> bool:
        """If the settings now choose another stream, they overrule what was learnt."""
        return self.own is not None and fits(self.own, wanted)


def likeliest_eeg(sightings: Sequence[Sighting]) -> Sequence[Sighting]:
    """muse-lsl gives its pulse and motion streams the name of its EEG."""
    sightings = [s for s in sightings if _could_be_eeg(s.stream)] or sightings
    return [s for s in sightings if s.stream.type.upper() in ("EEG", "EXG")] or sightings


class StreamFinder:
    """Knows a sender by its name, type and computer, and by its ``source_id`` only where that names a device.

    In the field a ``source_id`` is often shared by all devices of a make, or new at each start.
    """

    def __init__(
        self,
        wanted: StreamChoice,
        memory: SenderMemory,
        *,
        prefer: Callable[[Sequence[Sighting]], Sequence[Sighting]] = likeliest_eeg,
    ) -> None:
        """``prefer`` narrows the first choice among streams of one name."""
        self.memory = memory
        self.is_same_sleeper = True
        """False between two sleepers, when another device on the same computer may take over."""
        self._wanted = wanted
        self._prefer = prefer
        self._own_has_failed = False
        self._visible()  # starts the search

    def choose(self) -> Sighting | None:
        """Return the stream to open, or None if it is too early to tell. An error says what is awaited."""
        visible = self._visible()
        if not _directory.is_ready:  # after a restart, the very outlet that was ours needs no second look
            own = None if self._own_has_failed else self.memory.own
            return next((sighting for sighting in visible if own and sighting.stream.uid == own.uid), None)
        candidates = self._candidates(visible)
        if candidates is None:
            return None
        if len(candidates) != 1:
            raise InputError(self._why_none_is_chosen(candidates, visible))
        return candidates[0]

    def adopt(self, stream: Identity) -> None:
        own = self.memory.own
        self._own_has_failed = False
        if own is None:
            self._remember(own=stream)
        elif own.uid != stream.uid:
            self._remember(own=stream, past_uids=(*self.memory.past_uids, own.uid)[-MAX_REMEMBERED:])

    def note_lost(self) -> None:
        """Our own outlet broke off or stayed silent, so a successor is tried before it."""
        self._own_has_failed = True

    def note_no_answer(self) -> None:
        """A listed outlet could not be opened. It may be gone, or have a new address."""
        self.note_lost()
        _directory.search_again()

    def note_namesakes(self, heard_s: float) -> list[Namesake]:
        """Remember the streams that were there while our own was sending. Return those that are new."""
        own = self.memory.own
        if own is None:
            return []
        beside = [
            Namesake(uid=stream.uid, host=stream.host, source_id=stream.source_id)
            for stream, _, since_s in _directory.sightings(own.name)
            if stream.type == own.type
            and stream.uid not in (own.uid, *self.memory.past_uids)
            and since_s + OVERLAP_S < heard_s
        ]
        new = [namesake for namesake in beside if namesake not in self.memory.namesakes]
        if new:
            self._remember(namesakes=(*self.memory.namesakes, *new)[-MAX_REMEMBERED:])
        lookalikes = {other.uid for other in beside if (other.host, other.source_id) == (own.host, own.source_id)}
        is_sending = time.monotonic() - heard_s < OVERLAP_S
        if is_sending and lookalikes != self.memory.lookalike_uids:
            self._remember(lookalike_uids=frozenset(lookalikes))
        return new

    def is_own_listed(self) -> bool:
        own = self.memory.own
        return own is not None and any(sighting.stream.uid == own.uid for sighting in self._visible())

    def has_successor(self) -> bool:
        """Whether a new outlet is ready to replace ours, which has gone quiet. Some senders leave the old one open."""
        own = self.memory.own
        return own is not None and bool(self._successors(own, self._visible()))

    def _visible(self) -> list[Sighting]:
        """The streams of the wanted name."""
        return _directory.sightings(self._wanted.lsl or "")

    def _remember(self, **changes: object) -> None:
        self.memory = self.memory.model_copy(update=changes)

    def _candidates(self, visible: list[Sighting]) -> Sequence[Sighting] | None:
        own = self.memory.own
        if own is None:
            return self._prefer([sighting for sighting in visible if fits(sighting.stream, self._wanted)])
        same_outlet = [sighting for sighting in visible if sighting.stream.uid == own.uid]
        if same_outlet and not self._own_has_failed:
            return same_outlet
        successors = self._successors(own, visible)
        return None if successors is None else successors or same_outlet

    def _successors(self, own: Identity, visible: list[Sighting]) -> list[Sighting] | None:
        """The new outlets that our sender may have restarted as, or None if it is too early to tell."""
        listed_uids = {sighting.stream.uid for sighting in visible}
        new = [sighting for sighting in visible if self._may_succeed(own, sighting.stream)]
        same_id = [sighting for sighting in new if sighting.stream.source_id == own.source_id]
        if not self.is_same_sleeper:
            return same_id or new
        if same_id and self.memory.lookalike_uids:
            # It could as well be a lookalike that has restarted, unless a new search finds them all still running.
            if _directory.searched_since_s < max(sighting.since_s for sighting in same_id):
                _directory.search_again()
                return None
            return same_id if self.memory.lookalike_uids <= listed_uids else []
        if same_id or own.uid in listed_uids or id_names_device(own):
            return same_id
        return new

    def _may_succeed(self, own: Identity, stream: Identity) -> bool:
        namesakes = self.memory.namesakes
        known_uids = {own.uid, *self.memory.past_uids, *(namesake.uid for namesake in namesakes)}
        foreign_ids = {namesake.source_id for namesake in namesakes} - {own.source_id}
        return (
            fits(stream, self._wanted)
            and (stream.host, stream.type) == (own.host, own.type)
            and stream.uid not in known_uids
            and stream.source_id not in foreign_ids
        )

    def _why_none_is_chosen(self, candidates: Sequence[Sighting], visible: list[Sighting]) -> str:
        name = self._wanted.lsl or ""
        if candidates:
            return Advised(
                f"Several LSL streams are named {name!r}: {_told_apart(candidates)}.",
                "Rename one, or choose with lsl_host, lsl_source_id or lsl_type.",
            )
        if others := [s for s in visible if s.stream.name == name and self._is_someone_elses(s.stream)]:
            relation = "had" if self.memory.own else "is set to"
            return Advised(
                f"A stream named {name!r} ({_told_apart(others)}) is not the one that this bed {relation}, "
                "or may not be, so it is not used.",
                "If it is the right one, give it a name of its own or choose it with lsl_host, lsl_source_id "
                "or lsl_type, and restart hypnowatch.",
            )
        advice = f"{_what_is_visible(name, _directory.names)} {NO_STREAM_REMEDY}"
        return Advised(f"Waiting for the LSL stream {name!r}.", advice)

    def _is_someone_elses(self, stream: Identity) -> bool:
        own = self.memory.own
        is_another_sensor = own is not None and stream.type != own.type and not _could_be_eeg(stream)
        return stream.uid not in self.memory.past_uids and not is_another_sensor


def _could_be_eeg(stream: Identity) -> bool:
    return refusal(stream) is None and stream.rate_hz >= MIN_RATE_HZ


@lru_cache(maxsize=1024)
def _what_is_visible(wanted: str, visible: frozenset[str]) -> str:
    """Each waiting bed asks several times a second, and comparing spellings is slow."""
    names = sorted(visible - {wanted})
    if not names:
        return "No stream is visible."
    by_spelling = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(wanted.casefold(), by_spelling, n=1, cutoff=0.8)
    suggestion = f" Did you mean {by_spelling[close[0]]!r}?" if close else ""
    return f"Visible: {listing(names)}.{suggestion}"


def _told_apart(sightings: Sequence[Sighting]) -> str:
    streams = [sighting.stream for sighting in sightings[:6]]
    return "; ".join(sorted(f"type {s.type!r} on {s.host!r} with source_id {s.source_id!r}" for s in streams))
