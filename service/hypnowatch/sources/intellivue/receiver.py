"""Turns poll results into chunks in microvolts, and works out which leads are off."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hypnowatch.channels import Declared, Interpretation, Montage, interpret
from hypnowatch.channels.intellivue_waves import MonitorModule, Wave
from hypnowatch.core.advice import prefixed
from hypnowatch.core.signals import Chunk, Layout, listing
from hypnowatch.errors import InputError
from hypnowatch.sources.base import Notify
from hypnowatch.sources.intellivue.attributes import (
    MILLIVOLTS,
    UNITS,
    Inop,
    MeasurementState,
    MonitorInfo,
    WaveBlock,
    inops,
)
from hypnowatch.sources.intellivue.inops import (
    explain,
    means_disconnected,
    means_high_impedance,
    module_of,
    waves_concerned,
)
from hypnowatch.sources.intellivue.messages import TICKS_PER_S, ObjectClass, PollResult, ticks_between
from hypnowatch.sources.intellivue.reassembly import (
    BLOCK_TICKS,
    LATEST_S,
    BlockGroup,
    BlockReassembler,
    MonitorClock,
    NamedWave,
    WaveLabels,
)
from hypnowatch_dsp.arrays import Floats

NARROW_UV = 500.0
"""From one end of the scale to the other."""
WINDOW_BLOCKS = 1172
TOLERATED = 0.005
"""Clipping is reported when it exceeds this share of five minutes."""
NOISE_BLOCKS = 16
SWINGS = 4
"""Four seconds in which each block goes from limit to limit this often are hum or noise. Slow waves cannot do that."""
_MARGIN = 0.001


def is_narrow(trace: NamedWave) -> bool:
    low, high = trace.description.physical or (0.0, np.inf)
    return trace.wave.is_eeg and abs(high - low) * (1e3 if trace.description.unit == MILLIVOLTS else 1) < NARROW_UV


class ClippingWatch:
    """Watches an EEG wave whose scale is too narrow for the slow waves of sleep, as the ±62.5 µV of some modules is.

    The lead check is not told of such a range, because it would take deep sleep for a lead at its rail.
    """

    def __init__(self, trace: NamedWave, notify: Notify) -> None:
        self.is_all_noise = False
        self._name = trace.name
        self._notify = notify
        self._low, self._high = sorted(trace.description.physical or (0.0, 1.0))
        self._recent = deque([False] * NOISE_BLOCKS, NOISE_BLOCKS)
        self._blocks = 0
        self._clipped_blocks = 0.0

    def take(self, block: Floats) -> None:
        height = (block - self._low) / (self._high - self._low)
        at_top = height[np.abs(height - 0.5) >= 0.5 - _MARGIN] > 0.5
        swinging = len(at_top) > len(block) / 2 and np.count_nonzero(at_top[1:] != at_top[:-1]) >= SWINGS
        self._recent.append(bool(swinging))
        self.is_all_noise = sum(self._recent) >= (NOISE_BLOCKS / 2 if self.is_all_noise else NOISE_BLOCKS - 1)
        if swinging or len(at_top) == len(block):  # that is a lead which has come off, and it gets an alarm
            return
        self._blocks += 1
        self._clipped_blocks += len(at_top) / len(block)
        if self._blocks == WINDOW_BLOCKS:
            if self._clipped_blocks > TOLERATED * WINDOW_BLOCKS:
                self._notify(
                    f"Over {TOLERATED:.1%} of the samples of {self._name} are cut off at {self._low:g} or "
                    f"{self._high:g}, the ends of its scale, so deep sleep may be underestimated. "
                    "Choose a wider EEG scale on the monitor, if it has one."
                )
            self._blocks = 0
            self._clipped_blocks = 0.0


SHORTEST_HOLD_TICKS = 3 * BLOCK_TICKS
LONGEST_HOLD_TICKS = 16 * TICKS_PER_S
"""An association's first blocks are held until all waves have begun and been described."""
_MOST_HELD = 2048
_LONGEST_BLOCK_TICKS = 4 * BLOCK_TICKS
_MOST_INOPS = 64
_NO_MEASUREMENT = MeasurementState.INVALID | MeasurementState.UNAVAILABLE | MeasurementState.CALIBRATING
_NO_SLEEPER = MeasurementState.DEMO | MeasurementState.TEST


class _WaveColumns(NamedTuple):
    names: list[str]
    period_ticks: int
    interpretation: Interpretation
    layout: Layout


class _LeadFaults(NamedTuple):
    off: frozenset[str] = frozenset()
    poor: frozenset[str] = frozenset()


class WaveReceiver:
    """A wave that has once been sent keeps its column, so that it gets an alarm if it stops."""

    def __init__(self, waves: Sequence[Wave], expected: Sequence[Wave], montage: Montage, notify: Notify) -> None:
        """The ``expected`` among the ``waves`` have a column even if they never come."""
        self.trouble: str | None = None
        self.chunks: list[Chunk] = []
        self._waves = waves
        self._expected = expected
        self._montage = montage
        self._notify = notify
        self._clock = MonitorClock()
        self._reassembler = BlockReassembler()
        self._labels = WaveLabels(waves, notify)
        self._held: list[tuple[int, BlockGroup]] | None = []
        self._traces: dict[str, NamedWave] = {}
        self._clipping: dict[str, ClippingWatch] = {}
        self._columns: _WaveColumns | None = None
        self._inops: list[Inop] = []
        self._inops_ticks: int | None = None
        self._faults = _LeadFaults()
        self._simulated = False

    def begin(self, device: MonitorInfo, now_s: float) -> None:
        """An association has begun."""
        self.release(now_s, flush=True)
        self._clock.rejoin(device)
        self._labels = WaveLabels(self._waves, self._notify)
        self._held = []
        self._inops_ticks = None

    def take(self, result: PollResult, now_s: float) -> None:
        if result.object_class == ObjectClass.ALARMS:
            self._take_alarms(result, now_s)
        elif result.object_class == ObjectClass.WAVES and (groups := self._labels.read(result)):
            ticks = self._clock.place(result.ticks, now_s)
            placed = [(ticks, group) for group in groups]
            self._name_and_add(placed if self._held is None else self._hold_first_blocks(self._held + placed), now_s)

    def release(self, now_s: float, *, flush: bool = False) -> None:
        """Add to ``chunks`` all that need not wait any longer."""
        if not (columns := self._columns):
            return
        for gap_s, samples in self._reassembler.take(columns.names, columns.period_ticks, now_s, flush=flush):
            self.chunks.append(self._chunk(columns, samples, gap_s))

    def _hold_first_blocks(self, held: list[tuple[int, BlockGroup]]) -> list[tuple[int, BlockGroup]]:
        """Return the blocks once they need be held no longer."""
        lasted = held[-1][0] - held[0][0]
        complete = lasted >= SHORTEST_HOLD_TICKS and all(self._labels.knows(group) for _, group in held)
        self._held = None if complete or lasted >= LONGEST_HOLD_TICKS or len(held) > _MOST_HELD else held
        return held if self._held is None else []

    def _name_and_add(self, placed: list[tuple[int, BlockGroup]], now_s: float) -> None:
        named = [
            (ticks, trace, block)
            for ticks, group in placed
            for trace, block in zip(self._labels.traces(group), group.blocks, strict=False)
        ]
        if changed := {trace.name: trace for _, trace, _ in named if self._traces.get(trace.name) != trace}:
            self.release(now_s, flush=any(name in self._traces for name in changed))
            self._traces |= changed
            self._clipping = {name: ClippingWatch(t, self._notify) for name, t in self._traces.items() if is_narrow(t)}
            self._lay_out()
        if self._columns:
            for ticks, trace, block in named:
                self._add(ticks, trace, block, now_s)

    def _add(self, ticks: int, trace: NamedWave, block: WaveBlock, now_s: float) -> None:
        values = trace.description.values(block.samples)
        period_ticks = trace.description.period_ticks
        if block.state & _NO_MEASUREMENT:
            values[:] = np.nan
        self._simulated = bool(block.state & _NO_SLEEPER)
        if self._simulated:
            self._notify("The monitor marks its waves as demonstration or test data: they are not from a sleeper.")
        if len(values) * period_ticks <= _LONGEST_BLOCK_TICKS:
            self._reassembler.add(trace.name, ticks, period_ticks, values, now_s)
        if clipping := self._clipping.get(trace.name):
            was_all_noise = clipping.is_all_noise
            clipping.take(values)
            if clipping.is_all_noise != was_all_noise:
                self._review_leads(now_s)

    def _lay_out(self) -> None:
        declared = {name: _declare(trace) for name, trace in self._traces.items()}
        # A wave that is known only by its order may well be the expected one.
        unnamed = {trace.place.physio_id for trace in self._traces.values() if trace.by_order}
        absent = [wave for wave in self._expected if wave.name not in declared and unnamed.isdisjoint(wave.physio_ids)]
        declared |= {wave.name: Declared(label=wave.name, unit="uV" if wave.is_eeg else "") for wave in absent}
        names = sorted(declared, key=lambda name: (not name.startswith("EEG"), name))
        period_ticks = min(trace.description.period_ticks for trace in self._traces.values())
        try:
            interpretation = interpret([declared[name] for name in names], self._montage)
            layout = interpretation.layout(TICKS_PER_S / period_ticks)
        except InputError as error:
            self._columns = None
            self.trouble = prefixed("Its waves cannot be used. ", error.args[0])
            return
        self._columns = _WaveColumns(names, period_ticks, interpretation, layout)
        self.trouble = None
        for assumption in interpretation.assumptions:
            self._notify(assumption)
        if absent:
            self._notify(f"The monitor does not send {listing(wave.name for wave in absent)}. Check its module.")
        self._faults = self._find_faults(self._columns)

    def _take_alarms(self, result: PollResult, now_s: float) -> None:
        lists = [found for _, objects in result.contexts for _, a in objects if (found := inops(a)) is not None]
        age_ticks = 0 if self._inops_ticks is None else ticks_between(result.ticks, self._inops_ticks)
        if not lists or 0 < age_ticks < LATEST_S * TICKS_PER_S:
            return
        self._inops = [inop for found in lists for inop in found][:_MOST_INOPS]
        self._inops_ticks = result.ticks
        self._review_leads(now_s)

    def _review_leads(self, now_s: float) -> None:
        if self._columns and (faults := self._find_faults(self._columns)) != self._faults:
            self.release(now_s)
            self._faults = faults
            # Said at once, and without samples: the monitor may stop a wave whose leads are off.
            nothing = np.empty((0, len(self._columns.names)))
            self.chunks.append(self._chunk(self._columns, nothing, 0.0))

    def _chunk(self, columns: _WaveColumns, samples: Floats, gap_s: float) -> Chunk:
        return Chunk(
            columns.layout,
            columns.interpretation.to_microvolts(samples),
            gap_s,
            leads_off=self._faults.off,
            leads_poor=self._faults.poor,
            simulated=self._simulated,
        )

    def _find_faults(self, columns: _WaveColumns) -> _LeadFaults:
        labels = dict(zip(columns.names, (channel.label for channel in columns.layout.channels), strict=True))
        leads_off = {labels[name] for name, clipping in self._clipping.items() if clipping.is_all_noise}
        leads_poor = set()
        for inop in self._inops:
            concerned = [labels[trace.name] for trace in self._subjects(inop)]
            if concerned:
                doubt = " It does not say which of them is meant." if len(concerned) > 1 else ""
                self._notify(f"The monitor reports {explain(inop)} for {listing(concerned)}.{doubt}")
            elif (module := module_of(inop)) is not MonitorModule.OTHER:
                self._notify(
                    f"The monitor reports {explain(inop)} for a wave of its {module.name} module that is not read."
                )
            if means_disconnected(inop):
                leads_off.update(concerned)
            elif means_high_impedance(inop):
                leads_poor.update(concerned)
        return _LeadFaults(frozenset(leads_off), frozenset(leads_poor))

    def _subjects(self, inop: Inop) -> list[NamedWave]:
        """An alarm that names no channel and no wave's own handle is about all the waves of its measurement."""
        traces = self._traces.values()
        known = waves_concerned(inop, [trace.wave for trace in traces if not trace.by_order])
        subjects = [trace for trace in traces if trace.wave in known and not trace.by_order]
        for trace in (trace for trace in traces if trace.by_order):
            may_be = [wave for wave in self._waves if wave.module is trace.wave.module and wave.is_eeg]
            if waves_concerned(inop, [trace.wave, *may_be]):
                subjects.append(trace)
        return [trace for trace in subjects if trace.place[:2] == inop.place] or subjects


def _declare(trace: NamedWave) -> Declared:
    physical = trace.description.physical
    unit = UNITS.get(trace.description.unit, "") if physical else ""
    kind = "EEG" if trace.wave.is_eeg else ""
    return Declared(label=trace.name, type=kind, unit=unit, range=None if is_narrow(trace) else physical)
