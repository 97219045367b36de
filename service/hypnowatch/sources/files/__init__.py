"""Recordings in finished files. ``open_stored`` gives every signal as stored, and ``open_recording`` the leads."""

from pathlib import Path

from hypnowatch.channels import Montage
from hypnowatch.config.csv import CsvSettings
from hypnowatch.errors import InputError
from hypnowatch.formats.kinds import FileKind, kind_of_file
from hypnowatch.sources.files.base import Recording
from hypnowatch.sources.files.brainvision import open_brainvision
from hypnowatch.sources.files.csv import open_csv
from hypnowatch.sources.files.edf import open_edf
from hypnowatch.sources.files.leads import FileRecording, Leads
from hypnowatch.sources.files.stored import Stored
from hypnowatch.sources.files.xdf import open_xdf

__all__ = ["Leads", "Recording", "Stored", "open_recording", "open_stored"]


def open_recording(
    path: Path,
    montage: Montage | None = None,
    *,
    rate_hz: float | None = None,
    stream: str | None = None,
    with_sensors: bool = False,
) -> Recording:
    """A file's leads, ready for the monitor, and its other known sensors if they are wanted."""
    stored = open_stored(path, montage, rate_hz=rate_hz, stream=stream)
    return FileRecording(Leads(stored, montage, with_sensors=with_sensors))


def open_stored(
    path: Path, bed: Montage | None = None, *, rate_hz: float | None = None, stream: str | None = None
) -> Stored:
    """All of a file's signals. A table is read as the ``bed`` would follow it.

    ``rate_hz`` overrules the rate of a CSV or XDF file, and ``stream`` is the preferred stream of an XDF file.
    """
    match kind_of_file(path):
        case FileKind.EDF | FileKind.BRAINVISION if rate_hz:
            raise InputError(f"{path} states the rate of each signal itself. Leave out --rate.")
        case FileKind.EDF:
            return open_edf(path)
        case FileKind.BRAINVISION:
            return open_brainvision(path)
        case FileKind.XDF:
            return open_xdf(path, stream_name=stream, rate_hz=rate_hz)
        case FileKind.TEXT:
            return open_csv(path, bed if isinstance(bed, CsvSettings) else CsvSettings(), rate_hz=rate_hz)
        case FileKind.XML:
            raise InputError(f"{path} is XML, which holds no signals. Give the recording that it belongs to.")
        case FileKind.WORKBOOK:
            raise InputError(f"{path} is an Excel workbook. If it holds signals, save the sheet as CSV.")
