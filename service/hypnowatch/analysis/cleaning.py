"""Writes a recording again as EDF, with its leads filtered and its EEG cleaned just as they would have been live."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hypnowatch.analysis.playback import stretches
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.formats.edf import EdfFile
from hypnowatch.formats.edfwriter import Annotation, EdfSignal, Queues, Track, header_text, record_size, write_edf
from hypnowatch.formats.saving import write_atomically
from hypnowatch.sources.files import Leads, Recording, Stored
from hypnowatch.sources.files.leads import FileRecording
from hypnowatch_dsp.arrays import Flags, Floats
from hypnowatch_dsp.design import MAINS_HZ
from hypnowatch_dsp.filters import Filter
from hypnowatch_models.staging import EPOCH_S

Say = Callable[[str], None]

_LEAST_RANGE_UV = 500.0
_MERGE_S = 1.0


def clean_file(leads: Leads, out: Path, processing: Processing, say: Say) -> None:
    """``out`` appears only once it is whole."""
    if out.suffix.lower() != ".edf":
        raise InputError(f"The result is written as EDF, but {out} does not end in .edf. Give a name that does.")

    def content() -> Iterator[bytes]:
        # The range of each signal goes in the header but is known only at the end, so the samples wait on disk.
        with tempfile.TemporaryFile(dir=out.parent) as spool:
            yield from _edf(leads, _SpooledLeads(FileRecording(leads), processing, spool, say), processing, say)

    write_atomically(out, content(), protect=leads.stored.path)


class _SpooledLeads:
    """The cleaned leads in a spool file, with their peaks and their bad stretches."""

    def __init__(self, recording: Recording, processing: Processing, spool: BinaryIO, say: Say) -> None:
        self.start = recording.start
        self.rate_hz = recording.layout.rate_hz
        self.labels = [channel.label for channel in recording.layout.channels]
        self.count = 0
        self.peaks_uv = np.full(len(self.labels), _LEAST_RANGE_UV)
        self.bad: dict[str, list[list[int]]] = {}
        self._spool = spool
        if processing.ocular_remove:
            say("Ocular components are removed only on a live bed, so they stay in.")
        plain = None
        for path, start, stop in stretches(recording, processing, EPOCH_S):
            if plain is None:
                plain = Filter(path.sections, len(self.labels), self.rate_hz)
                for notice in path.cleaner.notices:
                    say(notice)
            raw = path.raw.read(start, stop)
            cleaned = path.settled(start, stop)
            gap = np.isfinite(raw).sum(axis=1) == 0
            bad = np.isnan(cleaned)
            self._mark("BAD_gap", gap, start)
            for lead in np.flatnonzero(bad.any(axis=0)):
                self._mark(f"BAD_lead {self.labels[lead]}", bad[:, lead] & ~gap, start)
            self.peaks_uv = np.fmax(self.peaks_uv, np.fmax.reduce(np.abs(cleaned)))
            written = np.nan_to_num(np.where(bad, plain.process(raw), cleaned))
            self._spool.write(written.astype(np.float32).tobytes())
            self.count = stop

    def pieces(self) -> Iterator[Sequence[Floats]]:
        self._spool.seek(0)
        while content := self._spool.read(4 * len(self.labels) * round(self.rate_hz * 10)):
            yield list(np.frombuffer(content, np.float32).reshape(-1, len(self.labels)).T.astype(np.float64))

    def annotations(self, say: Say) -> Iterator[Annotation]:
        for text, spans in self.bad.items():
            found = [Annotation(start / self.rate_hz, (stop - start) / self.rate_hz, text) for start, stop in spans]
            content = "zeros" if text == "BAD_gap" else "filtered only"
            say(f"{sum(note.duration_s for note in found):.1f} s are {content}, and annotated {text!r}.")
            yield from found

    def _mark(self, text: str, flags: Flags, offset: int) -> None:
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)) + offset
        for start, stop in edges.reshape(-1, 2):
            spans = self.bad.setdefault(text, [])
            if spans and start - spans[-1][1] < _MERGE_S * self.rate_hz:
                spans[-1][1] = int(stop)
            else:
                spans.append([int(start), int(stop)])


def _edf(leads: Leads, cleaned: _SpooledLeads, processing: Processing, say: Say) -> Iterator[bytes]:
    stored = leads.stored
    rate_hz = cleaned.rate_hz
    annotations = list(cleaned.annotations(say))
    per_record = record_size(cleaned.count, rate_hz)
    if stored.format.startswith(("EDF", "BDF")):
        source = EdfFile(stored.path)
        per_record = round(source.record_s * rate_hz)
        annotations += [Annotation(max(note.onset_s, 0), note.duration_s, note.text) for note in source.annotations()]
    records = math.ceil(cleaned.count / per_record)
    queues = Queues(cleaned.pieces(), len(cleaned.labels))
    mains_hz = [processing.mains_hz] if processing.mains_hz else MAINS_HZ
    notches = " ".join(f"N:{hz:g}Hz" for hz in mains_hz)
    tracks = _copies(leads, per_record / rate_hz, say)
    for lead, column in enumerate(leads.columns):
        peak_uv = math.ceil(cleaned.peaks_uv[lead])
        tracks[column] = Track(
            signal=EdfSignal.spanning(cleaned.labels[lead], "uV", -peak_uv, peak_uv),
            per_record=per_record,
            take=partial(queues.take, lead),
            prefiltering=f"HP:0.3Hz LP:35Hz {notches} clean:{processing.clean}",
        )
    if changed := [t.signal.label for t in tracks.values() if header_text(t.signal.label, 16) != t.signal.label]:
        say(f"EDF holds 16 ASCII characters of a label, which changes {listing(changed)}.")
    if padding := records * per_record - cleaned.count:
        annotations.append(Annotation(cleaned.count / rate_hz, padding / rate_hz, "BAD_padding"))
        say(f"{padding} zeros fill the last record, and are annotated 'BAD_padding'.")
    in_order = [tracks[column] for column in sorted(tracks)]
    return write_edf(
        in_order, start=cleaned.start, records=records, record_s=per_record / rate_hz, annotations=annotations or None
    )


def _copies(leads: Leads, record_s: float, say: Say) -> dict[int, Track]:
    """The channels that are not leads, by column."""
    stored = leads.stored
    sizes = {n: rate_hz * record_s for n, rate_hz in enumerate(stored.rates_hz) if n not in leads.columns}
    columns = [n for n, size in sizes.items() if size >= 0.5 and math.isclose(size, round(size), rel_tol=1e-6)]
    if misfits := [stored.channels[n].label for n in sizes if n not in columns]:
        say(f"Left out, since their rates do not fit in one EDF file with the leads': {listing(misfits)}.")
    if not columns:
        return {}
    say(f"Copied unfiltered, since they are not leads: {listing(stored.channels[n].label for n in columns)}.")
    lows = np.full(len(columns), np.inf)
    highs = np.full(len(columns), -np.inf)
    for piece in _without_gaps(stored, columns):
        lows = np.minimum(lows, [values.min(initial=np.inf) for values in piece])
        highs = np.maximum(highs, [values.max(initial=-np.inf) for values in piece])
    queues = Queues(_without_gaps(stored, columns), len(columns))
    return {
        column: Track(
            signal=EdfSignal.spanning(stored.channels[column].label, stored.channels[column].unit, low, high),
            per_record=round(sizes[column]),
            take=partial(queues.take, n),
        )
        for n, (column, low, high) in enumerate(zip(columns, lows.tolist(), highs.tolist(), strict=True))
    }


def _without_gaps(stored: Stored, columns: list[int]) -> Iterator[Sequence[Floats]]:
    """Zeros stand for what is missing."""
    rates_hz = np.array([stored.rates_hz[column] for column in columns])
    missing_s = 0.0
    for piece in stored.read(columns):
        edges_s = np.linspace(missing_s, missing_s + piece.gap_s, math.ceil(piece.gap_s / 10) + 1)
        for counts in np.diff(np.rint(np.outer(edges_s, rates_hz)).astype(int), axis=0):
            yield [np.zeros(count) for count in counts]
        missing_s += piece.gap_s
        yield [np.nan_to_num(values, posinf=0.0, neginf=0.0) for values in piece.signals]
