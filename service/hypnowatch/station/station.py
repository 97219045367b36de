"""One desk for the beds of many machines. It offers the web service what a ward does, by asking the bedsides."""

import asyncio
import base64
import math
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import nats.errors
from nats.aio.msg import Msg

from hypnowatch.config.nats import NatsSettings
from hypnowatch.core.actions import Action, Correction
from hypnowatch.core.alarms import AlarmRules
from hypnowatch.core.edits import Edit
from hypnowatch.core.history import SleepFigures
from hypnowatch.errors import InputError, NotFoundError, UnreachableError
from hypnowatch.events import DeliveryEvent, Event, parse_event
from hypnowatch.live.bus import Entry, EventBus
from hypnowatch.live.traces import TraceFeed
from hypnowatch.station import protocol
from hypnowatch.station.claims import NatsAlertClaims
from hypnowatch.station.downlink import Downlink, read_night
from hypnowatch.station.link import ERRORS, Link
from hypnowatch.station.roster import Machine, Roster
from hypnowatch.status import BedStatus, ChannelStatus, NightSummary

ANSWER_S = 5.0
EXPORT_S = 300.0
START_WITHOUT_NATS_S = 3.0
HELD_EVENTS = 24
"""Of each bed. A subscriber that has missed more gets the rest from the stream."""
_FRAMES_WAITING = 20
_ERRORS = {kind.__name__: kind for kind in (NotFoundError, UnreachableError)}


class Station:
    def __init__(self, settings: NatsSettings, rules: AlarmRules) -> None:
        self.bus = EventBus(most_entries=HELD_EVENTS)
        self._link = Link(settings)
        self._roster = Roster(self.bus, rules)
        self._downlink = Downlink(self._link, self._roster)
        self._listed: dict[str, Machine] = {}
        self.claims = NatsAlertClaims(self._link, lambda: self._downlink.catching_up)

    @property
    def healthy(self) -> bool:
        return time.monotonic() - self._downlink.judged_s < 5

    @property
    def running(self) -> bool:
        return self.healthy

    def start(self, cancelled: Callable[[], bool]) -> None:
        """Return once the view has caught up with the stream, so that nobody is paged about yesterday."""
        self._link.start()
        self._link.spawn(self._downlink.run())
        linked_s = time.monotonic()
        while not self._downlink.caught_up.wait(0.1) and not cancelled():
            if self._downlink.failure is None:
                linked_s = time.monotonic()
            elif time.monotonic() - linked_s > START_WITHOUT_NATS_S:
                return

    def stop(self) -> None:
        self._link.stop()

    def links(self) -> list[ChannelStatus]:
        return [ChannelStatus(name="NATS", failure=self._downlink.failure)]

    def free_bytes(self) -> None:
        return None

    def statuses(self) -> list[BedStatus]:
        return self._roster.statuses()

    def act(self, bed: str, action: Action, by: str | None) -> None:
        machine, name = self._bed(bed)
        self._ask(machine, "act", name, action, by)

    def acknowledge(self, alarm_id: str, by: str | None) -> None:
        if self._roster.acknowledge(alarm_id, by):
            with suppress(*ERRORS):
                self._link.submit(self._tell_other_stations(alarm_id, by)).result()
            return
        for bed, (machine, _) in list(self._roster.beds.items()):
            if alarm_id in self.bus.log(bed).state.open_alarms:
                self._ask(machine, "acknowledge", alarm_id, by)
                return
        raise NotFoundError("No open alarm has that id. It may have cleared.")

    async def traces(self, bed: str, feed: TraceFeed) -> AsyncGenerator[str]:
        machine, name = self._bed(bed)
        frames: asyncio.Queue[bytes] = asyncio.Queue(_FRAMES_WAITING)
        loop = asyncio.get_running_loop()

        def offer(frame: bytes) -> None:
            with suppress(asyncio.QueueFull):
                frames.put_nowait(frame)

        def hand_over(frame: bytes) -> None:
            loop.call_soon_threadsafe(offer, frame)

        watching = self._link.submit(self._watch(machine, name, feed, hand_over))
        try:
            while True:
                yield str(protocol.unpacked(await frames.get()))
        finally:
            watching.cancel()

    def nights(self) -> list[NightSummary]:
        machines = [machine for machine in list(self._roster.machines.values()) if machine.answering]
        asked = [self._link.submit(self._request(machine, "nights", [], 4 * ANSWER_S)) for machine in machines]
        nights = []
        for machine, answer in zip(machines, asked, strict=True):
            with suppress(UnreachableError):
                for night in map(NightSummary.model_validate, answer.result()):
                    self._listed[night.id] = machine
                    nights.append(night.model_copy(update={"bed": machine.qualified(night.bed)}))
        return nights

    def night_ids(self, bed: str) -> list[str]:
        if bed not in self._roster.beds:  # the station's own alarms, which are not stored
            return []
        machine, name = self._bed(bed)
        ids: list[str] = self._ask(machine, "night_ids", name)
        self._listed |= dict.fromkeys(ids, machine)
        return ids

    def events(self, night: str, after: int) -> list[Entry]:
        machine = self._machine_with(night)
        return _entries(machine, (parse_event(text) for _, _, text in self._ask(machine, "events", night, after)))

    def published(self, bed: str, night: str, after: int) -> list[Entry]:
        """From the stream, which has them also while the machine is silent."""
        machine, name = self._bed(bed)
        try:
            events = self._link.submit(read_night(self._link, machine.id, name, night)).result()
        except ERRORS:
            raise UnreachableError("The station cannot reach NATS, which holds the earlier events.") from None
        entries: list[Entry] = []
        # The stream has let go of the beginning if the bed has been in standby for days.
        first_kept = events[0].seq if events else math.inf
        with suppress(InputError):
            while machine.answering and after + 1 < first_kept and (page := self.events(night, after)):
                entries += page
                after = page[-1].seq
        return entries + _entries(machine, (event for event in events if event.seq > after))

    def figures(self, night: str) -> SleepFigures:
        return SleepFigures(**self._ask(self._machine_with(night), "figures", night))

    def epoch(self, night: str, epoch: int) -> dict[str, Any]:
        return dict(self._ask(self._machine_with(night), "epoch", night, epoch))

    def samples(self, night: str, epoch: int) -> dict[str, Any]:
        return dict(self._ask(self._machine_with(night), "samples", night, epoch))

    def correct(self, night: str, correction: Correction, by: str | None) -> None:
        self._ask(self._machine_with(night), "correct", night, correction, by)

    def edit(self, night: str, edit: Edit, by: str | None) -> int:
        return int(self._ask(self._machine_with(night), "edit", night, edit, by))

    def record_delivery(self, delivery: DeliveryEvent) -> None:
        self._ask(self._machine_with(delivery.night), "record_delivery", delivery)

    def export(self, night: str, suffix: str, part: int) -> tuple[list[str], Iterator[bytes]]:
        machine = self._machine_with(night)
        warnings, handle = self._ask(machine, "open_export", night, suffix, part, timeout_s=EXPORT_S)

        def pieces() -> Iterator[bytes]:
            while piece := self._ask(machine, "read_export", handle, timeout_s=30):
                yield base64.b64decode(piece)

        return warnings, pieces()

    def _bed(self, bed: str) -> tuple[Machine, str]:
        if bed not in self._roster.beds:
            raise NotFoundError("There is no bed of that name. GET /api/v1/beds lists them.")
        return self._roster.beds[bed]

    def _machine_with(self, night: str) -> Machine:
        for machine in list(self._roster.machines.values()):
            if night in machine.nights:
                return machine
        if night not in self._listed:
            self.nights()
        if night not in self._listed:
            raise NotFoundError("No machine that answers has a night with that id.")
        return self._listed[night]

    def _ask(self, machine: Machine, what: str, *arguments: object, timeout_s: float = ANSWER_S) -> Any:
        return self._link.submit(self._request(machine, what, list(arguments), timeout_s)).result()

    async def _tell_other_stations(self, alarm_id: str, by: str | None) -> None:
        if self._link.client.is_connected:
            await self._link.client.publish(protocol.ACKNOWLEDGED, protocol.packed([alarm_id, by]))

    async def _request(self, machine: Machine, what: str, arguments: list[object], timeout_s: float) -> Any:
        replies: asyncio.Queue[bytes] = asyncio.Queue()
        try:
            if not self._link.client.is_connected:  # or it would be sent later, when nobody expects it any more
                raise TimeoutError
            async with self._inbox(replies.put_nowait) as inbox, asyncio.timeout(timeout_s):
                await self._link.client.publish(
                    f"{protocol.ASK}.{machine.id}", protocol.packed([what, arguments]), inbox
                )
                content = await replies.get()
            if not content:  # the server's own answer: nobody listens
                raise nats.errors.NoRespondersError
        except ERRORS:
            raise UnreachableError(
                f"{machine.name} did not answer, so this may not have been done. Go to the bedside."
            ) from None
        reply = protocol.unpacked(content)
        if "error" in reply:
            raise _ERRORS.get(reply["error"], InputError)(reply["message"])
        return reply["result"]

    async def _watch(self, machine: Machine, bed: str, feed: TraceFeed, take: Callable[[bytes], object]) -> None:
        async with self._inbox(take) as inbox:
            while True:
                with suppress(InputError):
                    await self._request(machine, "watch", [bed, inbox, feed], protocol.WATCH_S / 2)
                await asyncio.sleep(protocol.WATCH_S / 3)

    @asynccontextmanager
    async def _inbox(self, take: Callable[[bytes], object]) -> AsyncIterator[str]:
        """A subject of our own. What arrives there in pieces is handed to ``take`` whole."""
        reassembler = protocol.Reassembler()

        async def receive(message: Msg) -> None:
            if (content := reassembler.add(message.data, message.headers)) is not None:
                take(content)

        inbox = self._link.client.new_inbox()
        async with self._link.subscribed(inbox, receive):
            yield inbox


def _entries(machine: Machine, events: Iterable[Event]) -> list[Entry]:
    return [Entry.of(event.model_copy(update={"bed": machine.qualified(event.bed)})) for event in events]
