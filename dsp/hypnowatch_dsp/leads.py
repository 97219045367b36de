"""The state of each raw lead: sound, flat, railed or floating."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hypnowatch_dsp import contact
from hypnowatch_dsp.arrays import Flags, Floats, kernel
from hypnowatch_dsp.contact import ContactCheck
from hypnowatch_dsp.flatline import FlatlineCheck

Fault = Literal["flat", "railed", "floating"]

RAIL_MARGIN = 0.02
"""Amplifiers saturate a little short of their range: by 1.6 % of it in the worst case known to us."""
DISPLACED_UV = 500.0
"""A lead that stands still this much further from zero than it used to live is at a rail, declared or not."""
_DEAD_INPUT_UV = 3.0
_HOME_BLOCKS = 240
_NO_READINGS = np.empty(0)


class Change(NamedTuple):
    at: int
    """How many of the samples passed in had been taken when it was decided."""
    lead: int
    fault: Fault | None
    lasted: int
    """For how many samples the fault had been there by then."""


class LeadCheck:
    """Joins the flatline check, which is quick, and the contact check, which takes seconds."""

    def __init__(
        self, rate_hz: float, *, muscle: Sequence[bool], ranges_uv: Sequence[tuple[float, float] | None] | None = None
    ) -> None:
        """``muscle`` marks the EMG leads. ``ranges_uv`` gives each lead's input range, where that is known."""
        leads = len(muscle)
        self.faults: list[Fault | None] = [None] * leads
        self._sound = np.ones(leads, dtype=np.bool_)
        self._muscle = muscle
        self._rails_uv = np.array([_rails(span) for span in ranges_uv or [None] * leads]).reshape(leads, 2)
        self._flatline = FlatlineCheck(rate_hz, muscle)
        self._contact = ContactCheck(rate_hz, muscle, self._rails_uv)
        self._held, self._filled = np.empty((self._contact.block, leads)), 0
        self._still, self._still_at_uv = np.zeros(leads, dtype=np.bool_), np.zeros(leads)
        self._reading = np.zeros((3, leads))
        self._home_uv, self._home_blocks = np.zeros(leads), np.zeros(leads)

    def process(self, samples: Floats) -> list[Change]:
        filled = self._filled
        stills, readings = self._flatline.process(samples), self._read_contact(samples)
        if not stills and not len(readings):
            return []
        if not stills and _settle_if_sound(self._home_uv, self._home_blocks, readings, self._sound):
            self._reading = readings[-1]
            return []
        # Something is or was wrong, so go through what the two checks said in order.
        changes: list[Change] = []
        for number, reading in enumerate(readings):
            end = (number + 1) * self._contact.block - filled
            while stills and stills[0].at <= end:
                changes += self._take_still(*stills.pop(0))
            changes += self._take_reading(end, reading)
        return changes + [change for still in stills for change in self._take_still(*still)]

    def _read_contact(self, samples: Floats) -> Floats:
        """Judge the blocks that are now whole, if any are, and hold the rest."""
        held, filled, total = self._held, self._filled, self._filled + len(samples)
        if total <= len(held):
            held[filled:total], self._filled = samples, total % len(held)
            return self._contact.judge(held) if total == len(held) else _NO_READINGS
        joined, self._filled = np.concatenate([held[:filled], samples]), total % len(held)
        held[: self._filled] = joined[total - self._filled :]
        return self._contact.judge(joined[: total - self._filled])

    def _take_still(self, at: int, still: Flags, levels_uv: Floats) -> list[Change]:
        self._still_at_uv = np.where(still & ~self._still, levels_uv, self._still_at_uv)
        self._still = still
        return self._changes(at)

    def _take_reading(self, at: int, reading: Floats) -> list[Change]:
        self._reading = reading
        _settle(self._home_uv, self._home_blocks, self._reading[contact.LEVEL_UV], self._sound)
        return self._changes(at)

    def _changes(self, at: int) -> list[Change]:
        changes = []
        suspects = self._still | ~self._sound | (self._reading[contact.FINDING] != contact.SOUND)
        for lead in np.flatnonzero(suspects).tolist():
            fault, lasted = self._fault(lead)
            if fault != self.faults[lead]:
                self.faults[lead], self._sound[lead] = fault, fault is None
                changes.append(Change(at, lead, fault, lasted))
        return changes

    def _fault(self, lead: int) -> tuple[Fault | None, int]:
        if self._still[lead]:
            return "railed" if self._at_rail(lead, self._still_at_uv[lead]) else "flat", self._flatline.window
        finding = int(self._reading[contact.FINDING, lead])
        if finding == contact.SOUND:
            return None, 0
        lasted = contact.BLOCKS[finding] * self._contact.block
        if finding == contact.CLIPPING:
            return "railed", lasted
        if finding == contact.WILD:
            return "floating", lasted
        if self._at_rail(lead, self._reading[contact.LEVEL_UV, lead]):
            return "railed", lasted
        if self._muscle[lead]:
            return None, 0  # muscle is white noise by nature
        dead = finding == contact.WHITE and self._reading[contact.NOISE_UV, lead] < _DEAD_INPUT_UV
        return "flat" if dead else "floating", lasted

    def _at_rail(self, lead: int, level_uv: float) -> bool:
        low_uv, high_uv = self._rails_uv[lead]
        # A lead that was still from its first moments has no home; the blocks before the check saw that do not count.
        home_uv = self._home_uv[lead] if self._home_blocks[lead] > 2 else 0.0
        return bool(level_uv <= low_uv or level_uv >= high_uv or abs(level_uv) - abs(home_uv) > DISPLACED_UV)


@kernel
def _settle(home_uv: Floats, blocks: Floats, levels_uv: Floats, sound: Flags) -> None:
    """Follow the level at which each lead lives while it is sound."""
    for lead in range(len(sound)):
        if sound[lead] and np.isfinite(levels_uv[lead]):
            blocks[lead] += 1
            home_uv[lead] += (levels_uv[lead] - home_uv[lead]) / min(blocks[lead], _HOME_BLOCKS)


@kernel
def _settle_if_sound(home_uv: Floats, blocks: Floats, readings: Floats, sound: Flags) -> bool:
    """The usual case in one call: every lead was sound, and stays so through all these blocks."""
    if not sound.all() or readings[:, contact.FINDING].any():
        return False
    for reading in readings:
        _settle(home_uv, blocks, reading[contact.LEVEL_UV], sound)
    return True


def _rails(range_uv: tuple[float, float] | None) -> tuple[float, float]:
    if range_uv is None:
        return -math.inf, math.inf
    low, high = sorted(range_uv)
    return low + RAIL_MARGIN * (high - low), high - RAIL_MARGIN * (high - low)
