"""From poll results to chunks in microvolts, with the leads that the monitor reports as off."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hypnowatch.channels import Declared, Interpretation, Montage, interpret
from hypnowatch.channels.intellivue_waves import Wave
from hypnowatch.core.signals import Chunk, Layout, listing
from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify
from hypnowatch.sources.intellivue.attributes import Block, Device, Inop, State, inops
from hypnowatch.sources.intellivue.catalogue import UNITS, explain, is_subject_of, means_disconnected
from hypnowatch.sources.intellivue.clipping import ClippingWatch, is_narrow
from hypnowatch.sources.intellivue.clock import BLOCK_TICKS, LATEST_S, Clock
from hypnowatch.sources.intellivue.labels import Group, Trace, WaveLabels
from hypnowatch.sources.intellivue.messages import ObjectClass, PollResult
from hypnowatch.sources.intellivue.reassembly import BlockReassembler
from hypnowatch.sources.intellivue.wire import TICKS_PER_S, ticks_between

ROLL_CALL_TICKS = (3 * BLOCK_TICKS, 16 * TICKS_PER_S)
"""An association's first blocks are held until all waves have begun and been described: at least and at most."""
_MOST_HELD = 2048
_LONGEST_BLOCK_TICKS = 4 * BLOCK_TICKS
_MOST_INOPS = 64
_NO_MEASUREMENT = State.INVALID | State.UNAVAILABLE | State.CALIBRATING
_NO_SLEEPER = State.DEMO | State.TEST


class _Columns(NamedTuple):
    names: list[str]
    period_ticks: int
    interpretation: Interpretation
    layout: Layout


class Receiver:
    """A wave that has once been sent keeps its column, so one that stops is missed and not forgotten."""

    def __init__(self, waves: Sequence[Wave], expected: Sequence[Wave], montage: Montage, notify: Notify) -> None:
        """The ``expected`` among the ``waves`` have a column even if they never come."""
        self.trouble: str | None = None
        self.chunks: list[Chunk] = []
        self._waves, self._expected, self._montage, self._notify = waves, expected, montage, notify
        self._clock, self._weaver = Clock(), BlockReassembler()
        self._roster = WaveLabels(waves, notify)
        self._held: list[tuple[int, Group]] | None = []
        self._traces: dict[str, Trace] = {}
        self._clipping: dict[str, ClippingWatch] = {}
        self._columns: _Columns | None = None
        self._inops: list[Inop] = []
        self._inops_ticks: int | None = None
        self._leads_off: frozenset[str] = frozenset()
        self._simulated = False

    def begin(self, device: Device, now_s: float) -> None:
        """An association has begun."""
        self.release(now_s, flush=True)
        self._clock.rejoin(device)
        self._roster, self._held, self._inops_ticks = WaveLabels(self._waves, self._notify), [], None

    def take(self, result: PollResult, now_s: float) -> None:
        if result.object_class == ObjectClass.ALARMS:
            self._take_alarms(result, now_s)
        elif result.object_class == ObjectClass.WAVES and (groups := self._roster.read(result)):
            ticks = self._clock.place(result.ticks, now_s)
            placed = [(ticks, group) for group in groups]
            self._weave(placed if self._held is None else self._call_roll(self._held + placed), now_s)

    def release(self, now_s: float, *, flush: bool = False) -> None:
        """Add to ``chunks`` all that need not wait any longer."""
        if not (columns := self._columns):
            return
        for gap_s, samples in self._weaver.take(columns.names, columns.period_ticks, now_s, flush=flush):
            samples_uv = columns.interpretation.to_microvolts(samples)
            chunk = Chunk(columns.layout, samples_uv, gap_s, leads_off=self._leads_off, simulated=self._simulated)
            self.chunks.append(chunk)

    def _call_roll(self, held: list[tuple[int, Group]]) -> list[tuple[int, Group]]:
        shortest, longest = ROLL_CALL_TICKS
        lasted = held[-1][0] - held[0][0]
        complete = lasted >= shortest and all(self._roster.knows(group) for _, group in held)
        self._held = None if complete or lasted >= longest or len(held) > _MOST_HELD else held
        return held if self._held is None else []

    def _weave(self, placed: list[tuple[int, Group]], now_s: float) -> None:
        named = [
            (ticks, trace, block)
            for ticks, group in placed
            for trace, block in zip(self._roster.traces(group), group.blocks, strict=False)
        ]
        if changed := {trace.name: trace for _, trace, _ in named if self._traces.get(trace.name) != trace}:
            self.release(now_s, flush=any(name in self._traces for name in changed))
            self._traces |= changed
            self._clipping = {name: ClippingWatch(t, self._notify) for name, t in self._traces.items() if is_narrow(t)}
            self._lay_out()
        for ticks, trace, block in named if self._columns else ():
            self._add(ticks, trace, block, now_s)

    def _add(self, ticks: int, trace: Trace, block: Block, now_s: float) -> None:
        values, period_ticks = trace.description.values(block.samples), trace.description.period_ticks
        if block.state & _NO_MEASUREMENT:
            values[:] = np.nan
        self._simulated = bool(block.state & _NO_SLEEPER)
        if self._simulated:
            self._notify("The monitor marks its waves as demonstration or test data: they are not from a sleeper.")
        if len(values) * period_ticks <= _LONGEST_BLOCK_TICKS:
            self._weaver.add(trace.name, ticks, period_ticks, values, now_s)
        if clipping := self._clipping.get(trace.name):
            was_swamped = clipping.swamped
            clipping.take(values)
            if clipping.swamped != was_swamped:
                self._review_leads(now_s)

    def _lay_out(self) -> None:
        declared = {name: _declare(trace) for name, trace in self._traces.items()}
        # A wave that is known only by its order may well be the expected one.
        unnamed = {trace.wave.physio_id for name, trace in self._traces.items() if name != trace.wave.name}
        absent = [wave for wave in self._expected if wave.name not in declared and wave.physio_id not in unnamed]
        declared |= {wave.name: Declared(label=wave.name, unit="uV" if wave.is_eeg else "") for wave in absent}
        names = sorted(declared, key=lambda name: (not name.startswith("EEG"), name))
        period_ticks = min(trace.description.period_ticks for trace in self._traces.values())
        try:
            interpretation = interpret([declared[name] for name in names], self._montage)
            layout = interpretation.layout(TICKS_PER_S / period_ticks)
        except InputError as error:
            self._columns, self.trouble = None, f"Its waves cannot be used. {error}"
            return
        self._columns, self.trouble = _Columns(names, period_ticks, interpretation, layout), None
        for assumption in interpretation.assumptions:
            self._notify(assumption)
        if absent:
            self._notify(f"The monitor does not send {listing(wave.name for wave in absent)}. Check its module.")
        self._leads_off = self._find_leads_off()

    def _take_alarms(self, result: PollResult, now_s: float) -> None:
        lists = [found for _, objects in result.contexts for _, a in objects if (found := inops(a)) is not None]
        age_ticks = 0 if self._inops_ticks is None else ticks_between(result.ticks, self._inops_ticks)
        if not lists or 0 < age_ticks < LATEST_S * TICKS_PER_S:
            return
        self._inops, self._inops_ticks = [inop for found in lists for inop in found][:_MOST_INOPS], result.ticks
        self._review_leads(now_s)

    def _review_leads(self, now_s: float) -> None:
        if self._columns and (leads_off := self._find_leads_off()) != self._leads_off:
            self.release(now_s)
            self._leads_off = leads_off
            # Said at once, and without samples: the monitor may stop a wave whose leads are off.
            self.chunks.append(
                Chunk(self._columns.layout, np.empty((0, len(self._columns.names))), leads_off=leads_off)
            )

    def _find_leads_off(self) -> frozenset[str]:
        """An alarm that is not about one wave's own handle is about all the waves of its measurement."""
        if not self._columns:
            return frozenset()
        labels = dict(zip(self._columns.names, (c.label for c in self._columns.layout.channels), strict=True))
        leads_off = {labels[name] for name, clipping in self._clipping.items() if clipping.swamped}
        for inop in self._inops:
            subjects = [trace for trace in self._traces.values() if is_subject_of(trace.wave, inop)]
            subjects = [trace for trace in subjects if trace.place[:2] == inop.place] or subjects
            if concerned := [labels[trace.name] for trace in subjects]:
                doubt = " It does not say which of them is meant." if len(concerned) > 1 else ""
                self._notify(f"The monitor reports {explain(inop)} for {listing(concerned)}.{doubt}")
            if means_disconnected(inop):
                leads_off.update(concerned)
        return frozenset(leads_off)


def _declare(trace: Trace) -> Declared:
    physical = trace.description.physical
    unit = UNITS.get(trace.description.unit, "") if physical else ""
    kind = "EEG" if trace.wave.is_eeg else ""
    return Declared(label=trace.name, type=kind, unit=unit, range=None if is_narrow(trace) else physical)
