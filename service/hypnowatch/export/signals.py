"""One part of a night as continuous signal: gaps filled, and everything that happened annotated."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from hypnowatch.core.history import History
from hypnowatch.core.signals import listing
from hypnowatch.formats.edfwriter import Annotation, EdfSignal, Queues, Track, levels, write_edf
from hypnowatch.store.reader import Part, StoredNight
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.flatline import LARGEST_UV
from hypnowatch_models.staging import EPOCH_S, STAGES

COARSE_UV = 0.25
_FILL_S = 30


class SignalExport:
    """Reads the part twice, first for its ranges and gaps, so that memory does not grow with its length."""

    def __init__(self, stored: StoredNight, part: Part, history: History, *, bdf: bool) -> None:
        self._stored, self._part, self._history, self._bdf = stored, part, history, bdf
        layout = part.layout
        self._first = round(part.start_s * layout.rate_hz)
        self._limits = np.array([math.inf if channel.role == "other" else LARGEST_UV for channel in layout.channels])
        self._size = Fraction(layout.rate_hz).limit_denominator(100).numerator  # records of whole seconds suit viewers
        self._records = math.ceil((round(part.end_s * layout.rate_hz) - self._first) / self._size)
        self._holes: list[Annotation] = []
        self._signals = self._survey()
        self.warnings = self._resolution_warnings()

    def pieces(self) -> Iterator[bytes]:
        queues = Queues((list(samples.T) for samples in self._continuous()), len(self._signals))
        return write_edf(
            [Track(signal=s, per_record=self._size, take=partial(queues.take, n)) for n, s in enumerate(self._signals)],
            start=self._history.clock(self._part.start_s),
            records=self._records,
            record_s=self._size / self._part.layout.rate_hz,
            annotations=[*self._holes, *self._annotations(), *(Annotation(0, 0, text) for text in self.warnings)],
            patient=self._history.sleeper or "X",
            bdf=self._bdf,
        )

    def _with_gaps(self) -> Iterator[Floats]:
        """Every sample of the file, with NaN where there was none."""
        layout, position = self._part.layout, self._first

        def nothing_until(stop: int) -> Iterator[Floats]:
            size = round(_FILL_S * layout.rate_hz)
            for start in range(position, stop, size):
                yield np.full((min(size, stop - start), len(layout.channels)), np.nan)

        for block in self._stored.blocks(self._part.start_s, self._part.end_s):
            if block.layout == layout and block.start >= position:
                yield from nothing_until(block.start)
                yield np.where(np.abs(block.samples) < self._limits, block.samples, np.nan)
                position = block.stop
        yield from nothing_until(self._first + self._records * self._size)

    def _survey(self) -> list[EdfSignal]:
        channels, position = self._part.layout.channels, 0
        low, high = np.full(len(channels), np.nan), np.full(len(channels), np.nan)
        whole = np.ones(len(channels), dtype=np.bool_)
        open_holes: dict[int | None, list[int]] = {}
        for samples in self._with_gaps():
            low, high = np.fmin(low, np.fmin.reduce(samples)), np.fmax(high, np.fmax.reduce(samples))
            missing = np.isnan(samples)
            whole &= (missing | (samples == np.rint(samples))).all(axis=0)
            if missing.any():
                in_gap = missing.all(axis=1)
                self._extend_hole(open_holes, None, position + np.flatnonzero(in_gap))
                for column in np.flatnonzero(missing[~in_gap].any(axis=0)).tolist():
                    self._extend_hole(open_holes, column, position + np.flatnonzero(missing[:, column] & ~in_gap))
            position += len(samples)
        for place, (start, stop) in open_holes.items():
            self._close_hole(place, start, stop)
        low, high = np.nan_to_num(low), np.nan_to_num(high)
        # Counters and triggers come out exact if one step is one.
        exact = whole & (high - low <= levels(bdf=self._bdf)) & (np.abs(low) < 1e6)
        high = np.where(exact, low + levels(bdf=self._bdf), high)
        return [EdfSignal.spanning(c.label, c.unit, float(low[n]), float(high[n])) for n, c in enumerate(channels)]

    def _extend_hole(self, open_holes: dict[int | None, list[int]], column: int | None, missing: np.ndarray) -> None:
        """Holes less than a second apart share an annotation, or a flickering lead would make millions."""
        near = round(self._part.layout.rate_hz)
        for run in np.split(missing, np.flatnonzero(np.diff(missing) > near) + 1) if len(missing) else ():
            if column in open_holes and run[0] - open_holes[column][1] >= near:
                self._close_hole(column, *open_holes.pop(column))
            open_holes.setdefault(column, [int(run[0]), 0])[1] = int(run[-1]) + 1

    def _close_hole(self, column: int | None, start: int, stop: int) -> None:
        layout = self._part.layout
        text = "Gap: no signal, filled" if column is None else f"No values in {layout.channels[column].label}, filled"
        self._holes.append(Annotation(start / layout.rate_hz, (stop - start) / layout.rate_hz, text))

    def _continuous(self) -> Iterator[Floats]:
        """Fill with each channel's last value. Zeros would be a leap for a channel with a DC offset."""
        last = np.array([[float(signal.low) for signal in self._signals]])
        for samples in self._with_gaps():
            if np.isnan(samples).any():
                padded = np.concatenate([last, samples])
                sources = np.maximum.accumulate(np.arange(len(padded))[:, None] * ~np.isnan(padded), axis=0)
                samples = np.take_along_axis(padded, sources, axis=0)[1:]
            last = samples[-1:]
            yield samples

    def _resolution_warnings(self) -> list[str]:
        coarse = {
            channel.label: step
            for channel, signal in zip(self._part.layout.channels, self._signals, strict=True)
            if channel.role != "other" and (step := signal.step(bdf=self._bdf)) > COARSE_UV and step != 1
        }
        if not coarse:
            return []
        return [
            f"A DC offset that moves, or a rail, leaves a resolution of only {max(coarse.values()):.2g} uV in "
            f"{listing(coarse, 4)}." + ("" if self._bdf else " Export as BDF to keep the detail.")
        ]

    def _annotations(self) -> Iterator[Annotation]:
        history, part = self._history, self._part
        found = [Annotation(0, 0, "Simulated, not a real sleeper")] if history.simulated else []
        for epoch in range(history.epochs):
            stage, machine = history.stage(epoch), history.machine_stage(epoch)
            found.append(Annotation(epoch * EPOCH_S, EPOCH_S, f"Sleep stage {stage if stage in STAGES else '?'}"))
            if epoch in history.corrections:
                by = history.corrections[epoch].by or "a scorer"
                found.append(Annotation(epoch * EPOCH_S, EPOCH_S, f"Corrected by {by}; the machine said {machine}"))
            elif "/" in stage:
                found.append(Annotation(epoch * EPOCH_S, EPOCH_S, f"Merged class {stage}"))
        for alarm in history.alarms.values():
            first, until = alarm.first, part.end_s if alarm.until is None else alarm.until
            text = f"{'Urgent alarm' if alarm.urgent else 'Alarm'}: {first.kind} {first.channel or ''}".rstrip()
            found.append(Annotation(first.since, until - first.since, text))
            if done := alarm.acknowledgement:
                found.append(Annotation(done.t, 0, f"Acknowledged{f' by {done.by}' if done.by else ''}: {first.kind}"))
        found += [Annotation(t, 0, remark) for t, remark in history.remarks]
        for onset_s, duration_s, text in found:
            start_s, end_s = max(onset_s, part.start_s), min(onset_s + duration_s, part.end_s)
            if start_s < end_s or (duration_s <= 0 and start_s <= end_s):
                yield Annotation(start_s - part.start_s, end_s - start_s, text)
