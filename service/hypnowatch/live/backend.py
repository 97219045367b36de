"""What the web service needs of the beds behind it, whether they are on this machine or reached over NATS."""

from collections.abc import AsyncGenerator, Callable, Iterator
from typing import Any, Protocol

from hypnowatch.core.actions import Action, Correction
from hypnowatch.core.edits import Edit
from hypnowatch.core.history import SleepFigures
from hypnowatch.events import DeliveryEvent
from hypnowatch.live.bus import Entry, EventBus
from hypnowatch.live.traces import TraceFeed
from hypnowatch.status import BedStatus, ChannelStatus, NightSummary


class Backend(Protocol):
    """Its methods may block, and raise ``InputError``. ``by`` is the name of who is logged in, if anyone is."""

    bus: EventBus

    @property
    def healthy(self) -> bool:
        """Whether every bed is really being processed, and none rings for a first sample that never came."""

    @property
    def running(self) -> bool:
        """Whether its threads are at work. If they are, restarting it mends nothing."""

    def start(self, cancelled: Callable[[], bool]) -> None:
        """Return when it is ready to be asked, or as soon as ``cancelled`` is true."""

    def stop(self) -> None: ...

    def links(self) -> list[ChannelStatus]:
        """The state of its connection to NATS, if it has one."""

    def free_bytes(self) -> int | None:
        """Of the disk that nights are recorded on, if any are."""

    def statuses(self) -> list[BedStatus]: ...

    def act(self, bed: str, action: Action, by: str | None) -> None: ...

    def acknowledge(self, alarm_id: str, by: str | None) -> None: ...

    def traces(self, bed: str, feed: TraceFeed) -> AsyncGenerator[str]:
        """Frames as JSON, for as long as they are taken."""

    def nights(self) -> list[NightSummary]: ...

    def night_ids(self, bed: str) -> list[str]:
        """Of a bed's stored nights, the oldest first."""

    def events(self, night: str, after: int) -> list[Entry]:
        """The next page of a stored night's events. An empty one is the last."""

    def published(self, bed: str, night: str, after: int) -> list[Entry]:
        """What a bed has published of its current night since ``after``, also if the bus has dropped it."""

    def figures(self, night: str) -> SleepFigures: ...

    def epoch(self, night: str, epoch: int) -> dict[str, Any]:
        """One epoch's traces."""

    def samples(self, night: str, epoch: int) -> dict[str, Any]:
        """One epoch's raw samples."""

    def correct(self, night: str, correction: Correction, by: str | None) -> None: ...

    def edit(self, night: str, edit: Edit, by: str | None) -> int:
        """Return the ``seq`` of the event that it became."""

    def record_delivery(self, delivery: DeliveryEvent) -> None:
        """Add it to the night that it names."""

    def export(self, night: str, suffix: str, part: int) -> tuple[list[str], Iterator[bytes]]:
        """Return warnings, and the file in pieces."""
