"""Writes a recording again as EDF, with its leads filtered and its EEG cleaned just as they would have been live."""

import math
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import edfio
import numpy as np

from hypnowatch.edfstream import Annotation, Track, header_text, record_size, write_edf
from hypnowatch.errors import InputError
from hypnowatch.outfile import replacing
from hypnowatch.playback import stretches
from hypnowatch.recordings.base import Recording
from hypnowatch.signalpath import Processing
from hypnowatch.signals import Layout, listing
from hypnowatch_dsp.arrays import Flags, Floats
from hypnowatch_dsp.filters import MAINS_HZ, Filter
from hypnowatch_models.staging import EPOCH_S

_LEAST_RANGE_UV = 500.0
_MERGE_S = 1.0


def clean_file(
    recording: Recording, source: Path, out: Path, processing: Processing, say: Callable[[str], None]
) -> None:
    """Clean the ``recording`` that was opened from ``source``. ``out`` appears only once it is whole."""
    if out.suffix.lower() != ".edf":
        raise InputError(f"The result is written as EDF, but {out} does not end in .edf. Give a name that does.")
    # The range of each signal goes in the header but is known only at the end, so the samples wait on disk.
    with replacing(out) as file, tempfile.TemporaryFile(dir=out.parent) as spool:
        if out.exists() and (out.samefile(source) or not out.is_file()):
            raise InputError(f"{out} is the recording itself, or a folder. Give another name for the result.")
        if processing.ocular_remove:
            say("Ocular components are removed only on a live bed, so they stay in.")
        leads = _Leads(recording.layout, spool)
        leads.clean(recording, processing, say)
        if not leads.count:
            raise InputError(f"{source} holds no samples. Give a recording that does.")
        _write(file, leads, _original(source, leads), recording, processing, say)


class _Leads:
    """The cleaned leads in a spool file, with their peaks and their bad stretches."""

    def __init__(self, layout: Layout, spool: BinaryIO) -> None:
        self.labels, self.rate_hz = [layout.channels[column].label for column in layout.leads], layout.rate_hz
        self.count = 0
        self.peaks_uv = np.full(len(self.labels), _LEAST_RANGE_UV)
        self.bad: dict[str, list[list[int]]] = {}
        self._spool = spool
        self._rows = lru_cache(maxsize=1)(self._read_rows)

    def clean(self, recording: Recording, processing: Processing, say: Callable[[str], None]) -> None:
        plain = None
        for path, start, stop in stretches(recording, processing, EPOCH_S):
            if plain is None:
                plain = Filter(path.sections, len(self.labels), self.rate_hz)
                for notice in path.cleaner.notices:
                    say(notice)
            raw, cleaned = path.raw.read(start, stop), path.settled(start, stop)
            gap, bad = np.isfinite(raw).sum(axis=1) == 0, np.isnan(cleaned)
            self._mark("BAD_gap", gap, start)
            for lead in np.flatnonzero(bad.any(axis=0)):
                self._mark(f"BAD_lead {self.labels[lead]}", bad[:, lead] & ~gap, start)
            self.peaks_uv = np.fmax(self.peaks_uv, np.fmax.reduce(np.abs(cleaned)))
            self._spool.write(np.nan_to_num(np.where(bad, plain.process(raw), cleaned)).astype(np.float32).tobytes())
            self.count = stop

    def read(self, lead: int, start: int, stop: int) -> Floats:
        return self._rows(start, stop)[:, lead]

    def annotations(self) -> list[Annotation]:
        spans = ((text, start, stop) for text, spans in self.bad.items() for start, stop in spans)
        return [Annotation(start / self.rate_hz, (stop - start) / self.rate_hz, text) for text, start, stop in spans]

    def _read_rows(self, start: int, stop: int) -> Floats:
        row_bytes = 4 * len(self.labels)
        self._spool.seek(start * row_bytes)
        values = np.frombuffer(self._spool.read((stop - start) * row_bytes), np.float32)
        return values.reshape(-1, len(self.labels)).astype(np.float64)

    def _mark(self, text: str, flags: Flags, offset: int) -> None:
        for start, stop in (np.flatnonzero(np.diff(flags, prepend=False, append=False)) + offset).reshape(-1, 2):
            spans = self.bad.setdefault(text, [])
            if spans and start - spans[-1][1] < _MERGE_S * self.rate_hz:
                spans[-1][1] = int(stop)
            else:
                spans.append([int(start), int(stop)])


@dataclass(frozen=True)
class _Original:
    """What an EDF or BDF source holds besides its leads, and the order of all its labels."""

    per_record: int
    labels: tuple[str, ...] = ()
    others: list[Track] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)


def _original(source: Path, leads: _Leads) -> _Original | None:
    read: Any = {".edf": edfio.read_edf, ".rec": edfio.read_edf, ".bdf": edfio.read_bdf}.get(source.suffix.lower())
    try:
        with warnings.catch_warnings(action="ignore"):  # the recording's notices have told of them
            edf: Any = read(source, header_encoding="latin-1") if read else None
            # A lead that the user has renamed could not be told from the other channels.
            if not (edf and edf.is_continuous and set(leads.labels) <= set(edf.labels)):
                return None
            annotations = [Annotation(note.onset, note.duration, note.text) for note in edf.annotations]
            others = [_copy(signal) for signal in edf.signals if signal.label not in leads.labels]
    except (ValueError, IndexError, ArithmeticError):
        return None
    return _Original(round(edf.data_record_duration * leads.rate_hz), edf.labels, others, annotations)


def _copy(signal: Any) -> Track:
    low, high = signal.physical_range
    fits = -32768 <= signal.digital_min < signal.digital_max <= 32767
    if not fits:  # 24 bits go into 16 best over the range that is in use
        low, high = math.floor(signal.data.min()), math.floor(signal.data.max()) + 1
    return Track(
        label=signal.label,
        unit=signal.physical_dimension,
        per_record=signal.samples_per_data_record,
        physical_range=(low, high if high != low else low + 1),
        digital_range=tuple(signal.digital_range) if fits else Track.digital_range,
        prefiltering=signal.prefiltering,
        read=lambda start, stop: signal.get_data_slice(
            start / signal.sampling_frequency, stop / signal.sampling_frequency
        ),
    )


def _write(
    file: BinaryIO,
    leads: _Leads,
    original: _Original | None,
    recording: Recording,
    processing: Processing,
    say: Callable[[str], None],
) -> None:
    if original is None:
        say("Only the EEG, EOG and EMG leads are written; any other channel is left out.")
        original = _Original(record_size(leads.count, leads.rate_hz))
    elif original.others:
        say(f"Copied unfiltered, since they are not leads: {listing(track.label for track in original.others)}.")
    notches = " ".join(f"N:{hz:g}Hz" for hz in ([processing.mains_hz] if processing.mains_hz else MAINS_HZ))
    tracks = [
        Track(
            label=label,
            unit="uV",
            per_record=original.per_record,
            physical_range=(-math.ceil(peak_uv), math.ceil(peak_uv)),
            digital_range=(-32767, 32767),  # so that zero is exact
            prefiltering=f"HP:0.3Hz LP:35Hz {notches} clean:{processing.clean}",
            read=partial(leads.read, lead),
        )
        for lead, (label, peak_uv) in enumerate(zip(leads.labels, leads.peaks_uv, strict=True))
    ]
    if original.labels:
        tracks = sorted([*tracks, *original.others], key=lambda track: original.labels.index(track.label))
    if changed := [label for label in leads.labels if header_text(label, 16) != label]:
        say(f"EDF holds 16 ASCII characters of a label, which changes {listing(changed)}.")
    annotations, records = leads.annotations(), -(-leads.count // original.per_record)
    for text, spans in leads.bad.items():
        fate = "zeros" if text == "BAD_gap" else "filtered only"
        say(f"{sum(stop - start for start, stop in spans) / leads.rate_hz:.1f} s are {fate}, and annotated {text!r}.")
    if padding := records * original.per_record - leads.count:
        annotations.append(Annotation(leads.count / leads.rate_hz, padding / leads.rate_hz, "BAD_padding"))
        say(f"{padding} zeros fill the last record, and are annotated 'BAD_padding'.")
    write_edf(
        file,
        tracks,
        start=recording.start,
        records=records,
        record_s=original.per_record / leads.rate_hz,
        annotations=[*original.annotations, *annotations],
    )
