"""Puts wave blocks in order, though they carry no label and may be lost, repeated or late.

``MonitorClock`` finds when a block was measured, ``WaveLabels`` which wave it belongs to, and ``BlockReassembler``
makes rows of samples.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hypnowatch.channels.intellivue_waves import Wave
from hypnowatch.sources.base import Notify
from hypnowatch.sources.intellivue.attributes import (
    MICROVOLTS,
    MILLIVOLTS,
    AttributeId,
    MonitorInfo,
    WaveBlock,
    WaveDescription,
    blocks,
)
from hypnowatch.sources.intellivue.messages import TICKS_PER_S, PollResult, ticks_between
from hypnowatch.sources.timeline import Run
from hypnowatch_dsp.arrays import Floats

BLOCK_TICKS = 2048
LATEST_S = 60.0
LONGEST_LEAP_S = 3600.0
"""Within an association, a stamp that is later, or further ahead of the wall clock, is from another clock."""
_DATE_ERROR_S = 5.0
_DRIFT = 0.002


class MonitorClock:
    """Turns the monitor's stamps, which wrap and can restart, into ticks that only count up.

    The stamps decide, so a recording can be played at any speed. Wall time only bridges a change of clock.
    """

    def __init__(self) -> None:
        self._device: MonitorInfo | None = None
        self._stamp: int | None = None  # the newest
        self._ticks = 0
        self._wall_s: float | None = None
        self._away_s = 0.0

    def rejoin(self, device: MonitorInfo) -> None:
        """An association begins. The monitor has restarted unless its ticks have kept step with its date."""
        before = self._device
        self._device = device
        if before and before.date and device.date:
            self._away_s = (device.date - before.date).total_seconds()
            error_s = ticks_between(before.ticks + round(self._away_s * TICKS_PER_S), device.ticks) / TICKS_PER_S
            if abs(error_s) <= _DATE_ERROR_S + _DRIFT * self._away_s:
                return
        self._stamp = None

    def place(self, stamp: int, now_s: float) -> int:
        away_s = 0.0 if self._wall_s is None else now_s - self._wall_s
        step = None if self._stamp is None else ticks_between(self._stamp, stamp)
        if step is None or not -LATEST_S < step / TICKS_PER_S < max(away_s, self._away_s) + LONGEST_LEAP_S:
            # The wait was from the last block of one burst of four to the first of another.
            step = max(round(away_s * TICKS_PER_S / BLOCK_TICKS) - 3, 1) * BLOCK_TICKS
        if step <= 0:
            return self._ticks + step
        self._stamp = stamp
        self._ticks += step
        self._wall_s = now_s
        self._away_s = 0.0
        return self._ticks


STALE_TICKS = 30 * TICKS_PER_S
"""Descriptions come round within seconds. A wave that has had none for this long has left its handle."""
MOST_PLACES = 64
MOST_ALIKE = 4


class WaveKey(NamedTuple):
    context: int
    handle: int
    physio_id: int


class BlockGroup(NamedTuple):
    """The blocks of one result that nothing but their order tells apart. Mostly there is one."""

    place: WaveKey
    compound: bool
    blocks: list[WaveBlock]


class NamedWave(NamedTuple):
    """A wave as the monitor now sends it."""

    name: str
    wave: Wave
    place: WaveKey
    description: WaveDescription
    by_order: bool = False
    """Whether only its order tells it from others. ``wave`` is then any one of those."""


class WaveLabels:
    """Names blocks from the descriptions, which come only now and then. It lasts for one association, as handles do."""

    def __init__(self, waves: Sequence[Wave], notify: Notify) -> None:
        self._waves = {label: wave for wave in waves for label in wave.labels}
        self._wanted = {physio_id for wave in waves for physio_id in wave.physio_ids}
        self._eeg = {physio_id for wave in waves if wave.is_eeg for physio_id in wave.physio_ids}
        self._notify = notify
        self._described: dict[WaveKey, dict[Wave, tuple[WaveDescription, int]]] = {}

    def read(self, result: PollResult) -> list[BlockGroup]:
        """Learn from a result's descriptions, and return the blocks of the waves that were asked for."""
        groups: dict[WaveKey, BlockGroup] = {}
        for context, objects in result.contexts:
            for handle, attributes in objects:
                if len(attributes) > 1 and (description := WaveDescription.decode(attributes)):
                    self._learn(context, handle, description, result.ticks)
                compound = AttributeId.COMPOUND_SAMPLES in attributes
                for block in blocks(attributes):
                    # The compound ECG has the physio ids of single leads, but another rate.
                    if block.physio_id in (self._eeg if compound else self._wanted) and block.samples:
                        place = WaveKey(context, handle, block.physio_id)
                        groups.setdefault(place, BlockGroup(place, compound, [])).blocks.append(block)
        for place in groups:
            self._forget_other_ids(place)
        return list(groups.values())

    def knows(self, group: BlockGroup) -> bool:
        return len(self._described.get(group.place, ())) >= (1 if group.compound else len(group.blocks))

    def traces(self, group: BlockGroup) -> list[NamedWave]:
        """One for each block, or none if that would take a guess."""
        if not self.knows(group) or len(group.blocks) > MOST_ALIKE:
            return []
        (wave, (description, _)), *others = self._described[group.place].items()
        count = len(group.blocks)
        if wave.is_eeg and not (description.physical and description.unit in (MICROVOLTS, MILLIVOLTS)):
            self._notify(f"The monitor gives no scale in volts for {wave.name}, so it is ignored.")
            return []
        if not group.compound and count <= len(others):
            return []  # one of the waves that share the handle is missing, and nothing shows which
        if any(other != description for _, (other, _) in others):
            self._notify("The monitor's EEG waves have different scales and cannot be told apart. Give them one scale.")
            return []
        if count == 1:
            return [NamedWave(wave.name, wave, group.place, description)]
        family = "EEG" if wave.is_eeg else wave.name
        self._notify(
            f"The monitor sends {count} {family} waves without saying which is which, so they are named by their "
            f"order: '{family} 1 of {count}' and so on. To find out, take one electrode off."
        )
        return [
            NamedWave(f"{family} {n} of {count}", wave, group.place, description, True) for n in range(1, count + 1)
        ]

    def _learn(self, context: int, handle: int, description: WaveDescription, ticks: int) -> None:
        """A description does not give the physio id, so the wave is noted under each that it may have."""
        if not (wave := self._waves.get(description.label)):
            return
        for physio_id in wave.physio_ids:
            place = WaveKey(context, handle, physio_id)
            known = self._described.pop(place, {})
            if wave in known and known[wave][0] == description:
                description = known[wave][0]  # which has its table of values already
            fresh = {other: entry for other, entry in known.items() if ticks_between(entry[1], ticks) < STALE_TICKS}
            self._described[place] = fresh | {wave: (description, ticks)}
        while len(self._described) > MOST_PLACES:
            del self._described[next(iter(self._described))]

    def _forget_other_ids(self, place: WaveKey) -> None:
        """A wave that comes under its own physio id is not among those that come under its family's."""
        for wave in self._described.get(place, {}):
            if place.physio_id != wave.family and wave.old_label:
                self._described.get(place._replace(physio_id=wave.family), {}).pop(wave, None)


PATIENCE_S = 0.25
PATIENCE_TICKS = 16 * BLOCK_TICKS
"""A block is lost once a later one has waited that long for it, or the monitor's clock has gone this much further."""
LAG_TICKS = 3 * BLOCK_TICKS
"""How far one wave may run behind the others. A real monitor leaves the last block of some for its next burst."""


class _TimedBlock(NamedTuple):
    start: int
    stop: int
    values: Floats
    arrived_s: float


class BlockReassembler:
    """Positions are in ticks. Where all waves are missing there is a gap, and where only some are, NaN."""

    def __init__(self) -> None:
        self._pieces: dict[str, dict[int, _TimedBlock]] = {}
        self._end: int | None = None  # of the last row given out
        self._last: dict[str, tuple[int, float]] = {}  # where each wave's last piece stopped, and on what value

    def add(self, name: str, start: int, period_ticks: int, values: Floats, now_s: float) -> None:
        if self._end is None or start + len(values) * period_ticks > self._end:
            piece = _TimedBlock(start, start + len(values) * period_ticks, values, now_s)
            self._pieces.setdefault(name, {}).setdefault(start, piece)

    def take(self, names: Sequence[str], period_ticks: int, now_s: float, *, flush: bool = False) -> list[Run]:
        """The rows that are decided, with a column for each name."""
        waves = [sorted(self._pieces.get(name, {}).values(), key=lambda piece: piece.start) for name in names]
        pieces = [piece for wave in waves for piece in wave]
        if not pieces:
            return []
        end = min(piece.start for piece in pieces) if self._end is None else self._end
        stop = max(piece.stop for piece in pieces)
        if not flush:
            waited = (piece.stop for piece in pieces if now_s - piece.arrived_s >= PATIENCE_S)
            settled = max(stop - PATIENCE_TICKS, max(waited, default=end))
            stop = min(_reach(wave, end, settled) for wave in waves)
        runs = []
        for start, until in _covered(pieces, end, stop):
            if rows := (until - start) // period_ticks:
                columns = [self._column(*wave, start, rows, period_ticks) for wave in zip(names, waves, strict=True)]
                runs.append(Run((start - end) / TICKS_PER_S, np.column_stack(columns)))
                end = start + rows * period_ticks
                self._end = end
        self._pieces = {
            name: {piece.start: piece for piece in wave if piece.stop - max(end, piece.start) >= period_ticks}
            for name, wave in zip(names, waves, strict=True)
        }
        return runs

    def _column(self, name: str, wave: list[_TimedBlock], start: int, rows: int, period_ticks: int) -> Floats:
        column = np.full(rows, np.nan)
        for piece in wave:
            first = (piece.start - start) // period_ticks
            size = (piece.stop - piece.start) // period_ticks
            if -size < first < rows:
                values = piece.values if size == len(piece.values) else self._stretch(name, piece, size)
                column[max(first, 0) : first + size] = values[max(-first, 0) : rows - first]
        return column

    def _stretch(self, name: str, piece: _TimedBlock, size: int) -> Floats:
        """Bring a slower wave to the common rate. It is delayed by under one sample, to need none from the future."""
        stop, value = self._last.get(name, (None, 0.0))
        self._last[name] = piece.stop, piece.values[-1]
        known = np.concatenate([[value if stop == piece.start else piece.values[0]], piece.values])
        positions = np.arange(1, size + 1) * len(piece.values) / size
        stretched: Floats = np.interp(positions, np.arange(len(known)), known)
        return stretched


def _reach(wave: list[_TimedBlock], end: int, settled: int) -> int:
    """How far there is nothing more to wait for from this wave."""
    reach = max(end, settled - LAG_TICKS)
    for piece in wave:
        if piece.start > reach and piece.stop > settled:
            break
        reach = max(reach, piece.stop)
    return reach


def _covered(pieces: list[_TimedBlock], start: int, stop: int) -> list[tuple[int, int]]:
    """The stretches between ``start`` and ``stop`` in which some wave has samples."""
    spans: list[tuple[int, int]] = []
    for low, high in sorted((max(piece.start, start), min(piece.stop, stop)) for piece in pieces):
        if spans and low <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(spans[-1][1], high)
        elif low < high:
            spans.append((low, high))
    return spans
