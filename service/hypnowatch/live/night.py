"""One night of one bed: its monitor, what staff did, and the record of both."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

import numpy as np

from hypnowatch import __version__
from hypnowatch import events as ev
from hypnowatch.config.loading import BedConfig
from hypnowatch.core import actions
from hypnowatch.core.alarms import AlarmRules, AlarmTracker, Facts
from hypnowatch.core.journal import Journal, encodable
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.nightstate import NightState, Past
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.live.clock import Clock
from hypnowatch.live.holding import HeldChunks
from hypnowatch.live.leftover import Leftover, SavedNight
from hypnowatch.live.samples import RecentBlocks
from hypnowatch.live.stagealerts import StageAlerts
from hypnowatch.store.folder import DataFolder
from hypnowatch.store.format import Block, Checkpoint, Header, as_chunks
from hypnowatch.store.recorder import Recorder, Spool
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import EPOCH_S, Stager

NewStager = Callable[[Mapping[str, Floats] | None], Stager]
"""Makes the stager of one night, from what an earlier one remembered."""
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class BedSetup:
    """What all the nights of a bed share."""

    config: BedConfig
    rules: AlarmRules
    new_stager: NewStager
    folder: DataFolder
    recorder: Recorder
    clock: Clock
    has_kernels: Callable[[], bool]
    """Whether the monitor's machine code is ready. Until then samples are recorded, and wait for it."""


@dataclass
class _Postponed:
    """The monitor's work that waits for its kernels."""

    replay: Callable[[], None] | None = None
    """Of the samples that an earlier process stored after its last stage."""
    chunks: list[Chunk] = field(default_factory=list)
    held_bytes: int = 0


class Night:
    """It waits for its first sample, records, and ends. After that it still takes what staff add.

    The bed's lock guards every method but those for the service's own alarms, which must work while the bed is stuck.
    """

    def __init__(self, night_id: str, setup: BedSetup, *, stager_memory: Mapping[str, Floats] | None = None) -> None:
        self.id = night_id
        self.state = NightState(night_id)
        self.past = Past()
        self.t = 0.0
        """How far its signal reaches."""
        self.last_block: Block | None = None
        """Only while it records."""
        self.recent = RecentBlocks()
        self._setup = setup
        self._clock = setup.clock
        self.monitor = self._new_monitor(stager_memory)
        self._monitor_is_broken = False
        self._postponed = None if setup.has_kernels() else _Postponed()
        self._held = HeldChunks()
        self.spool = Spool(night_id, setup.folder.waiting_writer(self._header()), source_memory={})
        self._journal = Journal(bed=setup.config.bed_name, night=night_id)
        self._journal_lock = threading.RLock()
        self._service_alarms: AlarmTracker | None = AlarmTracker(
            setup.rules, id_prefix=f"{night_id}-service", emit=self._emit_one
        )
        """None once the next night has taken them over."""
        self.stage_alerts = StageAlerts(setup.config.stage_alert)
        self._heard_at_s = self._clock.elapsed_s()
        self._pause_ends_at_s = 0.0

    @property
    def recording(self) -> bool:
        return self.state.started is not None and not self.state.ended

    @property
    def is_preparing(self) -> bool:
        """Whether its leads are not watched yet, because the monitor waits for its kernels."""
        return self._postponed is not None

    @property
    def unwatched_bytes(self) -> int:
        return self._postponed.held_bytes if self._postponed else 0

    @property
    def silent_s(self) -> float:
        """Since its last sample."""
        return self._clock.elapsed_s() - self._heard_at_s

    @property
    def present_s(self) -> float:
        """The present moment on the night's time axis, also while no signal moves ``t`` on."""
        if self.state.started and self.silent_s >= self._setup.rules.lost_after_s:
            return self.t + self.silent_s
        return self.t

    @property
    def paused_s(self) -> float:
        return max(self._pause_ends_at_s - self._clock.elapsed_s(), 0.0)

    # Taking over

    def restore(self, leftover: Leftover, saved: SavedNight) -> None:
        """Carry on where an earlier process left off. If this raises, the night still records and can be watched."""
        self.spool = Spool(
            self.id,
            self._setup.folder.writer(saved.path),
            events=leftover.unstored_of(self.id),
            source_memory=saved.source_memory or {},
        )
        for event in leftover.events:
            self._note(event)
            if isinstance(event, ev.StageEvent):
                self.stage_alerts.count(event)
        self._journal.seq = leftover.last_seq_in_use
        self.spool.ended = self.state.ended
        self.last_block = saved.last_block if self.recording else None
        self.t = leftover.t
        self._heard_at_s -= leftover.silent_s
        if (pause := self.state.pause) and pause.time:
            self._pause_ends_at_s = self._clock.elapsed_s() + pause.duration_s - self._age_s(pause.time)
        self._setup.recorder.add(self.spool, [])
        if leftover.events_may_be_lost:
            self._state_open_alarms(self.past.monitor_alarms + self.past.service_alarms, exclusive=True)
        self._restore_service_alarms()
        if self.state.ended:
            self._postponed = None
            return
        self._monitor_is_broken = True
        rebuild = partial(self._rebuild_monitor, self._memory_in(saved.checkpoint), t=self.t)
        if self._postponed:
            self._postponed.replay = partial(rebuild, saved.blocks_since_stage)
            rebuild([])  # which needs no kernels, and lets staff answer the alarms meanwhile
        else:
            rebuild(saved.blocks_since_stage)

    def inherit(self, alarms: Iterable[ev.AlarmEvent], *, exclusive: bool = False, paused_s: float = 0.0) -> None:
        """Keep alarms of the night before open under their ids, since what they tell of is not over."""
        if paused_s:
            self._pause(paused_s, by=None)
        self._state_open_alarms([alarm.model_copy(update={"since": 0.0}) for alarm in alarms], exclusive=exclusive)
        self._restore_service_alarms()
        with self._watching():
            self.emit(self.monitor.resume(self.past, t=self.t))

    def _state_open_alarms(self, alarms: Iterable[ev.AlarmEvent], *, exclusive: bool) -> None:
        """Send the latest event of each open alarm again. ``exclusive`` tells subscribers to forget any others."""
        events: list[ev.Event] = []
        ids = []
        for alarm in alarms:
            if alarm.state != "cleared":
                repeat = (alarm.repeat or 0) + 1 if alarm.state == "escalated" else None
                events.append(alarm.model_copy(update={"t": self.t, "repeat": repeat}))
                ids.append(alarm.id)
        if exclusive:
            events.insert(0, ev.OpenAlarmsEvent(t=self.t, ids=tuple(ids)))
        self.emit(events)

    def hand_over(self) -> list[ev.AlarmEvent]:
        """Give up the alarms that are still open."""
        with self._journal_lock:
            self._service_alarms = None
            return [alarm for alarm in self.past.monitor_alarms + self.past.service_alarms if alarm.state != "cleared"]

    # The signal

    def begin(self, *, simulated: bool) -> None:
        """The first sample is at hand."""
        header = self._header(simulated=simulated)
        self.spool.writer = self._setup.folder.started_writer(header, waited_in=self.spool.writer.path)
        self.emit([ev.NightEvent(t=0, state="started")])

    def feed(self, chunk: Chunk, *, may_hold: bool = False) -> None:
        """The samples are recorded even if this raises, or if it holds them back from the monitor for now."""
        rate_hz = chunk.layout.rate_hz
        end = int(self.t * rate_hz + 1e-6)
        # After a restart, stages that were sent can reach further than the samples that were stored.
        recorded_s = self.last_block.end_s if self.last_block else 0.0
        start = max(int(recorded_s * rate_hz + 1e-6) + round(chunk.gap_s * rate_hz), end)
        if recorded_s < self.t:
            chunk = replace(chunk, gap_s=(start - end) / rate_hz)
        if chunk.source_memory is not None:
            self.spool.source_memory = chunk.source_memory
        block = Block(chunk.layout, start, chunk.samples, self._clock.unix_s(), chunk.stamp_s)
        events: list[ev.Event] = []
        try:
            if postponed := self._still_postponed():
                postponed.chunks.append(chunk)
                postponed.held_bytes += chunk.samples.nbytes
            elif not (may_hold and self._hold(chunk)):
                events = self._watch(chunk)
        finally:
            self.last_block = block
            self.recent.add(block)
            self.t = block.end_s
            self._heard_at_s = self._clock.elapsed_s()
            self.emit(events, block)

    def wait(self, elapsed_s: float, *, news: Chunk | None = None) -> None:
        """No samples came. A device may still have said, in a chunk without any, which of its leads are off."""
        if self._still_postponed():
            return
        with self._watching():
            if news and self.monitor.path and news.layout == self.monitor.path.layout:
                self.emit(self.monitor.feed(replace(news, gap_s=0.0)))
            self.emit(self.monitor.wait(elapsed_s))

    def watch_held(self) -> None:
        """Give the monitor all that was held back from it."""
        for chunk in self._held.release():
            self.emit(self._watch(chunk))

    def earliest_flat_s(self) -> float:
        return self._held.earliest_flat_s() or self.monitor.earliest_flat_s()

    def work_ahead(self) -> None:
        if self.recording and not self.is_preparing:
            with self._watching():
                self.monitor.work_ahead()

    def end(
        self, why: str, by: str | None, *, keeps: Callable[[ev.AlarmEvent], bool], duty: ev.DutyEvent | None = None
    ) -> None:
        """The alarms that it ``keeps`` stay open, for the next night to inherit. The others are withdrawn."""
        self.watch_held()
        if self.t >= (self.past.epochs + 1) * EPOCH_S:  # then an epoch is owed its stage, however long that takes
            self._catch_up()
        self._postponed = None
        with self._journal_lock:
            alarms = self.state.open_alarms.values()
            closing: list[ev.Event] = [self._withdrawn(alarm) for alarm in alarms if not keeps(alarm)]
            if duty:
                closing.append(duty)
            self.last_block = None
            self.recent = RecentBlocks()
            self.spool.ended = True
            self.emit([*closing, ev.NightEvent(t=self.t, state="ended", message=why, by=by)])

    # Staff

    def act(self, action: actions.Action, by: str | None) -> None:
        match action:
            case actions.Pause():
                self._pause(action.duration_s, by)
            case actions.UseLead():
                self._use_lead(action, by)
            case actions.Lights(state="off") if self.state.standby:
                raise InputError("The bed is in standby, and nothing is recorded. Start the next night first.")
            case actions.Lights():
                self.emit([ev.LightsEvent(t=self.present_s, state=action.state, by=by)])
                if action.state == "off":
                    self.monitor.note_lights_off()
            case actions.Note():
                self.emit([ev.NoteEvent(t=self.present_s, text=action.text, by=by)])
            case actions.Calibration() | actions.AddMarker() | actions.OutOfBed() if not self.recording:
                raise InputError("Nothing is being recorded, so that cannot be marked. Wait until the bed is live.")
            case actions.Calibration():
                now_s = self.present_s
                self.emit([ev.MarkEvent(t=now_s, kind="calibration", at_s=now_s, text=action.step, by=by)])
            case actions.OutOfBed():
                self._mark_out_of_bed(action, by)
            case actions.AddMarker():
                # Samples come in chunks, so the present lies a little past the newest of them.
                at_s = round(self.t + self.silent_s, 3)
                self.emit([ev.MarkerEvent(t=self.present_s, text=action.text, at_s=at_s, stream=by or "API")])
            case actions.SetStageAlerts() if self.state.ended:
                raise InputError("Stage alerts last for one night, and this one has ended. Start the next night first.")
            case actions.SetStageAlerts():
                self.emit([ev.StageAlertsEvent(t=self.present_s, alerts=action.alerts, by=by)])
            case actions.Sleeper():
                self.emit([ev.SleeperEvent(t=self.present_s, code=action.code, by=by)])
        self._update_monitor()

    def acknowledge(self, alarm_id: str, by: str | None) -> bool:
        if self.state.ended:
            return False
        self._update_monitor()
        found = self.monitor.alarms.acknowledge(alarm_id, by)
        self.emit(self.monitor.drain())
        return found

    # The service's own alarms, which no pause silences

    def acknowledge_service_alarm(self, alarm_id: str, by: str | None) -> bool:
        with self._journal_lock:
            return self._service_alarms is not None and self._service_alarms.acknowledge(alarm_id, by)

    def supervise(self, facts: Facts, elapsed_s: float) -> None:
        with self._journal_lock:
            if self._service_alarms:
                self._service_alarms.advance(self.t, elapsed_s)
                self._service_alarms.observe(facts)

    # The record

    def emit(self, events: list[ev.Event], block: Block | None = None) -> list[ev.Event]:
        """Number events, and hand them to the recorder with the samples that they came from."""
        if not events:
            if block:
                self._setup.recorder.add(self.spool, [], block)
            return []
        with self._journal_lock:
            stamped = self._journal.stamp(events, self._clock.now())
            for event in stamped:
                self._note(event)
            if any(isinstance(event, ev.StageEvent) for event in events):
                memory = {name: array.tolist() for name, array in self.monitor.stager.memory().items()}
                self.spool.checkpoint = Checkpoint(stager=encodable(self._setup.config.stager), memory=memory)
            self._setup.recorder.add(self.spool, stamped, block)
        return stamped

    def _emit_one(self, event: ev.Event) -> None:
        self.emit([event])

    def _note(self, event: ev.Event) -> None:
        self.state.add(event)
        self.past.add(event)
        if isinstance(event, ev.StageAlertsEvent):
            self.stage_alerts.set_rules(event.alerts)

    def _header(self, *, simulated: bool = False) -> Header:
        config = self._setup.config
        return Header(
            id=self.id,
            bed=config.bed_name,
            started=self._clock.now(),
            simulated=simulated or config.simulated,
            software=f"hypnowatch {__version__}",
            settings={"bed": config.model_dump(mode="json"), "alarms": self._setup.rules.model_dump(mode="json")},
        )

    def _withdrawn(self, alarm: ev.AlarmEvent) -> ev.AlarmEvent:
        closing = {"t": self.t, "state": "cleared", "until": round(max(self.t, alarm.since), 3), "withdrawn": True}
        unset = dict.fromkeys(("hint", "repeat", "paused", "by"))
        return alarm.model_copy(update=closing | unset | {"message": "The night has ended."})

    def _age_s(self, time: datetime) -> float:
        return max((self._clock.now() - time).total_seconds(), 0.0)

    def _pause(self, duration_s: float, by: str | None) -> None:
        self.emit([ev.PauseEvent(t=self.present_s, duration_s=duration_s, by=by)])
        self._pause_ends_at_s = self._clock.elapsed_s() + duration_s

    def _mark_out_of_bed(self, action: actions.OutOfBed, by: str | None) -> None:
        is_out = self.state.out_of_bed is not None
        with self._journal_lock:  # so that nothing comes between the two events
            if is_out != (action.state == "out"):
                self.emit([ev.OutOfBedEvent(t=self.present_s, state=action.state, by=by)])
            if action.state == "out":
                self._pause(action.duration_s, by)
            elif is_out and self.state.pause:
                self._pause(0, by)

    def _use_lead(self, action: actions.UseLead, by: str | None) -> None:
        known = self.state.unused.union(self.monitor.lead_states())
        if self.state.ended or action.channel not in known:
            raise NotFoundError("The bed has no lead with that label. GET /api/v1/beds lists them.")
        self.emit([ev.LeadEvent(t=self.present_s, channel=action.channel, used=action.used, by=by)])

    # The monitor

    def _watch(self, chunk: Chunk) -> list[ev.Event]:
        with self._watching():
            return self.stage_alerts.add_to(self.monitor.feed(chunk))

    def _hold(self, chunk: Chunk) -> bool:
        try:
            return not self._monitor_is_broken and self._held.hold(chunk, self.monitor)
        except Exception:
            self._held.release()  # the next monitor begins after these
            self._monitor_is_broken = True
            raise

    def _still_postponed(self) -> _Postponed | None:
        if self._postponed and self._setup.has_kernels():
            self._catch_up()
        return self._postponed

    def _catch_up(self) -> None:
        if (postponed := self._postponed) is None:
            return
        try:
            if postponed.replay:
                postponed.replay()
        except Exception:
            log.exception("%s: the last half minute cannot be processed again. The night goes on.", self.id)
        try:
            for chunk in postponed.chunks:
                self.emit(self._watch(chunk))
        finally:
            self._postponed = None

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Use the monitor. One that raises is not trusted again, and a fresh one takes over at the next use."""
        try:
            self._update_monitor()
            yield
        except Exception:
            self._monitor_is_broken = True
            raise

    def _update_monitor(self) -> None:
        """Give the monitor what was held back, and tell it what staff have decided."""
        if self.state.ended:
            return
        self.watch_held()
        if self._monitor_is_broken:
            self._rebuild_monitor(None, [], t=self.t)
        if (out := self.state.out_of_bed) and self.past.has_slept_since(out.t):  # and staff forgot to say so
            self._mark_out_of_bed(actions.OutOfBed(action="out_of_bed", state="back"), by=None)
        if self.state.pause and not self.paused_s:
            self._pause(0, by=None)
        self.monitor.mark_unused(self.state.unused)
        self.monitor.set_paused(self.state.pause is not None)
        self.emit(self.monitor.drain())

    def _new_monitor(self, stager_memory: Mapping[str, Floats] | None) -> Monitor:
        setup = self._setup
        return Monitor(setup.config, setup.rules, night=self.id, stager=setup.new_stager(stager_memory))

    def _rebuild_monitor(
        self, stager_memory: Mapping[str, Floats] | None, blocks: Iterable[Block], *, t: float
    ) -> None:
        monitor = self._new_monitor(stager_memory)
        monitor.mark_unused(self.state.unused)
        monitor.set_paused(self.paused_s > 0)
        with self._journal_lock:
            events = monitor.resume(self.past, t=t, since=as_chunks(blocks, self.past.epochs * EPOCH_S))
        self.monitor = monitor
        self._monitor_is_broken = False
        self.emit(events)

    def _restore_service_alarms(self) -> None:
        with self._journal_lock:
            if self._service_alarms:
                self._service_alarms.t = self.t
                self._service_alarms.restore(self.past.service_alarms, ids_above=self.past.ids_above)

    def _memory_in(self, checkpoint: Checkpoint | None) -> dict[str, Floats] | None:
        """What the stager remembered of the night, unless the model has been changed since."""
        if checkpoint is None or checkpoint.stager != encodable(self._setup.config.stager):
            return None
        return {name: np.array(values, dtype=np.float64) for name, values in checkpoint.memory.items()}
