"""A service's log. A terminal can stop taking output (Ctrl-S, a click in a Windows console), and nothing may wait."""

import atexit
import faulthandler
import logging
import os
import queue
import sys
import threading
import time
from contextlib import suppress

from hypnowatch.cli.output import plain
from hypnowatch.status import ChannelStatus

BLOCKED_AFTER_S = 2.0
MOST_WAITING_LINES = 1000
FLUSH_S = 0.5
_STDERR_FD = 2
_LONGEST_LINE_BYTES = 16_384


class _PlainFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        return plain(super().formatMessage(record))


class TerminalLog:
    """Sends the log to standard error, and puts a pipe that is always drained between that and the terminal.

    The file descriptor itself is replaced, because liblsl writes to it directly, also from the beds' threads.
    """

    def __init__(self) -> None:
        self._lines: queue.Queue[bytes | None] = queue.Queue()
        self._dropped = 0
        self._writing_since_s: float | None = None
        self._writer = threading.Thread(target=self._write_lines, name="terminal", daemon=True)
        self._stderr = sys.stderr
        if sys.stderr is not None:
            self._insert_pipe()
        handler = logging.StreamHandler()
        handler.setFormatter(_PlainFormatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        logging.basicConfig(level=logging.WARNING, handlers=[handler])
        logging.getLogger("hypnowatch").setLevel(logging.INFO)

    def statuses(self) -> list[ChannelStatus]:
        """One while the terminal is blocked, and otherwise none."""
        since_s = self._writing_since_s
        if since_s is None or time.monotonic() - since_s < BLOCKED_AFTER_S:
            return []
        failure = "it is paused, so press Ctrl-Q or Esc in it. The beds are still watched"
        return [ChannelStatus(name="the terminal", failure=failure, waiting=self._lines.qsize())]

    def close(self) -> None:
        """Write what is left, unless the terminal is blocked."""
        if self._writer.is_alive():
            sys.stderr.flush()
            os.dup2(self._terminal.fileno(), _STDERR_FD)  # which closes the pipe
            sys.stderr = self._stderr
            self._writer.join(FLUSH_S)

    def _insert_pipe(self) -> None:
        self._terminal = os.fdopen(os.dup(_STDERR_FD), "wb", buffering=0)
        faulthandler.enable(self._terminal)  # after a crash, no thread is left to drain the pipe
        read_fd, write_fd = os.pipe()
        os.dup2(write_fd, _STDERR_FD)
        os.close(write_fd)
        # On Windows the old object would go on treating the descriptor as a console.
        sys.stderr = os.fdopen(
            _STDERR_FD, "w", buffering=1, encoding=sys.stderr.encoding, errors="backslashreplace", closefd=False
        )
        threading.Thread(target=self._drain, args=(read_fd,), name="log", daemon=True).start()
        self._writer.start()
        atexit.register(self.close)

    def _drain(self, read_fd: int) -> None:
        with os.fdopen(read_fd, "rb") as pipe:
            while line := pipe.readline(_LONGEST_LINE_BYTES):
                if self._lines.qsize() < MOST_WAITING_LINES:
                    self._lines.put(line)
                else:
                    self._dropped += 1
        self._lines.put(None)

    def _write_lines(self) -> None:
        reported = 0
        while line := self._lines.get():
            self._write(line)
            if self._lines.qsize() <= 1 and (lost := self._dropped - reported):
                self._write(f"{lost} lines of the log were dropped while the terminal was paused.\n".encode())
                reported += lost

    def _write(self, line: bytes) -> None:
        self._writing_since_s = time.monotonic()
        with suppress(OSError):  # the terminal has closed, or the log's disk is full
            while line:
                line = line[self._terminal.write(line) or len(line) :]
        self._writing_since_s = None
