"""Follows a file on a thread of its own, because a network share that hangs must not stop the bed's alarms."""

import queue
import threading
import time
from contextlib import suppress

from hypnowatch.config.csv import CsvSettings
from hypnowatch.core.signals import Chunk, SourceMemory
from hypnowatch.sources.base import Notify
from hypnowatch.sources.csv.follower import CsvFollower
from hypnowatch.sources.notices import SourceNotices

POLL_S = 0.05
_QUEUE_SIZE = 64


class CsvSource:
    def __init__(self, settings: CsvSettings, notify: Notify, memory: SourceMemory | None = None) -> None:
        self._notify = notify
        self._news: queue.Queue[Chunk | str] = queue.Queue(_QUEUE_SIZE)
        self._notices = SourceNotices(self._hand_over)
        self._closed = threading.Event()
        # Made here, so that "the rows that were there already" are those from before the service said it was ready.
        self._follower = CsvFollower(settings, self._notices, time.monotonic(), memory)
        self._reader = threading.Thread(target=self._follow, name=f"follows {settings.csv}", daemon=True)

    @property
    def trouble(self) -> str | None:
        return self._notices.trouble

    def read(self, *, timeout_s: float) -> Chunk | None:
        if self._reader.ident is None:
            self._reader.start()
        with suppress(queue.Empty):
            while isinstance(news := self._news.get(timeout=timeout_s), str):
                self._notify(news)
                timeout_s = 0.0
            return news
        return None

    def close(self) -> None:
        self._closed.set()

    def _follow(self) -> None:
        while not self._closed.wait(0 if self._follower.behind else POLL_S):
            for chunk in self._follower.poll(time.monotonic()):
                self._hand_over(chunk)

    def _hand_over(self, news: Chunk | str) -> None:
        """Wait for room. Nothing is lost by that: the rows stay in the file."""
        while not self._closed.is_set():
            with suppress(queue.Full):
                return self._news.put(news, timeout=POLL_S)
        return None
