"""Recordings in files."""

from pathlib import Path

from hypnowatch.channels import Montage
from hypnowatch.recordings.base import Recording
from hypnowatch.recordings.edf import EdfRecording


def open_recording(path: Path, montage: Montage | None = None) -> Recording:
    return EdfRecording(path, montage)
