"""One night of one bed: its monitor, what staff did, and the record of both."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from hypnowatch import __version__
from hypnowatch import events as ev
from hypnowatch.config.loading import BedConfig
from hypnowatch.core import actions
from hypnowatch.core.alarms import AlarmRules, AlarmTracker
from hypnowatch.core.journal import Journal
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.nightstate import NightState
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import NotFoundError
from hypnowatch.live.experiments import StageTimer
from hypnowatch.sources import clocks
from hypnowatch.store.folder import DataFolder
from hypnowatch.store.format import Block, Checkpoint, Header
from hypnowatch.store.reader import StoredNight
from hypnowatch.store.recorder import Recorder
from hypnowatch.store.writer import NightWriter
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.staging import EPOCH_S, Stager

log = logging.getLogger(__name__)


class Night:
    """The bed's lock guards every method but ``supervise``, which has to work while the bed's thread is stuck."""

    def __init__(
        self, night_id: str, config: BedConfig, rules: AlarmRules, folder: DataFolder, recorder: Recorder
    ) -> None:
        self.id = night_id
        self.state = NightState(night_id)
        self.monitor = Monitor(config, rules, night=night_id)
        self.spool = recorder.new_spool()
        self.last_block: Block | None = None
        self.failed_at_s: float | None = None
        """When the monitor last raised an exception."""
        self._config, self._rules, self._folder, self._recorder = config, rules, folder, recorder
        self._journal = Journal(bed=config.bed_name, night=night_id)
        self._journal_lock = threading.RLock()
        self._alarm_events: dict[str, ev.AlarmEvent] = {}
        self._upkeep = AlarmTracker(rules, id_prefix=f"{night_id}-service", emit=lambda event: self.emit([event]))
        self._stage_timer = StageTimer(config.stage_alert)
        self._resume_at_s: float | None = None

    @property
    def t(self) -> float:
        return self.last_block.end_s if self.last_block else 0.0

    @property
    def paused_s(self) -> float:
        return max(self._resume_at_s - clocks.elapsed_s(), 0.0) if self._resume_at_s else 0.0

    def restore(self, stored: StoredNight, earlier: list[ev.Event]) -> None:
        """Carry on where an earlier process left off."""
        self.spool.writer, self.last_block = NightWriter(stored.path), stored.last_block()
        for event in earlier:
            self._note(event)
        self._journal.seq, self._upkeep.t = self.state.seq, self.t
        self._upkeep.restore(self._alarm_events.values())
        self._stage_timer.add_alerts(earlier)
        self._rebuild_monitor(self._stager_from(stored.checkpoint()), stored.blocks(self._epochs * EPOCH_S))
        if (pause := self.state.pause) and pause.time:
            left_s = pause.duration_s - max((clocks.now() - pause.time).total_seconds(), 0)
            self._resume_at_s = clocks.elapsed_s() + left_s
            self._silence()

    def feed(self, chunk: Chunk) -> None:
        if self.spool.writer is None:
            self._begin(simulated=self._config.simulated or chunk.simulated)
        rate_hz = chunk.layout.rate_hz
        start = int(self.t * rate_hz + 1e-6) + round(chunk.gap_s * rate_hz)
        block = Block(chunk.layout, start, chunk.samples, time.time(), chunk.stamp_s)
        events: list[ev.Event] = []
        try:
            if self.monitor.path is None:  # a rebuilt monitor stands at the end of the last staged epoch
                chunk = replace(chunk, gap_s=block.start_s - self.monitor.t)
            events = self.monitor.feed(chunk)
        except Exception:
            # The samples are still recorded, an alarm is raised, and a fresh monitor takes the next chunk.
            if self.failed_at_s is None or time.monotonic() - self.failed_at_s > 60:
                log.exception("%s: processing failed", self._config.bed_name)
            self.failed_at_s = time.monotonic()
            self._rebuild_monitor(None, [])
        self.last_block = block
        self.emit(self._stage_timer.add_alerts(events), block)

    def wait(self, elapsed_s: float, *, news: Chunk | None = None) -> None:
        """No samples came. A device may still have said, in a chunk without any, which of its leads are off."""
        if news and self.monitor.path and news.layout == self.monitor.path.layout:
            self.emit(self.monitor.feed(replace(news, gap_s=0.0)))
        self.emit(self.monitor.wait(elapsed_s))

    def end_pause_if_due(self) -> None:
        if self._resume_at_s is not None and not self.paused_s:
            self._pause(0, None)

    def act(self, action: actions.Action, by: str | None) -> None:
        match action:
            case actions.Pause():
                self._pause(action.duration_s, by)
            case actions.UseLead():
                if action.channel not in {*self.monitor.lead_states(), *self.state.unused}:
                    raise NotFoundError("The bed has no lead with that label. GET /api/v1/beds lists them.")
                self.use_lead(action.channel, used=action.used, by=by)
            case actions.Lights():
                self.emit([ev.LightsEvent(t=self.t, state=action.state, by=by)])
            case actions.Note():
                self.emit([ev.NoteEvent(t=self.t, text=action.text, by=by)])
            case actions.Sleeper():
                self.emit([ev.SleeperEvent(t=self.t, code=action.code, by=by)])

    def use_lead(self, channel: str, *, used: bool, by: str | None = None) -> None:
        self.emit([ev.LeadEvent(t=self.t, channel=channel, used=used, by=by)])
        self.monitor.mark_unused(self.state.unused)
        self.emit(self.monitor.drain())

    def acknowledge(self, alarm_id: str, by: str | None) -> bool:
        found = self.monitor.alarms.acknowledge(alarm_id, by)
        self.emit(self.monitor.drain())
        return found

    def acknowledge_upkeep(self, alarm_id: str, by: str | None) -> bool:
        with self._journal_lock:
            return self._upkeep.acknowledge(alarm_id, by)

    def supervise(self, faults: Mapping[str, str | None], elapsed_s: float) -> None:
        """Raise and clear the alarms about the service itself. No pause silences these."""
        with self._journal_lock:
            if self.spool.finished:
                return
            self._upkeep.advance(self.t, elapsed_s)
            for kind, message in faults.items():
                if message:
                    self._upkeep.fault(kind, message, urgent=kind in ("stalled", "recording_stopped"))
                else:
                    self._upkeep.mend(kind)

    def end(self, why: str, by: str | None = None) -> None:
        self.monitor.alarms.advance(self.monitor.t)
        self.monitor.alarms.withdraw("The night has ended.", lambda _: True)
        with self._journal_lock:
            self._upkeep.withdraw("The night has ended.", lambda _: True)
            self.emit([*self.monitor.drain(), ev.NightEvent(t=self.t, state="ended", message=why, by=by)])
            self.spool.finished = True

    def emit(self, events: list[ev.Event], block: Block | None = None) -> None:
        """Number events, and hand them to the recorder with the samples that they came from."""
        if not events:
            if block:
                self._recorder.add(self.spool, [], block)
            return
        checkpoint = None
        if any(isinstance(event, ev.StageEvent) for event in events):
            memory = {name: array.tolist() for name, array in self.monitor.stager.memory().items()}
            checkpoint = Checkpoint(stager=self._config.stager, memory=memory)
        with self._journal_lock:
            stamped = self._journal.stamp(events, clocks.now())
            for event in stamped:
                self._note(event)
            self._recorder.add(self.spool, stamped, block, checkpoint)

    @property
    def _epochs(self) -> int:
        return self.state.stage.epoch + 1 if self.state.stage else 0

    def _note(self, event: ev.Event) -> None:
        self.state.add(event)
        if isinstance(event, ev.AlarmEvent):
            self._alarm_events[event.id] = event

    def _begin(self, *, simulated: bool) -> None:
        config, started = self._config, clocks.now()
        settings = {"bed": config.model_dump(mode="json"), "alarms": self._rules.model_dump(mode="json")}
        header = Header(
            id=self.id,
            bed=config.bed_name,
            started=started,
            simulated=simulated,
            software=f"hypnowatch {__version__}",
            settings=settings,
        )
        self.spool.writer = NightWriter(self._folder.new_path(self.id, started), header)
        self.emit([ev.NightEvent(t=0, state="started")])

    def _pause(self, duration_s: float, by: str | None) -> None:
        self.emit([ev.PauseEvent(t=self.t, duration_s=duration_s, by=by)])
        if duration_s:
            self._resume_at_s = clocks.elapsed_s() + duration_s
            self._silence(by)
        elif self._resume_at_s is not None:
            self._resume_at_s = None
            self.monitor.alarms.resume()
            self.emit(self.monitor.drain())

    def _silence(self, by: str | None = None) -> None:
        self.monitor.alarms.pause(by)
        self.emit(self.monitor.drain())

    def _stager_from(self, checkpoint: Checkpoint | None) -> Stager | None:
        """A stager that remembers the night, unless the model has been changed since."""
        if checkpoint is None or checkpoint.stager != self._config.stager:
            return None
        memory = {name: np.array(values, dtype=np.float64) for name, values in checkpoint.memory.items()}
        return load_model(self._config.stager).stager(memory)

    def _rebuild_monitor(self, stager: Stager | None, blocks: Iterable[Block]) -> None:
        self.monitor = Monitor(self._config, self._rules, night=self.id, stager=stager)
        self.monitor.mark_unused(self.state.unused)
        since = _as_chunks(blocks, self._epochs * EPOCH_S)
        with self._journal_lock:
            alarms = list(self._alarm_events.values())
        self.emit(self.monitor.resume(epochs=self._epochs, since=since, alarms=alarms))
        if self.paused_s:
            self._silence()


def _as_chunks(blocks: Iterable[Block], t: float) -> Iterator[Chunk]:
    for block in blocks:
        rate_hz = block.layout.rate_hz
        yield Chunk(block.layout, block.samples, max(block.start - int(t * rate_hz + 1e-6), 0) / rate_hz)
        t = block.end_s
