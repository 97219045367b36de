"""A deterministic simulation of bad nights, checked after every step against a model that shares no logic with the bed.

One seed is one run, always the same. To read a run that fails: ``Simulation(folder, seed).run(steps)``, then ``story``.
"""

import asyncio
import logging
import random
from contextlib import ExitStack, suppress
from datetime import timedelta
from unittest import mock

import numpy as np

from hypnowatch.client import OpenAlarms
from hypnowatch.core.signalpath import SignalPath
from hypnowatch.errors import InputError
from hypnowatch.events import parse_event
from hypnowatch.live import succession
from hypnowatch.live.backlog import events_after
from tests.support.simulated_bed import BED, LEADS, START, DiskState, Link, SimulatedBed

EXPECT_SIGNAL_S = 90
NEW_AFTER_S = 300
DEADLINES_S = {"lead": 40, "signal_lost": 25, "not_staging": 360, "recording_stopped": 15, "stalled": 5}
"""How long a fault may last before it must ring. A slice of time comes on top."""
SLICE_S = 8
WAITS_S = (2, 2, 2, 6, 6, 8, 16, 24, 32, 48, 96)
LONG_WAIT_S = 400


class BrokenPromiseError(AssertionError):
    pass


def require(condition, promise):
    if not condition:
        raise BrokenPromiseError(promise)


class Subscriber:
    """Follows the alarms as ``Client`` does: it resumes from its place, and drops what it has seen."""

    def __init__(self, world):
        self.connected = True
        self.open = {}
        self._world = world
        self._place = None
        self._closer = OpenAlarms()

    def hear(self, event):
        is_repeat = self._place and event.night == self._place[0] and event.seq <= self._place[1]
        if self.connected and not is_repeat:
            self._place = event.night, event.seq
            for alarm in self._closer.follow(event):
                if alarm.type == "alarm" and alarm.state == "cleared":
                    self.open.pop(alarm.id, None)
                elif alarm.type == "alarm":
                    self.open[alarm.id] = alarm

    def connect(self, bus):
        async def backlog():
            log = bus.log(BED)
            return [entry async for _, entry in events_after(self._place or (None, 0), self, BED, log)]

        self.connected = True
        for entry in asyncio.run(backlog()):
            self.hear(parse_event(entry.text))

    def night_ids(self, bed):
        return self._world.past.night_ids(bed)

    def events(self, night, after):
        return self._world.past.page(night, after)


class Simulation:
    def __init__(self, path, seed):
        self.story = []
        self._path = path
        self._random = random.Random(seed)
        self._processing_raises = False
        # The model:
        self._present_since = {}
        """By lead or kind: since when each fault has been there, whether or not the bed could see it."""
        self._visible_since = {}
        """Since when the bed has had every chance to see each fault."""
        self._first_seen = {}
        self._acknowledged = set()
        self._unused = set()
        self._paused_until = 0.0
        self._may_stand_by = False
        self._may_withdraw = False
        self._may_have_forgotten = False
        """After a reboot on a failing disk, the bed may have forgotten that staff took something back."""
        self._last_seq = {}
        self._heard = []
        self._to_store = []
        self._stored = []

    def run(self, steps, only=None):
        turn = START + timedelta(seconds=self._random.randrange(100, 900))
        release = SignalPath.release

        def release_or_raise(*arguments, **options):
            if self._processing_raises:
                raise RuntimeError("a simulated mistake")
            release(*arguments, **options)

        with ExitStack() as stack:
            stack.enter_context(mock.patch.object(succession, "SHORTEST_NIGHT", timedelta(minutes=1)))
            stack.enter_context(mock.patch.object(succession, "LONGEST_DELAY_S", 100))
            stack.enter_context(mock.patch.object(SignalPath, "release", release_or_raise))
            logging.disable()
            stack.callback(logging.disable, logging.NOTSET)
            self.world = SimulatedBed(
                self._path,
                on_event=self._hear,
                alarms={"expect_signal_s": EXPECT_SIGNAL_S},
                nights={"new_after_s": NEW_AFTER_S, "new_at": turn.time()},
            )
            stack.callback(self.world.crash)
            self._subscribers = [Subscriber(self.world), Subscriber(self.world)]
            if self._random.random() < 0.15:
                self.world.amplifier.link = Link.SILENT
            self._live(steps, only)

    def _live(self, steps, only):
        # Each run leaves some kinds of step out, so that rare combinations of the others come up often.
        kinds = [(step, weight) for step, weight in self._steps() if self._random.random() < 0.7]
        if only:
            kinds = [(step, weight) for step, weight in self._steps() if step.__name__ in only]
        for _ in range(steps):
            (step,) = self._random.choices(*zip(*kinds, (self._nothing, 1), strict=True))
            self._may_withdraw = False
            detail = step()
            seconds = LONG_WAIT_S if self._random.random() < 0.03 else self._random.choice(WAITS_S)
            self.story.append((round(self._now), step.__name__, detail, seconds))
            self._wait(seconds)
        self._check_samples()

    def _steps(self):
        return [
            (self._spoil_lead, 4),
            (self._mend_lead, 3),
            (self._switch_amplifier, 3),
            (self._spoil_staging, 1),
            (self._change_layout, 1),
            (self._acknowledge, 3),
            (self._pause, 2),
            (self._mark_lead, 1),
            (self._mark_lights, 0.5),
            (self._turn_night, 1.5),
            (self._trouble_disk, 2),
            (self._trouble_processing, 0.5),
            (self._restart, 3),
            (self._toggle_subscriber, 1),
        ]

    @property
    def _now(self):
        return self.world.clock.t

    # The steps

    def _nothing(self):
        pass

    def _spoil_lead(self):
        lead, kind = self._random.choice(LEADS), self._random.choice(["flat", "noise"])
        if self.world.amplifier.faults.get(lead) not in ("flat", "noise"):
            self.world.amplifier.faults[lead] = kind
        return lead, kind

    def _mend_lead(self):
        return self.world.amplifier.faults.pop(self._random.choice(LEADS), None)

    def _switch_amplifier(self):
        amplifier = self.world.amplifier
        is_sending = amplifier.link is Link.SENDING
        amplifier.link = self._random.choice([Link.SILENT, Link.SILENT, Link.RAISING]) if is_sending else Link.SENDING
        return amplifier.link

    def _spoil_staging(self):
        amplifier = self.world.amplifier
        trouble = self._random.choice(["sine", "loss", None])
        amplifier.lost_share = self._random.choice([0.4, 0.9]) if trouble == "loss" else 0.0
        amplifier.faults = dict.fromkeys(LEADS, "sine") if trouble == "sine" else {}
        return trouble

    def _change_layout(self):
        self.world.amplifier.leads = LEADS[: self._random.randint(1, 3)]
        self._visible_since.clear()
        return self.world.amplifier.leads

    def _acknowledge(self):
        if alarms := self.world.alarms:
            alarm = self._random.choice(alarms)
            if self.world.bed.acknowledge(alarm.id, "night staff"):
                self._acknowledged.add(alarm.id)
            return alarm.kind, alarm.channel
        return None

    def _pause(self):
        duration_s = self._random.choice([0, 10, 30, 60, 200])
        self.world.act("pause", duration_s=duration_s)
        at_least = self._paused_until if self.world.disk.state is not DiskState.WORKING else 0.0
        self._paused_until = max(self._now + duration_s, at_least)
        return duration_s

    def _mark_lead(self):
        lead, used = self._random.choice(LEADS), self._random.random() < 0.5
        with suppress(InputError):
            self._may_withdraw = not used
            self.world.act("lead", channel=lead, used=used)
            if not used:
                self._unused.add(lead)
            elif self.world.disk.state is DiskState.WORKING:
                self._unused.discard(lead)
        return lead, used

    def _mark_lights(self):
        with suppress(InputError):
            self.world.act("lights", state=self._random.choice(["off", "on"]))

    def _turn_night(self):
        action = self._random.choice(["end_night", "next_night", "next_night"])
        self._may_withdraw = True
        self._may_stand_by |= action == "end_night"
        self.world.act(action)
        self._visible_since.clear()
        return action

    def _trouble_disk(self):
        disk = self.world.disk
        troubles = [DiskState.FULL, DiskState.HUNG, DiskState.RAISING]
        disk.state = self._random.choice(troubles) if disk.state is DiskState.WORKING else DiskState.WORKING
        return disk.state

    def _trouble_processing(self):
        self._processing_raises = not self._processing_raises
        return self._processing_raises

    def _restart(self):
        reboot, down_s = self._random.random() < 0.3, self._random.choice([1, 3, 3, 30, LONG_WAIT_S])
        self._may_have_forgotten |= reboot and self.world.disk.state is not DiskState.WORKING
        self._may_withdraw = down_s == LONG_WAIT_S
        self._to_store.clear()
        self.world.restart(down_s=down_s, reboot=reboot)
        self._visible_since.clear()
        for subscriber in self._subscribers:
            if subscriber.connected:
                subscriber.connect(self.world.bus)
        return reboot, down_s

    def _toggle_subscriber(self):
        subscriber = self._subscribers[1]
        if subscriber.connected:
            subscriber.connected = False
        else:
            subscriber.connect(self.world.bus)
        return subscriber.connected

    def _wait(self, seconds):
        world = self.world
        status = world.status
        while seconds > 0:
            self._update_faults(status)
            sent = len(world.amplifier.sent)
            was_standby = status.standby
            world.run_slice(min(seconds, SLICE_S))
            seconds -= SLICE_S
            status = world.status
            if not status.standby and not was_standby:
                self._to_store += world.amplifier.sent[sent:]
            if world.disk.state is DiskState.WORKING:
                self._stored += self._to_store
                self._to_store.clear()
            self._check(status)

    # The model

    def _update_faults(self, status):
        amplifier = self.world.amplifier
        is_sending = amplifier.link is Link.SENDING
        bad_leads = {lead for lead, kind in amplifier.faults.items() if kind != "sine"}
        present = set(bad_leads)
        if not is_sending:
            present.add("signal_lost")
        if amplifier.lost_share or all(lead in amplifier.faults for lead in amplifier.leads):
            present.add("not_staging")
        if self.world.disk.state is not DiskState.WORKING:
            present.add("recording_stopped")
        if self._processing_raises and is_sending:
            present.add("stalled")

        visible = {"signal_lost"}
        if is_sending:
            visible |= {"recording_stopped", "stalled"}
        if is_sending and not self._processing_raises:
            visible.add("not_staging")
            visible |= set() if amplifier.lost_share else set(amplifier.leads) - self._unused
        if status.standby:
            visible = set()
        self._present_since = {fault: self._present_since.get(fault, self._now) for fault in present}
        self._visible_since = {fault: self._visible_since.get(fault, self._now) for fault in present & visible}

    def _hear(self, event):
        require(event.seq > self._last_seq.get(event.night, 0), "no seq is used twice")
        self._last_seq[event.night] = event.seq
        for subscriber in self._subscribers:
            subscriber.hear(event)
        self._heard.append(event)
        if event.type == "alarm" and event.group and event.by:  # one answer is for all the alarms of a cause
            self._acknowledged.add(event.id)

    def _check(self, status):
        heard, self._heard = self._heard, []
        endings = [event for event in heard if event.type == "night" and event.state == "ended"]
        ran_out = any("no signal" in event.message for event in endings)
        if endings or any(event.type == "duty" for event in heard):
            self._visible_since.clear()
        if ran_out:
            self._may_stand_by |= any(e.id in self._acknowledged for e in heard if e.type == "alarm")
        for event in heard:
            if event.type == "alarm":
                self._check_alarm_event(event, may_withdraw=self._may_withdraw or ran_out)
            elif event.type == "night" and event.state == "started" and self.world.disk.state is DiskState.WORKING:
                self._may_stand_by &= status.standby
        require(self._may_stand_by or self._may_have_forgotten or not status.standby, "only staff cause standby")
        if status.standby:
            require({a.kind for a in status.alarms} <= {"stalled", "recording_stopped"}, "an empty bed wakes nobody")
        slices = 2 if self.world.disk.state is DiskState.HUNG else 1  # an event waits for the disk until the next
        for fault, since in self._visible_since.items():
            if self._now - since > self._deadline_s(fault, status) + slices * SLICE_S:
                self._check_told(fault, status)
        states = {alarm.id: alarm.state for alarm in status.alarms}
        for subscriber in self._subscribers:
            theirs = {alarm.id: alarm.state for alarm in subscriber.open.values()}
            require(theirs == states or not subscriber.connected, "every subscriber's open alarms equal the bed's")

    def _deadline_s(self, fault, status):
        if fault == "signal_lost" and status.state == "waiting":
            return EXPECT_SIGNAL_S
        return DEADLINES_S.get(fault, DEADLINES_S["lead"])

    def _check_alarm_event(self, alarm, *, may_withdraw):
        first_seen = self._first_seen.setdefault(alarm.id, self._now)
        fault = alarm.channel or alarm.kind
        if alarm.state != "cleared":
            return
        if alarm.priority == "high" and fault not in ("not_staging", "recording_stopped", "stalled"):
            self._visible_since.pop("not_staging", None)  # until now, this alarm explained it
        if alarm.withdrawn:
            is_dropped = alarm.channel is not None and "no longer recorded" in alarm.message
            is_late = self.world.disk.state is DiskState.HUNG or self._may_have_forgotten
            require(may_withdraw or is_dropped or is_late, "an alarm is withdrawn only for a reason")
        else:
            has_lasted = self._present_since.get(fault, self._now) < first_seen - 2 * SLICE_S
            is_idle_disk = fault in ("recording_stopped", "stalled") and self.world.status.state != "live"
            require(not has_lasted or is_idle_disk, f"nothing is called over while it lasts: {fault}")

    def _check_told(self, fault, status):
        alarms = [alarm for alarm in status.alarms if fault == (alarm.channel or alarm.kind)]
        if fault == "not_staging":  # which any other alarm about the signal can explain
            alarms = [alarm for alarm in status.alarms if alarm.kind not in ("recording_stopped", "stalled")]
        is_paused = self._now < self._paused_until + SLICE_S and fault not in ("recording_stopped", "stalled")
        for alarm in alarms:
            is_answered = alarm.id in self._acknowledged and alarm.priority == "high"
            if is_paused or is_answered:
                return
            if alarm.state == "escalated":
                paged = any(alert.id == alarm.id for page in self.world.pages for alert in page.alerts)
                require(paged or alarm.time > self.world.clock.now() - timedelta(seconds=3 * SLICE_S), "it is paged")
                return
        require(False, f"a lasting fault is ringing, acknowledged by a person or inside a pause: {fault}")

    def _check_samples(self):
        nights = self.world.stored()
        found = [block.samples[:, -1] for blocks, _ in nights for block in blocks]
        numbers = np.concatenate([[], *found])
        require((np.diff(numbers) > 0).all(), "no sample is stored twice")
        expected = np.concatenate([[], *(np.arange(sent.start, sent.stop) for sent in self._stored)])
        require(np.isin(expected, numbers, assume_unique=True).all(), "no acknowledged sample is lost")
