"""One bed, night after night: a thread takes chunks from its source and gives them to the current night."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING

from hypnowatch.config.loading import BedConfig, Config
from hypnowatch.core.actions import Action, TurnNight
from hypnowatch.core.signalpath import SignalPath
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError, UnreachableError
from hypnowatch.events import Event, NightEvent, NoticeEvent
from hypnowatch.live.bus import EventBus
from hypnowatch.live.continuity import Continuity
from hypnowatch.live.night import Night
from hypnowatch.live.vitals import LAGGING_S, Vitals
from hypnowatch.sources import clocks
from hypnowatch.sources.opening import open_source
from hypnowatch.status import BedStatus, LeadStatus
from hypnowatch.store.folder import DataFolder
from hypnowatch.store.recorder import Recorder

if TYPE_CHECKING:
    from hypnowatch.live.ocular import OcularWorker

READ_TIMEOUT_S = 0.1
SHORTEST_NIGHT = timedelta(hours=1)
"""A night that began less than this before the time of turning over is not cut there."""
BREAK_S = 60.0
"""After staff end a night, signal that returns from a break this long begins the next."""
_OFF_DUTY = "The night has ended, and nothing is recorded or watched. Start the next night when the sleeper is ready."
log = logging.getLogger(__name__)


class Bed:
    def __init__(self, config: BedConfig, site: Config, folder: DataFolder, bus: EventBus, *, spool_bytes: int) -> None:
        self.name, self.config = config.bed_name, config
        self.lock = threading.RLock()
        self.vitals = Vitals()
        self.recorder = Recorder(bus.publish, most_bytes=spool_bytes)
        self._site, self._folder, self._bus = site, folder, bus
        self._source = open_source(config, self.notice)
        self._claim = folder.claim(self.name)
        self._continuity = Continuity()
        self._early_notices: list[Event] = []
        self._heard_at_s = self._checked_at_s = clocks.elapsed_s()
        self._turn_at_s: float | None = None
        self._off_duty_until_s: float | None = None
        self._source_failed = self._simulated = False
        self.ocular = self._ocular_worker()
        self.night = self._last_night() or self._first_night()

    def run(self, stop: threading.Event) -> None:
        self._checked_at_s = clocks.elapsed_s()
        while not stop.is_set():
            try:
                chunk = self._source.read(timeout_s=READ_TIMEOUT_S)
                self._source_failed = False
            except Exception:
                if not self._source_failed:
                    log.exception("%s: the source failed", self.name)
                chunk, self._source_failed = None, True  # which raises signal_lost if it goes on
                self._source.close()
                self._source = open_source(self.config, self.notice)
                self._continuity.restarted_after(self.night.last_block)
                stop.wait(1.0)
            with self.lock:
                self.take(chunk)
        self._source.close()

    def path(self) -> SignalPath | None:
        return self.night.monitor.path

    def release(self) -> None:
        """Let another service record this bed."""
        self._claim.release()

    def take(self, chunk: Chunk | None) -> None:
        """One turn of the loop: a chunk has come, or nothing has."""
        now_s = clocks.elapsed_s()
        waited_s, self._checked_at_s = now_s - self._checked_at_s, now_s
        self.night.end_pause_if_due()
        if chunk is not None and len(chunk.samples):
            chunk = self._continuity.mend(chunk)
            self._feed(chunk, absent_s=max(chunk.gap_s, now_s - self._heard_at_s))
            self._heard_at_s, self._simulated = now_s, chunk.simulated
            count = len(chunk.samples)
            self.vitals.note(samples=count, signal_s=count / chunk.layout.rate_hz, gap_s=chunk.gap_s)
            return
        if self.night.last_block:
            self.night.wait(waited_s, news=chunk)
            if now_s - self._heard_at_s >= self._site.nights.new_after_s:
                self._turn_night("There was no signal for a long time.")
        self.vitals.note()

    def act(self, action: Action, by: str | None) -> None:
        with self.reached():
            if not isinstance(action, TurnNight):
                self.night.act(action, by)
                return
            if self.night.last_block:
                self._turn_night("Staff ended it.", by)
            off_duty = action.action == "end_night"
            self._off_duty_until_s = clocks.elapsed_s() + self._site.nights.new_after_s if off_duty else None

    def acknowledge(self, alarm_id: str, by: str | None) -> bool:
        if self.night.acknowledge_upkeep(alarm_id, by):
            return True
        with self.reached():
            return self.night.acknowledge(alarm_id, by)

    @contextmanager
    def reached(self) -> Iterator[None]:
        """Hold the bed's lock, without hanging along with a bed that is stuck."""
        if not self.lock.acquire(timeout=3.0):
            raise UnreachableError("The bed's processing has stopped, so nothing was done. Restart hypnowatch.")
        try:
            yield
        finally:
            self.lock.release()

    def notice(self, message: str) -> None:
        log.info("%s: %s", self.name, message)
        with self.lock:
            if self.night.last_block:
                self.night.emit([NoticeEvent(t=self.night.t, message=message)])
            elif message != self._source.trouble:  # what is awaited shows in the status, and is no part of a night
                self._early_notices = [*self._early_notices[-20:], NoticeEvent(t=0, message=message)]

    @property
    def stalled(self) -> bool:
        failed_at_s = self.night.failed_at_s
        return self.vitals.stalled or (failed_at_s is not None and time.monotonic() - failed_at_s < 2)

    def supervise(self, elapsed_s: float, *, disk_low: str | None) -> None:
        """Called from another thread than the bed's."""
        stalled, failure, lagging = self.stalled, self.recorder.failure, self.vitals.lag_s > LAGGING_S
        faults = {
            "stalled": "Processing has stopped, so this bed is not watched: restart hypnowatch." if stalled else None,
            "lagging": "This computer cannot keep up, so alarms are late: lighten its load."
            if lagging and not stalled
            else None,
            "recording_stopped": failure and f"Recording has stopped ({failure}): free some space or check the disk.",
            "disk_low": disk_low,
        }
        self.night.supervise(faults, elapsed_s)
        self.recorder.send_overdue()

    def status(self) -> BedStatus:
        night, published = self.night, self._bus.log(self.name).state
        monitor, block = night.monitor, night.last_block
        heard = self.vitals.sample_s is not None
        live = block is not None and heard and not monitor.lost and not self.stalled
        states = monitor.lead_states() if live else {}
        leads = [block.layout.channels[column] for column in block.layout.leads] if block else []
        trouble = _OFF_DUTY if self._off_duty_until_s else self._source.trouble
        return BedStatus(
            name=self.name,
            state="live" if live else "lost" if block else "waiting",
            message=monitor.alarms.hint if live else trouble,
            simulated=self.config.simulated or self._simulated,
            night=published.night,
            started=published.started,
            ended=published.ended,
            sleeper=published.sleeper,
            lights_off=published.lights_off,
            paused_s=round(night.paused_s, 1),
            seq=published.seq,
            t=night.t,
            rate_hz=block.layout.rate_hz if block else None,
            channels=[LeadStatus(label=c.label, role=c.role, state=states.get(c.label, "unknown")) for c in leads],
            stage=published.stage if live else None,
            alarms=list(published.open_alarms.values()),
            flow=self.vitals.flow(),
        )

    def _feed(self, chunk: Chunk, *, absent_s: float) -> None:
        now_s = clocks.elapsed_s()
        if self._off_duty_until_s:
            if now_s < self._off_duty_until_s and absent_s < BREAK_S:
                return
            self._off_duty_until_s = None
        if self.night.last_block:
            if absent_s >= self._site.nights.new_after_s:
                self._turn_night("There was no signal for a long time.")
            elif self.night.spool.lost:
                self._turn_night("Its file was removed or damaged.", same_sleeper=True)
            elif self._turn_at_s is not None and now_s >= self._turn_at_s:
                self._turn_night("It was time for the next.", same_sleeper=True)
        if self.night.last_block:
            self.night.feed(chunk)
            return
        self.night.feed(replace(chunk, gap_s=0.0))
        self._plan_turn(clocks.now())
        notices, self._early_notices = self._early_notices, []
        self.night.emit([notice.model_copy(update={"t": self.night.t}) for notice in notices])

    def _turn_night(self, why: str, by: str | None = None, *, same_sleeper: bool = False) -> None:
        old = self.night
        old.end(why, by)
        self.night = self._new_night(self._folder.new_id(self.name, after=old.id))
        for channel in sorted(old.state.unused) if same_sleeper else ():
            self.night.use_lead(channel, used=False)

    def _plan_turn(self, started: datetime) -> None:
        """Kept on a clock that cannot be set, so that setting the wall clock never cuts a night."""
        if time_of_day := self._site.nights.new_at:
            turn = clocks.next_occurrence(time_of_day, started + SHORTEST_NIGHT)
            self._turn_at_s = clocks.elapsed_s() + (turn - clocks.now()).total_seconds()

    def _new_night(self, night_id: str) -> Night:
        return Night(night_id, self.config, self._site.alarms, self._folder, self.recorder)

    def _first_night(self) -> Night:
        night = self._new_night(self._folder.new_id(self.name))
        self._bus.begin(self.name, night.id)
        return night

    def _last_night(self) -> Night | None:
        """The night that an earlier process left unfinished. The loop ends it if it is too old to go on."""
        for night_id in self._folder.ids(self.name)[-1:]:
            try:
                with self._folder.open(night_id) as stored:
                    earlier, block = list(stored.events()), stored.last_block()
                    if stored.damaged:
                        raise InputError(f"The night {stored.path} is damaged. It is kept as it is.")
                    if block is None or any(isinstance(e, NightEvent) and e.state == "ended" for e in earlier):
                        return None
                    night = self._new_night(night_id)
                    self._bus.begin(self.name, night_id, earlier)
                    night.restore(stored, earlier)
            except InputError as error:
                log.warning("%s: %s A new night begins.", self.name, error)
                return None
            self._heard_at_s -= max(time.time() - block.arrived, 0.0)
            if clocks.elapsed_s() - self._heard_at_s < self._site.nights.new_after_s:
                night.emit([NightEvent(t=night.t, state="resumed", message="hypnowatch was restarted.")])
            self._continuity.restarted_after(block)
            self._plan_turn(stored.header.started)
            return night
        return None

    def _ocular_worker(self) -> "OcularWorker | None":
        if not self.config.ocular:
            return None
        from hypnowatch.live.ocular import OcularWorker

        def emit(event: Event) -> None:
            with self.lock:
                self.night.emit([event.model_copy(update={"t": self.night.t})] if self.night.last_block else [])

        return OcularWorker(self.config, lock=self.lock, path=self.path, emit=emit, notify=self.notice)
