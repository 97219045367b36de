"""A bed's source for LSL: its main stream, and any extra streams brought to the main one's clock and rate."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from hypnowatch.channels import Interpretation
from hypnowatch.config.lsl import LslSettings, StreamSettings
from hypnowatch.core.advice import Advised, message_of
from hypnowatch.core.signals import Channel, Chunk, Derivation, Layout, SourceMemory, listing
from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify
from hypnowatch.sources.clocks import elapsed_s
from hypnowatch.sources.lsl.connection import Intake, RemoteClock, TimedRun, open_streams
from hypnowatch.sources.lsl.network import load_pylsl
from hypnowatch.sources.lsl.stream import MUTE_S, StreamMemory, StreamReader
from hypnowatch_dsp.arrays import Floats

POLL_S = 0.05
PROMPT_POLL_S = 0.006
"""A prompt source reads samples as they come, but no more often than this: some senders push each one by itself."""
LSL_CLOCK_DOUBT_S = 5.0
FEW_STREAMS = 4
FEW_POLL_S = 0.02
"""Up to this many streams are read as their samples come, with this much time between reads at least."""
MANY_STREAMS = 16
"""Beyond this many streams each is polled half as often, since the cost lies in the polls and not in the samples."""
PATIENCE_S = 0.4
"""How long the main stream waits for an extra one, beyond the length of the chunks that the extra one comes in."""
LONGEST_WAIT_S = 2.0
AHEAD_S = 20.0
"""How much of an extra stream is kept while it waits for the main one."""
SAME_CLOCK_S = 1.0
_PASSBAND = 0.4  # of the rate that an extra stream is brought to


@dataclass(frozen=True)
class StreamPart:
    """What one stream adds to a bed's layout."""

    name: str
    channels: tuple[Channel, ...]
    derivations: tuple[Derivation, ...]


class _LslMemory(BaseModel, frozen=True):
    version: Literal[1] = 1
    main: StreamMemory = StreamMemory()
    extras: tuple[tuple[StreamMemory, StreamPart | None], ...] = ()


class LslSource:
    """The main stream sets the time and the rate. The others may come and go without holding it up."""

    def __init__(
        self, settings: LslSettings, notify: Notify, memory: SourceMemory | None = None, *, prompt: bool = False
    ) -> None:
        """``prompt`` is for a bed with triggers: it costs more, and hands each sample on within milliseconds."""
        self._prompt = prompt
        known = _read_memory(memory)
        main_memory = known.main if known.main.sender.is_about(settings) else StreamMemory()
        self._main = StreamReader(settings, notify, main_memory, check=Interpretation.layout)
        self._extras = [_restored_extra(wanted, notify, known) for wanted in settings.lsl_extra]
        self._waiting: deque[tuple[TimedRun, float]] = deque()
        self._layout: Layout | None = None
        self._layout_basis: object = None
        self._memory: SourceMemory | None = None
        self._memory_basis: object = None
        self._next_poll_s = 0.0
        self._polled_s = time.monotonic()
        self._polling_s = 0.0
        """A clock that stands still while the bed is busy, since an extra stream is not late for that."""

    @property
    def trouble(self) -> str | None:
        return self._main.trouble

    def read(self, *, timeout_s: float) -> Chunk | None:
        if not timeout_s:
            return self._next_chunk() or self._read_now()
        deadline_s = time.monotonic() + timeout_s
        while not (chunk := self._next_chunk()):
            if not self._is_behind:
                self._wait_for_poll(deadline_s)
                if self._next_poll_s > deadline_s:
                    return None
            self._poll()
            if time.monotonic() >= deadline_s:
                return self._next_chunk()
        return chunk

    def clock(self) -> RemoteClock | None:
        """The clock of the computer that sends the main stream."""
        return self._main.clock()

    def forget(self) -> None:
        self._main.forget()
        for extra in self._extras.copy():
            extra.forget()

    def close(self) -> None:
        self._main.close()
        for extra in self._extras:
            extra.reader.close()

    @property
    def _is_behind(self) -> bool:
        return (self._main.is_behind and not self._waiting) or any(extra.is_behind for extra in self._extras)

    @property
    def _poll_interval_s(self) -> float:
        if self._prompt:
            return PROMPT_POLL_S
        if len(open_streams) <= FEW_STREAMS:
            return FEW_POLL_S
        return 2 * POLL_S if len(open_streams) > MANY_STREAMS else POLL_S

    def _read_now(self) -> Chunk | None:
        if not self._is_behind and time.monotonic() - self._polled_s < FEW_POLL_S:
            return None
        self._poll()
        return self._next_chunk()

    def _wait_for_poll(self, deadline_s: float) -> None:
        """Waking is most of what a bed costs. Waiting for a sample first usually leaves no time to sleep."""
        if self._poll_interval_s < POLL_S and not self._waiting:
            left_s = max(deadline_s - time.monotonic(), 0.0)
            self._main.await_sample(min(left_s, POLL_S) if self._extras else left_s)
        if (early_s := min(self._next_poll_s, deadline_s) - time.monotonic()) > 0:
            time.sleep(early_s)

    def _poll(self) -> None:
        now_s = time.monotonic()
        main = self._main
        self._polling_s += min(now_s - self._polled_s, 2 * POLL_S)
        self._polled_s = now_s
        self._next_poll_s = now_s + self._poll_interval_s
        # Live samples are taken as they come, which times them. A backlog is taken as the monitor gets to it.
        has_backlog = bool(self._waiting) and main.is_behind
        self._waiting.extend((run, self._polling_s) for run in main.poll(take=not has_backlog))
        is_away = now_s - main.heard_s > MUTE_S and not (self._waiting or main.is_behind)
        rate_hz = main.intake.description.rate_hz if main.intake else None
        for extra in self._extras:
            extra.poll(rate_hz, main_is_away=is_away)

    def _next_chunk(self) -> Chunk | None:
        intake = self._main.intake
        if not self._waiting or intake is None:
            return None
        run, since_s = self._waiting[0]
        waited_s = self._polling_s - since_s
        if any(extra.is_awaited(run, intake, waited_s=waited_s, now_s=self._polled_s) for extra in self._extras):
            return None
        self._waiting.popleft()
        return self._chunk(run, intake)

    def _chunk(self, run: TimedRun, intake: Intake) -> Chunk | None:
        joined = [found for extra in self._extras if (found := extra.beside(run, intake))]
        try:
            layout = self._layout_of(run, [part for part, _ in joined])
        except InputError as error:
            return self._without_the_last(run, intake, message_of(error))
        samples = np.hstack([run.samples, *(block for _, block in joined)]) if joined else run.samples
        return Chunk(
            layout,
            samples,
            run.gap_s,
            run.wrong_rate_hz,
            stamp_s=run.end_s,
            lsl_end_s=self._on_our_clock(run.end_s, intake) if self._prompt else None,
            real_time=intake.timeline.pace.is_real_time,
            source_memory=self._source_memory(),
        )

    def _on_our_clock(self, stamp_s: float, intake: Intake) -> float:
        now_s: float = load_pylsl().local_clock()
        clock = self._main.clock()
        behind_s = clock.behind_s if clock else None
        if behind_s is not None and abs(stamp_s + behind_s - now_s) < LSL_CLOCK_DOUBT_S:
            return stamp_s + behind_s
        pace = intake.timeline.pace
        if pace.is_real_time:  # the sender keeps another clock, which its least delayed samples tie to ours
            return stamp_s - pace.ahead_s + now_s - elapsed_s()
        # This may be a backlog, and its triggers must not look as if they were still to come.
        return min(stamp_s + (behind_s or 0.0), now_s)

    def _layout_of(self, run: TimedRun, extras: list[StreamPart]) -> Layout:
        basis = (run.rate_hz, run.interpretation, extras)
        if self._layout is None or basis != self._layout_basis:
            main = StreamPart("", run.interpretation.channels, run.interpretation.derivations)
            self._layout = side_by_side([main, *extras], run.rate_hz)
            self._layout_basis = basis
            is_complete = len(extras) == len(self._extras)
            if is_complete and all(channel.role != "eog" for channel in self._layout.channels):
                self._main.say_once("There is no EOG, so stages are based on the EEG alone, and REM is less certain.")
        return self._layout

    def _source_memory(self) -> SourceMemory:
        main = self._main.memory
        extras = tuple((extra.reader.memory, extra.part) for extra in self._extras)
        if self._memory is None or (main, extras) != self._memory_basis:
            self._memory = {"lsl": _LslMemory(main=main, extras=extras).model_dump(mode="json")}
            self._memory_basis = (main, extras)
        return self._memory

    def _without_the_last(self, run: TimedRun, intake: Intake, reason: str) -> Chunk | None:
        """The streams do not fit together, or the samples have shown that the main one has no EEG after all."""
        if extra := next((extra for extra in reversed(self._extras) if extra.part), None):
            extra.reader.refuse(reason)
            extra.reader.close()
            self._extras.remove(extra)
            return self._chunk(run, intake)
        self._main.refuse(reason)
        self._waiting.clear()
        return None


def side_by_side(parts: Sequence[StreamPart], rate_hz: float) -> Layout:
    """Each stream has its own reference, so no derivation spans two. A label that is taken gets the stream's name."""
    if len(parts) == 1:
        return Layout(rate_hz=rate_hz, channels=parts[0].channels, derivations=parts[0].derivations)
    channels: list[Channel] = []
    signals: list[Derivation] = []
    for part in parts:
        first = len(channels)
        taken = {channel.label for channel in channels} | {signal.label for signal in signals}
        renamed = {label: f"{label} ({part.name})" for label in taken}
        channels += [replace(channel, label=renamed.get(channel.label, channel.label)) for channel in part.channels]
        as_they_are = [Derivation(label=c.label, active=n) for n, c in enumerate(part.channels) if c.role != "other"]
        signals += [
            Derivation(
                label=renamed.get(signal.label, signal.label),
                active=first + signal.active,
                reference=None if signal.reference is None else first + signal.reference,
            )
            for signal in part.derivations or as_they_are
        ]
    return Layout(rate_hz=rate_hz, channels=tuple(channels), derivations=tuple(signals))


def _read_memory(memory: SourceMemory | None) -> _LslMemory:
    with suppress(ValidationError):  # the night may have begun with another kind of source
        return _LslMemory.model_validate((memory or {}).get("lsl"))
    return _LslMemory()


def _restored_extra(wanted: StreamSettings, notify: Notify, known: _LslMemory) -> "ExtraStream":
    for memory, part in known.extras:
        if memory.sender.is_about(wanted):
            return ExtraStream(wanted, notify, memory, part)
    return ExtraStream(wanted, notify, StreamMemory(), None)


class ExtraStream:
    """A further stream of the same sleeper. Once it has joined, its leads stay in the layout even while it is away."""

    def __init__(self, wanted: StreamSettings, notify: Notify, memory: StreamMemory, part: StreamPart | None) -> None:
        self.reader = StreamReader(wanted, notify, memory, check=_require_leads)
        self.part = part
        """None until it has joined the bed."""
        self._interpretation: Interpretation | None = None
        self._latest_part: StreamPart | None = None
        self._times_s = np.empty(0)
        self._samples = np.empty((0, 0))
        self._period_s = 0.0
        self._chunk_s = 0.0
        self._low_pass: _AntiAliasFilter | None = None

    @property
    def is_behind(self) -> bool:
        return self.reader.is_behind and self._has_room

    @property
    def _has_room(self) -> bool:
        return len(self._times_s) * self._period_s < AHEAD_S

    def forget(self) -> None:
        """The next sleeper may not have this sensor at all."""
        self.reader.forget()
        if not self.reader.is_sending:
            self.part = None

    def poll(self, main_rate_hz: float | None, *, main_is_away: bool) -> None:
        if main_is_away and self._period_s:
            self._discard(len(self._times_s) - round(AHEAD_S / 2 / self._period_s))
        heard_s = self.reader.heard_s
        for run in self.reader.poll(take=self._has_room and (main_is_away or main_rate_hz is not None)):
            self._keep(run, main_rate_hz or run.rate_hz)
        interval_s = self.reader.heard_s - heard_s
        if 0 < interval_s < LONGEST_WAIT_S - PATIENCE_S:
            self._chunk_s = max(interval_s, 0.99 * self._chunk_s)

    def is_awaited(self, run: TimedRun, main: Intake, *, waited_s: float, now_s: float) -> bool:
        """Whether the main stream's run should wait for the samples that go with it."""
        if len(self._times_s):
            shift_s = self._shift_s(main)
            if self._times_s[-1] + self._period_s >= run.end_s + shift_s:
                return False
            self._discard(int(np.searchsorted(self._times_s, run.start_s + shift_s)) - 1)
        if waited_s > LONGEST_WAIT_S or not self.reader.is_connected:
            return False
        return self.reader.is_behind or now_s - self.reader.heard_s < self._chunk_s + PATIENCE_S

    def beside(self, run: TimedRun, main: Intake) -> tuple[StreamPart, Floats] | None:
        """Its samples at the times of the main stream's, NaN where it has none. None until it has joined."""
        part = self.part
        if self._latest_part is None:
            if part is None:
                return None
            return part, np.full((len(run.samples), len(part.channels)), np.nan)  # it joined before a restart
        times_s = run.start_s + self._shift_s(main) + np.arange(len(run.samples)) / run.rate_hz
        if part is None and not self._times_s[0] - 0.2 < times_s[0] < self._times_s[-1]:
            return None  # or the time before it began would look like a fault of its leads
        self.part = self._latest_part
        return self._latest_part, self._interpolate(times_s)

    def _interpolate(self, times_s: Floats) -> Floats:
        after = np.searchsorted(self._times_s, times_s).clip(max=len(self._times_s) - 1)
        before = (after - 1).clip(min=0)
        spans_s = self._times_s[after] - self._times_s[before]
        weights = ((times_s - self._times_s[before]) / np.maximum(spans_s, 1e-9)).clip(0, 1)[:, None]
        with np.errstate(invalid="ignore"):
            samples: Floats = self._samples[before] + weights * (self._samples[after] - self._samples[before])
        distances_s = np.minimum(np.abs(times_s - self._times_s[before]), np.abs(times_s - self._times_s[after]))
        samples[distances_s > 1.5 * self._period_s] = np.nan
        self._discard(int(before[-1]))
        return samples

    def _shift_s(self, main: Intake) -> float:
        """What to add to the main stream's stamps to get this one's."""
        own = self.reader.intake or main
        # The samples that arrived soonest tie the two clocks together.
        shift_s = own.timeline.pace.ahead_s - main.timeline.pace.ahead_s
        if not np.isfinite(shift_s):
            return 0.0
        # One computer has one clock, unless a sender keeps its own.
        both_real_time = own.timeline.pace.is_real_time and main.timeline.pace.is_real_time
        bound_s = SAME_CLOCK_S if both_real_time else 86_400.0
        is_same_clock = own.description.host == main.description.host and abs(shift_s) < bound_s
        return 0.0 if is_same_clock else shift_s

    def _keep(self, run: TimedRun, main_rate_hz: float) -> None:
        times_s = run.start_s + np.arange(len(run.samples)) / run.rate_hz
        went_back = len(self._times_s) > 0 and times_s[0] < self._times_s[-1] - 1
        if went_back or run.interpretation is not self._interpretation:
            self._start_over(run)
        samples = run.samples
        if run.rate_hz > 1.25 * main_rate_hz:
            if self._low_pass is None or run.gap_s:
                self._low_pass = _AntiAliasFilter(_PASSBAND * main_rate_hz, run.rate_hz)
            samples = self._low_pass.process(samples)
        kept = int(np.searchsorted(self._times_s, times_s[0]))  # drift corrections can overlap by a sample
        self._times_s = np.concatenate([self._times_s[:kept], times_s])
        self._samples = np.concatenate([self._samples[:kept], samples])

    def _start_over(self, run: TimedRun) -> None:
        self._interpretation = run.interpretation
        self._latest_part = StreamPart(self.reader.name, run.interpretation.channels, run.interpretation.derivations)
        self._period_s = 1 / run.rate_hz
        self._low_pass = None
        self._times_s = np.empty(0)
        self._samples = np.empty((0, run.samples.shape[1]))

    def _discard(self, count: int) -> None:
        """Drop the oldest samples, but never the last one."""
        count = max(min(count, len(self._times_s) - 1), 0)
        self._times_s = self._times_s[count:]
        self._samples = self._samples[count:]


class _AntiAliasFilter:
    """Keeps muscle and hum above the main stream's band from folding into it. Levels pass, so rails still show."""

    def __init__(self, cutoff_hz: float, rate_hz: float) -> None:
        from scipy import signal  # slow to import, and few beds need it

        self._signal = signal
        self._sections = signal.butter(6, cutoff_hz, fs=rate_hz, output="sos")
        self._state: Floats | None = None

    def process(self, samples: Floats) -> Floats:
        known = np.abs(samples) < 1e12
        # A hole is filled with the level, so that an offset does not ring after it.
        level = np.where(known, samples, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        filled = np.where(known, samples, level)
        if self._state is None:
            self._state = self._signal.sosfilt_zi(self._sections)[:, :, None] * filled[0]
        smooth, self._state = self._signal.sosfilt(self._sections, filled, axis=0, zi=self._state)
        return np.where(known, smooth, np.nan)


def _require_leads(interpretation: Interpretation, rate_hz: float) -> None:
    if all(channel.role == "other" for channel in interpretation.channels):
        labels = listing(channel.label for channel in interpretation.channels)
        raise InputError(
            Advised(
                f"There is no EEG, EOG or EMG among the channels {labels}.",
                'Give one a role under [beds.lsl_extra.channels]: 1 = { role = "emg" }.',
            )
        )
