"""Follows one named LSL stream through a night: connects, reads, and reconnects."""

import math
import time
from collections.abc import Callable
from enum import Enum, auto

from pydantic import BaseModel

from hypnowatch.channels import Interpretation, MastoidMemory
from hypnowatch.config.lsl import StreamSettings
from hypnowatch.core.advice import message_of, prefixed, without_advice
from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify
from hypnowatch.sources.clocks import elapsed_s
from hypnowatch.sources.lsl.connection import Description, Inlet, Intake, RemoteClock, TimedRun, open_streams
from hypnowatch.sources.lsl.discovery import SenderMemory, StreamFinder, refusal
from hypnowatch.sources.lsl.network import lsl_errors
from hypnowatch.sources.notices import SourceNotices
from hypnowatch.sources.timeline import Timeline

SEARCH_EVERY_S = 0.2
REVIEW_EVERY_S = 1.0
FLUSH_S = 0.5
MUTE_S = 2.0
ANSWER_S = 5.0
REOPEN_S = 30.0
"""A pulled cable breaks no connection; it only goes quiet. One that stays quiet for this long is opened again."""


class StreamMemory(BaseModel, frozen=True):
    """What has been learnt about a stream, which must last as long as the night."""

    sender: SenderMemory = SenderMemory()
    mastoids: MastoidMemory = MastoidMemory()
    is_real_time: bool = False


class _StreamState(Enum):
    SEARCHING = auto()
    CONNECTING = auto()
    """The inlet is open, and the description has not come yet."""
    CONNECTED = auto()
    """No sample has come over this connection yet."""
    RECEIVING = auto()
    QUIET = auto()
    """Samples have stopped coming, and none is held back any longer."""


class StreamReader:
    def __init__(
        self,
        wanted: StreamSettings,
        notify: Notify,
        memory: StreamMemory,
        *,
        check: Callable[[Interpretation, float], object],
    ) -> None:
        """``check`` is given a stream's channels and rate, and raises an InputError if they cannot be used."""
        self.name = wanted.lsl or ""
        self.intake: Intake | None = None
        """That of the latest connection."""
        self.heard_s = -math.inf
        """When samples last came, or else when the stream was first opened."""
        self._wanted = wanted
        self._notify = notify
        self._notices = SourceNotices(notify)
        self._check = check
        self._memory = memory
        self._finder = StreamFinder(wanted, memory.sender)
        self._state = _StreamState.SEARCHING
        self._inlet: Inlet | None = None
        self._clock: RemoteClock | None = None
        self._has_received = False
        self._opened_s = 0.0
        self._next_review_s = 0.0
        self._refused_uids: set[str] = set()
        open_streams.add(self)

    @property
    def trouble(self) -> str | None:
        return self._notices.trouble

    @property
    def is_connected(self) -> bool:
        return self._state is not _StreamState.SEARCHING

    @property
    def is_sending(self) -> bool:
        has_received = self._state in (_StreamState.RECEIVING, _StreamState.QUIET)
        return has_received and time.monotonic() - self.heard_s < MUTE_S

    @property
    def is_behind(self) -> bool:
        """Whether more samples can be taken at once."""
        return self._inlet is not None and self._inlet.is_behind

    @property
    def memory(self) -> StreamMemory:
        """The same object until more is learnt."""
        known = self._memory
        if self.intake is None:
            return known
        sender = self._finder.memory
        mastoids = self.intake.detector.memory
        is_real_time = self.intake.timeline.pace.is_real_time
        if sender is not known.sender or mastoids is not known.mastoids or is_real_time != known.is_real_time:
            self._memory = StreamMemory(sender=sender, mastoids=mastoids, is_real_time=is_real_time)
        return self._memory

    def poll(self, *, take: bool = True) -> list[TimedRun]:
        """Never blocks. Without ``take``, samples are only fetched, for a later call."""
        now_s = time.monotonic()
        if self._state is _StreamState.SEARCHING and now_s >= self._next_review_s:
            self._search(now_s)
        if self._inlet and self._state is _StreamState.CONNECTING:
            self._await_description(self._inlet, now_s)
        if self._inlet is None or self.intake is None or self._state is _StreamState.CONNECTING:
            return []
        had_placed = self.intake.has_placed
        runs = self._read(self._inlet, self.intake, now_s, take=take)
        is_review_due = now_s >= self._next_review_s
        if is_review_due or self.intake.has_placed != had_placed:
            for topic, message in self.intake.remarks():
                self.say_once(message, topic)
        if is_review_due and self._inlet:
            self._review(self._inlet, now_s)
        return runs

    def await_sample(self, timeout_s: float) -> None:
        """Return as soon as there is something to poll, or after the time-out."""
        if self._inlet and self._state is not _StreamState.CONNECTING:
            self._inlet.await_sample(timeout_s)
        else:
            time.sleep(timeout_s)

    def clock(self) -> RemoteClock | None:
        """The sender's, as last measured. The first call starts the measuring."""
        if self._inlet and not self._inlet.is_lost and self._state is not _StreamState.CONNECTING:
            self._clock = self._inlet.clock()
        return self._clock

    def forget(self) -> None:
        """Until samples come again, another device may take this one's place."""
        self._finder.is_same_sleeper = False

    def close(self) -> None:
        self._disconnect()
        open_streams.discard(self)

    def refuse(self, reason: str) -> None:
        """Never open the present outlet again. What it declares can only change with a new one."""
        if self._inlet:
            self._refused_uids.add(self._inlet.stream.uid)
        self._disconnect()
        self._notices.complain(prefixed(f"The LSL stream {self.name!r} cannot be used. ", reason))

    def say_once(self, message: str, topic: str | None = None) -> None:
        self._notices.say_once(prefixed(f"LSL stream {self.name!r}: ", message), topic or message)

    def _search(self, now_s: float) -> None:
        self._next_review_s = now_s + SEARCH_EVERY_S
        try:
            sighting = self._finder.choose()
        except InputError as error:
            # The advice lists what is visible. That changes with every bed that starts, and is not news.
            trouble = message_of(error)
            self._notices.complain(trouble, topic=without_advice(trouble))
            return
        if sighting is None and self.intake is None:  # the search has only just begun, and signal may be going by
            self._next_review_s = now_s
        if sighting is None or sighting.stream.uid in self._refused_uids:
            return
        if reason := refusal(sighting.stream):
            self._refused_uids.add(sighting.stream.uid)
            self.refuse(reason)
            return
        self._inlet = Inlet(sighting)
        self._enter(_StreamState.CONNECTING, now_s)

    def _await_description(self, inlet: Inlet, now_s: float) -> None:
        has_timed_out = now_s - self._opened_s >= ANSWER_S
        try:
            if description := inlet.description():
                self._begin(inlet, description, now_s)
                return
            if not has_timed_out:
                return
        except InputError as error:
            self.refuse(message_of(error))
            return
        except lsl_errors():
            pass
        self._disconnect()
        self._finder.note_no_answer()
        self._next_review_s = now_s + 2 * SEARCH_EVERY_S
        # An outlet that has just closed stays listed for a moment, and refuses at once. That needs no mention.
        if has_timed_out or self.intake is None:
            self._notices.complain(
                f"The LSL stream {self.name!r} is listed but does not answer. "
                f"Check that its software is running, and the firewall of {inlet.stream.host!r}."
            )

    def _begin(self, inlet: Inlet, description: Description, now_s: float) -> None:
        interpretation = description.interpret(self._wanted)
        for assumption in interpretation.assumptions:
            self.say_once(assumption)
        self._check(interpretation, description.rate_hz)
        known = self.memory if self._finder.is_same_sleeper else StreamMemory()
        timeline = self.intake.timeline if self.intake else Timeline(description.rate_hz)
        timeline.restart(description.rate_hz)
        timeline.pace.is_real_time = known.is_real_time and description.speed <= 1
        self._finder.adopt(inlet.stream)
        self._enter(_StreamState.CONNECTED, now_s)
        self.intake = Intake(description, self._wanted, timeline, known.mastoids)

    def _enter(self, state: _StreamState, now_s: float) -> None:
        self._state = state
        self._opened_s = now_s
        if self.intake is None:
            self.heard_s = now_s

    def _read(self, inlet: Inlet, intake: Intake, now_s: float, *, take: bool) -> list[TimedRun]:
        if inlet.fetch():
            self._note_samples(inlet, now_s)
        if inlet.is_behind:
            return intake.take(*inlet.take(), elapsed_s()) if take else []
        if inlet.is_lost:
            self._give_up(now_s)
            self._notices.trouble = f"The LSL stream {self.name!r} has broken off. Waiting for it to return."
            return intake.flush(elapsed_s())
        if self._state is _StreamState.RECEIVING and now_s - self.heard_s >= FLUSH_S:
            self._state = _StreamState.QUIET
            return intake.flush(elapsed_s())
        return []

    def _note_samples(self, inlet: Inlet, now_s: float) -> None:
        self._notices.recover()
        if self._state is _StreamState.CONNECTED and self._has_received:
            stream = inlet.stream
            self._notify(f"Rejoined the LSL stream {self.name!r} on {stream.host} (id {stream.source_id!r}).")
        self._state = _StreamState.RECEIVING
        self._has_received = True
        self._finder.is_same_sleeper = True
        self.heard_s = now_s

    def _review(self, inlet: Inlet, now_s: float) -> None:
        """Look out for namesakes, and for a connection that has gone silent."""
        self._next_review_s = now_s + REVIEW_EVERY_S
        if self._state is not _StreamState.CONNECTED:
            for namesake in self._finder.note_namesakes(self.heard_s):
                host = namesake.host
                self.say_once(f"Another stream of this name is on {host!r}. It will never be used for this bed.")
        quiet_s = now_s - max(self.heard_s, self._opened_s)
        if quiet_s < MUTE_S or inlet.is_behind:
            return
        if quiet_s > REOPEN_S or self._finder.has_successor():
            self._give_up(now_s)
            return
        self._notices.complain(
            f"The LSL stream {self.name!r} is open but sends no data. "
            "Check that the amplifier is on and in range, and that its software is streaming."
        )

    def _give_up(self, now_s: float) -> None:
        self._disconnect()
        self._finder.note_lost()
        self._next_review_s = now_s

    def _disconnect(self) -> None:
        if self._inlet:
            self._inlet.close()
        self._inlet = None
        self._state = _StreamState.SEARCHING
