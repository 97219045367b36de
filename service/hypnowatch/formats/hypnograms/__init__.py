"""Scored stages in files. Each layout's reader gives a ``Scoring``, and ``epochs`` makes 30 s epochs of that."""

from itertools import islice
from pathlib import Path

from hypnowatch.errors import InputError
from hypnowatch.formats.edf import EdfFile
from hypnowatch.formats.hypnograms.columns import stage_columns
from hypnowatch.formats.hypnograms.epochs import MAX_ENTRIES, Hypnogram, ScoredEntry, Scoring, to_epochs
from hypnowatch.formats.hypnograms.labels import parse_codes
from hypnowatch.formats.hypnograms.luna import is_luna, read_luna
from hypnowatch.formats.hypnograms.table import HEAD_LINES, ScoringTable
from hypnowatch.formats.hypnograms.text import read_table, read_workbook
from hypnowatch.formats.hypnograms.xml_layouts import read_xml
from hypnowatch.formats.kinds import FileKind, kind_of_file

__all__ = ["Hypnogram", "is_hypnogram", "read_hypnogram"]


def read_hypnogram(path: Path, *, codes: str | None = None, scorer: str | None = None) -> Hypnogram:
    """Read a scoring in any layout that we know.

    ``codes`` says what its entries mean, as in ``0=W,5=R``. ``scorer`` names the column, sheet or rater to read.
    """
    stated = parse_codes(codes)
    match kind_of_file(path):
        case FileKind.XDF | FileKind.BRAINVISION:
            raise InputError(f"{path} is a recording. Give its hypnogram, as text, XML, .xlsx or EDF+.")
        case FileKind.EDF:
            scoring = _read_annotations(path)
        case FileKind.XML:
            scoring = read_xml(path, scorer)
        case FileKind.WORKBOOK:
            scoring = read_workbook(path, scorer)
        case FileKind.TEXT if is_luna(path):
            scoring = read_luna(path)
        case FileKind.TEXT:
            scoring = read_table(ScoringTable.from_file(path), scorer)
    return to_epochs(path, scoring, stated)


def is_hypnogram(path: Path) -> bool:
    """Whether a file holds stages rather than signals, judged by its beginning."""
    match kind_of_file(path):
        case FileKind.XDF | FileKind.BRAINVISION:
            return False
        case FileKind.EDF:
            return not EdfFile(path).signals
        case FileKind.TEXT if not is_luna(path):
            table = ScoringTable.from_file(path, most_lines=HEAD_LINES)
            return not table.has_samples() and (bool(stage_columns(table)) or not table.has_numbers())
    return True


def _read_annotations(path: Path) -> Scoring:
    edf = EdfFile(path)
    entries = [ScoredEntry(*annotation) for annotation in islice(edf.annotations(), MAX_ENTRIES + 1)]
    if len(entries) > MAX_ENTRIES:
        raise InputError(f"{path} has over {MAX_ENTRIES:,} annotations. Export the stages alone.")
    if not edf.records and (edf.spare_bytes or edf.claimed_records > 0):
        raise InputError(f"{path} is truncated within its first data record. Copy or export it again.")
    return Scoring(entries=entries, among_events=True, notices=edf.length_notices())
