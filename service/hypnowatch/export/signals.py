"""One part of a night as continuous signal in an EDF+ or BDF+ file."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from hypnowatch.channels.units import standard_unit
from hypnowatch.core.history import History
from hypnowatch.core.signals import Layout, listing
from hypnowatch.export.annotations import BAD, annotations_of
from hypnowatch.formats.edfwriter import Annotation, EdfSignal, Queues, Track, levels, write_edf
from hypnowatch.store.reader import Part, StoredNight
from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.flatline import LARGEST_UV

COARSE_UV = 0.25
_GAP_PIECE_S = 30


class SignalExport:
    """Reads the part twice, first for its ranges and holes, so that memory does not grow with its length."""

    def __init__(self, stored: StoredNight, part: Part, history: History, *, next_part_s: float, bdf: bool) -> None:
        self._stored = stored
        self._part = part
        self._history = history
        self._next_part_s = next_part_s
        self._bdf = bdf
        rate_hz = part.layout.rate_hz
        self._first = round(part.start_s * rate_hz)
        self._record_size = Fraction(rate_hz).limit_denominator(100).numerator  # viewers like whole seconds
        self._records = math.ceil((round(part.end_s * rate_hz) - self._first) / self._record_size)
        ranges = _Ranges(part.layout)
        self._holes = _Holes(part.layout)
        for samples in self._with_holes():
            ranges.add(samples)
            self._holes.add(samples)
        self._signals = ranges.signals(bdf=bdf)
        self.warnings = self._resolution_warnings()

    def pieces(self) -> Iterator[bytes]:
        queues = Queues((list(samples.T) for samples in self._filled()), len(self._signals))
        tracks = [
            Track(signal=signal, per_record=self._record_size, take=partial(queues.take, column))
            for column, signal in enumerate(self._signals)
        ]
        warnings = [Annotation(0, 0, warning) for warning in self.warnings]
        events = annotations_of(self._history, self._part, next_part_s=self._next_part_s)
        return write_edf(
            tracks,
            start=self._history.clock(self._part.start_s),
            records=self._records,
            record_s=self._record_size / self._part.layout.rate_hz,
            annotations=[*self._holes.annotations(), *events, *warnings],
            patient=self._history.sleeper or "X",
            bdf=self._bdf,
        )

    def _with_holes(self) -> Iterator[Floats]:
        """Every sample of the file, with NaN where none was recorded or its value is impossible."""
        layout = self._part.layout
        limits = np.array([math.inf if channel.role == "other" else LARGEST_UV for channel in layout.channels])
        position = self._first
        for block in self._stored.blocks(self._part.start_s, self._part.end_s):
            if block.layout == layout and block.start >= position:
                yield from self._gap(block.start - position)
                yield np.where(np.abs(block.samples) < limits, block.samples, np.nan)
                position = block.stop
        end = self._first + self._records * self._record_size
        yield from self._gap(end - position)

    def _gap(self, length: int) -> Iterator[Floats]:
        layout = self._part.layout
        size = round(_GAP_PIECE_S * layout.rate_hz)
        for start in range(0, length, size):
            yield np.full((min(size, length - start), len(layout.channels)), np.nan)

    def _filled(self) -> Iterator[Floats]:
        """Holes take each channel's last value. Zeros would be a jump for a channel with a DC offset."""
        last = np.array([[float(signal.low) for signal in self._signals]])
        for samples in self._with_holes():
            if np.isnan(samples).any():
                padded = np.concatenate([last, samples])
                rows_with_value = np.arange(len(padded))[:, None] * ~np.isnan(padded)
                latest_row_with_value = np.maximum.accumulate(rows_with_value, axis=0)
                samples = np.take_along_axis(padded, latest_row_with_value, axis=0)[1:]
            last = samples[-1:]
            yield samples

    def _resolution_warnings(self) -> list[str]:
        coarse_steps_uv = {}
        for column in self._part.layout.leads:
            signal = self._signals[column]
            step_uv = signal.step(bdf=self._bdf)
            is_exact = step_uv == 1
            if step_uv > COARSE_UV and not is_exact:
                coarse_steps_uv[signal.label] = step_uv
        if not coarse_steps_uv:
            return []
        warning = (
            f"The values of {listing(coarse_steps_uv, 4)} drift or jump so far that the file has a resolution of "
            f"only {max(coarse_steps_uv.values()):.2g} uV."
        )
        return [warning if self._bdf else f"{warning} Export as BDF to keep the detail."]


class _Ranges:
    """The lowest and the highest value of each channel."""

    def __init__(self, layout: Layout) -> None:
        self._channels = layout.channels
        self._low = np.full(len(layout.channels), np.nan)
        self._high = np.full(len(layout.channels), np.nan)
        self._only_integers = np.ones(len(layout.channels), dtype=np.bool_)

    def add(self, samples: Floats) -> None:
        self._low = np.fmin(self._low, np.fmin.reduce(samples))
        self._high = np.fmax(self._high, np.fmax.reduce(samples))
        self._only_integers &= (np.isnan(samples) | (samples == np.rint(samples))).all(axis=0)

    def signals(self, *, bdf: bool) -> list[EdfSignal]:
        low = np.nan_to_num(self._low)
        high = np.nan_to_num(self._high)
        # Counters and triggers come out exact if one digital step is one.
        can_be_exact = self._only_integers & (high - low <= levels(bdf=bdf)) & (np.abs(low) < 1e6)
        high = np.where(can_be_exact, low + levels(bdf=bdf), high)
        return [
            EdfSignal.spanning(channel.label, standard_unit(channel.unit), float(low[column]), float(high[column]))
            for column, channel in enumerate(self._channels)
        ]


@dataclass
class _Hole:
    start: int
    stop: int


class _Holes:
    """Where values are missing. Holes less than a second apart are joined, or a flickering lead would make millions."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._position = 0
        self._of_all_channels: list[_Hole] = []
        self._of_channel: list[list[_Hole]] = [[] for _ in layout.channels]

    def add(self, samples: Floats) -> None:
        missing = np.isnan(samples)
        in_gap = missing.all(axis=1)
        self._extend(self._of_all_channels, np.flatnonzero(in_gap))
        missing[in_gap] = False
        for column in np.flatnonzero(missing.any(axis=0)):
            self._extend(self._of_channel[column], np.flatnonzero(missing[:, column]))
        self._position += len(samples)

    def annotations(self) -> Iterator[Annotation]:
        for hole in self._of_all_channels:
            yield self._annotation(hole, "Gap: no signal, filled")
            yield self._annotation(hole, f"{BAD}gap")
        for channel, holes in zip(self._layout.channels, self._of_channel, strict=True):
            for hole in holes:
                yield self._annotation(hole, f"No values in {channel.label}, filled")
                if channel.role != "other":  # a slow sensor may rightly have values only now and then
                    yield self._annotation(hole, f"{BAD}no_values {channel.label}")

    def _extend(self, holes: list[_Hole], missing_rows: Ints) -> None:
        if not len(missing_rows):
            return
        one_second = round(self._layout.rate_hz)
        breaks = np.flatnonzero(np.diff(missing_rows) > one_second) + 1
        for rows in np.split(self._position + missing_rows, breaks):
            hole = _Hole(int(rows[0]), int(rows[-1]) + 1)
            if holes and hole.start - holes[-1].stop < one_second:
                holes[-1].stop = hole.stop
            else:
                holes.append(hole)

    def _annotation(self, hole: _Hole, text: str) -> Annotation:
        rate_hz = self._layout.rate_hz
        return Annotation(hole.start / rate_hz, (hole.stop - hole.start) / rate_hz, text)
