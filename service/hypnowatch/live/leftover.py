"""Finds out how an earlier process left a bed, from its last night's file and the two small files beside that."""

import logging
from dataclasses import dataclass
from pathlib import Path

from hypnowatch.core.nightstate import NightState
from hypnowatch.core.signals import SourceMemory
from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.events import Event, StageEvent
from hypnowatch.live.clock import Clock
from hypnowatch.store.folder import DataFolder, night_number
from hypnowatch.store.format import Block, Checkpoint
from hypnowatch.store.reader import StoredNight
from hypnowatch_models.staging import EPOCH_S

LEAP_EVENTS = 10_000
LEAP_EVENTS_PER_S = 100
"""If events may have been sent and lost, ``seq`` goes on from further than any bed could have got since."""
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SavedNight:
    """A night's file that is whole, so that the night can go on."""

    path: Path
    last_block: Block | None
    blocks_since_stage: list[Block]
    checkpoint: Checkpoint | None
    source_memory: SourceMemory | None
    """None only in a file that version 0.1 wrote."""


@dataclass(frozen=True, kw_only=True)
class Leftover:
    state: NightState
    """Of the bed's last night."""
    events: list[Event]
    """All of that night's that could be found."""
    saved: SavedNight | None
    unstored: list[Event]
    """Sent and not stored, of any night."""
    events_may_be_lost: bool
    silent_s: float
    """Since the last sample that was stored, or else since the night's first event."""
    standby_s: float
    """Since the bed went into standby, if it did."""

    @property
    def t(self) -> float:
        block = self.saved.last_block if self.saved else None
        return max(block.end_s if block else 0.0, _staged_s(self.events))

    @property
    def last_seq_in_use(self) -> int:
        leap = LEAP_EVENTS + round(LEAP_EVENTS_PER_S * self.silent_s) if self.events_may_be_lost else 0
        return self.state.seq + leap

    def unstored_of(self, night: str) -> list[Event]:
        return [event for event in self.unstored if event.night == night]


def find_leftover(folder: DataFolder, bed: str, clock: Clock) -> Leftover | None:
    unstored_file = folder.unstored_events(bed)
    unstored = unstored_file.read() if unstored_file else None
    elsewhere = [*(folder.duty(bed).read() or []), *(unstored or [])]
    nights = [*folder.ids(bed), *(event.night for event in elsewhere)]
    if not nights:
        return None
    night = max(reversed(nights), key=night_number)
    by_seq = {event.seq: event for event in elsewhere if event.night == night}
    saved = None
    try:
        with folder.open(night) as stored:
            by_seq |= {event.seq: event for event in stored.events()}
            saved = _saved(stored, _staged_s(list(by_seq.values())))
    except NotFoundError:
        pass  # it was taken away, or the disk never took it
    except InputError as error:
        log.warning("%s: %s A new night begins.", bed, error)
    except Exception:
        log.exception("%s: the night %s cannot be read. It is kept as it is, and a new night begins.", bed, night)
    events = [by_seq[seq] for seq in sorted(by_seq)]
    state = NightState(night)
    for event in events:
        state.add(event)
    # Only a reboot takes the file of unstored events away, but version 0.1 kept none.
    by_first_version = saved is not None and saved.source_memory is None
    return Leftover(
        state=state,
        events=events,
        saved=saved,
        unstored=unstored or [],
        events_may_be_lost=unstored is None and not by_first_version,
        silent_s=_silent_s(saved, events, clock),
        standby_s=_age_s(state.duty, clock),
    )


def _saved(stored: StoredNight, staged_s: float) -> SavedNight:
    saved = SavedNight(
        path=stored.path,
        last_block=stored.last_block(),
        blocks_since_stage=list(stored.blocks(staged_s)),
        checkpoint=stored.checkpoint(),
        source_memory=stored.source_memory(),
    )
    if stored.damaged:
        raise InputError(f"The night {stored.path} is damaged. It is kept as it is.")
    return saved


def _staged_s(events: list[Event]) -> float:
    return EPOCH_S * max((event.epoch + 1 for event in events if isinstance(event, StageEvent)), default=0)


def _silent_s(saved: SavedNight | None, events: list[Event], clock: Clock) -> float:
    if saved and saved.last_block:
        return max(clock.unix_s() - saved.last_block.arrived, 0.0)
    return _age_s(events[0] if events else None, clock)


def _age_s(event: Event | None, clock: Clock) -> float:
    return max((clock.now() - event.time).total_seconds(), 0.0) if event and event.time else 0.0
