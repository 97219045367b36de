"""From raw leads to cleaned epochs: derive, filter, clean, and keep the last half minute."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from hypnowatch.core.detection import Detection
from hypnowatch.core.signals import Layout, Role
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.cleaning import Cleaner, Columns, Method
from hypnowatch_dsp.design import MAINS_HZ, sleep_band
from hypnowatch_dsp.filters import MAX_HOLE_S, Filter
from hypnowatch_dsp.ring import RingBuffer
from hypnowatch_dsp.spatial import SpatialCanceller
from hypnowatch_models.electrodes import eye_pair, is_across_eyes, is_on_limb, is_posterior
from hypnowatch_models.ocular.limits import Variant
from hypnowatch_models.staging import EPOCH_S, Epoch

HINDSIGHT_S = 0.75
"""Cleaning runs this far behind the lead check, so a lead is known to be flat before it can spoil another."""
ONSET_MARGIN_S = 0.15
"""A fault usually opens with a jump, just before the lead stands still."""
_PIECE_VALUES = 15_000  # small enough to stay in the processor's cache from one step to the next


class Processing(Detection):
    mains_hz: Literal[50, 60] | None = None
    """Both are notched if neither is chosen."""
    clean: Method = "default"
    stager: str = "default"
    ocular: bool = False
    """Whether to name the eye artefact in every 3 s of a live bed."""
    ocular_variant: Variant = "default"
    ocular_cases: str = "default"
    """A case library's file."""
    ocular_remove: bool = False
    """Whether to take the ocular components out as well, where there is no EOG to clean with."""

    @model_validator(mode="after")
    def _removal_needs_analysis(self) -> Self:
        if self.ocular_remove and not self.ocular:
            raise ValueError("ocular_remove needs ocular = true")
        return self


@dataclass
class _BadSpan:
    lead: int
    start: int
    stop: float = math.inf


class SignalPath:
    """Positions are sample numbers since the night began. Leads are numbered as in ``layout.leads``."""

    def __init__(self, layout: Layout, processing: Processing, *, start: int) -> None:
        self.layout = layout
        self.began_s = start / layout.rate_hz
        signals = layout.signals
        rate_hz = layout.rate_hz
        self._active = np.array([layout.leads.index(signal.active) for signal in signals])
        self._referenced = np.array([n for n, signal in enumerate(signals) if signal.reference is not None], np.int64)
        self._references = np.array([layout.leads.index(signals[n].reference) for n in self._referenced], np.int64)
        self.sections = sleep_band(rate_hz, [processing.mains_hz] if processing.mains_hz else MAINS_HZ)
        self._filter = Filter(self.sections, len(signals), rate_hz)
        self.cleaner = Cleaner(processing.clean, _columns(layout), rate_hz)
        capacity = math.ceil((EPOCH_S + 2) * rate_hz)
        self.raw = RingBuffer(capacity, len(layout.leads), start=start)
        self._cleaned = RingBuffer(capacity, len(signals), start=start)
        self.due = start
        """How far ``cleaned`` reaches."""
        self._filtered = RingBuffer(capacity, len(signals), start=start) if self.cleaner.by_epoch else None
        self.spatial: SpatialCanceller | None = None
        """Takes the ocular components out of the leads, once it is told what they are."""
        if processing.ocular_remove and not self.cleaner.cancels_eyes:
            self.spatial = SpatialCanceller(self.sections, len(layout.leads), rate_hz)
        self._bad: list[_BadSpan] = []
        self._own_references = self._references
        self._switched = np.empty(0, np.int64)
        """The signals whose reference has changed last."""
        self._switched_until = start

    @property
    def cleaned(self) -> RingBuffer:
        """The work is put off until its result is wanted, since one long stretch costs far less than many short."""
        self.catch_up()
        return self._cleaned

    def distrust(self, lead: int, start: int) -> None:
        """Keep a lead out of cleaning and staging from ``start`` on, also in what is cleaned already."""
        start -= round(ONSET_MARGIN_S * self.layout.rate_hz)
        self.catch_up()  # what was due had no knowledge of this, however late it is cleaned
        self._bad.append(_BadSpan(lead, start))
        for signal in (*np.flatnonzero(self._active == lead), *self._referenced[self._references == lead]):
            self.cleaned.erase(start, int(signal))

    def trust(self, lead: int, start: int) -> None:
        for span in self._bad:
            if span.lead == lead:
                span.stop = min(span.stop, start)

    def use_references(self, stand_ins: Mapping[int, int]) -> None:
        """From ``due`` on, derive with these columns of the layout in place of those."""
        self.catch_up()
        columns = [self.layout.leads[lead] for lead in self._own_references]
        references = np.array([self.layout.leads.index(stand_ins.get(n, n)) for n in columns], np.int64)
        self._switched = self._referenced[references != self._references]
        self._references = references
        # Two electrodes differ by millivolts. A hole makes the filter start afresh, where a step would make it ring.
        self._switched_until = self.due + round(MAX_HOLE_S * self.layout.rate_hz) + 1

    def release(self, position: int, *, flush: bool = False) -> None:
        """Let all be cleaned that came before ``position``, but for the last ``HINDSIGHT_S`` unless told to flush."""
        self.due = max(self.due, position - (0 if flush else round(HINDSIGHT_S * self.layout.rate_hz)))
        if self.spatial:  # whose matrix may be changed at any moment
            self.catch_up()

    def trusted(self, start: int, stop: int) -> Floats:
        """The raw leads, with NaN wherever one is known to be bad."""
        leads = self.raw.read(start, stop)
        for span in self._bad:
            if span.stop > start:
                leads[max(span.start - start, 0) : int(min(span.stop, stop)) - start, span.lead] = np.nan
        return leads

    def derive(self, leads: Floats) -> Floats:
        if not self.layout.derivations:
            return leads
        signals = leads[:, self._active]
        with np.errstate(invalid="ignore"):
            signals[:, self._referenced] -= leads[:, self._references]
        return signals

    def settled(self, start: int, stop: int) -> Floats:
        """The cleaned signals of an epoch that has ended. A method that needs a whole epoch has its say only now."""
        cleaned = self.cleaned.read(start, stop)
        if not self._filtered:
            return cleaned
        return self.cleaner.process_epoch(np.where(np.isnan(cleaned), np.nan, self._filtered.read(start, stop)))

    def epoch(self, start: int, stop: int) -> Epoch:
        """The cleaned signals, less those with over a third of their samples missing."""
        signals = np.ascontiguousarray(self.settled(start, stop).T)
        # The filter bridges short holes, so they have to be counted in the raw signal.
        missing = ~np.isfinite(self.derive(self.raw.read(start, stop)))
        shares = missing.mean(axis=0) if missing.any() else np.zeros(len(signals))

        def with_role(role: Role) -> dict[str, Floats]:
            return {label: signals[n] for label, n in _labelled(self.layout, role).items() if shares[n] <= 1 / 3}

        return Epoch(rate_hz=self.layout.rate_hz, eeg=with_role("eeg"), eog=with_role("eog"), emg=with_role("emg"))

    def catch_up(self) -> None:
        """Clean all that is due."""
        while (start := self._cleaned.end) < self.due:
            self._clean(start, min(self.due, start + _PIECE_VALUES // len(self.layout.leads)))

    def _clean(self, start: int, stop: int) -> None:
        leads = self.trusted(start, stop)
        self._bad = [span for span in self._bad if span.stop > stop - self.raw.capacity]
        signals = self.derive(leads)
        if start < self._switched_until:
            signals[: self._switched_until - start, self._switched] = np.nan
        filtered = self._filter.process(signals)
        if self.spatial:
            filtered -= self.derive(self.spatial.artefact(leads))
        if self._filtered:
            self._filtered.write(filtered)
        self._cleaned.write(self.cleaner.process(filtered))


def _labelled(layout: Layout, role: Role) -> dict[str, int]:
    return {signal.label: n for n, signal in enumerate(layout.signals) if layout.role(signal) == role}


def _columns(layout: Layout) -> Columns:
    eeg = _labelled(layout, "eeg")
    eog = _labelled(layout, "eog")
    emg = _labelled(layout, "emg")
    pair = eye_pair(list(eog))
    rest = {label: n for label, n in eog.items() if label not in (pair or ())}
    return Columns(
        eeg=tuple(eeg.values()),
        posterior=tuple(n for label, n in eeg.items() if is_posterior(label)),
        eye_pair=(eog[pair[0]], eog[pair[1]]) if pair else None,
        across_eyes=tuple(n for label, n in rest.items() if is_across_eyes(label)),
        other_eog=tuple(n for label, n in rest.items() if not is_across_eyes(label)),
        emg=tuple(n for label, n in emg.items() if not is_on_limb(label)),
    )
