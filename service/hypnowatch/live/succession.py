"""When one night of a bed gives way to the next or to standby, and what is carried over."""

import logging
from datetime import timedelta
from enum import Enum

from hypnowatch import events as ev
from hypnowatch.config.loading import NightRules
from hypnowatch.core.alarms import Phase
from hypnowatch.core.nightstate import SERVICE_KINDS
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.live.bus import EventBus
from hypnowatch.live.leftover import Leftover
from hypnowatch.live.night import BedSetup, Night
from hypnowatch.sources import clocks
from hypnowatch.store.folder import new_night_id
from hypnowatch.store.recorder import Spool

SHORTEST_NIGHT = timedelta(hours=1)
"""A night that began less than this before the time of turning over is not cut there."""
LONGEST_DELAY_S = 86_400.0
"""The turn waits for the sleeper to get up, but not for ever: staff may have forgotten to mark lights on."""
BREAK_S = 60.0
"""In standby, signal that returns from a break this long begins the next night."""
log = logging.getLogger(__name__)


class Reason(Enum):
    """Why a night ends, in the words of its last event."""

    STAFF = "Staff ended it."
    NO_SIGNAL = "There was no signal for a long time."
    TIME_OF_DAY = "It was time for the next."
    FILE_LOST = "Its file was removed or damaged."

    def keeps(self, alarm: ev.AlarmEvent) -> bool:
        """Whether an open alarm goes on into the next night. If not, and its cause remains, it is raised anew."""
        if alarm.kind in SERVICE_KINDS or self in (Reason.TIME_OF_DAY, Reason.FILE_LOST):
            return True
        if self is Reason.NO_SIGNAL and alarm.kind != "signal_lost":
            return False  # nothing has been known of it for hours
        return Phase.of(alarm) in (Phase.RINGING, Phase.PAUSED)


class Succession:
    """Holds a bed's current night. In standby that is the night that has ended. The bed's lock guards all of it."""

    def __init__(self, setup: BedSetup, rules: NightRules, bus: EventBus, leftover: Leftover | None) -> None:
        self._setup = setup
        self._rules = rules
        self._clock = setup.clock
        self._bed = setup.config.bed_name
        self._heard_at_s = self._clock.elapsed_s()
        """When the latest sample came, also in standby."""
        self._standby_ends_at_s = 0.0
        self._turn_at_s: float | None = None
        self.current = self._take_over(leftover, bus) if leftover else self._first_night(bus, after=None)

    # What staff ask for

    def end_night(self, by: str | None) -> None:
        if not self.current.state.standby:
            self._enter_standby(Reason.STAFF, by, until_signal=self._silent_s() >= BREAK_S)

    def next_night(self, by: str | None) -> None:
        if self.current.state.standby:
            self._leave_standby(by)
        elif self.current.recording:
            self._turn(Reason.STAFF, by)

    # What follows from the signal and the clock

    def catch_up(self, resumed_because: str) -> None:
        """The night that an earlier process left may be too old to go on."""
        night = self.current
        if night.recording and night.silent_s >= self._rules.new_after_s:
            self._run_out()
        elif night.recording:
            night.emit([ev.NightEvent(t=night.t, state="resumed", message=resumed_because)])

    def after_silence(self) -> None:
        night = self.current
        if duty := night.state.duty:
            if not duty.until_signal and self._silent_s() >= BREAK_S:
                night.emit([ev.DutyEvent(t=night.t, standby=True, until_signal=True)])
        elif night.recording and night.silent_s >= self._rules.new_after_s:
            self._run_out()
        elif night.spool.lost and (night.monitor.lost or not night.recording):
            self._turn(Reason.FILE_LOST)

    def before_samples(self, chunk: Chunk) -> None:
        """Afterwards the current night is recording, unless the bed stays in standby."""
        absent_s = max(chunk.gap_s, self._silent_s())
        self._heard_at_s = self._clock.elapsed_s()
        if self.current.recording and absent_s >= self._rules.new_after_s:
            self._run_out()
        night = self.current
        if duty := night.state.duty:
            if duty.until_signal or absent_s >= BREAK_S or self._heard_at_s >= self._standby_ends_at_s:
                self._leave_standby(by=None, chunk=chunk)
        elif night.spool.lost:
            self._turn(Reason.FILE_LOST, chunk=chunk)
        elif not night.recording:
            self._begin(night, chunk)
        elif self._is_time_to_turn():
            self._turn(Reason.TIME_OF_DAY, chunk=chunk)

    def _silent_s(self) -> float:
        return self._clock.elapsed_s() - self._heard_at_s

    def _is_time_to_turn(self) -> bool:
        if self._turn_at_s is None or self._heard_at_s < self._turn_at_s:
            return False
        return not self._is_in_bed() or self._heard_at_s >= self._turn_at_s + LONGEST_DELAY_S

    def _is_in_bed(self) -> bool:
        night = self.current
        return night.state.lights_off or night.past.is_asleep(night.t)

    def _run_out(self) -> None:
        alarms = list(self.current.state.open_alarms.values())
        if any(alarm.kind == "signal_lost" and Phase.of(alarm) is Phase.ACKNOWLEDGED for alarm in alarms):
            self._enter_standby(Reason.NO_SIGNAL, by=None, until_signal=True)
        else:
            self._turn(Reason.NO_SIGNAL)

    # The changes themselves. Each builds the next night first, so that a failure leaves the old one running.

    def _enter_standby(self, reason: Reason, by: str | None, *, until_signal: bool) -> None:
        night = self.current
        duty = ev.DutyEvent(t=night.t, standby=True, until_signal=until_signal, by=by)
        night.end(reason.value, by, keeps=lambda alarm: alarm.kind in SERVICE_KINDS, duty=duty)
        self._standby_ends_at_s = self._clock.elapsed_s() + self._rules.new_after_s

    def _leave_standby(self, by: str | None, chunk: Chunk | None = None) -> None:
        new = self._new_night(after=self.current.id)
        self.current.emit([ev.DutyEvent(t=self.current.t, standby=False, by=by)])
        self._switch_to(new, chunk)

    def _turn(self, reason: Reason, by: str | None = None, *, chunk: Chunk | None = None) -> None:
        old = self.current
        old.watch_held()  # or the stager's memory could lack an epoch
        same_sleeper = reason is Reason.FILE_LOST or (reason is Reason.TIME_OF_DAY and self._is_in_bed())
        memory = old.monitor.stager.memory() if same_sleeper else None
        new = Night(new_night_id(self._bed, after=old.id), self._setup, stager_memory=memory)
        old.end(reason.value, by, keeps=reason.keeps)
        self._switch_to(new, chunk, paused_s=0.0 if reason is Reason.STAFF else old.paused_s)
        if same_sleeper and old.state.sleeper:
            new.emit([ev.SleeperEvent(t=0, code=old.state.sleeper)])
        if same_sleeper and old.state.lights_off:
            new.emit([ev.LightsEvent(t=0, state="off")])
        if reason is Reason.FILE_LOST:
            new.emit([ev.LeadEvent(t=0, channel=label, used=False) for label in sorted(old.state.unused)])
            new.emit([ev.NoticeEvent(t=0, message="The night's file was removed or damaged, so a new one was begun.")])

    def _switch_to(self, new: Night, chunk: Chunk | None, *, paused_s: float = 0.0) -> None:
        old = self.current
        alarms = old.hand_over()
        # A subscriber that comes back later cannot be given the old night's last events if they are not stored.
        may_be_missed = old.spool.lost or self._setup.recorder.is_behind
        try:
            if chunk:
                self._begin(new, chunk)
            new.inherit(alarms, exclusive=may_be_missed, paused_s=paused_s)
        finally:
            self.current = new

    def _begin(self, night: Night, chunk: Chunk) -> None:
        night.begin(simulated=chunk.simulated)
        self._plan_turn(night)

    def _plan_turn(self, night: Night) -> None:
        """Kept on a clock that cannot be set, so that setting the wall clock never cuts a night."""
        if self._rules.new_at is not False and night.state.started:
            turn = clocks.next_occurrence(self._rules.new_at, night.state.started + SHORTEST_NIGHT)
            self._turn_at_s = self._clock.elapsed_s() + (turn - self._clock.now()).total_seconds()

    def _new_night(self, *, after: str | None) -> Night:
        return Night(new_night_id(self._bed, after=after), self._setup)

    # After a restart

    def _first_night(self, bus: EventBus, *, after: str | None) -> Night:
        night = self._new_night(after=after)
        bus.begin(self._bed, night.id)
        return night

    def _take_over(self, leftover: Leftover, bus: EventBus) -> Night:
        state = leftover.state
        goes_on = leftover.saved is not None and (state.standby or not state.ended)
        self._store_unstored(leftover, but_for=state.night if goes_on else None)
        if state.standby:
            self._standby_ends_at_s = self._clock.elapsed_s() + self._rules.new_after_s - leftover.standby_s
        if not (goes_on and leftover.saved):
            return self._follow(leftover, bus)
        night = Night(state.night, self._setup)
        bus.begin(self._bed, night.id, leftover.events)
        try:
            night.restore(leftover, leftover.saved)
        except Exception:
            log.exception("%s: the last half minute cannot be processed again. The night goes on.", self._bed)
        if night.recording:
            self._heard_at_s -= leftover.silent_s
            self._plan_turn(night)
        return night

    def _follow(self, leftover: Leftover, bus: EventBus) -> Night:
        """Begin a night after one that has ended, or that cannot go on."""
        state = leftover.state
        night = self._first_night(bus, after=state.night)
        was_open = list(state.open_alarms.values())
        kept = [alarm for alarm in was_open if state.ended or Reason.STAFF.keeps(alarm)]
        is_complete = state.ended and leftover.saved and not leftover.events_may_be_lost and not leftover.unstored
        night.inherit(kept, exclusive=not is_complete)
        if state.duty and state.duty.standby:
            duty = state.duty.model_copy(update={"t": 0.0})
            night.end(Reason.STAFF.value, None, keeps=lambda alarm: alarm.kind in SERVICE_KINDS, duty=duty)
        return night

    def _store_unstored(self, leftover: Leftover, *, but_for: str | None) -> None:
        """Give earlier nights the events that were sent of them while the disk was failing."""
        folder = self._setup.folder
        for night in {event.night for event in leftover.unstored} - {but_for}:
            try:
                with folder.open(night) as stored:
                    writer = folder.writer(stored.path)
            except InputError:
                continue
            if night != leftover.state.night or leftover.saved:  # a damaged night is kept as it is
                self._setup.recorder.add(Spool(night, writer, events=leftover.unstored_of(night), ended=True), [])
