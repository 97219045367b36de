"""From a scorer's entries to one stage for every 30 s."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hypnowatch.core.signals import listing
from hypnowatch.errors import InputError
from hypnowatch.formats.clocktime import DAY_S
from hypnowatch.formats.hypnograms import labels
from hypnowatch.formats.limits import check_limits
from hypnowatch.formats.textfile import fold
from hypnowatch_dsp.arrays import Ints
from hypnowatch_models.staging import EPOCH_S, NO_STAGE, STAGES

MAX_ENTRIES = 500_000
_EPOCH = round(EPOCH_S)
_OLD_EPOCH_S = 20
_HOLE = NO_STAGE - 1


@dataclass(frozen=True, kw_only=True)
class Hypnogram:
    stages: Ints
    """An index into ``STAGES``, or ``NO_STAGE``, for each 30 s from the first scored entry to the last."""
    offset_s: float = 0.0
    """Of the first entry from the start of the recording, where the file tells."""
    start: datetime | None = None
    """Of the first entry, where the file gives clock times instead. Its date may be a stand-in."""
    notices: tuple[str, ...] = ()

    def offset_from(self, recording_start: datetime) -> float:
        """Seconds from a recording's start to the first entry. Dates are often anonymised, so only the time counts."""
        if self.start is None:
            return self.offset_s
        apart = self.start.astimezone().replace(tzinfo=None) - recording_start.astimezone().replace(tzinfo=None)
        return (apart.total_seconds() + DAY_S / 4) % DAY_S - DAY_S / 4


class ScoredEntry(NamedTuple):
    onset_s: float
    duration_s: float
    """Zero if the file gives none."""
    label: str


@dataclass(frozen=True, kw_only=True)
class Scoring:
    """What a file says, whatever its layout."""

    entries: Sequence[ScoredEntry]
    among_events: bool = False
    """Whether arousals, apnoeas and the like may stand between the stages."""
    codes: labels.Codes = field(default_factory=dict)
    origin: datetime | None = None
    """What the onsets count from, unless that is the start of the recording."""
    place: str = ""
    """Where in the file the labels are, for messages."""
    notices: Sequence[str] = ()

    @property
    def has_sleep_or_wake(self) -> bool:
        return any(labels.is_sleep_or_wake(entry.label) for entry in self.entries)


def choose_scoring(path: Path, scorings: Mapping[str, Scoring], scorer: str | None) -> Scoring:
    """One of a file's scorings, which are given by name. If they differ, the user must say which."""
    if not scorings:
        return Scoring(entries=[])
    chosen = [scoring for name, scoring in scorings.items() if scorer is None or fold(name) == fold(scorer)]
    if not chosen:
        raise InputError(f"--scorer is {scorer!r}, but the scorings in {path} are {listing(scorings)}. Give one.")
    if any(scoring.entries != chosen[0].entries for scoring in chosen):
        raise InputError(f"{path} has several scorings: {listing(scorings)}. Choose one with --scorer.")
    return chosen[0]


def to_epochs(path: Path, scoring: Scoring, codes: labels.Codes) -> Hypnogram:
    entries = sorted(scoring.entries, key=lambda entry: entry.onset_s)
    if scoring.among_events:
        entries = _without_notes(entries)
    stated = {**scoring.codes, **codes}
    present = {entry.label for entry in entries}
    if scoring.among_events and any(map(labels.is_sleep_or_wake, present)):
        present = {label for label in present if labels.key(label) in stated or not labels.is_code(label)}  # triggers
    stage_of, notices = labels.meanings(present, stated, where=path.name)
    if scoring.among_events:
        entries = _without_events(entries, stage_of)
    if unknown := next((entry for entry in entries if stage_of.get(entry.label) is None), None):
        raise InputError(
            f"{path} has {unknown.label[:80]!r} for a stage{scoring.place}, {unknown.onset_s:g} s in. If it is another "
            "name for a stage, say which with --codes, in the form --codes 'NAME=N2'. If not, correct the file."
        )
    if not entries:
        raise InputError(f"{path} holds no sleep stages. Give a hypnogram, or name its stages with --codes.")
    check_limits(path, span_s=max(entry.onset_s + entry.duration_s for entry in entries) - entries[0].onset_s)
    entries = _with_durations(path, entries)
    seconds = _stage_of_each_second(
        path, entries, {label: stage for label, stage in stage_of.items() if stage is not None}
    )
    stages, remarks = _majorities(seconds)
    first_s = entries[0].onset_s
    return Hypnogram(
        stages=stages,
        offset_s=0.0 if scoring.origin else first_s,
        start=scoring.origin and datetime.fromtimestamp(scoring.origin.timestamp() + first_s, scoring.origin.tzinfo),
        notices=(*scoring.notices, *notices, *(f"In {path.name}, {remark}" for remark in remarks)),
    )


def _is_spelled_out(label: str) -> bool:
    """As in EDF's "Sleep stage W" and RemLogic's "SLEEP-S2"."""
    return re.match(r"sleep (stage|s\d|n\d|rem|mt|unscored)", fold(label)) is not None


def _without_notes(entries: list[ScoredEntry]) -> list[ScoredEntry]:
    """Where the stages have durations, an entry without one is a note, even if it says "awake" or "REM"."""
    stages = [entry for entry in entries if labels.stage_named(entry.label) is not None]
    timed = [entry for entry in stages if entry.duration_s]
    if 2 * len(timed) > len(stages) or any(map(_is_spelled_out, {entry.label for entry in timed})):
        return [entry for entry in entries if entry.duration_s]
    return entries


def _without_events(entries: list[ScoredEntry], stage_of: dict[str, int | None]) -> list[ScoredEntry]:
    """Keep the stages, and what stands in the place of one: "Artefact" may be an epoch or an event within one."""
    certain = {
        label
        for label, stage in stage_of.items()
        if stage not in (None, NO_STAGE) or fold(label).startswith("unscored") or _is_spelled_out(label)
    }
    # Beside stages that are spelled out, a bare name is a stage only where there is room for one.
    spelled_out = set(filter(_is_spelled_out, certain))
    certain = spelled_out or certain
    staged = [entry for entry in entries if entry.label in certain]
    if not staged:
        return []
    timed = any(entry.duration_s for entry in staged)
    shortest_s = min(entry.duration_s or EPOCH_S for entry in staged)
    step_s = shortest_s if shortest_s == _OLD_EPOCH_S else EPOCH_S
    onsets_s = np.array([entry.onset_s for entry in staged])
    ends_s = np.maximum.accumulate([entry.onset_s + (entry.duration_s or step_s) for entry in staged])

    def is_epoch(entry: ScoredEntry) -> bool:
        if entry.label in certain:
            return True
        if entry.label.lower().startswith("lights") or not entry.label or timed != bool(entry.duration_s):
            return False
        end_s = entry.onset_s + (entry.duration_s or step_s)
        after = int(np.searchsorted(onsets_s, entry.onset_s + 0.5))
        room_before_s = entry.onset_s - ends_s[after - 1] if after else np.inf
        room_after_s = onsets_s[after] - end_s if after < len(staged) else np.inf
        room_s = min(room_before_s, room_after_s)
        fits = room_s > -0.5 and _is_multiple(room_s, step_s) and _is_multiple(entry.duration_s, step_s)
        # An unknown label in the place of an epoch may be a stage by another name, and is kept to be refused.
        may_be_misspelled = room_s < 0.5 and not spelled_out
        return fits and (stage_of.get(entry.label) is not None or may_be_misspelled)

    return list(filter(is_epoch, entries))


def _is_multiple(seconds: float, step_s: float) -> bool:
    return abs(seconds - step_s * round(seconds / step_s)) < min(0.5, step_s / 20)


def _with_durations(path: Path, entries: list[ScoredEntry]) -> list[ScoredEntry]:
    """Entries without a duration are either one an epoch, or one for each change of stage."""
    steps_s = [later.onset_s - entry.onset_s for entry, later in pairwise(entries)]
    usual_s = Counter(round(step) for step in steps_s if step > 0).most_common(1)
    step_s = float(usual_s[0][0]) if usual_s else EPOCH_S
    only_changes = all(entry.label != later.label for entry, later in pairwise(entries))
    filled = []
    regular = 0
    for entry, until_next_s in zip(entries, [*steps_s, EPOCH_S], strict=True):
        if entry.duration_s:
            regular += abs(until_next_s - entry.duration_s) <= 1 or _is_multiple(entry.duration_s, 10)
        elif only_changes:
            regular += labels.is_sleep_or_wake(entry.label) or _is_multiple(until_next_s, 10)
        else:
            regular += step_s >= 1 and _is_multiple(until_next_s, step_s)
        assumed_s = until_next_s if only_changes else step_s
        filled.append(entry._replace(duration_s=entry.duration_s or assumed_s))
    if regular < 0.8 * (len(entries) - 1):
        raise InputError(
            f"The entries of {path} do not follow each other as scored epochs do. "
            "Export the stages themselves, with their times in seconds."
        )
    return filled


def _stage_of_each_second(path: Path, entries: list[ScoredEntry], stage_of: dict[str, int]) -> Ints:
    first_s = entries[0].onset_s
    spans = [(round(entry.onset_s - first_s), round(entry.onset_s + entry.duration_s - first_s)) for entry in entries]
    seconds = np.full(max(1, *(stop for _, stop in spans)), _HOLE)
    filled_until = 0
    for entry, (start, stop) in zip(entries, spans, strict=True):
        stage = stage_of[entry.label]
        if start < filled_until:
            before = seconds[start : min(stop, filled_until, start + _EPOCH)]
            if stage >= 0 and 2 * np.sum((before >= 0) & (before != stage)) > min(stop - start, _EPOCH):
                raise InputError(
                    f"{path} gives two stages for the time {entry.onset_s:g} s in. Export one scoring at a time; "
                    "if the clocks went back that night, export seconds instead of clock times."
                )
        seconds[start if stage >= 0 else max(start, filled_until) : stop] = stage
        filled_until = max(filled_until, stop)
    return seconds


def _majorities(seconds: Ints) -> tuple[Ints, list[str]]:
    """As in the AASM manual, an epoch has the stage that fills most of it. In a tie, the earlier one."""
    count = max((len(seconds) + _EPOCH // 2) // _EPOCH, 1)
    epochs = np.pad(seconds, (0, _EPOCH), mode="edge")[: count * _EPOCH].reshape(count, _EPOCH)
    shares = np.stack([(epochs == stage).sum(axis=1) for stage in range(_HOLE, len(STAGES))], axis=1)
    share_of_each = np.take_along_axis(shares, epochs - _HOLE, axis=1)
    stages = epochs[np.arange(count), share_of_each.argmax(axis=1)]
    remarks = []
    if holes := np.sum(stages == _HOLE):
        remarks.append(f"{holes} of the epochs have no entry, and count as unscored.")
    if mixed := np.sum(shares.max(axis=1) < _EPOCH - 1):
        remarks.append(
            f"the stage changes within {mixed} of the 30 s epochs; each has the stage that fills most of it."
        )
    return np.maximum(stages, NO_STAGE), remarks
