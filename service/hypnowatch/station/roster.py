"""The machines that a station knows, their beds, and the alarms about their silence."""

import secrets
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from hypnowatch.core.alarms import AlarmRules, AlarmTracker, Facts, Fault, Finding, Health, Subject, Urgency
from hypnowatch.core.journal import Journal
from hypnowatch.events import AlarmEvent, Event
from hypnowatch.live.bus import STATION, EventBus, NightLog
from hypnowatch.sources import clocks
from hypnowatch.station import protocol
from hypnowatch.station.snapshot import SavedMachine
from hypnowatch.status import BedStatus
from hypnowatch.store.folder import bed_key


@dataclass
class Machine:
    id: str
    name: str
    heard_s: float
    roll: protocol.Heartbeat | None = None
    roll_seq: int = 0
    answering: bool = False
    alarms: AlarmTracker | None = None
    alarms_roll_seq: int = 0
    """The roll that ``alarms`` is named after."""
    kept_at: datetime = field(default_factory=clocks.now)
    """When the stream last took a message of it."""
    nights: dict[str, datetime] = field(default_factory=dict)
    """With the same for each."""

    def qualified(self, bed: str) -> str:
        """Always with the machine, so that a bed keeps its name when a namesake turns up."""
        return f"{bed} @ {self.name}"


class Roster:
    def __init__(self, bus: EventBus, rules: AlarmRules) -> None:
        self.machines: dict[str, Machine] = {}
        self.beds: dict[str, tuple[Machine, str]] = {}
        """By the name that the station shows: the machine, and the bed's name there."""
        self._bus = bus
        self._rules = rules
        self._lock = threading.RLock()
        self._places: dict[str, tuple[str, int]] = {}
        self._journal = Journal(bed=STATION, night=f"{bed_key(STATION)}-0001-{secrets.token_hex(4)}")
        self._link_alarms = AlarmTracker(rules, id_prefix=self._journal.night, emit=self._emit)
        self._began_s = self._linked_s = self._judged_s = time.monotonic()
        bus.begin(STATION, self._journal.night)

    def take_roll(
        self, machine_id: str, roll: protocol.Heartbeat, *, kept_as: int | None = None, at: datetime | None = None
    ) -> None:
        """A heartbeat, or else a roll from the stream, which may be hours old."""
        with self._lock:
            machine = self._machine(machine_id, roll.name)
            if kept_as is None:
                machine.heard_s = time.monotonic()
                machine.answering = True
            else:
                machine.roll_seq = kept_as
                machine.kept_at = at or clocks.now()
            if kept_as is None or not machine.answering or roll.retired:
                machine.roll = roll
            for bed in roll.beds:
                if (name := machine.qualified(bed.name)) not in self.beds:
                    self.beds[name] = machine, bed.name
                    self._bus.begin(name, bed.night)

    def take_event(self, machine_id: str, machine_name: str, event: Event, *, at: datetime | None = None) -> None:
        """Publish it unless it is a repeat: the stream forgets message ids after two minutes."""
        with self._lock:
            machine = self._machine(machine_id, machine_name)
            name = machine.qualified(event.bed)
            night, seq = self._places.get(name, ("", 0))
            already_seen = event.night == night and event.seq <= seq
            from_earlier_night = event.night != night and event.night in machine.nights
            if already_seen or from_earlier_night:
                return
            self._places[name] = event.night, event.seq
            self.beds[name] = machine, event.bed
            machine.kept_at = machine.nights[event.night] = at or clocks.now()
            self._bus.publish([event.model_copy(update={"bed": name})])

    def saved(self) -> list[SavedMachine]:
        """All that has come from the stream, but for the beds' latest entries."""
        oldest = clocks.now() - timedelta(seconds=protocol.KEEP_S)
        with self._lock:
            logs: defaultdict[str, dict[str, NightLog]] = defaultdict(dict)
            for name, (machine, bed) in self.beds.items():
                log = self._bus.log(name)
                log.keep_latest(0)
                is_recent = machine.nights.get(log.state.night, oldest) > oldest
                if is_recent or (machine.roll and any(listed.name == bed for listed in machine.roll.beds)):
                    logs[machine.id][bed] = log
            return [
                SavedMachine(
                    id=machine.id,
                    name=machine.name,
                    roll=machine.roll,
                    roll_seq=machine.roll_seq,
                    kept_at=machine.kept_at,
                    nights={night: at for night, at in machine.nights.items() if at > oldest},
                    beds=logs[machine.id],
                )
                for machine in self.machines.values()
            ]

    def restore(self, machines: list[SavedMachine]) -> bool:
        """Return whether it was done, which it is only before any machine or listener is known."""
        oldest = clocks.now() - timedelta(seconds=protocol.LOOK_BACK_S)
        recent = [(_restored(saved), saved.beds) for saved in machines if saved.kept_at > oldest]
        logs = {machine.qualified(bed): log for machine, beds in recent for bed, log in beds.items()}
        with self._lock:
            if self.machines or not self._bus.restore(logs):
                return False
            self.machines |= {machine.id: machine for machine, _ in recent}
            self.beds |= {machine.qualified(bed): (machine, bed) for machine, beds in recent for bed in beds}
            self._places |= {name: (log.state.night, log.state.seq) for name, log in logs.items() if log.state.seq}
        return True

    def judge(self, link_failure: str | None, *, caught_up: bool) -> None:
        """Raise and clear the station's own alarms. No heartbeat is taken until it has caught up with the stream."""
        with self._lock:
            now_s = time.monotonic()
            elapsed_s = now_s - self._judged_s
            self._judged_s = now_s
            if link_failure is None:
                self._linked_s = now_s
            self._link_alarms.advance(now_s - self._began_s, elapsed_s)
            self._link_alarms.observe(Facts({Subject(kind="nats_lost"): self._link_finding(link_failure, now_s)}))
            for machine in self.machines.values():
                self._judge_machine(machine, now_s, elapsed_s, listening=caught_up and link_failure is None)

    def acknowledge(self, alarm_id: str, by: str | None) -> bool:
        with self._lock:
            trackers = [self._link_alarms, *(machine.alarms for machine in self.machines.values() if machine.alarms)]
            return any(tracker.acknowledge(alarm_id, by) for tracker in trackers)

    def statuses(self) -> list[BedStatus]:
        with self._lock:
            rolls = [(machine, machine.roll) for machine in self.machines.values() if machine.roll]
        own = self._bus.station_alarms()
        return [
            self._status(machine, bed, [a for a in own if a.kind == "nats_lost" or machine.id in a.id])
            for machine, roll in rolls
            for bed in ([] if roll.retired else roll.beds)
        ]

    def _status(self, machine: Machine, bed: BedStatus, station_alarms: list[AlarmEvent]) -> BedStatus:
        state = self._bus.log(machine.qualified(bed.name)).state
        update: dict[str, object] = {
            "name": machine.qualified(bed.name),
            "machine": machine.name,
            "night": state.night,
            "seq": state.seq,
            "stage": state.stage if bed.state == "live" else None,
            "alarms": [*station_alarms, *state.open_alarms.values()],
        }
        if not machine.answering or time.monotonic() - machine.heard_s > protocol.SILENT_S / 2:
            leads = [lead.model_copy(update={"state": "unknown"}) for lead in bed.channels]
            message = f"The station does not hear {machine.name}."
            update |= {"state": "lost", "stage": None, "channels": leads, "message": message, "paused_s": 0.0}
        return bed.model_copy(update=update)

    def _link_finding(self, failure: str | None, now_s: float) -> Finding:
        if failure is None:
            return Health.GOOD
        if now_s - self._linked_s <= protocol.SILENT_S:
            return Health.UNKNOWN
        message = f"The station has lost NATS ({failure}), so it sees no bed: go to the bedsides."
        return Fault("nats_lost", message, Urgency.AT_ONCE)

    def _judge_machine(self, machine: Machine, now_s: float, elapsed_s: float, *, listening: bool) -> None:
        if not listening:  # then the silence is not the machine's
            machine.heard_s = now_s
            machine.answering = False
        is_retired = machine.roll is not None and machine.roll.retired
        finding: Finding = Health.GOOD if machine.answering else Health.UNKNOWN
        if now_s - machine.heard_s > protocol.SILENT_S and not is_retired:
            machine.answering = False
            message = f"{machine.name} is silent, so the station does not see its beds: go and check it."
            finding = Fault("machine_silent", message, Urgency.AT_ONCE)
            # Named after the machine's last roll, so that every station gives this outage the same id.
            if machine.alarms is None or (machine.alarms_roll_seq != machine.roll_seq and not machine.alarms.any_open):
                prefix = f"{machine.id}-{machine.roll_seq}"
                machine.alarms = AlarmTracker(self._rules, id_prefix=prefix, emit=self._emit)
                machine.alarms_roll_seq = machine.roll_seq
        if machine.alarms:
            machine.alarms.advance(now_s - self._began_s, elapsed_s)
            machine.alarms.observe(Facts({Subject(kind="machine_silent"): finding}))

    def _machine(self, machine_id: str, name: str) -> Machine:
        if machine_id not in self.machines:
            taken = any(machine.name == name for machine in self.machines.values())
            unique_name = f"{name} {machine_id[:4]}" if taken else name
            self.machines[machine_id] = Machine(machine_id, unique_name, time.monotonic())
        return self.machines[machine_id]

    def _emit(self, alarm: AlarmEvent) -> None:
        self._bus.publish(self._journal.stamp([alarm], clocks.now()))


def _restored(saved: SavedMachine) -> Machine:
    return Machine(
        saved.id,
        saved.name,
        time.monotonic(),
        roll=saved.roll,
        roll_seq=saved.roll_seq,
        kept_at=saved.kept_at,
        nights=saved.nights,
    )
