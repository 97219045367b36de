"""The core of a bed: chunks in, events out. It has no threads, no clock and no I/O.

Live beds and files go through this same code, and its events do not depend on how the samples were cut into chunks.
"""

from collections.abc import Callable, Iterable

import numpy as np

from hypnowatch.core.alarms import AlarmRules, AlarmTracker
from hypnowatch.core.leadwatch import LeadWatch
from hypnowatch.core.signalpath import Processing, SignalPath
from hypnowatch.core.signals import Channel, Chunk, Layout, Role
from hypnowatch.events import AlarmEvent, Event, NoticeEvent, StageEvent
from hypnowatch_dsp.arrays import Floats, noticing_compilation
from hypnowatch_dsp.spectra import median_spectrum
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.staging import EPOCH_S, Epoch, Stager, Verdict

TICK_S = 0.5
"""Cleaning and alarm timers move in these steps of signal time, which is what makes chunk sizes irrelevant."""
_TICKS_AN_EPOCH = round(EPOCH_S / TICK_S)
_SIGNAL_LOST = "No signal is arriving: check the amplifier and its connection."


class Monitor:
    """Follows one night."""

    def __init__(
        self,
        processing: Processing | None = None,
        rules: AlarmRules | None = None,
        *,
        night: str = "alarm",
        stager: Stager | None = None,
    ) -> None:
        self._processing, self._rules = processing or Processing(), rules or AlarmRules()
        self._events: list[Event] = []
        self.stager = stager or load_model(self._processing.stager).stager()
        self.alarms = AlarmTracker(self._rules, id_prefix=night, emit=self._events.append)
        self._stream: _Stream | None = None
        self._waited_s = 0.0
        self._wrong_rate = self._epoch_spoilt = False
        self._unused: frozenset[str] = frozenset()

    @property
    def t(self) -> float:
        """Seconds of signal time since the night began."""
        return self._stream.t if self._stream else self.alarms.t

    @property
    def path(self) -> SignalPath | None:
        return self._stream.path if self._stream else None

    @property
    def lost(self) -> bool:
        return self._waited_s >= self._rules.lost_after_s

    def lead_states(self) -> dict[str, str]:
        return self._stream.leads.states() if self._stream else {}

    def feed(self, chunk: Chunk) -> list[Event]:
        stream = self._stream
        if stream is None or (chunk.layout is not stream.layout and chunk.layout != stream.layout):
            tick = stream.tick if stream else round(self.t / TICK_S) + 1
            stream = self._stream = _Stream(chunk.layout, self._processing, self.alarms, self.t, tick)
            stream.leads.overrule(reported_off=frozenset(), unused=self._unused)
            self._events += [NoticeEvent(t=self.t, message=notice) for notice in stream.path.cleaner.notices]
        if chunk.gap_s:
            self._skip(stream, chunk.gap_s)
        if self._waited_s and len(chunk.samples):
            self._waited_s = 0.0
            self.alarms.mend("signal_lost")
        if (chunk.wrong_rate_hz is not None) != self._wrong_rate:
            self._judge_rate(chunk)
        if chunk.leads_off != stream.leads.reported_off:
            stream.leads.overrule(reported_off=chunk.leads_off, unused=self._unused)
        leads, raw = stream.select(chunk.samples), stream.path.raw
        while len(leads) > (room := stream.epoch_end - raw.end):
            stream.leads.take(leads[:room], self._run_clock)
            self._run_clock(raw.end + 1)
            leads = leads[room:]
        stream.leads.take(leads, self._run_clock)
        if raw.end >= stream.next_tick:
            self._run_clock(raw.end + 1)
        return self.drain()

    def wait(self, elapsed_s: float) -> list[Event]:
        """No signal has come for this much longer. Signal time stands still until the next chunk tells the gap."""
        self._waited_s += elapsed_s
        self.alarms.advance(self.t)
        self.alarms.wait(elapsed_s)
        if self.lost:
            self.alarms.fault("signal_lost", _SIGNAL_LOST, lasted_s=self._waited_s, since=self.t)
        return self.drain()

    def resume(self, *, epochs: int, since: Iterable[Chunk], alarms: Iterable[AlarmEvent]) -> list[Event]:
        """Take up a night of which ``epochs`` were staged, given the samples since and its alarm events so far."""
        self.alarms.t = epochs * EPOCH_S
        # These samples raised their alarms when they first came.
        stages: list[Event] = [e for chunk in since for e in self.feed(chunk) if isinstance(e, StageEvent)]
        self.alarms.advance(self.t)
        self._events.clear()
        self.alarms.restore(alarms)
        if self._stream:
            self._stream.leads.reassert()
        return stages + self.drain()

    def mark_unused(self, labels: Iterable[str]) -> None:
        """These leads, and no others, are to be neither watched nor used."""
        self._unused = frozenset(labels)
        if self._stream:
            self._stream.leads.overrule(reported_off=self._stream.leads.reported_off, unused=self._unused)

    def drain(self) -> list[Event]:
        """The events that have not been handed out yet, such as those from acting on ``alarms``."""
        if not self._events:
            return []
        events = self._events.copy()
        self._events.clear()
        return events

    def _skip(self, stream: "_Stream", gap_s: float) -> None:
        self._events[:] = self.wait(max(gap_s - self._waited_s, 0.0))
        raw = stream.path.raw
        stop = raw.end + round(gap_s * stream.layout.rate_hz)
        while raw.end < stop:
            raw.skip(min(stop, stream.epoch_end) - raw.end)
            self._run_clock(raw.end + 1, seen=False)
        self.alarms.t = stream.t

    def _judge_rate(self, chunk: Chunk) -> None:
        self._wrong_rate = chunk.wrong_rate_hz is not None
        self.alarms.advance(self.t)
        if self._wrong_rate:
            self._epoch_spoilt = True
            self.alarms.fault(
                "rate_mismatch",
                f"The source declares {chunk.layout.rate_hz:g} Hz but delivers {chunk.wrong_rate_hz:.0f} Hz, "
                "so nothing is staged: correct the rate in the amplifier's software.",
            )
        else:
            self.alarms.mend("rate_mismatch")

    def _run_clock(self, before: int, *, seen: bool = True) -> None:
        """Do the work of every tick before a position, which lies no further than just past the epoch's end."""
        stream = self._stream
        while stream and stream.next_tick < before:
            last = int((before - 1) / stream.layout.rate_hz / TICK_S)
            if last > stream.tick and (self.alarms.idle or not seen):  # then only the last of them matters
                stream.go_to(last)
            if seen:
                self.alarms.advance(stream.next_tick / stream.layout.rate_hz)
            ends_epoch = stream.next_tick == stream.epoch_end
            stream.path.release(stream.next_tick, flush=ends_epoch)
            if ends_epoch:
                self._stage(stream, stream.tick // _TICKS_AN_EPOCH - 1)
            stream.go_to(stream.tick + 1)

    def _stage(self, stream: "_Stream", epoch: int) -> None:
        signals = stream.path.epoch(stream.position_of(epoch * _TICKS_AN_EPOCH), stream.epoch_end)
        if self._epoch_spoilt:
            verdict = Verdict.unknown("the measured rate contradicts the declared one")
        else:
            verdict = self.stager.stage(signals)
        self._epoch_spoilt = self._wrong_rate
        probabilities = verdict.probabilities and {stage: round(p, 4) for stage, p in verdict.probabilities.items()}
        self._events.append(
            StageEvent(
                t=stream.t,
                epoch=epoch,
                stage=verdict.stage,
                probabilities=probabilities or None,
                channels=verdict.channels or None,
                reason=verdict.reason,
                warming_up=verdict.warming_up,
                spectrum_db=_spectrum_db(signals, verdict),
            )
        )


def _spectrum_db(signals: Epoch, verdict: Verdict) -> tuple[int, ...] | None:
    eeg = signals.eeg.get(verdict.channels[0]) if verdict.channels else None
    density = None if eeg is None else median_spectrum(eeg, signals.rate_hz, top_hz=30.25)
    if density is None:
        return None
    half_hertz = (density[1:-1:2] + 2 * density[2::2] + density[3::2]) / 4
    return tuple(np.rint(10 * np.log10(half_hertz + 1e-9)).astype(int).tolist())


class _Stream:
    """The state that lasts only as long as the layout does."""

    def __init__(self, layout: Layout, processing: Processing, alarms: AlarmTracker, t: float, tick: int) -> None:
        self.layout = layout
        self.path = SignalPath(layout, processing, start=int(t * layout.rate_hz + 1e-6))
        self.leads = LeadWatch(self.path, alarms)
        self._columns = None if len(layout.leads) == len(layout.channels) else np.array(layout.leads)
        self.epoch_end = 0
        self.go_to(tick)

    def go_to(self, tick: int) -> None:
        """Make this the next tick."""
        self.tick, self.next_tick = tick, self.position_of(tick)
        if self.next_tick > self.epoch_end:
            self.epoch_end = self.position_of(-(-tick // _TICKS_AN_EPOCH) * _TICKS_AN_EPOCH)

    @property
    def t(self) -> float:
        return self.path.raw.end / self.layout.rate_hz

    def position_of(self, tick: int) -> int:
        return int(tick * TICK_S * self.layout.rate_hz + 0.5)

    def select(self, samples: Floats) -> Floats:
        if samples.ndim != 2 or samples.shape[1] != len(self.layout.channels):
            raise ValueError(f"The chunk has the shape {samples.shape}; pass (samples, {len(self.layout.channels)}).")
        return samples if self._columns is None else samples.take(self._columns, axis=1)


def warm_up(processing: Processing, *, on_compile: Callable[[], None] = lambda: None) -> None:
    """Compile or load every kernel, so that no live sample waits for that."""
    roles: dict[str, Role] = {"C4-M1": "eeg", "O2-M1": "eeg", "E1-M2": "eog", "E2-M2": "eog", "Chin": "emg"}
    layout = Layout(rate_hz=100.0, channels=tuple(Channel(label=k, role=v) for k, v in roles.items()))
    noise = np.random.default_rng(0).normal(size=(3000, len(roles)))
    with noticing_compilation(on_compile):
        Monitor(processing).feed(Chunk(layout, 5 * noise + noise.cumsum(axis=0)))
