"""Luna's .annot files, in which the stages stand among all other annotations."""

import re
from itertools import islice
from pathlib import Path

from hypnowatch.errors import InputError
from hypnowatch.formats import clocktime, textfile
from hypnowatch.formats.hypnograms.epochs import ScoredEntry, Scoring
from hypnowatch.formats.hypnograms.labels import stage_named
from hypnowatch.formats.hypnograms.table import HEAD_LINES, bounded_lines
from hypnowatch.formats.textfile import Line, fold
from hypnowatch_models.staging import EPOCH_S

_HEADING = re.compile(r"class( instance)?( channel)? start stop\b")
_START_COLUMN = {3: 1, 4: 2}
"""By the number of columns. The full form is class, instance, channel, start, stop and meta."""
_EPOCH = re.compile(r"e:(\d{1,9})(?::(\d{1,4}))?", re.IGNORECASE)
_UNTIL_NEXT = "..."


def is_luna(path: Path) -> bool:
    if path.suffix.lower() == ".annot":
        return True
    lines = islice(textfile.read_lines(path), HEAD_LINES)
    return any("\t" in line.text and _HEADING.match(fold(line.text)) for line in lines)


def read_luna(path: Path) -> Scoring:
    lines = bounded_lines(path)
    heading = next((line.number for line in lines if _HEADING.match(fold(line.text))), 0)
    lines = [line for line in lines if line.number > heading and not textfile.is_comment(line.text)]
    clock = clocktime.StampParser()
    entries: list[ScoredEntry] = []
    open_stage = None  # the place of an entry that lasts until the next stage
    for line in lines:
        label, start, stop = _fields(line)
        is_stage = stage_named(label) is not None
        entry = _entry(label, start, stop, clock)
        if entry is None and is_stage:
            raise InputError(
                f"Line {line.number} of {path} runs from {start[:40]!r} to {stop[:40]!r}. "
                "Write both as seconds from the start of the recording."
            )
        if entry is None:
            continue
        if is_stage and open_stage is not None:
            earlier = entries[open_stage]
            entries[open_stage] = earlier._replace(duration_s=max(entry.onset_s - earlier.onset_s, 0.0))
        if is_stage:
            open_stage = len(entries) if stop == _UNTIL_NEXT else None
        entries.append(entry)
    return Scoring(entries=entries, among_events=True, origin=clock.start)


def _entry(label: str, start: str, stop: str, clock: clocktime.StampParser) -> ScoredEntry | None:
    """None if its times cannot be read."""
    try:
        onset_s = _start_s(start, clock)
        duration_s = _duration_s(start, stop, onset_s, clock)
    except ValueError:
        return None
    return ScoredEntry(onset_s, duration_s, label) if abs(onset_s) < 1e10 and 0 <= duration_s < 1e10 else None


def _fields(line: Line) -> tuple[str, str, str]:
    """The label, the start and the stop."""
    cells = [cell.strip(' "') for cell in line.text.strip().split("\t" if "\t" in line.text else None)]
    first = _START_COLUMN.get(len(cells), 3)
    start, stop, *_ = [*cells[first:], "", ""]
    is_named_by_instance = first > 1 and len(cells) > 1 and fold(cells[0]) in ("sleepstage", "sleep stage")
    label = cells[1] if is_named_by_instance else cells[0]
    return label, start, stop


def _start_s(text: str, clock: clocktime.StampParser) -> float:
    if epoch := _EPOCH.fullmatch(text):
        return (int(epoch[1]) - 1) * float(epoch[2] or EPOCH_S)
    if text.startswith("0+"):
        return clocktime.duration_s(text.removeprefix("0+"))
    # Luna joins a date to its time with a hyphen.
    stamp = re.sub(r"-(?=\d\d?[:.]\d\d[:.]\d\d)", " ", text)
    return clock.elapsed_s(stamp) if clocktime.is_stamp(stamp) else float(text.replace(",", "."))


def _duration_s(start: str, stop: str, onset_s: float, clock: clocktime.StampParser) -> float:
    if stop == _UNTIL_NEXT:
        return EPOCH_S  # in case nothing follows
    if stop.startswith("+"):
        return float(stop.replace(",", "."))
    if epoch := _EPOCH.fullmatch(start if stop in ("", ".") else stop):  # the last epoch is included
        return _start_s(epoch[0], clock) + float(epoch[2] or EPOCH_S) - onset_s
    return 0.0 if stop in ("", ".") else _start_s(stop, clock) - onset_s
