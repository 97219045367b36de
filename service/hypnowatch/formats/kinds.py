"""Tells kinds of file apart by their first bytes, since suffixes say little: .rec, .txt and .csv may hold anything."""

import re
import zipfile
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.formats.edf import is_edf


class FileKind(Enum):
    EDF = auto()
    XDF = auto()
    BRAINVISION = auto()
    XML = auto()
    WORKBOOK = auto()
    TEXT = auto()


class _UnreadFormat(NamedTuple):
    signature: bytes
    """A pattern for the first bytes."""
    name: str
    remedy: str = "Export it as EDF."


_SAVE_SHEET = "Save it as .xlsx or CSV."
_SAVE_TABLE = "Save it as CSV."
_UNPACK = "Unpack it first."
_BRAINVISION = re.compile(r"\W*Brain ?Vision.{0,30} (Header|Marker) File", re.IGNORECASE)
_UNREAD_FORMATS = (
    _UnreadFormat(rb"MATLAB \d", "a MATLAB or EEGLAB file", "Export a recording as EDF, or stages as CSV."),
    _UnreadFormat(rb"\x89HDF\r\n", "an HDF5 file", "Export a recording as EDF, or stages as CSV."),
    _UnreadFormat(rb"\0\0\0\x64\0\0\0\x1f", "an MNE or Neuromag FIF file"),
    _UnreadFormat(rb"GDF \d", "a GDF file"),
    _UnreadFormat(rb"(EEG-\d{4}|QI-403A|DAE-2100)[A-Z ]+V\d", "a Nihon Kohden recording"),
    _UnreadFormat(rb"Version 3\.0\0", "a Neuroscan recording"),
    _UnreadFormat(rb"(RIFF.{4}|RF64.{8})CNT ", "an ANT Neuro recording"),
    _UnreadFormat(rb"\* MICROMED", "a Micromed recording"),
    _UnreadFormat(rb"Embla data file", "an Embla recording"),
    _UnreadFormat(rb"\[FileInfo\]\s+File=", "a Persyst layout file"),
    _UnreadFormat(rb"(#.*\n)*\S+ \d+ [\d./()]+ .*\n\S+\.(dat|mat) \d", "a WFDB header", "Convert it with mit2edf."),
    _UnreadFormat(rb"(?s).{128}DICM", "a DICOM file"),
    _UnreadFormat(rb"\x93NUMPY", "a NumPy array", _SAVE_TABLE),
    _UnreadFormat(rb"PAR1\x15", "a Parquet table", _SAVE_TABLE),
    _UnreadFormat(rb"SQLite format 3\0", "an SQLite database", "If it is a stored night, run `hypnowatch export`."),
    _UnreadFormat(rb"%PDF-", "a PDF document", "Export the stages as text."),
    _UnreadFormat(rb"\{\\rtf", "an RTF document", "Save it as plain text."),
    _UnreadFormat(rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel or Word file", _SAVE_SHEET),
    _UnreadFormat(rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", _SAVE_SHEET),
    _UnreadFormat(rb"PK\x03\x04", "a ZIP archive", _UNPACK),
    _UnreadFormat(rb"\x1f\x8b", "a gzip archive", _UNPACK),
    _UnreadFormat(rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ", "a compressed archive", _UNPACK),
)


def kind_of_file(path: Path) -> FileKind:
    """Raises InputError for a kind that is not read, and names it if it can."""
    with textfile.opened(path) as file:
        head = file.read(1024)
    if not head:
        raise InputError(f"{path} is empty. Copy or export it again.")
    if is_edf(head):
        return FileKind.EDF
    if head.startswith(b"XDF:"):
        return FileKind.XDF
    if head.startswith(b"PK\x03\x04") and _is_workbook(path):
        return FileKind.WORKBOOK
    for unread in _UNREAD_FORMATS:
        if re.match(unread.signature, head):
            raise InputError(f"{path} is {unread.name}, which hypnowatch does not read. {unread.remedy}")
    text = textfile.decode(head)
    brainvision = _BRAINVISION.match(text)
    if brainvision and brainvision[1].lower() == "header":
        return FileKind.BRAINVISION
    header = path.with_suffix(".vhdr")
    if brainvision or (path.suffix.lower() == ".eeg" and header.exists()):
        raise InputError(f"{path} is one part of a BrainVision recording. Give its header, {header.name}.")
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text)) > 8:
        raise InputError(f"{path} is not EDF, BDF, XDF, BrainVision, XML, .xlsx or text. Export it as one of those.")
    return FileKind.XML if text.lstrip().startswith("<") else FileKind.TEXT


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise InputError(f"{path} is a damaged or truncated workbook or ZIP archive. Copy it again.") from None
