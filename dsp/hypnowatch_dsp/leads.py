"""Whether each raw lead is attached, or else flat, railed or floating."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from hypnowatch_dsp.arrays import Flags, Floats
from hypnowatch_dsp.contact import CONTACT, LEVEL_UV, NOISE_UV, Contact, ContactCheck
from hypnowatch_dsp.flatline import FlatlineCheck, Stillness
from hypnowatch_dsp.kernels import kernel

Fault = Literal["flat", "railed", "floating"]

RAIL_MARGIN = 0.02
"""Amplifiers saturate a little short of their range: by 1.6 % of it in the worst case known to us."""
DISPLACED_UV = 500.0
"""A lead that stands still this much further from zero than its usual level is at a rail, declared or not."""
_DEAD_INPUT_UV = 3.0
_BASELINE_BLOCKS = 240
_NO_READINGS = np.empty(0)


class LeadChange(NamedTuple):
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
        self._attached = np.ones(leads, dtype=np.bool_)
        self._muscle = muscle
        self._rails_uv = np.array([_rails(span) for span in ranges_uv or [None] * leads]).reshape(leads, 2)
        self._flatline = FlatlineCheck(rate_hz, muscle)
        self._contact = ContactCheck(rate_hz, muscle, self._rails_uv)
        self._block = np.empty((self._contact.block, leads))
        self._filled = 0
        self._still = np.zeros(leads, dtype=np.bool_)
        self._still_at_uv = np.zeros(leads)
        self._reading = np.zeros((3, leads))
        self._baselines_uv = np.zeros(leads)
        self._baseline_blocks = np.zeros(leads)

    def process(self, samples: Floats) -> list[LeadChange]:
        already_filled = self._filled
        stills = self._flatline.process(samples)
        readings = self._read_contact(samples)
        if not stills and not len(readings):
            return []
        if not stills and _follow_if_all_attached(self._baselines_uv, self._baseline_blocks, readings, self._attached):
            self._reading = readings[-1]
            return []
        # Something is or was wrong, so go through the results of the two checks in order of time.
        changes: list[LeadChange] = []
        for number, reading in enumerate(readings):
            block_end = (number + 1) * self._contact.block - already_filled
            while stills and stills[0].at <= block_end:
                changes += self._take_stillness(stills.pop(0))
            changes += self._take_reading(block_end, reading)
        for stillness in stills:
            changes += self._take_stillness(stillness)
        return changes

    def samples_to_flat(self) -> int:
        """How many more it takes at least before another lead can be found to stand still."""
        return self._flatline.samples_to_still()

    def _read_contact(self, samples: Floats) -> Floats:
        """Read the blocks that are now whole, if any are, and keep the rest for the next call."""
        size = len(self._block)
        start = self._filled
        total = start + len(samples)
        self._filled = total % size
        if total <= size:
            self._block[start:total] = samples
            return self._contact.read(self._block) if total == size else _NO_READINGS
        joined = np.concatenate([self._block[:start], samples])
        whole = total - self._filled
        self._block[: self._filled] = joined[whole:]
        return self._contact.read(joined[:whole])

    def _take_stillness(self, stillness: Stillness) -> list[LeadChange]:
        newly_still = stillness.still & ~self._still
        self._still_at_uv = np.where(newly_still, stillness.levels_uv, self._still_at_uv)
        self._still = stillness.still
        return self._changes(stillness.at)

    def _take_reading(self, at: int, reading: Floats) -> list[LeadChange]:
        self._reading = reading
        _follow_baselines(self._baselines_uv, self._baseline_blocks, reading[LEVEL_UV], self._attached)
        return self._changes(at)

    def _changes(self, at: int) -> list[LeadChange]:
        changes = []
        suspects = self._still | ~self._attached | (self._reading[CONTACT] != Contact.ATTACHED.value)
        for lead in np.flatnonzero(suspects).tolist():
            fault, lasted = self._fault(lead)
            if fault != self.faults[lead]:
                self.faults[lead] = fault
                self._attached[lead] = fault is None
                changes.append(LeadChange(at, lead, fault, lasted))
        return changes

    def _fault(self, lead: int) -> tuple[Fault | None, int]:
        """The lead's fault, and for how many samples it has lasted."""
        if self._still[lead]:
            still_fault: Fault = "railed" if self._is_at_rail(lead, self._still_at_uv[lead]) else "flat"
            return still_fault, self._flatline.window
        contact = Contact(int(self._reading[CONTACT, lead]))
        fault = self._contact_fault(lead, contact)
        return fault, self._contact.samples_to_find(contact) if fault else 0

    def _contact_fault(self, lead: int, contact: Contact) -> Fault | None:
        if contact is Contact.ATTACHED:
            return None
        if contact is Contact.TOO_LARGE:
            return "floating"
        if contact is Contact.CLIPPING or self._is_at_rail(lead, self._reading[LEVEL_UV, lead]):
            return "railed"
        if self._muscle[lead]:
            return None  # a healthy EMG can be white noise
        is_dead_input = contact is Contact.WHITE_NOISE and self._reading[NOISE_UV, lead] < _DEAD_INPUT_UV
        return "flat" if is_dead_input else "floating"

    def _is_at_rail(self, lead: int, level_uv: float) -> bool:
        low_uv, high_uv = self._rails_uv[lead]
        # A lead that was still from the start has no baseline: the blocks before the check saw that do not count.
        baseline_uv = self._baselines_uv[lead] if self._baseline_blocks[lead] > 2 else 0.0
        is_displaced = abs(level_uv) - abs(baseline_uv) > DISPLACED_UV
        return bool(is_displaced or level_uv <= low_uv or level_uv >= high_uv)


@kernel
def _follow_baselines(baselines_uv: Floats, blocks: Floats, levels_uv: Floats, attached: Flags) -> None:
    """Follow the DC level of each lead while it is attached."""
    for lead in range(len(attached)):
        if attached[lead] and np.isfinite(levels_uv[lead]):
            blocks[lead] += 1
            baselines_uv[lead] += (levels_uv[lead] - baselines_uv[lead]) / min(blocks[lead], _BASELINE_BLOCKS)


@kernel
def _follow_if_all_attached(baselines_uv: Floats, blocks: Floats, readings: Floats, attached: Flags) -> bool:
    """The usual case in one call. Return whether every lead was attached, and stays so through all these blocks."""
    if not attached.all() or readings[:, CONTACT].any():
        return False
    for reading in readings:
        _follow_baselines(baselines_uv, blocks, reading[LEVEL_UV], attached)
    return True


def _rails(range_uv: tuple[float, float] | None) -> tuple[float, float]:
    if range_uv is None:
        return -math.inf, math.inf
    low, high = sorted(range_uv)
    margin = RAIL_MARGIN * (high - low)
    return low + margin, high - margin
