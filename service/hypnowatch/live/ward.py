"""The beds of one machine, the threads that serve them, and their stored nights."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from pydantic_core import to_json

from hypnowatch import export
from hypnowatch.config.loading import BedConfig, Config
from hypnowatch.core.actions import Action, Correction, TurnNight
from hypnowatch.core.edits import Edit, event_of
from hypnowatch.core.history import History, SleepFigures
from hypnowatch.errors import InputError, NotFoundError, UnreachableError
from hypnowatch.events import CorrectionEvent, DeliveryEvent, StageEvent
from hypnowatch.live.amending import BuildEvent, NightAmender
from hypnowatch.live.awake import KeepAwake
from hypnowatch.live.bed import RESTARTED, Bed
from hypnowatch.live.bus import Entry, EventBus
from hypnowatch.live.diskspace import DiskSpace
from hypnowatch.live.experiments import MarkerOutlet
from hypnowatch.live.finishing import Finisher
from hypnowatch.live.jobs import Job, JobRunner
from hypnowatch.live.pastevents import PastEvents
from hypnowatch.live.samples import RecentBlocks, SampleFollower, stored_samples
from hypnowatch.live.traces import TraceFeed, TraceFollower, stored_epoch
from hypnowatch.live.vitals import STALLED_S
from hypnowatch.live.warmup import WarmUp
from hypnowatch.status import BedStatus, ChannelStatus, NightSummary
from hypnowatch.store.folder import DataFolder

SUPERVISE_S = 0.25
FRAME_S = 0.1
MANY_BEDS = 16
"""With more, the beds share a thread as far as they can, and so do their recorders."""
SHARED_WRITERS = 4
"""The most threads that those recorders get on a slow disk."""
SHARED_SYNC_S = 5.0
"""How often they force samples to the disk. Few disks can do that for hundreds of files every second."""
SPOOL_BYTES = 256_000_000
_TAKE_OUT_S = 10.0
log = logging.getLogger(__name__)


class UplinkHandle(Protocol):
    def running(self) -> AbstractContextManager[None]: ...

    def status(self) -> ChannelStatus: ...


@dataclass
class _Workers:
    """What runs for one bed."""

    stop: threading.Event = field(default_factory=threading.Event)
    reading: list[Job] = field(default_factory=list)
    writing: list[Job] = field(default_factory=list)
    attached: ExitStack = field(default_factory=ExitStack)


class Ward:
    def __init__(self, config: Config) -> None:
        self.bus = EventBus()
        self.folder = DataFolder(config.data_dir)
        self.beds: dict[str, Bed] = {}
        self._config = config
        self._stop = threading.Event()
        self._workers: dict[str, _Workers] = {}
        self._viewers: Counter[str] = Counter()
        self._attached = ExitStack()
        self._warm_up = WarmUp()
        self._readers = JobRunner("beds")
        self._writers = JobRunner("recorders", most_working=SHARED_WRITERS)
        self._supervising = threading.Lock()
        self._amender = NightAmender(self.folder, self.bus, self.beds)
        self._past = PastEvents(self.folder, self.beds)
        self._finisher = Finisher(self.folder, self.append)
        self._disk = DiskSpace(self.folder, min_free_gb=config.nights.min_free_gb)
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
        return self.running and not any(bed.overdue or bed.night.is_preparing for bed in list(self.beds.values()))

    def start(self, cancelled: Callable[[], bool]) -> None:
        if self.uplink:
            self._attached.enter_context(self.uplink.running())
        _spawn("disk space", lambda: self._disk.run(self._stop))
        _spawn("supervisor", self._supervise)
        self._attached.enter_context(self.bus.listening(self._finisher.hear))
        _spawn("final hypnograms", self._finisher.run)
        for bed in self.beds.values():
            self._start(bed)

    def stop(self) -> None:
        self._stop.set()
        self._finisher.stop()
        beds = list(self.beds.values())
        self._stop_beds(beds, reading_s=0.4 + 0.005 * len(beds), writing_s=0.8 + 0.02 * len(beds))
        self._attached.close()

    def add(self, config: BedConfig) -> None:
        """Start one more bed while running."""
        with self._amender.lock:
            if config.bed_name in self.beds:
                raise InputError("There is a bed of that name already. Choose another name.")
            self._start(self._admit(config))

    def replace(self, config: BedConfig) -> None:
        """Give a bed other settings. Its night goes on, as after a restart."""
        with self._amender.lock:
            old = self._healthy_bed(config.bed_name)
            self._take_out(old)
            try:
                new = self._admit(config, is_changed=True)
            except Exception:
                self._start(self._admit(old.config))
                raise
            self._start(new)

    def remove(self, name: str, by: str | None) -> None:
        """Stop watching a bed that is not recording. Its nights are kept."""
        with self._amender.lock:
            bed = self._healthy_bed(name)
            with bed.reached():
                if bed.night.recording:
                    raise InputError("The bed is recording. End its night first.")
                bed.act(TurnNight(action="end_night"), by)  # which withdraws the alarm of a bed that waits in vain
            self._take_out(bed)
            del self.beds[name]

    def bed(self, name: str) -> Bed:
        if name not in self.beds:
            raise NotFoundError("There is no bed of that name. GET /api/v1/beds lists them.")
        if self._workers[name].stop.is_set():
            raise UnreachableError("The bed is being restarted. Try again in a moment.")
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
        if not any(self.bed(bed.name).acknowledge(alarm_id, by) for bed in owners):
            raise NotFoundError("No open alarm has that id. It may have cleared.")

    async def traces(self, bed: str, feed: TraceFeed) -> AsyncGenerator[str]:
        own = self.bed(bed)
        follower = _follower(own, feed)
        self._viewers[bed] += 1
        try:
            while True:
                if (current := self.beds.get(bed, own)) is not own:  # its settings were changed
                    own = current
                    follower = _follower(own, feed)
                if follower.has_news() and (frame := await asyncio.to_thread(follower.next_frame)):
                    yield to_json(frame).decode()
                await asyncio.sleep(FRAME_S)
        finally:
            self._viewers[bed] -= 1

    def nights(self) -> list[NightSummary]:
        return self.folder.summaries()

    def night_ids(self, bed: str) -> list[str]:
        return self._past.night_ids(bed)

    def events(self, night: str, after: int) -> list[Entry]:
        return self._past.page(night, after)

    def published(self, bed: str, night: str, after: int) -> list[Entry]:
        night_log = self.bus.log(bed)  # which drops nothing here, since the disk may fail
        return [entry for entry in night_log.entries if entry.seq > after] if night_log.state.night == night else []

    def figures(self, night: str) -> SleepFigures:
        with self.folder.open(night) as stored:
            return History(stored.events(), bed=stored.header.bed, started=stored.header.started).figures()

    def epoch(self, night: str, epoch: int) -> dict[str, Any]:
        with self.folder.open(night) as stored:
            return stored_epoch(stored, epoch)

    def samples(self, night: str, epoch: int) -> dict[str, Any]:
        with self.folder.open(night) as stored:
            return stored_samples(stored, epoch)

    def export(self, night: str, suffix: str, part: int) -> tuple[list[str], Iterator[bytes]]:
        return export.render(self.folder.open(night), suffix, part)

    def correct(self, night: str, correction: Correction, by: str | None) -> None:
        def checked(latest: StageEvent | None, t: float) -> CorrectionEvent:
            if latest is None or correction.epoch > latest.epoch:
                raise NotFoundError("The night has no such epoch. Correct one that has been staged.")
            return CorrectionEvent(t=t, epoch=correction.epoch, stage=correction.stage, by=by)

        self.append(night, checked)

    def edit(self, night: str, edit: Edit, by: str | None) -> int:
        with self.folder.open(night) as stored:
            event = event_of(edit, by, end_s=stored.summary().duration_s, earlier=stored.events())
        return self.append(night, lambda _, t: event.model_copy(update={"t": t}))

    def record_delivery(self, delivery: DeliveryEvent) -> None:
        self.append(delivery.night, lambda _, t: delivery.model_copy(update={"t": t}))

    def append(self, night: str, build: BuildEvent) -> int:
        """Add an event to a night, whether it is being recorded or has ended. Return the event's ``seq``."""
        return self._amender.append(night, build)

    def _admit(self, config: BedConfig, *, is_changed: bool = False) -> Bed:
        spool_bytes = SPOOL_BYTES // max(len(self._config.beds), 4)
        why = "The bed's settings were changed." if is_changed else RESTARTED
        bed = Bed(
            config,
            self._config,
            self.folder,
            self.bus,
            resumed_because=why,
            spool_bytes=spool_bytes,
            has_kernels=partial(self._warm_up.is_done, config),
        )
        workers = _Workers()
        if config.markers:
            workers.attached.enter_context(self.bus.listening(MarkerOutlet(bed.name)))
        with self._supervising:
            self._workers[bed.name] = workers
            self.beds[bed.name] = bed
        return bed

    def _start(self, bed: Bed) -> None:
        self._finisher.watch(bed.config)
        workers = self._workers[bed.name]
        is_one_of_many = len(self.beds) > MANY_BEDS
        writers = self._writers if is_one_of_many else JobRunner(f"recorder {bed.name}")
        bed.recorder.sync_every_s = SHARED_SYNC_S if is_one_of_many else 0.0
        workers.writing.append(writers.start(bed.recorder.step))
        bed.recorder.wake = workers.writing[0].wake
        bed.begin()
        is_shared = is_one_of_many and bed.can_share_thread
        readers = self._readers if is_shared else JobRunner(f"bed {bed.name}")
        workers.reading.append(readers.start(partial(self._read, bed, workers.stop, is_shared=is_shared)))
        if ocular := bed.ocular:
            _spawn(f"ocular {bed.name}", lambda: ocular.run(workers.stop))
        self._warm_up.begin(bed.config, bed.new_stager)

    def _stop_beds(self, beds: list[Bed], *, reading_s: float, writing_s: float) -> None:
        """Wait this long at most for the beds, and then for their recorders."""
        workers = [self._workers[bed.name] for bed in beds]
        for each in workers:
            each.stop.set()
        reading = [job for each in workers for job in each.reading]
        for job in reading:
            job.wake()
        self._readers.hurry()
        _wait_for(reading, reading_s)
        for bed in beds:
            bed.recorder.stop()
        self._writers.hurry()
        _wait_for([job for each in workers for job in each.writing], writing_s)
        for bed, each in zip(beds, workers, strict=True):
            bed.finish()
            each.attached.close()
            if all(job.done.is_set() for job in each.writing):
                bed.release()

    def _take_out(self, bed: Bed) -> None:
        """Stop one bed while the others go on."""
        with self._supervising:  # so that no alarm is raised after the recorder has stopped
            self._workers[bed.name].stop.set()
        self._stop_beds([bed], reading_s=_TAKE_OUT_S, writing_s=_TAKE_OUT_S)

    def _healthy_bed(self, name: str) -> Bed:
        bed = self.bed(name)
        if bed.recorder.failure or bed.vitals.stalled:
            raise InputError("The bed's recording or processing has stopped. Mend that first, or data would be lost.")
        return bed

    def _read(self, bed: Bed, stop: threading.Event, *, is_shared: bool) -> float | None:
        if stop.is_set():
            if is_shared:
                bed.run_shared()  # for what came during its rest
            bed.close_source()
            return None
        if not is_shared:
            return bed.run_alone()
        rest_s = bed.run_shared(is_crowded=self._readers.is_crowded())
        return min(rest_s, FRAME_S) if self._viewers[bed.name] else rest_s

    def _supervise(self) -> None:
        awake = KeepAwake()
        while not self._stop.wait(SUPERVISE_S):
            now_s = time.monotonic()
            elapsed_s = now_s - self._supervised_s
            self._supervised_s = now_s
            with suppress(RuntimeError):  # no thread is to be had, so the beds that wait for one will alarm
                self._readers.supervise()
                self._writers.supervise()
            if elapsed_s > STALLED_S / 2:
                self._stop.wait(1)  # the whole process was held up, so give the beds a moment before judging them
            beds = list(self.beds.values())
            disk_space = self._disk.finding()
            self._note_queued(beds)
            for bed in beds:
                try:
                    with self._supervising:
                        if self.beds.get(bed.name) is bed and not self._workers[bed.name].stop.is_set():
                            bed.supervise(elapsed_s, disk_space=disk_space)
                except Exception:
                    log.exception("%s: supervision failed", bed.name)
            awake.want(self._config.nights.keep_awake and any(bed.night.recording for bed in beds))
        awake.want(False)

    def _note_queued(self, beds: list[Bed]) -> None:
        waiting = self._readers.waiting()
        for bed in beds:
            if not waiting.isdisjoint(self._workers[bed.name].reading):
                bed.vitals.note_queued()


def _follower(bed: Bed, feed: TraceFeed) -> SampleFollower | TraceFollower:
    def recent() -> RecentBlocks:
        return bed.night.recent

    if feed == "samples":
        return SampleFollower(recent)
    return TraceFollower(bed.lock, bed.path, recent if feed == "all" else None)


def _spawn(name: str, target: Callable[[], None]) -> None:
    threading.Thread(target=target, name=name, daemon=True).start()


def _wait_for(jobs: list[Job], timeout_s: float) -> None:
    deadline_s = time.monotonic() + timeout_s
    for job in jobs:
        job.done.wait(max(deadline_s - time.monotonic(), 0))
