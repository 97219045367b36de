"""Files that lie beside a hypnogram and explain it."""

import json
from itertools import islice
from pathlib import Path

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.formats.hypnograms.labels import Codes, key

_MAX_BYTES = 1_000_000
_BIDS_LEVELS = 4  # eeg, session, subject, data set


def bids_levels(path: Path, heading: str) -> Codes:
    """What a column's values mean, from the nearest JSON sidecar that says."""
    for sidecar in _bids_sidecars(path):
        with textfile.opened(sidecar) as file:
            text = textfile.decode(file.read(_MAX_BYTES))
        try:
            columns = {textfile.fold(name): about for name, about in json.loads(text).items()}
            levels = columns.get(heading, {}).get("Levels", {}).items()
            codes = {
                key(code): str(name.get("Description") if isinstance(name, dict) else name) for code, name in levels
            }
        except (ValueError, AttributeError, RecursionError):
            raise InputError(f"{sidecar} should explain {path.name}, but is no BIDS sidecar. Correct it.") from None
        if codes:
            return codes
    return {}


def _bids_sidecars(path: Path) -> list[Path]:
    """A sidecar applies to all files below it whose names have all the parts of its own."""
    found = [path.with_suffix(".json")] if path.suffix.lower() != ".json" else []
    parts = set(path.stem.split("_"))
    if "events" in parts:
        for folder in path.absolute().parents[:_BIDS_LEVELS]:
            found += sorted(file for file in folder.glob("*events.json") if parts >= set(file.stem.split("_")))
    return [file for file in found if file.is_file()]


def visbrain_description(path: Path) -> tuple[float | None, Codes]:
    """The seconds that each value stands for, and the codes."""
    description = path.with_name(f"{path.stem}_description.txt")
    if not description.is_file():
        return None, {}
    try:
        pairs = (line.rsplit(maxsplit=1) for _, line in islice(textfile.read_lines(description), 100))
        codes = {name.strip().lower(): key(value) for name, value in pairs}
        step_s = float(codes.pop("time"))
    except (ValueError, KeyError):
        raise InputError(
            f"{description} should explain {path.name} in lines such as 'time 1' and 'REM 4'. Correct it."
        ) from None
    return step_s, {code: name for name, code in codes.items()}
