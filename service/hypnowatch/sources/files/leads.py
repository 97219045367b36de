"""Turns a file's signals into what the monitor takes: the leads in microvolts, at one rate."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from hypnowatch.channels import Interpretation, Montage, detect_channels, interpret
from hypnowatch.core.advice import Advised
from hypnowatch.core.signals import MIN_RATE_HZ, Chunk, listing
from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime
from hypnowatch.formats.limits import PIECE_VALUES
from hypnowatch.sources.files.resampling import upsample
from hypnowatch.sources.files.stored import Segment, Stored
from hypnowatch_dsp.arrays import Floats

SLOWEST_HZ = {"eeg": 32, "eog": 32, "emg": 100}
"""A slower EMG is an envelope, as in Sleep-EDF, or holds so little of a relaxed chin's activity that it looks flat."""
_SLOWEST_WAVE_HZ = 8
"""A slower sensor gives readings, such as SpO2 or a position's code. Each is held until the next, not interpolated."""
_WINDOW_S = 5
_MOST_WINDOWS = 120
_REAL_SIGNAL_UV = (5.0, 2e6)
"""Peak to peak within one window: less is noise, and more is beyond any amplifier."""


class Leads:
    """Decides which channels are leads and what their unit is. Unlike a recording, it need not be fit to monitor."""

    def __init__(self, stored: Stored, montage: Montage | None = None, *, with_sensors: bool = False) -> None:
        """``with_sensors`` adds the ECG, belts and other known sensors, unless they are faster than the leads."""
        self.stored = stored
        every = interpret(stored.corrected or stored.channels, montage)
        self.roles = [channel.role for channel in every.channels]
        leads = [n for n, role in enumerate(self.roles) if role != "other"]
        self.columns = [n for n in leads if stored.rates_hz[n] >= SLOWEST_HZ[self.roles[n]]] or leads
        self.rate_hz = max((stored.rates_hz[n] for n in self.columns), default=MIN_RATE_HZ)
        if with_sensors and leads:
            sensors = [n for n, channel in enumerate(every.channels) if channel.sensor and channel.role == "other"]
            self.columns += [n for n in sensors if stored.rates_hz[n] <= self.rate_hz]
        self._is_reading = [self.roles[n] == "other" and stored.rates_hz[n] < _SLOWEST_WAVE_HZ for n in self.columns]
        self._doubts: list[str] = []
        self.interpretation = self._checked(every.only(self.columns)) if leads else every
        self.notices = [*stored.notices, *self.interpretation.assumptions, *self._doubts]
        if slow := [every.channels[n].label for n in leads if n not in self.columns]:
            self.notices.append(f"Ignoring leads that were recorded too slowly to judge: {listing(slow)}.")

    def blocks(self) -> Iterator[tuple[float, Floats]]:
        """The gap before each, and its (samples, leads) as they are stored."""
        before = None
        segment = None
        for after in chain(self.stored.read(self.columns), [None]):
            if segment:
                joins_before = not segment.gap_s
                joins_after = after is not None and not after.gap_s
                block = self._at_one_rate(before if joins_before else None, segment, after if joins_after else None)
                yield segment.gap_s, block
            before = segment
            segment = after

    def _at_one_rate(self, before: Segment | None, segment: Segment, after: Segment | None) -> Floats:
        if isinstance(segment.signals, np.ndarray):
            return segment.signals.T
        count = max(map(len, segment.signals))
        block = np.empty((count, len(segment.signals)))
        for n, values in enumerate(segment.signals):
            if self._is_reading[n]:
                block[:, n] = values[np.arange(count) * len(values) // count]
            else:
                left, right = (neighbour.signals[n] if neighbour else None for neighbour in (before, after))
                block[:, n] = upsample(values, count, before=left, after=right)
        return block

    def _checked(self, declared: Interpretation) -> Interpretation:
        """Check the declared unit against the first stretch in which a lead shows real signal."""
        size = max(round(_WINDOW_S * self.rate_hz), 8)
        largest_uv = 0.0
        is_lead = [self.roles[n] != "other" for n in self.columns]
        windows = (block[n : n + size] for _, block in self.blocks() for n in range(0, len(block), 6 * size))
        for window in islice(windows, _MOST_WINDOWS):
            found = detect_channels(declared, window, self.rate_hz)
            window_uv = found.to_microvolts(window)[:, is_lead]
            with np.errstate(over="ignore", invalid="ignore"):
                spans_uv = np.nan_to_num(np.fmax.reduce(window_uv) - np.fmin.reduce(window_uv))
            if ((_REAL_SIGNAL_UV[0] <= spans_uv) & (spans_uv <= _REAL_SIGNAL_UV[1])).any():
                return self._with_late_mastoid(declared, found, window)
            largest_uv = max(largest_uv, spans_uv.max())
        if largest_uv:
            fact = f"In the declared unit, the largest signal is {largest_uv:.2g} µV, which is not plausible."
            advice = 'If the unit is wrong, set it under [beds.channels]: "*" = { unit = "mV" }.'
            self._doubts.append(Advised(fact, advice))
        return declared

    def _with_late_mastoid(self, declared: Interpretation, found: Interpretation, window: Floats) -> Interpretation:
        """A mastoid of zeros is taken for the amplifier's own reference, but only if it never carries a signal."""
        if found.montage.reference != declared.montage.reference:
            column = [channel.label for channel in found.channels].index(found.montage.reference or "")
            for _, block in self.blocks():
                if block[:, column].any():
                    return detect_channels(
                        declared, np.vstack([block[block[:, column] != 0][:1], window]), self.rate_hz
                    )
        return found


class FileRecording:
    def __init__(self, leads: Leads) -> None:
        self._leads = leads
        stored = leads.stored
        if not stored.duration_s:
            raise InputError(f"{stored.path} holds no samples. Give a recording that does.")
        self.layout = leads.interpretation.layout(leads.rate_hz)
        self.start = stored.start or clocktime.local()
        self.duration_s = stored.duration_s
        self.notices = tuple(leads.notices)

    def chunks(self) -> Iterator[Chunk]:
        size = PIECE_VALUES // len(self.layout.channels)
        wrong_rate_hz = self._leads.stored.wrong_rate_hz
        for gap_s, block in self._leads.blocks():
            for start in range(0, len(block), size):
                samples_uv = self._leads.interpretation.to_microvolts(block[start : start + size])
                yield Chunk(self.layout, samples_uv, 0.0 if start else gap_s, wrong_rate_hz)
