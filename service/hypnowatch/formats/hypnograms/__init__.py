"""Scored stages in files."""

from itertools import islice
from pathlib import Path

from hypnowatch.errors import InputError
from hypnowatch.formats.edf import EdfFile
from hypnowatch.formats.hypnograms.epochs import MAX_ENTRIES, Hypnogram, ScoredEntry, Scoring, to_epochs
from hypnowatch.formats.hypnograms.labels import parse_codes
from hypnowatch.formats.hypnograms.table import HEAD_LINES, ScoringTable
from hypnowatch.formats.hypnograms.text import read_text
from hypnowatch.formats.hypnograms.xml_events import read_xml
from hypnowatch.formats.kinds import kind_of_file

__all__ = ["Hypnogram", "is_hypnogram", "read_hypnogram"]


def read_hypnogram(path: Path, *, codes: str | None = None) -> Hypnogram:
    """Read a scoring in any layout that we know. ``codes`` says what its entries mean, as in ``0=W,5=R``."""
    stated = parse_codes(codes)
    kind = kind_of_file(path)
    if kind == "xdf":
        raise InputError(f"{path} is a recording. Give its hypnogram, as text, XML or EDF+.")
    return to_epochs(path, {"edf": _read_annotations, "xml": read_xml, "text": read_text}[kind](path), stated)


def is_hypnogram(path: Path) -> bool:
    """Whether a file holds stages rather than signals, judged by its beginning."""
    kind = kind_of_file(path)
    if kind != "text":
        return kind == "xml" or (kind == "edf" and not EdfFile(path).signals)
    table = ScoringTable(path, most_lines=HEAD_LINES)
    return not table.has_samples() and (bool(table.stage_columns()) or not table.has_numbers())


def _read_annotations(path: Path) -> Scoring:
    edf = EdfFile(path)
    entries = [ScoredEntry(*annotation) for annotation in islice(edf.annotations(), MAX_ENTRIES + 1)]
    if len(entries) > MAX_ENTRIES:
        raise InputError(f"{path} has over {MAX_ENTRIES:,} annotations. Export the stages alone.")
    return Scoring(entries=entries, among_events=True, notices=edf.length_notices())
