"""Which wave each block belongs to. Blocks carry no label, and a description comes only now and then."""

from collections.abc import Sequence
from typing import NamedTuple

from hypnowatch.channels.intellivue_waves import Wave
from hypnowatch.sources.base import Notify
from hypnowatch.sources.intellivue.attributes import MICROVOLTS, MILLIVOLTS, Block, Description, Id, blocks
from hypnowatch.sources.intellivue.messages import PollResult
from hypnowatch.sources.intellivue.wire import TICKS_PER_S, ticks_between

STALE_TICKS = 30 * TICKS_PER_S
"""Descriptions come round within seconds. A wave that has had none for this long has left its handle."""
MOST_PLACES = 64
MOST_ALIKE = 4


class Place(NamedTuple):
    context: int
    handle: int
    physio_id: int


class Group(NamedTuple):
    """The blocks of one result that nothing but their order tells apart. Mostly there is one."""

    place: Place
    compound: bool
    blocks: list[Block]


class Trace(NamedTuple):
    """A wave as the monitor now sends it."""

    name: str
    wave: Wave
    place: Place
    description: Description


class WaveLabels:
    """Lasts for one association, as handles and scales do."""

    def __init__(self, waves: Sequence[Wave], notify: Notify) -> None:
        self._waves = {wave.label: wave for wave in waves}
        self._wanted = {wave.physio_id for wave in waves}
        self._eeg = {wave.physio_id for wave in waves if wave.is_eeg}
        self._notify = notify
        self._described: dict[Place, dict[Wave, tuple[Description, int]]] = {}

    def read(self, result: PollResult) -> list[Group]:
        """Learn from a result's descriptions, and return the blocks of the waves that were asked for."""
        groups: dict[Place, Group] = {}
        for context, objects in result.contexts:
            for handle, attributes in objects:
                if len(attributes) > 1 and (description := Description.decode(attributes)):
                    self._learn(context, handle, description, result.ticks)
                compound = Id.COMPOUND_SAMPLES in attributes
                for block in blocks(attributes):
                    # The compound ECG has the physio ids of single leads, but another rate.
                    if block.physio_id in (self._eeg if compound else self._wanted) and block.samples:
                        place = Place(context, handle, block.physio_id)
                        groups.setdefault(place, Group(place, compound, [])).blocks.append(block)
        return list(groups.values())

    def knows(self, group: Group) -> bool:
        return len(self._described.get(group.place, ())) >= (1 if group.compound else len(group.blocks))

    def traces(self, group: Group) -> list[Trace]:
        """One for each block, or none if that would take a guess."""
        if not self.knows(group) or len(group.blocks) > MOST_ALIKE:
            return []
        (wave, (description, _)), *others = self._described[group.place].items()
        count = len(group.blocks)
        if wave.is_eeg and not (description.physical and description.unit in (MICROVOLTS, MILLIVOLTS)):
            self._notify(f"The monitor gives no scale in volts for {wave.name}, so it is left out.")
            return []
        if not group.compound and count <= len(others):
            return []  # of those that share the handle, there is no telling which is missing
        if any(other != description for _, (other, _) in others):
            self._notify("The monitor's EEG waves have different scales and cannot be told apart. Give them one scale.")
            return []
        if count == 1:
            return [Trace(wave.name, wave, group.place, description)]
        family = "EEG" if wave.is_eeg else wave.name
        self._notify(
            f"The monitor sends {count} {family} waves without saying which is which, so they are named by their "
            f"order: '{family} 1 of {count}' and so on. To find out, take one electrode off."
        )
        return [Trace(f"{family} {n} of {count}", wave, group.place, description) for n in range(1, count + 1)]

    def _learn(self, context: int, handle: int, description: Description, ticks: int) -> None:
        if not (wave := self._waves.get(description.label)):
            return
        place = Place(context, handle, wave.physio_id)
        known = self._described.pop(place, {})
        if wave in known and known[wave][0] == description:
            description = known[wave][0]  # which has its table of values already
        fresh = {other: entry for other, entry in known.items() if ticks_between(entry[1], ticks) < STALE_TICKS}
        self._described[place] = fresh | {wave: (description, ticks)}
        if len(self._described) > MOST_PLACES:
            del self._described[next(iter(self._described))]
