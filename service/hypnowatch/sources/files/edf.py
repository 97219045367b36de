"""Recordings in EDF, EDF+ and BDF."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

from hypnowatch.channels import Declared
from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.formats.edf import EdfFile
from hypnowatch.formats.limits import PIECE_VALUES, check_limits
from hypnowatch.sources.files.stored import Segment, Stored


def open_edf(path: Path) -> Stored:
    edf = EdfFile(path)
    if not edf.signals:
        raise InputError(f"{path} holds annotations and no signal. Give the recording that they belong to.")
    notices = edf.length_notices()
    records = edf.records
    onsets_s = list(islice(edf.record_onsets_s(), None if edf.discontinuous else 1))
    if edf.discontinuous and not onsets_s and records:
        notices.append(f"{path.name} is marked as having gaps but does not say where, so it is read as continuous.")
    elif edf.discontinuous and len(onsets_s) < records:
        records = len(onsets_s)
        notices.append(f"{path.name} is damaged: data record {records + 1:,} has no time. Those before it are read.")
    gaps_s = _gaps_s(edf, onsets_s)
    first_s = onsets_s[0] if onsets_s else 0.0
    check_limits(path, span_s=abs(first_s) + records * edf.record_s + sum(gaps_s.values()))
    if uncalibrated := [signal.label for signal in edf.signals if not signal.calibrated]:
        notices.append(f"The header gives no range for {listing(uncalibrated)}, so the values are raw counts.")
    return Stored(
        path=path,
        format=_format_name(edf),
        channels=[
            Declared(label=signal.label, unit=signal.unit, range=signal.physical)
            if signal.calibrated
            else Declared(label=signal.label)
            for signal in edf.signals
        ],
        rates_hz=[round(signal.samples / edf.record_s, 9) for signal in edf.signals],
        start=edf.start and edf.start + timedelta(seconds=first_s),
        duration_s=round(records * edf.record_s, 9),
        gaps_s=list(gaps_s.values()),
        notices=notices,
        read=partial(_read, edf, records, gaps_s),
    )


def _format_name(edf: EdfFile) -> str:
    name = "BDF" if edf.is_bdf else "EDF"
    if edf.discontinuous:
        return f"{name}+D"
    return f"{name}+C" if edf.annotated else name


def _gaps_s(edf: EdfFile, onsets_s: list[float]) -> dict[int, float]:
    """By the data record that each comes before. Less than half a sample is rounding."""
    least_s = edf.record_s / max(signal.samples for signal in edf.signals) / 2
    gaps_s = {}
    due_s = onsets_s[0] if onsets_s else 0.0
    for record, onset_s in enumerate(onsets_s):
        if onset_s < due_s - edf.record_s / 2:
            raise InputError(
                f"Data record {record + 1:,} of {edf.path} begins before the one before it ends. Export it again."
            )
        if onset_s - due_s > least_s:
            gaps_s[record] = round(onset_s - due_s, 9)
            due_s = onset_s
        due_s += edf.record_s
    return gaps_s


def _read(edf: EdfFile, records: int, gaps_s: dict[int, float], columns: Sequence[int]) -> Iterator[Segment]:
    step = max(PIECE_VALUES // (len(edf.signals) * max(signal.samples for signal in edf.signals)), 1)
    for start, stop in pairwise([0, *gaps_s, records]):
        for first in range(start, stop, step):
            data = edf.read(first, min(step, stop - first))
            yield Segment(gaps_s.get(first, 0.0), [edf.signals[column].values(data) for column in columns])
