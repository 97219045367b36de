"""One bed, night after night: it takes chunks from its source and gives them to the current night."""

import logging
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from hypnowatch.analysis.stagers import LIVE_TIMEOUT_S, open_model
from hypnowatch.config.loading import BedConfig, Config
from hypnowatch.core.actions import Action, TurnNight
from hypnowatch.core.advice import without_advice
from hypnowatch.core.alarms import Facts, Fault, Finding, Health, Phase, Subject, Unwatched, Urgency
from hypnowatch.core.journal import encodable
from hypnowatch.core.signalpath import SignalPath
from hypnowatch.core.signals import Chunk, SourceMemory
from hypnowatch.core.stagers import NoStager, code_named_by
from hypnowatch.errors import UnreachableError
from hypnowatch.events import Event, MarkerEvent, NoticeEvent
from hypnowatch.live.bus import EventBus
from hypnowatch.live.clock import Clock
from hypnowatch.live.continuity import Continuity
from hypnowatch.live.experiments import on_lsl_clock
from hypnowatch.live.leftover import Leftover, find_leftover
from hypnowatch.live.night import BedSetup, NewStager, Night
from hypnowatch.live.succession import Succession
from hypnowatch.live.vitals import LAGGING_S, Vitals
from hypnowatch.sources.base import LearningSource, Notify, Source
from hypnowatch.sources.opening import open_source
from hypnowatch.status import BedStatus, LeadStatus
from hypnowatch.store.folder import DataFolder
from hypnowatch.store.recorder import Recorder
from hypnowatch_models.errors import ModelError

if TYPE_CHECKING:
    from hypnowatch.live.ocular import OcularWorker

READ_TIMEOUT_S = 0.1
SHORTEST_REST_S = 0.025
WAITING_REST_S = 0.2
_CHUNKS_A_VISIT = 4
_WORK_AHEAD_SHARE = 0.15
REOPEN_AFTER_S = 1.0
LONGEST_PREPARATION_S = 120.0
"""Compiling the kernels takes under half a minute, or several times that on a slow or busy computer."""
_LOG_FAILURES_EVERY_S = 60.0
_MOST_EARLY_NOTICES = 20
RESTARTED = "hypnowatch was restarted."
_IN_STANDBY = "The night has ended, and nothing is recorded or watched. Start the next night when the sleeper is ready."
_PREPARING = "Recording, but the leads are not watched yet. After an install or an upgrade that can take a minute."
_STILL_PREPARING = "hypnowatch is still starting, so the leads are not watched: close other programs, or restart it."
_UNWATCHED_IN_STANDBY = Unwatched("The bed is in standby.")
_STALLED = Subject(kind="stalled")
_LAGGING = Subject(kind="lagging")
_RECORDING_STOPPED = Subject(kind="recording_stopped")
_DISK_LOW = Subject(kind="disk_low")
log = logging.getLogger(__name__)

OpenSource = Callable[[BedConfig, Notify, SourceMemory | None], Source]


class Bed:
    def __init__(
        self,
        config: BedConfig,
        site: Config,
        folder: DataFolder,
        bus: EventBus,
        *,
        spool_bytes: int,
        clock: Clock | None = None,
        open_source: OpenSource = open_source,
        resumed_because: str = RESTARTED,
        has_kernels: Callable[[], bool] = lambda: True,
    ) -> None:
        self.name = config.bed_name
        self.config = config
        self.lock = threading.RLock()
        self._bus = bus
        self._clock = clock or Clock()
        self._open_source = open_source
        self.vitals = Vitals(self._clock.running_s)
        self._continuity = Continuity(self._clock)
        self._early_notices: list[str] = []
        self._simulated = config.simulated
        self._checked_at_s = self._clock.elapsed_s()
        self._began_s = self._clock.running_s()
        self._most_unwatched_bytes = spool_bytes
        self._source: Source | None = None
        self._log_source_from_s = 0.0
        self._claim = folder.claim(self.name)
        try:
            self.recorder = Recorder(
                bus.publish,
                unstored=folder.unstored_events(self.name),
                duty=folder.duty(self.name),
                now_s=self._clock.running_s,
                most_bytes=spool_bytes,
            )
            leftover = find_leftover(folder, self.name, self._clock)
            self.new_stager = self._load_model(leftover, site.nights.new_after_s)
            self.ocular = self._ocular_worker()
            setup = BedSetup(
                config=config,
                rules=site.alarms,
                new_stager=self.new_stager,
                folder=folder,
                recorder=self.recorder,
                clock=self._clock,
                has_kernels=has_kernels,
            )
            self._nights = Succession(setup, site.nights, bus, leftover)
            self._nights.catch_up(resumed_because)
            self._source = self._connect()
        except BaseException:
            self.release()
            raise

    @property
    def night(self) -> Night:
        return self._nights.current

    @property
    def overdue(self) -> bool:
        """Whether it has waited too long for its first sample, and nobody has answered for that."""
        state = self.night.state
        phases = [Phase.of(alarm) for alarm in list(state.open_alarms.values()) if alarm.kind == "signal_lost"]
        return state.started is None and Phase.RINGING in phases

    @property
    def can_share_thread(self) -> bool:
        """Only LSL keeps what arrives meanwhile. Other streams are timed by their arrival, and users' code may wait."""
        config = self.config
        is_timed = config.detect or config.lsl_extra or config.lsl_markers
        return bool(config.lsl) and not is_timed and not code_named_by(config.stager)

    def begin(self) -> None:
        """From here on, it is an alarm if the bed is not run."""
        self._checked_at_s = self._clock.elapsed_s()
        self.vitals.note()

    def run_alone(self) -> float:
        """Wait a moment for samples, on a thread of the bed's own. Return how long to rest then."""
        if self._is_full():
            self.take(None)
            return READ_TIMEOUT_S
        return 0.0 if self.step() else REOPEN_AFTER_S

    def run_shared(self, *, is_crowded: bool = False) -> float:
        """Take what has come, without waiting. Return how long the bed can be left without making an alarm late."""
        if self._is_full():
            self.take(None)
            return READ_TIMEOUT_S
        chunk = self._read(timeout_s=0.0)
        self.take(chunk, may_hold=is_crowded)
        if chunk is None:
            return self._rest_without_samples_s()
        for _ in range(_CHUNKS_A_VISIT - 1):
            if (chunk := self._read(timeout_s=0.0)) is None:
                self.vitals.note_drained()
                if not is_crowded:
                    self._work_ahead()
                return self._rest_after_samples_s()
            self.take(chunk, may_hold=is_crowded)
        return 0.0

    def step(self) -> bool:
        """Wait for a chunk and take it. Return whether the source works: if it goes on failing, the signal is lost."""
        self.take(self._read(timeout_s=READ_TIMEOUT_S))
        return self._source is not None

    def close_source(self) -> None:
        if self._source:
            self._source.close()

    def take(self, chunk: Chunk | None, *, may_hold: bool = False) -> None:
        """A chunk has come, or nothing has."""
        with self.lock:
            now_s = self._clock.elapsed_s()
            waited_s = now_s - self._checked_at_s
            self._checked_at_s = now_s
            if chunk is not None and len(chunk.samples):
                self._take_samples(self._continuity.add_missed_gap(chunk), may_hold=may_hold)
                return
            with self._surviving():
                if not self.night.state.ended:
                    self.night.wait(waited_s, news=chunk)
                if chunk is not None:
                    self._record_markers(self.night, chunk)
            with self._surviving():
                self._nights.after_silence()
                if not self.night.recording and isinstance(self._source, LearningSource):
                    self._source.forget()  # the next sleeper may wear another device
            self.vitals.note()

    def path(self) -> SignalPath | None:
        night = self.night
        return night.monitor.path if night.recording else None

    def finish(self) -> None:
        """The process is about to end, and the recorder has had its last chance."""
        if held_s := round(self.recorder.held_s()):
            message = f"hypnowatch was stopped while the disk was failing, so the last {held_s} s of signal are lost."
            log.error("%s: %s", self.name, message)
            self.night.emit([NoticeEvent(t=self.night.t, message=message)])
        self.recorder.send_all()

    def release(self) -> None:
        """Let another service record this bed."""
        self._claim.close()

    def act(self, action: Action, by: str | None) -> None:
        with self.reached():
            if not isinstance(action, TurnNight):
                self.night.act(action, by)
            elif action.action == "end_night":
                self._nights.end_night(by)
            else:
                self._nights.next_night(by)

    def acknowledge(self, alarm_id: str, by: str | None) -> bool:
        if self.night.acknowledge_service_alarm(alarm_id, by):
            return True
        with self.reached():
            return self.night.acknowledge(alarm_id, by)

    @contextmanager
    def reached(self) -> Iterator[None]:
        """Hold the bed's lock, without hanging along with a bed that is stuck."""
        if not self.lock.acquire(timeout=3.0):
            raise UnreachableError("The bed's processing has stopped, so nothing was done. Restart hypnowatch.")
        try:
            with self._surviving():
                self.night.watch_held()  # those samples came before whatever is done now
            yield
        finally:
            self.lock.release()

    def notice(self, message: str) -> None:
        log.info("%s: %s", self.name, message)
        with self.lock:
            if self.night.recording:
                self.night.emit([NoticeEvent(t=self.night.present_s, message=without_advice(message))])
            elif message != self._trouble():  # what is awaited shows in the status, and is no part of a night
                self._early_notices = [*self._early_notices[-_MOST_EARLY_NOTICES:], without_advice(message)]

    def supervise(self, elapsed_s: float, *, disk_space: Finding) -> None:
        """Raise and clear the alarms about the service itself. Called from another thread than the bed's."""
        # What is not yet stored must still be saved, and only a bed that runs can leave standby. The rest can wait.
        is_in_standby = self.night.state.standby
        findings = {
            _STALLED: self._processing_finding(),
            _LAGGING: _UNWATCHED_IN_STANDBY if is_in_standby else self._lag_finding(),
            _RECORDING_STOPPED: self._recording_finding(),
            _DISK_LOW: _UNWATCHED_IN_STANDBY if is_in_standby else disk_space,
        }
        self.night.supervise(Facts(findings), elapsed_s)
        self.recorder.send_overdue()

    def status(self) -> BedStatus:
        night = self.night
        published = self._bus.log(self.name).state
        block = night.last_block
        state = self._state(night)
        is_live = state == "live"
        known = {lead.label: lead for lead in night.monitor.lead_statuses()} if is_live else {}
        leads = [block.layout.channels[column] for column in block.layout.leads] if block else []
        return BedStatus(
            name=self.name,
            state=state,
            message=night.monitor.hint if is_live else self._why_not_live(night),
            standby=night.state.standby,
            simulated=self._simulated,
            night=published.night,
            started=published.started,
            ended=published.ended,
            sleeper=published.sleeper,
            lights_off=published.lights_off,
            out_of_bed=night.recording and published.out_of_bed is not None,
            stage_alerts=night.stage_alerts.rules,
            paused_s=0.0 if night.state.ended else round(night.paused_s, 1),
            seq=published.seq,
            t=night.t if night.recording else 0.0,
            rate_hz=block.layout.rate_hz if block else None,
            channels=[known.get(c.label) or LeadStatus(label=c.label, role=c.role, state="unknown") for c in leads],
            stage=published.stage if is_live else None,
            alarms=list(published.open_alarms.values()),
            flow=self.vitals.flow(),
        )

    def _is_full(self) -> bool:
        """Whether a fast replay has outrun the compiler. Its source can hold the rest."""
        return self.night.unwatched_bytes > self._most_unwatched_bytes

    def _read(self, *, timeout_s: float) -> Chunk | None:
        try:
            self._source = self._source or self._connect()
            chunk = self._source.read(timeout_s=timeout_s)
        except Exception:
            self._drop_source()
            return None
        return on_lsl_clock(chunk) if chunk is not None and self.config.markers and self.config.detect else chunk

    def _work_ahead(self) -> None:
        """Beds that began together end their epochs together, so each does a part of that work at times of its own."""
        if random.random() < _WORK_AHEAD_SHARE:
            with self.lock, self._surviving():
                self.night.work_ahead()

    def _rest_after_samples_s(self) -> float:
        with self.lock:
            if not self.night.recording or self.night.is_preparing:
                return WAITING_REST_S
            return max(self.night.earliest_flat_s(), SHORTEST_REST_S)

    def _rest_without_samples_s(self) -> float:
        """The longer samples stay away, the less likely they are to come in the next moment."""
        if self._source is None:
            return REOPEN_AFTER_S
        if not self.night.recording:
            return WAITING_REST_S
        return min(max(self.night.silent_s / 8, SHORTEST_REST_S), WAITING_REST_S)

    def _state(self, night: Night) -> Literal["waiting", "live", "lost"]:
        if not night.recording or night.is_preparing:
            return "waiting"
        is_heard = self.vitals.sample_at_s is not None and not night.monitor.lost
        return "live" if is_heard and not self.vitals.stalled else "lost"

    def _why_not_live(self, night: Night) -> str | None:
        if night.state.standby:
            return _IN_STANDBY
        if trouble := self._trouble():
            return encodable(trouble)
        return _PREPARING if night.is_preparing and night.recording else None

    def _processing_finding(self) -> Finding:
        if self.vitals.stalled:
            message = "Processing has stopped, so this bed is not watched: restart hypnowatch."
            return Fault("stalled", message, Urgency.AT_ONCE)
        return Health.UNKNOWN if self.vitals.looped_at_s is None else Health.GOOD

    def _lag_finding(self) -> Finding:
        if self.vitals.stalled or self.vitals.looped_at_s is None:
            return Health.UNKNOWN
        if self.night.is_preparing:
            is_overdue = self._clock.running_s() - self._began_s > LONGEST_PREPARATION_S
            return Fault("lagging", _STILL_PREPARING) if is_overdue else Health.UNKNOWN
        if self.vitals.lag_s > LAGGING_S:
            return Fault("lagging", "This computer cannot keep up, so alarms are late: close other programs.")
        return Health.GOOD

    def _recording_finding(self) -> Finding:
        if failure := self.recorder.failure:
            message = f"Recording has stopped ({failure}): free some space or check the disk."
            return Fault("recording_stopped", message, Urgency.AT_ONCE)
        return Health.GOOD if self.recorder.has_tried else Health.UNKNOWN

    def _take_samples(self, chunk: Chunk, *, may_hold: bool) -> None:
        self._simulated = self.config.simulated or chunk.simulated
        with self._surviving():
            self._nights.before_samples(chunk)
        with self._surviving():
            self._feed(self.night, chunk, may_hold=may_hold)
        with self._surviving():
            self._record_markers(self.night, chunk)
        count = len(chunk.samples)
        self.vitals.note(samples=count, signal_s=count / chunk.layout.rate_hz, gap_s=chunk.gap_s)

    def _feed(self, night: Night, chunk: Chunk, *, may_hold: bool) -> None:
        if not night.recording:
            return
        if night.t == 0 and chunk.gap_s:
            chunk = replace(chunk, gap_s=0.0)  # a night begins with its first sample
        night.feed(chunk, may_hold=may_hold)
        if self._early_notices:
            night.emit([NoticeEvent(t=night.t, message=message) for message in self._early_notices])
            self._early_notices = []

    def _record_markers(self, night: Night, chunk: Chunk) -> None:
        if not (chunk.markers and night.recording):
            return
        rate_hz = chunk.layout.rate_hz
        events: list[Event] = []
        for marker in chunk.markers:
            sample = round((night.t + marker.after_end_s) * rate_hz)
            if sample >= 0:  # or it is from before the night began
                events.append(MarkerEvent(t=night.t, text=marker.text, at_s=sample / rate_hz, stream=marker.stream))
        night.emit(events)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """An exception is the urgent alarm ``stalled``, and the loop goes on."""
        try:
            yield
        except Exception:
            if not self.vitals.failed_within(_LOG_FAILURES_EVERY_S):
                log.exception("%s: processing failed", self.name)
            self.vitals.note_failure()

    def _connect(self) -> Source:
        night = self.night
        self._continuity.restarted_after(night.last_block)
        memory = night.spool.source_memory if night.recording else None
        return self._open_source(self.config, self.notice, memory or None)

    def _drop_source(self) -> None:
        now_s = self._clock.running_s()
        if now_s >= self._log_source_from_s:
            log.exception("%s: the source failed, and is opened again", self.name)
        self._log_source_from_s = now_s + _LOG_FAILURES_EVERY_S
        source = self._source
        self._source = None
        if source:
            with suppress(Exception):
                source.close()

    def _trouble(self) -> str | None:
        source = self._source
        return source.trouble if source else None

    def _load_model(self, leftover: Leftover | None, new_after_s: float) -> NewStager:
        """Once, so that no later night depends on its file."""
        try:
            return open_model(self.config.stager, timeout_s=LIVE_TIMEOUT_S).stager
        except ModelError as error:
            in_mid_night = leftover and leftover.state.started and not leftover.state.ended
            if not (leftover and in_mid_night and leftover.silent_s < new_after_s):
                raise
            # Nobody may be at the terminal to read a refusal, and the leads can still be watched and recorded.
            log.error("%s: %s The night goes on without stages.", self.name, error)
            return lambda _: NoStager("the stager's file cannot be read")

    def _ocular_worker(self) -> "OcularWorker | None":
        if not self.config.ocular:
            return None
        from hypnowatch.live.ocular import OcularWorker

        def emit(event: Event) -> None:
            with self.lock:
                if self.night.recording:
                    self.night.emit([event.model_copy(update={"t": self.night.t})])

        return OcularWorker(self.config, lock=self.lock, path=self.path, emit=emit, notify=self.notice)
