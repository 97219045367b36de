"""A stored night as a file to take away: its signals as EDF+ or BDF+, its hypnogram as CSV, or the report."""

import math
from collections.abc import Iterable, Iterator

from hypnowatch.core.history import History
from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.store.reader import Part, StoredNight

MEDIA_TYPES = {
    "edf": "application/octet-stream",
    "bdf": "application/octet-stream",
    "csv": "text/csv; charset=utf-8",
    "html": "text/html; charset=utf-8",
}
_DAMAGE_WARNING = "The night's file is damaged. This export holds what could still be read. The rest is a gap."


def render(stored: StoredNight, suffix: str, part: int = 1) -> tuple[list[str], Iterator[bytes]]:
    """Return warnings, and the file in pieces. The night is closed when the last piece has been taken."""
    try:
        warnings, pieces = _render(stored, suffix, part)
    except BaseException:
        stored.close()
        raise
    if stored.damaged:
        warnings.append(_DAMAGE_WARNING)
    return warnings, _closing(stored, pieces)


def _closing(stored: StoredNight, pieces: Iterable[bytes]) -> Iterator[bytes]:
    with stored:
        yield from pieces


def _render(stored: StoredNight, suffix: str, part: int) -> tuple[list[str], Iterable[bytes]]:
    if suffix not in MEDIA_TYPES:
        raise InputError("The file's suffix chooses the kind of export. Choose .edf, .bdf, .csv or .html.")
    parts = stored.parts()
    history = _history(stored, parts)
    # Each writer is imported when it is needed, which keeps the start of the service quick.
    if suffix == "csv":
        from hypnowatch.export.table import render_hypnogram

        return [], [render_hypnogram(history).encode()]
    if suffix == "html":
        from hypnowatch.export.report import render_report

        warning = _DAMAGE_WARNING if stored.damaged else None
        return [], [render_report(history, stored=stored, warning=warning).encode()]
    from hypnowatch.export.signals import SignalExport

    if not 1 <= part <= len(parts):
        raise NotFoundError(f"The night has {len(parts)} readable parts of signal. There is no part {part}.")
    next_part_s = parts[part].start_s if part < len(parts) else math.inf
    export = SignalExport(stored, parts[part - 1], history, next_part_s=next_part_s, bdf=suffix == "bdf")
    return list(export.warnings), export.pieces()


def _history(stored: StoredNight, parts: list[Part]) -> History:
    labels = [part.layout.channels[column].label for part in parts for column in part.layout.leads]
    leads = list(dict.fromkeys(labels))
    header = stored.header
    return History(stored.events(), bed=header.bed, started=header.started, leads=leads, simulated=header.simulated)
