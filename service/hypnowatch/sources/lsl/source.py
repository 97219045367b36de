"""A bed's source for LSL: its main stream, and any others laid beside it."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypnowatch.channels import Interpretation
from hypnowatch.config.lsl import LslSettings
from hypnowatch.core.signals import Channel, Chunk, Derivation, Layout
from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify
from hypnowatch.sources.lsl.extra import Extra
from hypnowatch.sources.lsl.follower import MUTE_S, Follower
from hypnowatch.sources.lsl.inlet import sharers
from hypnowatch.sources.lsl.intake import Intake, Piece

POLL_S = 0.05
CROWD = 16
"""Beyond this many streams each is polled half as often, since the cost lies in the polls and not in the samples."""


class LslSource:
    """The main stream sets the time and the rate. The others may come and go without holding it up."""

    def __init__(self, settings: LslSettings, notify: Notify) -> None:
        self._main = Follower(settings, notify, check=Interpretation.layout)
        self._extras = [Extra(wanted, notify) for wanted in settings.lsl_extra]
        self._waiting: deque[tuple[Piece, float]] = deque()
        self._parts: tuple[tuple[str, Interpretation], ...] = ()
        self._layout: Layout | None = None
        self._next_poll_s = 0.0

    @property
    def trouble(self) -> str | None:
        return self._main.trouble

    def read(self, *, timeout_s: float) -> Chunk | None:
        deadline_s = time.monotonic() + timeout_s
        while not (chunk := self._next_chunk()):
            is_behind = (self._main.is_behind and not self._waiting) or any(e.is_behind for e in self._extras)
            if not is_behind:
                time.sleep(max(min(self._next_poll_s, deadline_s) - time.monotonic(), 0.0))
                if self._next_poll_s > deadline_s:
                    return None
            self._poll()
            if time.monotonic() >= deadline_s:
                return self._next_chunk()
        return chunk

    def close(self) -> None:
        for follower in (self._main, *(extra.follower for extra in self._extras)):
            follower.close()

    def _poll(self) -> None:
        now_s, main = time.monotonic(), self._main
        self._next_poll_s = now_s + POLL_S * (2 if len(sharers) > CROWD else 1)
        # Live samples are taken as they come, which times them. A backlog is taken as the monitor gets to it.
        self._waiting.extend((piece, now_s) for piece in main.poll(take=not (self._waiting and main.is_behind)))
        is_away = now_s - main.heard_s > MUTE_S and not (self._waiting or main.is_behind)
        for extra in self._extras:
            extra.poll(main.intake.description.rate_hz if main.intake else None, main_is_away=is_away)

    def _next_chunk(self) -> Chunk | None:
        if not self._waiting or self._main.intake is None:
            return None
        (piece, since_s), intake, now_s = self._waiting[0], self._main.intake, time.monotonic()
        if any(extra.is_awaited(piece, intake, waited_s=now_s - since_s, now_s=now_s) for extra in self._extras):
            return None
        self._waiting.popleft()
        return self._chunk(piece, intake)

    def _chunk(self, piece: Piece, intake: Intake) -> Chunk | None:
        parts, blocks = [("", piece.interpretation)], [piece.samples]
        for extra in self._extras:
            if (block := extra.beside(piece, intake)) is not None and extra.interpretation:
                parts.append((extra.follower.name or "", extra.interpretation))
                blocks.append(block)
        if self._layout is None or self._layout.rate_hz != piece.rate_hz or tuple(parts) != self._parts:
            try:
                self._layout, self._parts = joined(parts, piece.rate_hz), tuple(parts)
            except InputError as error:
                return self._without_the_last(piece, intake, error)
            if len(parts) > len(self._extras) and all(channel.role != "eog" for channel in self._layout.channels):
                self._main.say("There is no EOG, so stages rest on the EEG alone, and REM is told less surely.")
        samples = np.hstack(blocks) if len(blocks) > 1 else piece.samples
        stamp_s = piece.start_s + len(samples) / piece.rate_hz
        return Chunk(self._layout, samples, piece.gap_s, piece.wrong_rate_hz, stamp_s=stamp_s)

    def _without_the_last(self, piece: Piece, intake: Intake, error: InputError) -> Chunk | None:
        """The streams do not fit together, or the samples have shown that the main one has no EEG after all."""
        if extra := next((extra for extra in reversed(self._extras) if extra.interpretation), None):
            extra.follower.refuse(error)
            extra.follower.close()
            self._extras.remove(extra)
            return self._chunk(piece, intake)
        self._main.refuse(error)
        self._waiting.clear()
        return None


def joined(parts: Sequence[tuple[str, Interpretation]], rate_hz: float) -> Layout:
    """Streams side by side. Each has its own reference, so no derivation spans two. A label that is taken is marked."""
    if len(parts) == 1:
        return parts[0][1].layout(rate_hz)
    channels: list[Channel] = []
    signals: list[Derivation] = []
    for name, part in parts:
        first, taken = len(channels), {item.label for items in (channels, signals) for item in items}
        marked = {label: f"{label} ({name})" for label in taken}
        channels += [replace(channel, label=marked.get(channel.label, channel.label)) for channel in part.channels]
        as_they_are = [Derivation(label=c.label, active=n) for n, c in enumerate(part.channels) if c.role != "other"]
        signals += [
            Derivation(
                label=marked.get(signal.label, signal.label),
                active=first + signal.active,
                reference=None if signal.reference is None else first + signal.reference,
            )
            for signal in part.derivations or as_they_are
        ]
    return Layout(rate_hz=rate_hz, channels=tuple(channels), derivations=tuple(signals))
