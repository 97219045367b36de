"""Reads other programs' marker streams, and places each marker on the time axis of a bed's signal."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from hypnowatch.channels.connectors import Identity
from hypnowatch.config.lsl import StreamChoice
from hypnowatch.core.advice import message_of, without_advice
from hypnowatch.core.signals import Chunk, Marker, SourceMemory
from hypnowatch.errors import InputError
from hypnowatch.sources.base import LearningSource, Notify, Source
from hypnowatch.sources.clocks import elapsed_s
from hypnowatch.sources.lsl.connection import RemoteClock, read_clock
from hypnowatch.sources.lsl.discovery import SenderMemory, Sighting, StreamFinder
from hypnowatch.sources.lsl.network import load_pylsl
from hypnowatch.sources.lsl.source import LslSource
from hypnowatch.sources.notices import SourceNotices
from hypnowatch.sources.stamps import UNIX_S, Pace

MAX_TEXT = 1000
MAX_MARKER_CHANNELS = 64
MAX_BURST = 10_000
MAX_PER_S = 50
"""Over a long time. More would fill the disk and hide everything else on the page."""
WAIT_S = 0.2
ANSWER_S = 3.0
UNLISTED_S = 3.0
"""Silence means nothing on a marker stream, so a sender counts as gone when discovery has missed it for this long."""
SILENCE_S = 2.0
"""A marker waits for the samples that it belongs to, unless none has come for this long."""
LIVE_DOUBT_S = 300.0
"""A stamp that is further than this from its arrival is from some other clock."""
REPLAY_DOUBT_S = 86_400.0
UNIX_DOUBT_S = 0.5
_SAME_CLOCK_S = 0.1
_SEGMENTS = 4096
_SENDERS = TypeAdapter(list[SenderMemory])


class ReceivedMarker(NamedTuple):
    text: str
    stamp_s: float
    clock: RemoteClock
    arrived_s: float
    """By ``elapsed_s``."""
    age_s: float | None
    """How long before its arrival it was stamped, if its clock can be related to ours."""


class MarkerReader:
    """Reads one stream on a thread of its own, since liblsl discards what is still queued when a sender exits."""

    def __init__(self, wanted: StreamChoice, memory: SenderMemory, notify: Notify) -> None:
        self.name = wanted.lsl or ""
        self.received: deque[ReceivedMarker] = deque(maxlen=MAX_BURST)
        self.finder = StreamFinder(wanted, memory, prefer=_likeliest_markers)
        self._notify = notify
        self._notices = SourceNotices(notify)
        self._allowance = float(MAX_BURST)
        self._allowance_at_s = elapsed_s()
        self._closed = threading.Event()
        threading.Thread(target=self._follow, name=f"markers of {self.name}", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _follow(self) -> None:
        while not self._closed.wait(WAIT_S):
            try:
                if sighting := self.finder.choose():
                    self._read(sighting)
            except InputError as error:
                trouble = message_of(error)
                self._notices.complain(trouble, topic=without_advice(trouble))
            except RuntimeError:  # which all of pylsl's errors are
                self.finder.note_no_answer()
                self._notices.complain(f"No markers are recorded from {self.name!r}: it has ended or does not answer.")

    def _read(self, sighting: Sighting) -> None:
        """Return or raise when the connection is over."""
        stream = sighting.stream
        if reason := _refusal(stream):
            raise InputError(f"No markers are recorded from {self.name!r}. {reason}")
        # The queue is counted in seconds, and at 100 samples a second if the rate is irregular.
        queue_s = max(int(MAX_BURST / (stream.rate_hz or 100)), 1)
        inlet = load_pylsl().StreamInlet(sighting.info, max_buflen=queue_s, recover=False, as_numpy=True)
        inlet.open_stream(ANSWER_S)
        self.finder.adopt(stream)
        self._notices.recover()
        self._notify(f"Recording the markers of {self.name!r} on {stream.host}.")
        listed_s = time.monotonic()
        reviewed_s = listed_s
        while not self._closed.is_set() and reviewed_s - listed_s < UNLISTED_S:
            values, stamp_s = inlet.pull_sample(WAIT_S)
            clock = read_clock(inlet, stream.host)
            if values is not None:
                self._keep(_text(values), stamp_s, clock)
            if time.monotonic() - reviewed_s >= 1:
                reviewed_s = time.monotonic()
                if self._is_still_there(reviewed_s):
                    listed_s = reviewed_s
        self.finder.note_lost()

    def _is_still_there(self, now_s: float) -> bool:
        if not self.finder.is_own_listed():
            return False
        for namesake in self.finder.note_namesakes(now_s):
            self._notices.say_once(f"Another stream named {self.name!r} is on {namesake.host!r}, and is not recorded.")
        return True

    def _keep(self, text: str, stamp_s: float, clock: RemoteClock) -> None:
        now_s = elapsed_s()
        self._allowance = min(self._allowance + (now_s - self._allowance_at_s) * MAX_PER_S, MAX_BURST)
        self._allowance_at_s = now_s
        if self._allowance < 1:
            self._notices.say_once(f"{self.name!r} sends over {MAX_PER_S} markers a second. The rest are not recorded.")
            return
        self._allowance -= 1
        self.received.append(ReceivedMarker(text, stamp_s, clock, now_s, _age_s(stamp_s, clock)))


class SignalAxis:
    """Relates the senders' clocks and ours to a position in the signal, in seconds since the source was opened."""

    def __init__(self) -> None:
        self.end_s = 0.0
        self._pace = Pace()
        self._segments: deque[tuple[float, float]] = deque(maxlen=_SEGMENTS)
        """From which stamp on the signal's stamps are ahead of its position, and by how much."""

    def advance(self, chunk: Chunk, wall_s: float) -> None:
        length_s = len(chunk.samples) / chunk.layout.rate_hz
        self.end_s += chunk.gap_s + length_s
        self._pace.note(self.end_s, wall_s)
        if chunk.stamp_s is None:
            return
        ahead_s = chunk.stamp_s - self.end_s
        if not self._segments or abs(ahead_s - self._segments[-1][1]) > 0.1 / chunk.layout.rate_hz:
            self._segments.append((chunk.stamp_s - length_s, ahead_s))

    def by_stamp(self, marker: ReceivedMarker, signal_clock: RemoteClock | None) -> float | None:
        """The marker's position, or None if its stamp is from a clock that cannot be related to the signal."""
        shift_s = _shift_s(marker.clock, signal_clock) if signal_clock and self._segments else None
        if shift_s is not None:
            position_s = self._position_of(marker.stamp_s + shift_s)
            doubt_s = LIVE_DOUBT_S if self._pace.is_real_time else REPLAY_DOUBT_S
            if abs(position_s - self.by_arrival(marker)) < doubt_s:
                return position_s
        if marker.age_s is None:
            return None
        # The samples that were delayed least tie the signal to our clock, and their delay is the error.
        estimate_s = self.by_arrival(marker) - marker.age_s
        if self._segments:  # a sender that stamps in Unix time can do better than that
            unix_s = time.time() - (elapsed_s() - marker.arrived_s) - marker.age_s
            if abs(self._position_of(unix_s) - estimate_s) < UNIX_DOUBT_S:
                return self._position_of(unix_s)
        return estimate_s

    def by_arrival(self, marker: ReceivedMarker) -> float:
        return marker.arrived_s + self._pace.ahead_s

    def _position_of(self, stamp_s: float) -> float:
        earlier = (ahead_s for from_s, ahead_s in reversed(self._segments) if from_s <= stamp_s)
        return stamp_s - next(earlier, self._segments[0][1])


class MarkedSource:
    """Any source, with the markers of LSL streams added to its chunks."""

    def __init__(
        self, source: Source, wanted: Sequence[StreamChoice], notify: Notify, memory: SourceMemory | None = None
    ) -> None:
        self._source = source
        self._notify = notify
        self._news: deque[str] = deque()
        self._notices = SourceNotices(notify)
        self._readers = [MarkerReader(choice, _read_memory(memory, choice), self._news.append) for choice in wanted]
        self._axis = SignalAxis()
        self._last: Chunk | None = None
        self._heard_s = 0.0
        self._memory: SourceMemory = {}
        self._memory_basis: object = None

    @property
    def trouble(self) -> str | None:
        return self._source.trouble

    def read(self, *, timeout_s: float) -> Chunk | None:
        chunk = self._source.read(timeout_s=timeout_s)
        while self._news:
            self._notify(self._news.popleft())
        if chunk is not None:
            self._last = chunk
            if len(chunk.samples):
                self._heard_s = elapsed_s()
                self._axis.advance(chunk, self._heard_s)
        if self._last is None or not self._axis.end_s:
            return chunk
        markers = self._due_markers()
        if chunk is not None:
            return replace(chunk, markers=markers, source_memory=self._source_memory(chunk))
        return replace(self._last, samples=self._last.samples[:0], gap_s=0.0, markers=markers) if markers else None

    def forget(self) -> None:
        if isinstance(self._source, LearningSource):
            self._source.forget()

    def close(self) -> None:
        for reader in self._readers:
            reader.close()
        self._source.close()

    def _due_markers(self) -> tuple[Marker, ...]:
        signal_clock = self._source.clock() if isinstance(self._source, LslSource) else None
        is_silent = elapsed_s() - self._heard_s > SILENCE_S
        due = []
        for reader in self._readers:
            while reader.received:
                after_end_s = self._position_of(reader.received[0], reader.name, signal_clock) - self._axis.end_s
                if after_end_s > 0 and not is_silent:
                    break
                due.append(Marker(reader.received.popleft().text, reader.name, after_end_s))
        return tuple(due)

    def _position_of(self, marker: ReceivedMarker, stream: str, signal_clock: RemoteClock | None) -> float:
        position_s = self._axis.by_stamp(marker, signal_clock)
        if position_s is not None:
            return position_s
        self._notices.say_once(
            f"The time stamps of {stream!r} do not fit the signal's, so its markers are placed where they arrive."
        )
        return self._axis.by_arrival(marker)

    def _source_memory(self, chunk: Chunk) -> SourceMemory:
        senders = [reader.finder.memory for reader in self._readers]
        if (chunk.source_memory, senders) != self._memory_basis:
            self._memory_basis = (chunk.source_memory, senders)
            self._memory = {**(chunk.source_memory or {}), "markers": _SENDERS.dump_python(senders, mode="json")}
        return self._memory


def _read_memory(memory: SourceMemory | None, wanted: StreamChoice) -> SenderMemory:
    with suppress(ValidationError):
        for sender in _SENDERS.validate_python((memory or {}).get("markers")):
            if sender.is_about(wanted):
                return sender
    return SenderMemory()


def _likeliest_markers(sightings: Sequence[Sighting]) -> Sequence[Sighting]:
    """Some programs give their signal and their markers one name."""
    return [sighting for sighting in sightings if _refusal(sighting.stream) is None] or sightings


def _refusal(stream: Identity) -> str | None:
    if stream.numeric and stream.rate_hz:
        return "It carries a signal at a regular rate. Name a stream of markers."
    if not (0 < stream.channel_count <= MAX_MARKER_CHANNELS and 0 <= stream.rate_hz <= MAX_BURST):
        return f"Send at most {MAX_MARKER_CHANNELS} channels, at an irregular rate."
    return None


def _text(values: Any) -> str:
    """A marker of several channels is their values with commas between."""
    text = ", ".join(_decoded(value) if isinstance(value, bytes) else str(value).removesuffix(".0") for value in values)
    return text if len(text) <= MAX_TEXT else text[: MAX_TEXT - 1] + "…"


def _decoded(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:  # Windows programs write in their code page
        return value.decode("cp1252", errors="replace")


def _age_s(stamp_s: float, clock: RemoteClock) -> float | None:
    if stamp_s > UNIX_S:
        age_s = time.time() - stamp_s
    else:
        age_s = load_pylsl().local_clock() - stamp_s - (clock.behind_s or 0.0)
    return age_s if abs(age_s) < LIVE_DOUBT_S else None


def _shift_s(marker: RemoteClock, signal: RemoteClock) -> float | None:
    """What to add to a marker's stamp to get the signal's, if that is known."""
    same_host = marker.host == signal.host
    if marker.behind_s is None or signal.behind_s is None:
        return 0.0 if same_host else None
    shift_s = marker.behind_s - signal.behind_s
    # One computer has one clock, and then the difference is only the error of measuring it.
    return 0.0 if same_host and abs(shift_s) < _SAME_CLOCK_S else shift_s
