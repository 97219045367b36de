"""Follows one named LSL stream through a night: finds it, reads it, and finds it again."""

import math
import time
from collections.abc import Callable

from hypnowatch.channels import Interpretation
from hypnowatch.config.lsl import StreamSettings
from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify
from hypnowatch.sources.clocks import elapsed_s
from hypnowatch.sources.lsl.description import Description, refusal
from hypnowatch.sources.lsl.finder import Finder
from hypnowatch.sources.lsl.inlet import LSL_ERRORS, Inlet, sharers
from hypnowatch.sources.lsl.intake import Intake, Piece

SEARCH_S = 0.2
SURVEY_S = 1.0
FLUSH_S = 0.5
MUTE_S = 2.0
ANSWER_S = 5.0
REOPEN_S = 30.0
"""A pulled cable breaks no connection; it only goes quiet. One that stays quiet for this long is made anew."""


class Follower:
    def __init__(
        self, wanted: StreamSettings, notify: Notify, *, check: Callable[[Interpretation, float], object]
    ) -> None:
        """``check`` is given a stream's channels and rate, and raises an InputError if they will not do."""
        self.name = wanted.lsl
        self.trouble: str | None = None
        self.intake: Intake | None = None
        self.heard_s = -math.inf
        """When samples last came, or else when the stream was first opened."""
        self._wanted, self._notify, self._check = wanted, notify, check
        self._finder = Finder(wanted)
        self._inlet: Inlet | None = None
        self._is_reading = self._is_flushed = self._was_away = False
        self._opened_s = self._next_survey_s = 0.0
        self._refused: set[str] = set()
        self._said: set[str] = set()
        self._complaints: set[str] = set()
        sharers.add(self)

    @property
    def is_connected(self) -> bool:
        return self._inlet is not None

    @property
    def is_behind(self) -> bool:
        """Whether there is more to be had at once."""
        return self._inlet is not None and self._inlet.is_behind

    def poll(self, *, take: bool = True) -> list[Piece]:
        """Never blocks. Without ``take``, samples are only fetched, for a later call."""
        now_s = time.monotonic()
        if self._inlet is None and now_s >= self._next_survey_s:
            self._search(now_s)
        if self._inlet and not self._is_reading:
            self._greet(self._inlet, now_s)
        if not (self._inlet and self.intake and self._is_reading):
            return []
        had_placed = self.intake.has_placed
        pieces = self._read(self._inlet, self.intake, now_s, take=take)
        if self.intake.has_placed != had_placed or now_s >= self._next_survey_s:
            for topic, message in self.intake.remarks():
                self.say(message, topic)
        if self._inlet and now_s >= self._next_survey_s:
            self._survey(self._inlet, now_s)
        return pieces

    def close(self) -> None:
        self._disconnect()
        sharers.discard(self)

    def refuse(self, why: object) -> None:
        """Leave the present outlet alone for good. What it declares can only change with a new one."""
        if self._inlet:
            self._refused.add(self._inlet.stream.uid)
        self._disconnect()
        self._complain(f"The LSL stream {self.name!r} cannot be used. {why}")

    def say(self, message: str, topic: str | None = None) -> None:
        if (topic or message) not in self._said:
            self._said.add(topic or message)
            self._notify(f"LSL stream {self.name!r}: {message}")

    def _search(self, now_s: float) -> None:
        self._next_survey_s = now_s + SEARCH_S
        try:
            sighting = self._finder.choose()
        except InputError as error:
            # The list of what is visible changes with every bed that starts, and that is no news.
            self._complain(str(error), topic=str(error).partition(" Visible: ")[0])
            return
        if sighting is None or sighting.stream.uid in self._refused:
            return
        if reason := refusal(sighting.stream):
            self._refused.add(sighting.stream.uid)
            self.refuse(reason)
        else:
            self._inlet, self._opened_s = Inlet(sighting), now_s
            self.heard_s = self.heard_s if self.intake else now_s

    def _greet(self, inlet: Inlet, now_s: float) -> None:
        try:
            if description := inlet.description():
                self._begin(description, now_s)
                return
            if now_s - self._opened_s < ANSWER_S:
                return
        except InputError as error:
            self.refuse(error)
            return
        except LSL_ERRORS:
            pass
        self._disconnect()
        self._next_survey_s = now_s + 2 * SEARCH_S
        if not self.intake or now_s - self._opened_s >= ANSWER_S:
            self._complain(
                f"The LSL stream {self.name!r} is listed but does not answer. "
                f"Check that its software is running, and the firewall of {inlet.stream.host!r}."
            )

    def _begin(self, description: Description, now_s: float) -> None:
        interpretation = description.interpret(self._wanted)
        for assumption in interpretation.assumptions:
            self.say(assumption)
        self._check(interpretation, description.rate_hz)
        self._finder.adopt(description)
        self._was_away = self._was_away or (self.intake is not None and self.intake.has_placed)
        self.heard_s = self.heard_s if self.intake else now_s
        self.intake = Intake(description, self._wanted, self.intake)
        self._is_reading = self._is_flushed = True
        self._opened_s = now_s

    def _read(self, inlet: Inlet, intake: Intake, now_s: float, *, take: bool) -> list[Piece]:
        if inlet.fetch():
            self.heard_s, self.trouble, self._is_flushed = now_s, None, False
            self._complaints.clear()
            if self._was_away:
                self._was_away, stream = False, inlet.stream
                self._notify(f"Rejoined the LSL stream {self.name!r} on {stream.host} (id {stream.source_id!r}).")
        if inlet.is_behind:
            return intake.take(*inlet.take(), elapsed_s()) if take else []
        if inlet.lost:
            self._disconnect()
            self._next_survey_s = now_s
            self.trouble = f"The LSL stream {self.name!r} has broken off. Waiting for it to return."
        elif self._is_flushed or now_s - self.heard_s < FLUSH_S:
            return []
        self._is_flushed = True
        return intake.flush(elapsed_s())

    def _survey(self, inlet: Inlet, now_s: float) -> None:
        self._next_survey_s = now_s + SURVEY_S
        if self.heard_s > self._opened_s:
            for twin in self._finder.note_twins(self.heard_s):
                self.say(f"Another stream of this name is on {twin.host!r}. It will never be used for this bed.")
        quiet_s = now_s - max(self.heard_s, self._opened_s)
        if quiet_s < MUTE_S or inlet.is_behind:
            return
        if quiet_s > REOPEN_S or self._finder.has_successor():
            self._disconnect()
            self._next_survey_s = now_s
        else:
            self._complain(
                f"The LSL stream {self.name!r} sends no data. "
                "Check that the amplifier is on and in range, and that its software is streaming."
            )

    def _complain(self, trouble: str, topic: str | None = None) -> None:
        """Each trouble is said once, until samples come again."""
        self.trouble = trouble
        if (topic or trouble) not in self._complaints:
            self._complaints.add(topic or trouble)
            self._notify(trouble)

    def _disconnect(self) -> None:
        if self._inlet:
            self._inlet.close()
        self._inlet, self._is_reading = None, False
