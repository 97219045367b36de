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
        self._block, self._filled = np.empty((self._contact.block, leads)), 0
        self._home_uv, self._home_blocks = np.zeros(leads), np.zeros(leads)

    def process(self, samples: Floats) -> list[Change]:
        changes: list[Change] = []
        done = 0
        while done < len(samples):
            piece = samples[done : done + len(self._block) - self._filled]
            for taken in self._flatline.process(piece):
                changes += self._changes(done + taken)
            self._block[self._filled : self._filled + len(piece)] = piece
            self._filled += len(piece)
            done += len(piece)
            if self._filled == len(self._block):
                self._filled = 0
                if self._judge_block():
                    changes += self._changes(done)
        return changes

    def _judge_block(self) -> bool:
        """Return whether there is anything to look into."""
        found = self._contact.judge(self._block)
        _settle(self._home_uv, self._home_blocks, self._contact.levels_uv, self._sound)
        return found or any(self.faults)

    def _changes(self, at: int) -> list[Change]:
        changes = []
        for lead, before in enumerate(self.faults):
            fault, lasted = self._fault(lead)
            if fault != before:
                self.faults[lead], self._sound[lead] = fault, fault is None
                changes.append(Change(at, lead, fault, lasted))
        return changes

    def _fault(self, lead: int) -> tuple[Fault | None, int]:
        if self._flatline.still[lead]:
            return "railed" if self._at_rail(lead, self._flatline.level_uv(lead)) else "flat", self._flatline.window
        finding = int(self._contact.findings[lead])
        if finding == contact.SOUND:
            return None, 0
        lasted = contact.BLOCKS[finding] * self._contact.block
        if finding == contact.CLIPPING:
            return "railed", lasted
        if finding == contact.WILD:
            return "floating", lasted
        if self._at_rail(lead, float(self._contact.levels_uv[lead])):
            return "railed", lasted
        if self._muscle[lead]:
            return None, 0  # muscle is white noise by nature
        dead = finding == contact.WHITE and self._contact.fast_uv(lead) < _DEAD_INPUT_UV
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


def _rails(range_uv: tuple[float, float] | None) -> tuple[float, float]:
    if range_uv is None:
        return -math.inf, math.inf
    low, high = sorted(range_uv)
    return low + RAIL_MARGIN * (high - low), high - RAIL_MARGIN * (high - low)
