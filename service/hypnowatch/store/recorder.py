"""Stands between a bed and its disk: events are stored before they are sent, and the bed never waits."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from hypnowatch.events import Event
from hypnowatch.store.format import Block, Checkpoint
from hypnowatch.store.writer import FileLostError, NightWriter

COMMIT_S = 1.0
"""Samples are committed once this much has gathered, in signal time or in wall time."""
PATIENCE_S = 1.0
"""An event waits this long for a slow disk, and is then sent unstored."""
HUNG_S = 10.0
_MOST_NIGHTS = 8


@dataclass(eq=False)
class Spool:
    """What one night has yet to write."""

    writer: NightWriter | None = None
    """There is none until the night's first sample."""
    blocks: deque[Block] = field(default_factory=deque)
    events: list[Event] = field(default_factory=list)
    checkpoint: Checkpoint | None = None
    finished: bool = False
    lost: bool = False
    """Its file is gone or ruined."""
    held_bytes: int = 0


class Recorder:
    """While the disk fails, the newest ``most_bytes`` of samples wait in memory, so a short failure loses nothing."""

    def __init__(self, publish: Callable[[list[Event]], None], *, most_bytes: int) -> None:
        self._publish, self._most_bytes = publish, most_bytes
        self._lock = threading.Lock()
        self._due = threading.Event()
        self._spools: deque[Spool] = deque(maxlen=_MOST_NIGHTS)
        self._unsent: deque[tuple[float, list[Event]]] = deque()
        self._sent = 0
        self._failure: str | None = None
        self._writing_since_s: float | None = None
        self._stopping = False

    @property
    def failure(self) -> str | None:
        """Why nothing is being recorded."""
        since_s = self._writing_since_s
        return "the disk does not answer" if since_s and time.monotonic() - since_s > HUNG_S else self._failure

    def new_spool(self) -> Spool:
        with self._lock:
            self._spools.append(Spool())
            return self._spools[-1]

    def add(
        self, spool: Spool, events: list[Event], block: Block | None = None, checkpoint: Checkpoint | None = None
    ) -> None:
        with self._lock:
            if block:
                spool.blocks.append(block)
                spool.held_bytes += block.samples.nbytes
                while spool.held_bytes > self._most_bytes and len(spool.blocks) > 1:
                    spool.held_bytes -= spool.blocks.popleft().samples.nbytes
            if events:
                spool.events += events
                spool.checkpoint = checkpoint or spool.checkpoint
                self._unsent.append((time.monotonic(), events))
                if self.failure:
                    self._send(len(self._unsent))
            if (events or (block and block.end_s - spool.blocks[0].start_s >= COMMIT_S)) and not self._failure:
                self._due.set()

    def send_overdue(self) -> None:
        with self._lock:
            self._send(sum(time.monotonic() - added_s > PATIENCE_S for added_s, _ in self._unsent))

    def run(self) -> None:
        """Write until ``stop`` is called, and then write what is left."""
        stopping = False
        while not stopping:
            self._due.wait(COMMIT_S)
            self._due.clear()
            stopping = self._stopping
            self._write_all()
        for spool in list(self._spools):
            if spool.writer:
                spool.writer.close()

    def stop(self) -> None:
        self._stopping = True
        self._due.set()

    def _write_all(self) -> None:
        with self._lock:
            self._writing_since_s = time.monotonic()
            spools, added = list(self._spools), self._sent + len(self._unsent)
        failures = [failure for spool in spools if (failure := self._write(spool))]
        with self._lock:
            self._failure, self._writing_since_s = next(iter(failures), None), None
            self._send(len(self._unsent) if failures else added - self._sent)

    def _write(self, spool: Spool) -> str | None:
        with self._lock:
            writer, finished = spool.writer, spool.finished
            blocks, events, checkpoint = list(spool.blocks), spool.events.copy(), spool.checkpoint
        try:
            if writer and (blocks or events):
                writer.write(blocks, events, checkpoint)
        except OSError as error:
            spool.lost = isinstance(error, FileLostError)
            if not (spool.lost and finished):
                return error.strerror or str(error)
        with self._lock:
            if writer:
                written_s = blocks[-1].end_s if blocks else 0.0
                while spool.blocks and spool.blocks[0].end_s <= written_s:
                    spool.held_bytes -= spool.blocks.popleft().samples.nbytes
                del spool.events[: len(events)]
                spool.checkpoint = None if spool.checkpoint is checkpoint else spool.checkpoint
            if finished and spool in self._spools:
                self._spools.remove(spool)
        if finished and writer:
            writer.close()
        return None

    def _send(self, batches: int) -> None:
        for _ in range(batches):
            self._publish(self._unsent.popleft()[1])
            self._sent += 1
