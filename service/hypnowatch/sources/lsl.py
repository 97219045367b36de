"""A source that pulls from an LSL stream."""

import time
from collections import deque
from typing import Any

import numpy as np
import pylsl
import pylsl.util

from hypnowatch.channels import Montage
from hypnowatch.errors import InputError
from hypnowatch.signals import Chunk
from hypnowatch.sources.base import Notify
from hypnowatch.sources.lsl_description import TIMEOUT_S, Description, describe
from hypnowatch.sources.lsl_finder import Finder
from hypnowatch.sources.timeline import Timeline

BUFFER_S = 900
POLL_S = 0.05
_SURVEY_S = 1.0
_MUTE_S = 0.5
_LSL_ERRORS = (pylsl.util.LostError, pylsl.util.TimeoutError, pylsl.util.InternalError)


class LslSource:
    """Uses a fresh inlet for each connection: liblsl's own recovery can attach to another bed's amplifier."""

    def __init__(self, name: str, *, host: str | None = None, montage: Montage, notify: Notify) -> None:
        self.trouble: str | None = None
        self._name, self._montage, self._notify = name, montage, notify
        self._finder = Finder(name, host)
        self._connection: _Connection | None = None
        self._timeline: Timeline | None = None
        self._ready: deque[Chunk] = deque()
        self._said: set[str] = set()
        self._namesakes: set[str] = set()
        self._started_s = self._heard_s = self._next_survey_s = time.monotonic()

    def read(self, *, timeout_s: float) -> Chunk | None:
        deadline_s = time.monotonic() + timeout_s
        while not self._ready:
            if time.monotonic() >= self._next_survey_s:
                self._survey()
            if self._connection:
                self._pull(self._connection)
            if not self._ready:
                if time.monotonic() >= deadline_s:
                    return None
                time.sleep(POLL_S)
        return self._ready.popleft()

    def close(self) -> None:
        self._connection = None  # destroying the inlet closes it

    def _survey(self) -> None:
        now_s = time.monotonic()
        self._next_survey_s = now_s + (_SURVEY_S if self._connection else 4 * POLL_S)
        if self._connection is None:
            self._connect()
        elif now_s - self._heard_s < _MUTE_S:
            # Seen on two surveys running, so that a sender's own successor is not taken for a twin.
            seen, self._namesakes = self._namesakes, self._finder.namesakes()
            self._finder.note_twins(seen & self._namesakes)
        elif not self._finder.own_is_visible():
            self.close()  # a pulled cable breaks no connection; it only goes quiet

    def _connect(self) -> None:
        try:
            found = self._finder.choose()
        except InputError as error:
            # Discovery takes a moment, and until then every stream looks absent.
            if time.monotonic() - self._started_s > 2 * _SURVEY_S:
                self._complain(str(error))
            return
        try:
            connection = self._connection = _Connection(found, describe(found), self._montage)
        except InputError as error:
            self._next_survey_s += _SURVEY_S
            self._complain(f"The LSL stream {self._name!r} cannot be used. {error}")
            return
        except _LSL_ERRORS:
            return
        self._finder.adopt(found)
        self.trouble, self._heard_s, self._namesakes = None, time.monotonic(), set()
        if self._timeline:
            self._notify(f"Rejoined the LSL stream {self._name!r} on {found.hostname()} (id {found.source_id()!r}).")
            self._timeline.restart(connection.layout.rate_hz)
        else:
            self._timeline = Timeline(connection.layout.rate_hz)
        for assumption in connection.interpretation.assumptions:
            if assumption not in self._said:
                self._said.add(assumption)
                self._notify(assumption)

    def _complain(self, trouble: str) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            self._notify(trouble)

    def _pull(self, connection: "_Connection") -> None:
        now_s = time.monotonic()
        try:
            values, stamps = connection.pull()
        except _LSL_ERRORS:
            values, stamps = np.empty((0, len(connection.layout.channels))), np.empty(0)
            self.close()
        if len(stamps):
            self._heard_s = now_s
        flush = self._connection is None or now_s - self._heard_s > _MUTE_S
        if self._timeline and (len(stamps) or flush):
            for run in self._timeline.place(
                connection.interpretation.to_microvolts(values), stamps, now_s, flush=flush
            ):
                self._ready.append(Chunk(connection.layout, run.samples, run.gap_s, self._timeline.wrong_rate_hz))


class _Connection:
    def __init__(self, found: Any, description: Description, montage: Montage) -> None:
        self.interpretation = description.interpret(montage)
        self.layout = self.interpretation.layout(description.rate_hz)
        self._most = round(4 * description.rate_hz)
        # The buffer is in seconds of signal, which a fast replay fills in an instant.
        buffer_s = round(min(max(BUFFER_S, 30 * description.speed), 12 * 3600))
        self._inlet = pylsl.StreamInlet(found, max_buflen=buffer_s, recover=False)
        self._inlet.info(TIMEOUT_S)  # or the first pull would wait for it without a time-out
        self._inlet.open_stream(TIMEOUT_S)

    def pull(self) -> tuple[Any, Any]:
        values, stamps = self._inlet.pull_chunk(timeout=0.0, max_samples=self._most, as_numpy=True)
        return values, stamps
