"""Stands between a bed and its disk: events but for triggers are stored before they are sent. The bed never waits."""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from hypnowatch.core.signals import SourceMemory
from hypnowatch.events import DutyEvent, Event, TriggerEvent
from hypnowatch.store.eventfile import EventFile
from hypnowatch.store.format import Block, Checkpoint
from hypnowatch.store.writer import FileLostError, NightWriter

COMMIT_S = 1.0
"""Samples are committed once this much has gathered, in signal time or in wall time."""
PATIENCE_S = 1.0
"""An event waits this long for a slow disk, and is then sent unstored."""
HUNG_S = 10.0
_MOST_NIGHTS = 8
log = logging.getLogger(__name__)


@dataclass(eq=False)
class Spool:
    """What one night has yet to write."""

    night: str
    writer: NightWriter
    blocks: deque[Block] = field(default_factory=deque)
    events: list[Event] = field(default_factory=list)
    checkpoint: Checkpoint | None = None
    source_memory: SourceMemory | None = None
    ended: bool = False
    """No more samples will come, so its file is kept closed."""
    lost: bool = False
    """Its file is gone or ruined."""
    held_bytes: int = 0


class Wake(Protocol):
    def __call__(self, *, before_others: bool) -> None:
        """Ask for a step now. Events go before the samples of other beds, since someone waits for them."""


class _Batch(NamedTuple):
    added_s: float
    events: list[Event]


class Recorder:
    """While the disk fails, the newest ``most_bytes`` of samples wait in memory, so a short failure loses nothing.

    An event that has to be sent before it is stored is first added to ``unstored``, which is not on that disk.
    The next process finds it there, and so neither forgets it nor gives its ``seq`` to another.
    """

    def __init__(
        self,
        publish: Callable[[list[Event]], None],
        *,
        unstored: EventFile | None,
        duty: EventFile,
        now_s: Callable[[], float],
        most_bytes: int,
    ) -> None:
        self._publish = publish
        self._unstored = unstored
        self._duty = duty
        self._now_s = now_s
        self._most_bytes = most_bytes
        self._lock = threading.Lock()
        self.wake: Wake = lambda *, before_others: None
        """To be set by whoever calls ``step``."""
        self.sync_every_s = 0.0
        """How long samples may be safe from a crash, but not yet from a power cut. Events are safe from both."""
        self._synced_at_s = -math.inf
        self._is_stopping = False
        self._spools: deque[Spool] = deque(maxlen=_MOST_NIGHTS)
        self._unsent: deque[_Batch] = deque()
        self._sent = 0
        """Counts batches."""
        self._unstored_is_empty = False
        self._has_sent_unstored = False
        self._failure: str | None = None
        self._answered_at_s: float | None = None
        self._first_asked_at_s: float | None = None

    @property
    def failure(self) -> str | None:
        """Why nothing is being recorded."""
        since_s = self._answered_at_s or self._first_asked_at_s
        if since_s is not None and self._now_s() - since_s > HUNG_S:
            return "the disk does not answer"
        return self._failure

    @property
    def has_tried(self) -> bool:
        """Whether ``failure`` rests on an attempt to write."""
        return self._answered_at_s is not None

    @property
    def is_behind(self) -> bool:
        """Whether events are being sent that are not stored."""
        return self._has_sent_unstored or self.failure is not None

    def held_s(self) -> float:
        """How much signal is only in memory."""
        with self._lock:
            return sum(block.end_s - block.start_s for spool in self._spools for block in spool.blocks)

    def holds_events(self, night: str) -> bool:
        with self._lock:
            return any(spool.events for spool in self._spools if spool.night == night)

    def held_of_ended_nights(self) -> list[Event]:
        with self._lock:
            return [event for spool in self._spools if spool.ended for event in spool.events]

    def add(self, spool: Spool, events: list[Event], block: Block | None = None) -> None:
        with self._lock:
            if spool not in self._spools:
                self._spools.append(spool)
            if block:
                spool.blocks.append(block)
                spool.held_bytes += block.samples.nbytes
                while spool.held_bytes > self._most_bytes and len(spool.blocks) > 1:
                    spool.held_bytes -= spool.blocks.popleft().samples.nbytes
            if events:
                spool.events += events
                self._unsent.append(_Batch(self._now_s(), events))
                # A trigger is of no use late. It takes the events before it along, which keeps them in order.
                if self.failure or any(isinstance(event, TriggerEvent) for event in events):
                    self._send_unstored(len(self._unsent))
            has_gathered = block is not None and block.end_s - spool.blocks[0].start_s >= COMMIT_S
            if (events or has_gathered) and not self._failure:
                self.wake(before_others=bool(events))

    def send_overdue(self) -> None:
        """Call often, from a thread that never touches the disk."""
        with self._lock:
            now_s = self._now_s()
            self._first_asked_at_s = self._first_asked_at_s or now_s
            if self._unsent:
                self._send_unstored(sum(now_s - batch.added_s > PATIENCE_S for batch in self._unsent))

    def send_all(self) -> None:
        """The last thing to do before the process ends, whatever the disk does."""
        with self._lock:
            self._send_unstored(len(self._unsent))

    def step(self) -> float | None:
        """Write what has gathered. Return the time until the next step, or None if ``stop`` made this the last."""
        is_last = self._is_stopping
        self.write_all()
        if is_last:
            self.close()
            return None
        return COMMIT_S

    def stop(self) -> None:
        self._is_stopping = True
        self.wake(before_others=False)

    def close(self) -> None:
        for spool in list(self._spools):
            spool.writer.close()

    def write_all(self) -> None:
        """Store what has gathered, and send its events."""
        with self._lock:
            spools = list(self._spools)
            added = self._sent + len(self._unsent)
        failures = [failure for spool in spools if (failure := self._try_to_write(spool))]
        with self._lock:
            self._failure = failures[0] if failures else None
            self._answered_at_s = self._now_s()
            if failures:
                self._send_unstored(len(self._unsent))
            elif self._sent <= added:
                self._send(added - self._sent)
                self._has_sent_unstored = False
                self._empty_unstored()

    def _try_to_write(self, spool: Spool) -> str | None:
        """Return why it failed, if it did."""
        try:
            self._write(spool)
        except OSError as error:
            return error.strerror or str(error)
        except Exception as error:
            failure = f"hypnowatch itself failed with {type(error).__name__}"
            if failure != self._failure:
                log.exception("Cannot record the night %s", spool.night)
            return failure
        return None

    def _write(self, spool: Spool) -> None:
        with self._lock:
            writer = spool.writer
            blocks = list(spool.blocks)
            events = spool.events.copy()
            checkpoint = spool.checkpoint
            source_memory = spool.source_memory
        if blocks or events:
            now_s = self._now_s()
            sync = bool(events) or now_s - self._synced_at_s >= self.sync_every_s
            if sync:
                self._synced_at_s = now_s
            try:
                writer.write(blocks, events, checkpoint, source_memory, sync=sync)
            except FileLostError:
                spool.lost = True
                if not spool.ended:  # once it has ended, staff may well have moved the file
                    raise
        if duties := [event for event in events if isinstance(event, DutyEvent)]:
            self._duty.replace(duties[-1:])
        with self._lock:
            written_s = blocks[-1].end_s if blocks else 0.0
            while spool.blocks and spool.blocks[0].end_s <= written_s:
                spool.held_bytes -= spool.blocks.popleft().samples.nbytes
            del spool.events[: len(events)]
            is_done = spool.ended and not spool.events and not spool.blocks
            if is_done and spool in self._spools:
                self._spools.remove(spool)
        if is_done:
            writer.close()

    def _send_unstored(self, batches: int) -> None:
        self._has_sent_unstored |= batches > 0
        if batches and self._unstored:
            self._unstored_is_empty = False
            try:
                self._unstored.append(event for n in range(batches) for event in self._unsent[n].events)
            except OSError:
                self._give_up_unstored()
        self._send(batches)

    def _empty_unstored(self) -> None:
        if self._unstored and not self._unstored_is_empty:
            try:
                self._unstored.replace([])
                self._unstored_is_empty = True
            except OSError:
                self._give_up_unstored()

    def _give_up_unstored(self) -> None:
        """Without the file, the next process assumes that events were lost."""
        if self._unstored:
            self._unstored.remove()
        self._unstored = None

    def _send(self, batches: int) -> None:
        for _ in range(batches):
            self._sent += 1
            self._publish(self._unsent.popleft().events)
