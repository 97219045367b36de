"""The core of a bed: chunks in, events out. It has no threads, no clock and no I/O.

Live beds and files go through this same code, and its events do not depend on how the samples were cut into chunks.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from hypnowatch.core.alarms import AlarmRules, AlarmTracker, Facts, Fault, Finding, Health, Subject, Unwatched, Urgency
from hypnowatch.core.causes import Cause
from hypnowatch.core.lookahead import LookAhead
from hypnowatch.core.nightstate import Past
from hypnowatch.core.part import TICK_S, TICKS_A_WINDOW, TICKS_AN_EPOCH, MonitoredPart
from hypnowatch.core.signalpath import Processing, SignalPath
from hypnowatch.core.signals import Channel, Chunk, Layout, Role
from hypnowatch.core.stagingwatch import NOT_STAGING, StagingWatch
from hypnowatch.events import Event, NoticeEvent, StageEvent
from hypnowatch.status import LeadStatus
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.kernels import noticing_compilation
from hypnowatch_dsp.leads import LeadChange
from hypnowatch_dsp.spectra import WINDOW_S as SPECTRUM_WINDOW_S
from hypnowatch_dsp.spectra import median_spectrum
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.screening import NO_EEG
from hypnowatch_models.staging import EPOCH_S, UNKNOWN, Epoch, Stager, Verdict

CONFIRM_RATE_S = 30.0
"""Of samples. A source measures its rate over several windows of 5 s."""
SIGNAL_LOST = Subject(kind="signal_lost")
RATE_MISMATCH = Subject(kind="rate_mismatch")
_SPECTRUM_TOP_HZ = 30.25
_NO_MORE_SIGNAL = "No signal is arriving: check the amplifier and its connection."
_NO_SIGNAL_YET = (
    "No signal has arrived yet: switch the amplifier on, and check the name or address that this bed waits for. "
    "If the bed is empty, press End night."
)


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
        self._processing = processing or Processing()
        self._rules = rules or AlarmRules()
        self._events: list[Event] = []
        self.stager = stager or load_model(self._processing.stager).stager()
        self.alarms = AlarmTracker(self._rules, id_prefix=night, emit=self._events.append)
        self._staging = StagingWatch()
        self._part: MonitoredPart | None = None
        self._staged_s = 0.0
        """How much of the night had been staged when this monitor took it up."""
        self._resumed_at_s = 0.0
        """Where the night stood when this monitor took it up."""
        self._waited_s = 0.0
        self._wrong_rate_hz: float | None = None
        self._unused: frozenset[str] = frozenset()
        self._paused = False
        self._remedy: str | None = None
        """For the latest epoch, if it was unknown for a cause that has one."""
        # About the epoch that is under way:
        self._had_wrong_rate = False
        self._had_lights_off = False
        self._missing_s = 0.0

    @property
    def t(self) -> float:
        """Seconds of signal time since the night began."""
        return self._part.t if self._part else self._resumed_at_s

    @property
    def path(self) -> SignalPath | None:
        return self._part.path if self._part else None

    @property
    def lost(self) -> bool:
        """Whether the signal that should be there is missing."""
        return self._waited_s >= self._patience_s()

    @property
    def hint(self) -> str | None:
        """The likely common causes of the lead alarms."""
        return " ".join(cause.hint for cause in self._causes()) or None

    def earliest_flat_s(self) -> float:
        """How much more signal it takes at least before another lead can be found flat."""
        return self._part.leads.samples_to_flat() / self._part.layout.rate_hz if self._part else 0.0

    def is_costly(self, chunk: Chunk) -> bool:
        """Whether this chunk would have the quality judged, or an epoch staged."""
        part = self._part
        return part is not None and part.path.raw.end + len(chunk.samples) >= part.position_of(part.window_end_tick)

    def look_ahead(self) -> LookAhead | None:
        """A way to keep chunks waiting without making a lead's alarm late. There is none while an alarm is timed."""
        return LookAhead(self._part) if self._part and self.alarms.idle else None

    def work_ahead(self) -> None:
        """Do now the cleaning that would otherwise be left for the end of the epoch. The events stay the same."""
        if self._part:
            self._part.path.catch_up()

    def lead_states(self) -> dict[str, str]:
        return self._part.lead_states() if self._part else {}

    def lead_statuses(self) -> list[LeadStatus]:
        return self._part.lead_statuses() if self._part else []

    def feed(self, chunk: Chunk, lead_changes: Iterable[LeadChange] | None = None) -> list[Event]:
        """A caller that has run the lead check itself passes what it found, with every chunk of the night."""
        if self._expects_first_sample():
            self._waited_s = 0.0  # that wait had a longer limit than a loss of signal has
        part = self._part
        if part is None or (chunk.layout is not part.layout and chunk.layout != part.layout):
            part = self._begin_part(chunk.layout)
        if chunk.gap_s:
            self._wait(max(chunk.gap_s - self._waited_s, 0.0))
            self._skip(part, chunk.gap_s)
        self._take_news(part, chunk)
        samples = part.checked(chunk.samples)
        raw = part.path.raw
        if lead_changes is not None:
            part.leads.foresee(lead_changes)
        if part.triggers:
            part.triggers.note_clock(chunk.lsl_end_s, len(samples))
        while len(samples) > (room := part.epoch_end - raw.end):
            self._take(part, samples[:room])
            self._run_ticks(raw.end + 1)
            samples = samples[room:]
        self._take(part, samples)
        if raw.end >= part.next_tick:
            self._run_ticks(raw.end + 1)
        if part.triggers:
            self._events += part.triggers.advance(raw.end)
        return self.drain()

    def wait(self, elapsed_s: float) -> list[Event]:
        """No signal has come for this much longer. Signal time stands still until the next chunk tells the gap."""
        self._wait(elapsed_s)
        return self.drain()

    def resume(self, past: Past, *, t: float, since: Iterable[Chunk] = ()) -> list[Event]:
        """Take up a night that has reached ``t``, given the samples ``since`` its last stage if they are at hand."""
        for stage, explained in past.recent_stages:
            self._staging.add(stage, explained=explained)
        self.alarms.t = self._staged_s = past.epochs * EPOCH_S
        replayed = [event for chunk in since for event in self.feed(chunk)]
        self._resumed_at_s = t
        if self._part:
            self._skip(self._part, max(t - self._part.t, 0.0))
        # These samples raised their alarms when they first came.
        stages: list[Event] = [event for event in replayed + self.drain() if isinstance(event, StageEvent)]
        self.alarms.t = self.t
        self.alarms.restore(past.monitor_alarms, ids_above=past.ids_above)
        self._review()
        return stages + self.drain()

    def mark_unused(self, labels: Iterable[str]) -> None:
        """These leads, and no others, are to be neither watched nor staged."""
        if (unused := frozenset(labels)) != self._unused:
            self._unused = unused
            if self._part:
                self._part.leads.overrule(reported_off=self._part.leads.reported_off, unused=unused)
            self._review_now()

    def set_paused(self, paused: bool) -> None:
        """While paused, alarms are raised and shown, and do not ring."""
        if paused != self._paused:
            self._paused = paused
            self._review_now()

    def note_lights_off(self) -> None:
        """Tell the stager, with the next epoch, that hook-up is over."""
        self._had_lights_off = True

    def drain(self) -> list[Event]:
        """The events that have not been handed out yet, such as those from acting on ``alarms``."""
        if not self._events:
            return []
        events = self._events.copy()
        self._events.clear()
        return events

    # What is true now

    def _facts(self) -> Facts:
        part = self._part
        findings: dict[Subject, Finding] = {}
        if part:
            findings |= part.leads.findings(
                part.watched_s, is_staging=self._staging.is_staging, were_floating=self.alarms.leads_with("floating")
            )
            findings |= part.quality.findings(part.watched_s, unused=self._unused)
            findings |= part.sensors.findings
            findings[RATE_MISMATCH] = self._rate_finding(part)
        for label in self._unused:
            findings[Subject(channel=label)] = Unwatched("The lead was marked as unused.")
        findings[SIGNAL_LOST] = self._signal_finding()
        findings[NOT_STAGING] = self._staging.finding(
            alarm_is_open=self.alarms.is_open(NOT_STAGING), remedy=self._remedy
        )
        otherwise = Unwatched("The lead is no longer recorded.") if part else Health.UNKNOWN
        return Facts(findings, otherwise, paused=self._paused, causes=self._causes())

    def _causes(self) -> tuple[Cause, ...]:
        return self._part.leads.causes() if self._part else ()

    def _signal_finding(self) -> Finding:
        if not self.lost:
            return Health.GOOD if self._part else Health.UNKNOWN
        if self._expects_first_sample():
            return Fault("signal_lost", _NO_SIGNAL_YET, Urgency.AT_ONCE, since_s=0.0)
        return Fault("signal_lost", _NO_MORE_SIGNAL, lasted_s=self._rules.lost_after_s, since_s=self.t)

    def _rate_finding(self, part: MonitoredPart) -> Finding:
        if self._wrong_rate_hz is None:
            return Health.GOOD if part.watched_s >= CONFIRM_RATE_S else Health.UNCONFIRMED
        return Fault(
            "rate_mismatch",
            f"The source declares {part.layout.rate_hz:g} Hz but delivers {self._wrong_rate_hz:.0f} Hz, "
            "so nothing is staged: correct the rate in the amplifier's software.",
        )

    def _expects_first_sample(self) -> bool:
        return self._part is None and not self._resumed_at_s

    def _patience_s(self) -> float:
        """How long there may be no samples before that is a fault."""
        if self._expects_first_sample() and not self.alarms.is_open(SIGNAL_LOST):
            return self._rules.expect_signal_s or math.inf
        return self._rules.lost_after_s

    def _is_explained(self, part: MonitoredPart) -> bool:
        """Whether urgent alarms already say why there is no EEG to stage."""
        is_urgent = self.alarms.is_urgent
        if is_urgent(SIGNAL_LOST) or is_urgent(RATE_MISMATCH):
            return True
        layout = part.layout
        in_use = []
        for signal in layout.signals:
            columns = [part.mastoids.stand_ins.get(n, n) for n in (signal.active, signal.reference) if n is not None]
            labels = [layout.channels[n].label for n in columns]
            if layout.role(signal) == "eeg" and self._unused.isdisjoint(labels):
                in_use.append(labels)
        alarmed = [any(is_urgent(Subject(channel=label)) for label in labels) for labels in in_use]
        return bool(alarmed) and all(alarmed)

    def _review(self) -> None:
        self.alarms.observe(self._facts())
        part = self._part
        if part and part.triggers:
            is_rate_right = self._wrong_rate_hz is None
            part.triggers.bad_signals = part.bad_signals() if is_rate_right else {s.label for s in part.layout.signals}

    def _review_now(self) -> None:
        self.alarms.advance(self.t)
        self._review()

    # The passing of samples and time

    def _begin_part(self, layout: Layout) -> MonitoredPart:
        if self._part:
            self.alarms.advance(self.t)
            self._part = MonitoredPart(layout, self._processing, self.t, self._part.tick)
        else:
            self._part = MonitoredPart(layout, self._processing, self._staged_s, round(self._staged_s / TICK_S) + 1)
        part = self._part
        part.leads.overrule(reported_off=frozenset(), unused=self._unused)
        # A monitor that was resumed without samples starts at the last stage. What it skips was no loss of signal.
        self._skip(part, max(self._resumed_at_s - part.t, 0.0))
        notices = list(part.path.cleaner.notices)
        if part.triggers:
            notices += part.triggers.notices
        self._events += [NoticeEvent(t=self.t, message=notice) for notice in notices]
        self._review()
        return part

    def _take(self, part: MonitoredPart, samples: Floats) -> None:
        part.sensors.take(samples)
        part.leads.take(part.leads_of(samples), before_change=self._run_to, after_change=self._review)

    def _take_news(self, part: MonitoredPart, chunk: Chunk) -> None:
        """Note all that a chunk says beside its samples."""
        is_back = self.lost and len(chunk.samples) > 0
        rate_changed = (chunk.wrong_rate_hz is None) != (self._wrong_rate_hz is None)
        leads_changed = part.changes_lead_reports(chunk)
        if len(chunk.samples):
            self._waited_s = 0.0
        if rate_changed:
            self._wrong_rate_hz = chunk.wrong_rate_hz
            self._had_wrong_rate |= chunk.wrong_rate_hz is not None
        if leads_changed:
            part.leads.overrule(reported_off=chunk.leads_off, unused=self._unused)
            part.quality.reported_poor = chunk.leads_poor
        if is_back or rate_changed or leads_changed:
            self._review_now()

    def _wait(self, elapsed_s: float) -> None:
        self.alarms.advance(self.t)
        in_time_s = min(elapsed_s, max(self._patience_s() - self._waited_s, 0.0))
        self._waited_s += elapsed_s
        self.alarms.wait(in_time_s)
        if self.lost:
            self._review()
            self.alarms.wait(elapsed_s - in_time_s)

    def _skip(self, part: MonitoredPart, gap_s: float) -> None:
        raw = part.path.raw
        stop = raw.end + round(gap_s * part.layout.rate_hz)
        while raw.end < stop:
            count = min(stop, part.epoch_end) - raw.end
            raw.skip(count)
            self._missing_s += count / part.layout.rate_hz
            part.watched_from_s += count / part.layout.rate_hz
            self.alarms.t = max(self.alarms.t, part.t)
            self._run_ticks(raw.end + 1, seen=False)

    def _run_to(self, position: int) -> float:
        """Return how many seconds of the part's samples have been judged by then."""
        self._run_ticks(position)
        if self._part is None:
            return 0.0
        if self._part.triggers:
            self._events += self._part.triggers.advance(position)
        self._part.reach(position)
        self.alarms.advance(position / self._part.layout.rate_hz)
        return self._part.watched_s

    def _run_ticks(self, before: int, *, seen: bool = True) -> None:
        """Do the work of every tick before a position, which lies no further than just past the epoch's end."""
        part = self._part
        while part and part.next_tick < before:
            last = int((before - 1) / part.layout.rate_hz / TICK_S)
            if last > part.tick and (self.alarms.idle or not seen):  # then only the last of them matters
                part.go_to(min(last, part.window_end_tick))
            if part.triggers:
                self._events += part.triggers.advance(part.next_tick)
            if seen:
                part.reach(part.next_tick)
                self.alarms.advance(part.next_tick / part.layout.rate_hz)
            ends_epoch = part.next_tick == part.epoch_end
            part.path.release(part.next_tick, flush=ends_epoch)
            ends_window = part.tick % TICKS_A_WINDOW == 0
            quality_changed = ends_window and part.quality.judge(part.next_tick, part.mastoids.stand_ins)
            if ends_epoch:
                self._stage(part, part.tick // TICKS_AN_EPOCH - 1)
                part.sensors.end_epoch()
                self._review_references(part)
            if ends_epoch or quality_changed or not self.alarms.idle:
                self._review()
            part.go_to(part.tick + 1)

    def _stage(self, part: MonitoredPart, epoch: int) -> None:
        signals = part.path.epoch(part.position_of(epoch * TICKS_AN_EPOCH), part.epoch_end)
        staged = replace(part.quality.for_staging(signals), lights_off=self._had_lights_off)
        verdict = self._verdict(part, staged)
        part.leads.interruptions.clear()
        self._had_wrong_rate = self._wrong_rate_hz is not None
        self._had_lights_off = False
        self._missing_s = 0.0
        probabilities = {stage: round(p, 4) for stage, p in (verdict.probabilities or {}).items()}
        event = StageEvent(
            t=part.t,
            epoch=epoch,
            stage=verdict.stage,
            probabilities=probabilities or None,
            channels=tuple(map(part.mastoids.true_label, verdict.channels)) or None,
            reason=verdict.reason,
            warming_up=verdict.warming_up,
            spectrum_db=_spectrum_db(staged, verdict),
        )
        self._events.append(event)
        if part.triggers:
            part.triggers.note_stage(event, signals)
        self._staging.add(event, explained=verdict.stage == UNKNOWN and self._is_explained(part))

    def _review_references(self, part: MonitoredPart) -> None:
        if not part.mastoids.is_possible:
            return
        states = part.leads.states()
        alarmed = {label for label in states if self.alarms.is_open(Subject(channel=label))}
        if notices := part.mastoids.review(states, alarmed=alarmed):
            part.path.use_references(part.mastoids.stand_ins)
            self._events += [NoticeEvent(t=part.t, message=notice) for notice in notices]

    def _verdict(self, part: MonitoredPart, signals: Epoch) -> Verdict:
        self._remedy = None
        if self._had_wrong_rate:
            return Verdict.unknown("the measured rate contradicts the declared one")
        verdict = self.stager.stage(signals)
        missing = self._missing_s / EPOCH_S
        if verdict.stage == UNKNOWN and 0.25 < missing < 0.999:
            return Verdict.unknown(f"{missing:.0%} of the samples were lost")
        if verdict.reason == NO_EEG and (obstacles := part.quality.obstacles(part.leads.interruptions)):
            self._remedy = obstacles[0].remedy
            return Verdict.unknown(f"{NO_EEG}: {'; '.join(obstacle.symptom for obstacle in obstacles[:3])}")
        return verdict


def _spectrum_db(signals: Epoch, verdict: Verdict) -> tuple[int, ...] | None:
    label = verdict.channels[0] if verdict.channels else ""
    density = signals.densities.get(label)
    if density is None and label in signals.eeg:
        density = median_spectrum(signals.eeg[label], signals.rate_hz)
    if density is None:
        return None
    density = density[: round(_SPECTRUM_TOP_HZ * SPECTRUM_WINDOW_S) + 1]
    half_hertz = (density[1:-1:2] + 2 * density[2::2] + density[3::2]) / 4
    return tuple(np.rint(10 * np.log10(half_hertz + 1e-9)).astype(int).tolist())


def warm_up(
    processing: Processing, stager: Stager | None = None, *, on_compile: Callable[[], None] = lambda: None
) -> None:
    """Compile or load every kernel, so that no live sample waits for that."""
    roles: dict[str, Role] = {"C4-M1": "eeg", "O2-M1": "eeg", "E1-M2": "eog", "E2-M2": "eog", "Chin": "emg"}
    layout = Layout(rate_hz=100.0, channels=tuple(Channel(label=k, role=v) for k, v in roles.items()))
    noise = np.random.default_rng(0).normal(size=(3000, len(roles)))
    with noticing_compilation(on_compile):
        monitor = Monitor(processing, stager=stager)
        monitor.feed(Chunk(layout, 5 * noise + noise.cumsum(axis=0)))
        monitor.earliest_flat_s()
