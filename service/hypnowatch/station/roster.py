"""The machines that a station knows, their beds, and the alarms about their silence."""

import secrets
import threading
import time
from dataclasses import dataclass, field

from hypnowatch.core.alarms import AlarmRules, AlarmTracker
from hypnowatch.core.journal import Journal
from hypnowatch.events import AlarmEvent, Event
from hypnowatch.live.bus import STATION, EventBus
from hypnowatch.sources import clocks
from hypnowatch.station import protocol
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
    alarms: tuple[int, AlarmTracker] | None = None
    nights: set[str] = field(default_factory=set)

    def qualified(self, bed: str) -> str:
        """Always with the machine, so that a bed keeps its name when a namesake turns up."""
        return f"{bed} @ {self.name}"


class Roster:
    def __init__(self, bus: EventBus, rules: AlarmRules) -> None:
        self.machines: dict[str, Machine] = {}
        self.beds: dict[str, tuple[Machine, str]] = {}
        """By the name that the station shows: the machine, and the bed's name there."""
        self._bus, self._rules, self._lock = bus, rules, threading.RLock()
        self._places: dict[str, tuple[str, int]] = {}
        self._journal = Journal(bed=STATION, night=f"{bed_key(STATION)}-0001-{secrets.token_hex(4)}")
        self._link_alarms = AlarmTracker(rules, id_prefix=self._journal.night, emit=self._emit)
        self._began_s = self._linked_s = self._judged_s = time.monotonic()
        bus.begin(STATION, self._journal.night)

    def take_roll(self, machine_id: str, roll: protocol.Heartbeat, *, kept_as: int | None = None) -> None:
        """A heartbeat, or else a roll from the stream, which may be hours old."""
        with self._lock:
            machine = self._machine(machine_id, roll.name)
            if kept_as is None:
                machine.heard_s, machine.answering = time.monotonic(), True
            else:
                machine.roll_seq = kept_as
            if kept_as is None or not machine.answering or roll.retired:
                machine.roll = roll
            for bed in roll.beds:
                if (name := machine.qualified(bed.name)) not in self.beds:
                    self.beds[name] = machine, bed.name
                    self._bus.begin(name, bed.night)

    def take_event(self, machine_id: str, machine_name: str, event: Event) -> None:
        """Publish it unless it is a repeat: the stream forgets message ids after two minutes."""
        with self._lock:
            machine = self._machine(machine_id, machine_name)
            name = machine.qualified(event.bed)
            night, seq = self._places.get(name, ("", 0))
            if event.seq <= seq if event.night == night else event.night in machine.nights:
                return
            self._places[name], self.beds[name] = (event.night, event.seq), (machine, event.bed)
            machine.nights.add(event.night)
            self._bus.publish([event.model_copy(update={"bed": name})])

    def judge(self, link_failure: str | None, *, caught_up: bool) -> None:
        """Raise and clear the station's own alarms. No heartbeat is taken until it has caught up with the stream."""
        with self._lock:
            now_s = time.monotonic()
            elapsed_s, self._judged_s = now_s - self._judged_s, now_s
            self._link_alarms.advance(now_s - self._began_s, elapsed_s)
            if link_failure is None:
                self._linked_s = now_s
                self._link_alarms.mend("nats_lost")
            elif now_s - self._linked_s > protocol.SILENT_S:
                message = f"The station has lost NATS ({link_failure}), so it sees no bed: go to the bedsides."
                self._link_alarms.fault("nats_lost", message, urgent=True)
            for machine in self.machines.values():
                self._judge_machine(machine, now_s, elapsed_s, listening=caught_up and link_failure is None)

    def acknowledge(self, alarm_id: str, by: str | None) -> bool:
        with self._lock:
            books = [self._link_alarms, *(machine.alarms[1] for machine in self.machines.values() if machine.alarms)]
            return any(book.acknowledge(alarm_id, by) for book in books)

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

    def _judge_machine(self, machine: Machine, now_s: float, elapsed_s: float, *, listening: bool) -> None:
        if not listening:  # then the silence is not the machine's
            machine.heard_s, machine.answering = now_s, False
        silent = now_s - machine.heard_s > protocol.SILENT_S and not (machine.roll and machine.roll.retired)
        if silent:
            machine.answering = False
            # Named after the machine's last roll, so that every station gives this outage the same id.
            if machine.alarms is None or (machine.alarms[0] != machine.roll_seq and not machine.alarms[1].any_open):
                book = AlarmTracker(self._rules, id_prefix=f"{machine.id}-{machine.roll_seq}", emit=self._emit)
                machine.alarms = machine.roll_seq, book
        if machine.alarms:
            book = machine.alarms[1]
            book.advance(now_s - self._began_s, elapsed_s)
            if silent:
                message = f"{machine.name} is silent, so the station does not see its beds: go and check it."
                book.fault("machine_silent", message, urgent=True)
            elif machine.answering:
                book.mend("machine_silent")

    def _machine(self, machine_id: str, name: str) -> Machine:
        if machine_id not in self.machines:
            taken = any(machine.name == name for machine in self.machines.values())
            self.machines[machine_id] = Machine(
                machine_id, f"{name} {machine_id[:4]}" if taken else name, time.monotonic()
            )
        return self.machines[machine_id]

    def _emit(self, alarm: AlarmEvent) -> None:
        self._bus.publish(self._journal.stamp([alarm], clocks.now()))
