"""Cases from recordings whose eye events are listed in a table."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import get_args

import numpy as np

from hypnowatch.analysis.ocular import file_windows
from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.sources.files.base import Recording
from hypnowatch_models.ocular.building import Label, window_cases
from hypnowatch_models.ocular.detector import describer
from hypnowatch_models.ocular.library import Case
from hypnowatch_models.ocular.limits import WINDOW_S, Kind, Variant

MAX_ROWS = 5000
_COLUMNS = ("start s", "end s", "kind")
_KINDS: dict[str, Kind] = {"clean": "eeg", **{textfile.fold(kind): kind for kind in get_args(Kind)}}
_EVENT_HOP_S: dict[Variant, float] = {"default": 1.0, "published": WINDOW_S}
_CLEAN_HOP_S: dict[Variant, float] = {"default": 0.5, "published": WINDOW_S}
"""The time between two windows. Clean spans are scarce, so the default variant takes more windows from them."""


def read_labels(path: Path) -> dict[str, list[Label]]:
    """By the ``file`` column, or under an empty name if there is none."""
    lines = list(islice(textfile.read_lines(path), MAX_ROWS + 2))
    if len(lines) > MAX_ROWS + 1:
        raise InputError(f"{path} has more than {MAX_ROWS:,} rows. Split it, and join the parts with --add-to.")
    dialect = textfile.sniff([line for _, line in lines[:300]])
    rows = [(number, dialect.split(line)) for number, line in lines if not line.lstrip().startswith("#")]
    headings = [[textfile.fold(cell) for cell in cells] for _, cells in rows]
    at = next((n for n, heading in enumerate(headings) if set(_COLUMNS) <= set(heading)), None)
    if at is None or at == len(rows) - 1:
        raise InputError(f"{path} lists no events. Give a table with the columns file, start_s, end_s and kind.")
    labels = defaultdict(list)
    for number, cells in rows[at + 1 :]:
        row = defaultdict(str, zip(headings[at], cells, strict=False))
        labels[row["file"]].append(_label(row, dialect, where=f"Line {number} of {path}"))
    return dict(labels)


def _label(row: dict[str, str], dialect: textfile.Dialect, *, where: str) -> Label:
    try:
        start_s = dialect.number(row["start s"])
        end_s = dialect.number(row["end s"])
    except ValueError:
        start_s = end_s = math.nan
    if not 0 <= start_s <= end_s < math.inf:
        raise InputError(
            f"{where} runs from {row['start s']!r} to {row['end s']!r}. "
            "Give seconds from the start of the recording, the earlier first."
        )
    kind = _KINDS.get(textfile.fold(row["kind"]))
    if kind is None:
        raise InputError(f"{where} has the kind {row['kind']!r}. Choose blink, saccade, eye_movement or clean.")
    if "\0" in row["file"]:
        raise InputError(f"{where} names the file {row['file']!r}. Take the control character out of the name.")
    return Label(start_s, end_s, kind)


def cases_of(recording: Recording, name: str, labels: Sequence[Label], variant: Variant) -> list[Case]:
    """The cases of every window that a label describes."""
    span_s = recording.duration_s + sum(chunk.gap_s for chunk in recording.chunks())
    last_s = max(label.start_s for label in labels)
    if last_s >= span_s:
        raise InputError(f"An event begins at {last_s:g} s, but {name} lasts {span_s:g} s. Give times in seconds.")
    starts_s = {start_s for label in labels for start_s in _starts_s(label, variant, span_s)}
    components = describer(variant)
    cases = []
    for start_s, window in file_windows(recording, sorted(starts_s)):
        if window:
            matching = [label for label in labels if label.describes(start_s)]
            cases += window_cases(components.describe(window), variant, matching, recording=name, start_s=start_s)
    return cases


def _starts_s(label: Label, variant: Variant, duration_s: float) -> Iterable[float]:
    hop_s = _CLEAN_HOP_S[variant] if label.kind == "eeg" else _EVENT_HOP_S[variant]
    first = max(math.floor((label.start_s - WINDOW_S) / hop_s), 0)
    last = math.ceil(min(label.end_s, duration_s) / hop_s)
    on_grid = [start_s for start_s in (hop_s * np.arange(first, last + 1)).tolist() if label.describes(start_s)]
    return on_grid or filter(label.describes, [label.start_s])
