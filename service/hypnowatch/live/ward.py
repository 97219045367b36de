"""The beds of one machine, the threads that serve them, and their stored nights."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import AbstractContextManager, ExitStack
from itertools import islice
from typing import Any, Protocol

from pydantic_core import to_json

from hypnowatch import export
from hypnowatch.config.loading import BedConfig, Config
from hypnowatch.core.actions import Action, Correction
from hypnowatch.core.history import History, SleepFigures
from hypnowatch.core.journal import Journal
from hypnowatch.core.monitor import warm_up
from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.events import CorrectionEvent, StageEvent
from hypnowatch.live.awake import KeepAwake
from hypnowatch.live.bed import Bed
from hypnowatch.live.bus import Entry, EventBus
from hypnowatch.live.diskspace import DiskSpace
from hypnowatch.live.experiments import MarkerOutlet
from hypnowatch.live.traces import TraceFollower, stored_epoch
from hypnowatch.live.vitals import STALLED_S
from hypnowatch.sources import clocks
from hypnowatch.status import BedStatus, ChannelStatus, NightSummary
from hypnowatch.store.folder import DataFolder
from hypnowatch.store.writer import NightWriter

SUPERVISE_S = 0.25
FRAME_S = 0.1
EVENTS_A_PAGE = 500
SPOOL_BYTES = 256_000_000
_COMPILING = "Compiling. This happens once, and takes a while."
log = logging.getLogger(__name__)


class UplinkHandle(Protocol):
    def running(self) -> AbstractContextManager[None]: ...

    def status(self) -> ChannelStatus: ...


class Ward:
    def __init__(self, config: Config) -> None:
        self.bus = EventBus()
        self.folder = DataFolder(config.data_dir)
        self.beds: dict[str, Bed] = {}
        self._config = config
        self._stop = threading.Event()
        self._bed_threads: list[threading.Thread] = []
        self._writer_threads: list[threading.Thread] = []
        self._attached = ExitStack()
        self._warming = threading.Lock()
        self._editing = threading.Lock()
        self._disk = DiskSpace(self.folder, min_free_gb=config.nights.min_free_gb)
        self._warm: set[tuple[str, str]] = set()
        self._supervised_s = time.monotonic()
        for bed in config.beds:
            self._admit(bed)
        self.uplink: UplinkHandle | None = None
        """To set before the start, if the beds are to be seen at a station."""

    @property
    def running(self) -> bool:
        looping = all(bed.vitals.looped_at_s and not bed.vitals.stalled for bed in list(self.beds.values()))
        return looping and time.monotonic() - self._supervised_s < STALLED_S

    @property
    def healthy(self) -> bool:
        return self.running and not any(bed.overdue for bed in list(self.beds.values()))

    def start(self, cancelled: Callable[[], bool]) -> None:
        if self.uplink:
            self._attached.enter_context(self.uplink.running())
        _spawn("disk space", lambda: self._disk.run(self._stop))
        _spawn("supervisor", self._supervise)
        for bed in self.beds.values():
            self._start(bed)

    def stop(self) -> None:
        self._stop.set()
        _join(self._bed_threads, 0.4)
        for bed in self.beds.values():
            bed.recorder.stop()
        _join(self._writer_threads, 0.8)
        for bed in self.beds.values():
            bed.finish()
        self._attached.close()
        if not any(thread.is_alive() for thread in self._writer_threads):
            for bed in self.beds.values():
                bed.release()

    def add(self, config: BedConfig) -> None:
        """Start one more bed while running."""
        with self._editing:
            if config.bed_name in self.beds:
                raise InputError("There is a bed of that name already. Choose another name.")
            self._start(self._admit(config))

    def bed(self, name: str) -> Bed:
        if name not in self.beds:
            raise NotFoundError("There is no bed of that name. GET /api/v1/beds lists them.")
        return self.beds[name]

    def links(self) -> list[ChannelStatus]:
        return [self.uplink.status()] if self.uplink else []

    def free_bytes(self) -> int | None:
        return self._disk.free_bytes

    def statuses(self) -> list[BedStatus]:
        return [bed.status() for bed in list(self.beds.values())]

    def act(self, bed: str, action: Action, by: str | None) -> None:
        self.bed(bed).act(action, by)

    def acknowledge(self, alarm_id: str, by: str | None) -> None:
        owners = [bed for bed in list(self.beds.values()) if alarm_id in bed.night.state.open_alarms]
        if not any(bed.acknowledge(alarm_id, by) for bed in owners):
            raise NotFoundError("No open alarm has that id. It may have cleared.")

    async def traces(self, bed: str) -> AsyncGenerator[str]:
        own = self.bed(bed)
        follower = TraceFollower(own.lock, own.path)
        while True:
            if follower.has_news() and (frame := await asyncio.to_thread(follower.next_frame)):
                yield to_json(frame).decode()
            await asyncio.sleep(FRAME_S)

    def nights(self) -> list[NightSummary]:
        return self.folder.summaries()

    def night_ids(self, bed: str) -> list[str]:
        return self.folder.ids(bed)

    def events(self, night: str, after: int) -> list[Entry]:
        with self.folder.open(night) as stored:
            return [Entry.of(event) for event in islice(stored.events(after=after), EVENTS_A_PAGE)]

    def figures(self, night: str) -> SleepFigures:
        with self.folder.open(night) as stored:
            return History(stored.events(), bed=stored.header.bed, started=stored.header.started).figures()

    def epoch(self, night: str, epoch: int) -> dict[str, Any]:
        with self.folder.open(night) as stored:
            return stored_epoch(stored, epoch)

    def export(self, night: str, suffix: str, part: int) -> tuple[list[str], Iterator[bytes]]:
        return export.render(self.folder.open(night), suffix, part)

    def correct(self, night: str, correction: Correction, by: str | None) -> None:
        def checked(latest: StageEvent | None, t: float) -> CorrectionEvent:
            if latest is None or correction.epoch > latest.epoch:
                raise NotFoundError("The night has no such epoch. Correct one that has been staged.")
            return CorrectionEvent(t=t, epoch=correction.epoch, stage=correction.stage, by=by)

        for bed in [bed for bed in list(self.beds.values()) if bed.night.id == night]:
            with bed.reached():
                if bed.night.id == night:
                    bed.night.emit([checked(bed.night.state.stage, bed.night.t)])
                    return
        with self._editing, self.folder.open(night) as stored, ExitStack() as held:
            name = stored.header.bed
            earlier = list(stored.events())
            if name in self.beds and self.beds[name].recorder.holds_events(night):
                raise InputError("The end of that night is not stored yet. Check the disk, and try again.")
            if stored.damaged:
                raise InputError("The night is damaged, so nothing is written to it. Export it instead.")
            if not stored.summary().ended:
                held.enter_context(self.folder.claim(name))
            latest = next((event for event in reversed(earlier) if isinstance(event, StageEvent)), None)
            event = checked(latest, earlier[-1].t if earlier else 0.0)
            stamped = Journal(bed=name, night=night, seq=earlier[-1].seq).stamp([event], clocks.now())
            writer = NightWriter(stored.path)
            held.callback(writer.close)
            try:
                writer.write([], stamped)
            except OSError as error:
                raise InputError(f"The correction was not stored: {error}. Check the disk.") from None
            if name in self.beds and self.bus.log(name).state.night == night:
                self.bus.publish(stamped)

    def _admit(self, config: BedConfig) -> Bed:
        spool_bytes = SPOOL_BYTES // max(len(self._config.beds), 4)
        bed = self.beds[config.bed_name] = Bed(config, self._config, self.folder, self.bus, spool_bytes=spool_bytes)
        if config.markers:
            self._attached.enter_context(self.bus.listening(MarkerOutlet(bed.name)))
        return bed

    def _start(self, bed: Bed) -> None:
        self._writer_threads.append(_spawn(f"recorder {bed.name}", bed.recorder.run))
        self._bed_threads.append(_spawn(f"bed {bed.name}", lambda: self._run(bed)))

    def _run(self, bed: Bed) -> None:
        try:
            with self._warming:
                if (kernels := (bed.config.clean, bed.config.stager)) not in self._warm:
                    warm_up(bed.config, bed.new_stager(None), on_compile=lambda: log.info(_COMPILING))
                    self._warm.add(kernels)
        except Exception:
            log.exception("%s: a trial of the processing failed. Recording starts all the same.", bed.name)
        bed.vitals.note()  # from here on, silence from this thread is an alarm
        if worker := bed.ocular:
            _spawn(f"ocular {bed.name}", lambda: worker.run(self._stop))
        bed.run(self._stop)

    def _supervise(self) -> None:
        awake = KeepAwake()
        while not self._stop.wait(SUPERVISE_S):
            now_s = time.monotonic()
            elapsed_s = now_s - self._supervised_s
            self._supervised_s = now_s
            if elapsed_s > STALLED_S / 2:
                self._stop.wait(1)  # the whole process was held up, so give the beds a moment before judging them
            beds = list(self.beds.values())
            disk_space = self._disk.finding()
            for bed in beds:
                try:
                    bed.supervise(elapsed_s, disk_space=disk_space)
                except Exception:
                    log.exception("%s: supervision failed", bed.name)
            awake.want(self._config.nights.keep_awake and any(bed.night.recording for bed in beds))
        awake.want(False)


def _spawn(name: str, target: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=target, name=name, daemon=True)
    thread.start()
    return thread


def _join(threads: list[threading.Thread], timeout_s: float) -> None:
    deadline_s = time.monotonic() + timeout_s
    for thread in threads:
        thread.join(max(deadline_s - time.monotonic(), 0))
