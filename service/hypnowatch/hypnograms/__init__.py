"""Scored stages in files."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from hypnowatch.errors import InputError
from hypnowatch_dsp.arrays import Ints
from hypnowatch_models.staging import NO_STAGE, STAGES


@dataclass(frozen=True, kw_only=True)
class Hypnogram:
    stages: Ints
    """An index into ``STAGES``, or ``NO_STAGE``, for each 30 s from the first scored entry to the last."""
    offset_s: float = 0.0
    """Of the first entry from the start of the recording, where the file tells."""
    start: datetime | None = None
    """Of the first entry, where the file gives clock times instead."""
    notices: tuple[str, ...] = ()


def read_hypnogram(path: Path, *, codes: str | None = None) -> Hypnogram:
    """Read one stage a line. ``codes`` says what other entries mean, as in ``0=W,5=R``."""
    try:
        entries = path.read_text("utf-8-sig").split()
    except (OSError, UnicodeError):
        raise InputError(f"Cannot read {path} as text. Give a file with one stage a line.") from None
    meanings = {code: stage for code, _, stage in (pair.partition("=") for pair in (codes or "").split(","))}
    named = (meanings.get(entry, entry) for entry in entries)
    return Hypnogram(stages=np.array([STAGES.index(name) if name in STAGES else NO_STAGE for name in named]))
