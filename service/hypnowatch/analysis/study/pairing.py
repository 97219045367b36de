"""Finds scored nights among files and folders: which hypnogram belongs to which recording, and whose night it is."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from hypnowatch.errors import InputError
from hypnowatch.formats.hypnograms import read_hypnogram
from hypnowatch_models.staging import NO_STAGE

MAX_FILES = 100_000
_TABLE = ".npz"
_RECORDINGS = (".edf", ".bdf", ".rec", ".xdf", ".vhdr")
_HYPNOGRAMS = (".edf", ".bdf", ".xml", ".rml", ".annot", ".eannot", ".tsv", ".txt", ".csv", ".hyp", ".xlsx")
"""Of two for one night, the earlier is taken."""
_SCORING_TAG = re.compile(r"[-_. ](hypnogram|hypno|sleepscoring|scoring|stages?|events|nsrr|profusion)$")
_SIGNAL_TAG = re.compile(r"[-_. ](psg|eeg|edf)$")
_SLEEP_EDF = re.compile(r"(SC4|ST7)(\d\d)(\d)(?!\d)", re.IGNORECASE)  # study, person, night
_BIDS_PERSON = re.compile(r"sub-[A-Za-z0-9]+")
_NIGHT_NUMBER = re.compile(r"[-_ ](night|ses|session)[-_ ]?\d+$", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Pair:
    path: Path
    hypnogram: Path | None
    """None for a band-power table, which holds its own stages and names its own person."""
    person: str = ""


def find_pairs(paths: Sequence[Path], tell: Callable[[str], None], hypnogram: Path | None = None) -> list[Pair]:
    """A recording that was named must have a hypnogram. One that merely lies in a folder is left out, with a notice."""
    for path in paths:
        if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
            raise InputError(f"There is no {path}. Check the path.")
    if hypnogram:
        if len(paths) > 1 or paths[0].is_dir() or paths[0].suffix.lower() == _TABLE:
            raise InputError("--hypnogram belongs to one recording. Give just that recording.")
        return [Pair(path=paths[0], hypnogram=hypnogram, person=person_of(paths[0]))]
    named = [path for path in paths if not path.is_dir()]
    found = [*named, *(file for path in paths if path.is_dir() for file in _walk(path))]
    files = list({file.resolve(): file for file in found}.values())
    scorings = cache(_scorings_in)
    hypnograms = {file: _hypnogram_of(file, scorings(file.parent)) for file in files}
    # A shell pattern such as night* names the hypnograms too.
    taken = {_night_key(file) for file, scoring in hypnograms.items() if scoring and file.suffix.lower() in _RECORDINGS}
    pairs = []
    for file, scoring in hypnograms.items():
        is_signal = file.suffix.lower() in _RECORDINGS and not _is_tagged(file)
        if file.suffix.lower() == _TABLE:
            pairs.append(Pair(path=file, hypnogram=None))
        elif not is_signal and _night_key(file) in taken:
            continue
        elif scoring or (is_signal and _holds_stages(file)):
            pairs.append(Pair(path=file, hypnogram=scoring or file, person=person_of(file)))
        elif file in named:
            raise InputError(
                f"{file} is not a recording with a hypnogram beside it. Give the recording, and name its hypnogram "
                f"as {file.stem}.txt or {file.stem}-Hypnogram.edf would be."
            )
        elif is_signal:
            tell(f"{file} has no hypnogram beside it, and is left out.")
    if not pairs:
        raise InputError(
            f"There is no scored night in {', '.join(map(str, paths))}. Give recordings with a hypnogram of the same "
            "name beside each, or band-power tables (.npz)."
        )
    return _named_by_folder_if_alike(sorted(pairs, key=lambda pair: pair.path))


def find_recordings(paths: Sequence[Path]) -> list[Path]:
    """The files that are named, and the recordings in the folders that are, each once."""
    files = []
    for path in paths:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            files += sorted(file for file in _walk(path) if file.suffix.lower() != _TABLE and not _is_tagged(file))
        else:
            files.append(path)
    if not files:
        raise InputError(
            f"There is no EDF, BDF, XDF or BrainVision recording in {', '.join(map(str, paths))}. "
            "Check the folder, or name CSV files themselves."
        )
    return list({os.path.realpath(file): file for file in files}.values())


def person_of(path: Path) -> str:
    if match := _SLEEP_EDF.match(path.stem):
        return f"{match[1].upper()}{match[2]}"
    if match := _BIDS_PERSON.match(path.stem):
        return match[0]
    return _NIGHT_NUMBER.sub("", path.stem)


def _named_by_folder_if_alike(pairs: list[Pair]) -> list[Pair]:
    """Where each person has a folder with a ``psg.edf`` in it, the file's name says nothing."""
    names = Counter(pair.path.name for pair in pairs)
    return [
        replace(pair, person=f"{pair.path.resolve().parent.name}/{pair.person}")
        if names[pair.path.name] > 1 and not re.search(r"\d", pair.person)
        else pair
        for pair in pairs
    ]


def _walk(folder: Path) -> Iterator[Path]:
    for count, path in enumerate(folder.rglob("*")):
        if count == MAX_FILES:
            raise InputError(f"{folder} holds over {MAX_FILES:,} files. Give the folder of the nights themselves.")
        # macOS leaves a hidden ._night.edf beside each file that it copies.
        if path.suffix.lower() in (*_RECORDINGS, _TABLE) and not path.name.startswith(".") and path.is_file():
            yield path


def _scorings_in(folder: Path) -> dict[tuple[Path, str], list[Path]]:
    """The files of a folder that could be hypnograms, by night, the likeliest first."""
    try:
        files = [path for path in folder.iterdir() if path.suffix.lower() in _HYPNOGRAMS]
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Check its permissions.") from None
    scorings: dict[tuple[Path, str], list[Path]] = {}
    for path in sorted(files, key=lambda path: (_HYPNOGRAMS.index(path.suffix.lower()), path.name)):
        if path.suffix.lower() not in _RECORDINGS or _is_tagged(path):
            scorings.setdefault(_night_key(path), []).append(path)
    return scorings


def _hypnogram_of(file: Path, scorings: dict[tuple[Path, str], list[Path]]) -> Path | None:
    if _is_tagged(file):
        return None
    candidates = [path for path in scorings.get(_night_key(file), ()) if path != file]
    return min(candidates, key=lambda path: path.stem != file.stem, default=None)


def _holds_stages(recording: Path) -> bool:
    """Some laboratories export the scoring as annotations in the recording itself."""
    try:
        return bool((read_hypnogram(recording).stages != NO_STAGE).any())
    except InputError:
        return False


def _is_tagged(path: Path) -> bool:
    return bool(_SCORING_TAG.search(path.stem.lower()))


def _night_key(path: Path) -> tuple[Path, str]:
    """What the names of a recording and its hypnogram have in common."""
    stem = _SIGNAL_TAG.sub("", _SCORING_TAG.sub("", path.stem.lower()))
    # Sleep-EDF's eighth letter is 0 for the recording, and the scorer's initial for the hypnogram.
    return path.parent, stem[:7] if len(stem) == 8 and _SLEEP_EDF.match(stem) else stem
