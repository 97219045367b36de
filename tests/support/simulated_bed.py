"""A real bed, store, event bus and outbox, with a simulated clock, disk and amplifier and without a thread."""

import errno
from datetime import datetime, timedelta
from enum import Enum, auto
from functools import cache

import numpy as np
from pydantic import TypeAdapter

from hypnowatch.config.loading import Config
from hypnowatch.config.notify import NotifySettings
from hypnowatch.core.actions import Action
from hypnowatch.core.alarms import Health
from hypnowatch.core.signals import Channel, Chunk, Layout
from hypnowatch.events import parse_event
from hypnowatch.live.bed import Bed
from hypnowatch.live.bus import EventBus
from hypnowatch.live.clock import Clock
from hypnowatch.live.pastevents import PastEvents
from hypnowatch.notify.outbox import Outbox
from hypnowatch.store.eventfile import EventFile
from hypnowatch.store.folder import DataFolder
from hypnowatch.store.writer import NightWriter
from tests.support.signals import sleeper

BED = "Bed 1"
RATE_HZ = 128
LEADS = ("C4-M1", "O2-M1", "F4-M1")
START = datetime(2026, 3, 1, 3, 0).astimezone()
SLICE_S = 4.0


class SimulatedClock(Clock):
    def __init__(self):
        self.t = 1000.0

    def now(self):
        return START + timedelta(seconds=self.t - 1000)

    def unix_s(self):
        return self.now().timestamp()

    def elapsed_s(self):
        return self.t

    def running_s(self):
        return self.t


class DiskState(Enum):
    WORKING = auto()
    FULL = auto()
    HUNG = auto()
    RAISING = auto()
    """Stands for a mistake of our own in writing."""


class Disk(DataFolder):
    """Real files, with failures put in front of them."""

    def __init__(self, path):
        super().__init__(path / "data")
        self.state = DiskState.WORKING
        self._in_memory = EventFile(path / "unstored.jsonl")

    def check(self):
        if self.state is DiskState.FULL:
            raise OSError(errno.ENOSPC, "No space left on device")
        if self.state is DiskState.RAISING:
            raise RuntimeError("a simulated mistake")

    def writer(self, *arguments):
        return _Writer(self, *arguments)

    def unstored_events(self, bed):
        return self._in_memory

    def reboot(self):
        self._in_memory.remove()

    def _beside(self, bed, suffix):
        return None


class _Writer(NightWriter):
    def __init__(self, disk, *arguments):
        super().__init__(*arguments)
        self._disk = disk

    def write(self, *arguments, sync=True):
        self._disk.check()
        super().write(*arguments)

    def _open(self):
        db = super()._open()
        db.execute("PRAGMA synchronous = OFF")  # the simulated crashes leave the system's cache alone
        return db


class Link(Enum):
    SENDING = auto()
    SILENT = auto()
    RAISING = auto()


@cache
def _signals():
    eeg = sleeper(600)[::2, [1, 2, 0]]
    time_s = np.arange(len(eeg)) / RATE_HZ
    noise = np.random.default_rng(0).normal(size=eeg.shape)
    sine = 50 * np.sin(2 * np.pi * 10 * time_s)[:, None] + 0.1 * noise
    return {None: eeg, "flat": np.zeros_like(eeg), "noise": 12 * noise, "sine": sine}


@cache
def _layout(leads):
    channels = [Channel(label=label, role="eeg") for label in leads]
    return Layout(rate_hz=RATE_HZ, channels=(*channels, Channel(label="Counter", role="other")))


class Amplifier:
    """A source that sends all that the clock has made due. Its last channel counts the samples."""

    trouble = None

    def __init__(self, clock):
        self.link = Link.SENDING
        self.leads = LEADS[:2]
        self.faults = {}
        """By lead: ``flat``, ``noise``, which takes 16 s to recognise, or ``sine``, which no lead check names."""
        self.lost_share = 0.0
        self.memory = None
        self.opened_with = []
        self.forgotten = 0
        self.sent = []
        """The ranges of sample numbers."""
        self._clock = clock
        self._next = None
        self._end_of_last = None

    def open(self, settings, notify, memory):
        self.notify = notify
        self.opened_with.append(memory)
        self._next = self._due()
        self._end_of_last = None
        return self

    def forget(self):
        self.forgotten += 1

    def read(self, *, timeout_s):
        start, stop = self._next, self._due()
        self._next = stop
        if self.link is Link.RAISING:
            raise RuntimeError("a simulated mistake")
        if self.link is Link.SILENT or start == stop:
            return None
        if self.lost_share:  # in packets of two seconds
            self._next = stop = min(start + 2 * RATE_HZ, stop)
            start += int((stop - start) * self.lost_share)
        gap_s = 0.0 if self._end_of_last is None else (start - self._end_of_last) / RATE_HZ
        self._end_of_last = stop
        self.sent.append(range(start, stop))
        numbers = np.arange(start, stop)
        columns = [
            _signals()[self.faults.get(label)][:, LEADS.index(label)].take(numbers, mode="wrap") for label in self.leads
        ]
        samples = np.column_stack([*columns, numbers])
        return Chunk(_layout(self.leads), samples, gap_s, stamp_s=stop / RATE_HZ, source_memory=self.memory)

    def has_more(self):
        return self._next < self._due()

    def close(self):
        pass

    def _due(self):
        return round(self._clock.t * RATE_HZ)


class SimulatedBed:
    def __init__(self, path, *, bed=None, on_event=lambda event: None, **settings):
        self.config = Config(beds=[{"lsl": "never opened", "name": BED, **(bed or {})}], **settings)
        self.clock = SimulatedClock()
        self.disk = Disk(path)
        self.amplifier = Amplifier(self.clock)
        self.events = []
        """All that has been published, by any process."""
        self.pages = []
        self._on_event = on_event
        self.start()

    def start(self):
        self.bus = EventBus()
        self.bed = Bed(
            self.config.beds[0],
            self.config,
            self.disk,
            self.bus,
            spool_bytes=10**8,
            clock=self.clock,
            open_source=self.amplifier.open,
        )
        self.past = PastEvents(self.disk, {BED: self.bed})
        self._outbox = Outbox(NotifySettings(apprise="json://never.opened"), self.clock)
        self._outbox.restore(parse_event(entry.text) for entry in self.bus.log(BED).entries)
        self._listening = self.bus.listening(self._hear)
        self._listening.__enter__()

    def crash(self):
        self._listening.__exit__(None, None, None)
        self.bed.recorder.close()
        self.bed.release()

    def stop(self):
        """As on SIGTERM."""
        self._write()
        self.bed.finish()
        self.crash()

    def restart(self, *, down_s=3.0, reboot=False):
        self.crash()
        if reboot:
            self.disk.reboot()
        self.clock.t += down_s
        self.start()

    def advance(self, seconds, *, slice_s=SLICE_S):
        while seconds > 0:
            self.run_slice(min(seconds, slice_s))
            seconds -= slice_s

    def run_slice(self, seconds):
        """Give each of the service's threads a turn."""
        self.clock.t += seconds
        while self.bed.step() and self.amplifier.has_more():
            pass
        self.bed.step()  # which finds that nothing more is waiting
        self._write()
        self.bed.supervise(seconds, disk_space=Health.GOOD)
        self._write()
        while message := self._outbox.take():
            self.pages.append(message)
            self._outbox.delivered(message)

    def act(self, action, by="night staff", **fields):
        self.bed.act(TypeAdapter(Action).validate_python({"action": action, **fields}), by)
        self._write()

    def acknowledge(self, *alarms):
        """The alarms given, or else all."""
        for alarm in alarms or self.alarms:
            assert self.bed.acknowledge(alarm.id, "night staff")
        self._write()

    @property
    def status(self):
        return self.bed.status()

    @property
    def alarms(self):
        return self.status.alarms

    @property
    def ringing(self):
        """By lead, or else by kind."""
        return [alarm.channel or alarm.kind for alarm in self.alarms if alarm.state == "escalated"]

    def published(self, kind):
        return [event for event in self.events if event.type == kind]

    def stored(self):
        """The blocks and events of each night that has samples."""
        nights = []
        for night_id in self.disk.ids(BED):
            with self.disk.open(night_id) as night:
                if blocks := list(night.blocks()):
                    nights.append((blocks, list(night.events())))
        return nights

    def _write(self):
        if self.disk.state is not DiskState.HUNG:
            self.bed.recorder.write_all()

    def _hear(self, event, text):
        self.events.append(event)
        self._outbox.offer(event)
        self._on_event(event)
