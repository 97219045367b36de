"""A stored night as a file to take away."""

from collections.abc import Iterable, Iterator

from hypnowatch.core.history import History
from hypnowatch.errors import InputError, NotFoundError
from hypnowatch.store.reader import StoredNight

MEDIA_TYPES = {
    "edf": "application/octet-stream",
    "bdf": "application/octet-stream",
    "csv": "text/csv; charset=utf-8",
    "html": "text/html; charset=utf-8",
}
_DAMAGE = "The night's file is damaged. This holds what could still be read, and the rest is a gap."


def render(stored: StoredNight, suffix: str, part: int = 1) -> tuple[list[str], Iterator[bytes]]:
    """Return warnings, and the file in pieces. The night is closed when the pieces are used up."""
    try:
        warnings, pieces = _render(stored, suffix, part)
    except BaseException:
        stored.close()
        raise

    def then_close() -> Iterator[bytes]:
        with stored:
            yield from pieces

    return [*warnings, *([_DAMAGE] if stored.damaged else [])], then_close()


def _render(stored: StoredNight, suffix: str, part: int) -> tuple[list[str], Iterable[bytes]]:
    if suffix not in MEDIA_TYPES:
        raise InputError("The kind of export goes by its suffix. Choose .edf, .bdf, .csv or .html.")
    header, parts = stored.header, stored.parts()
    leads = dict.fromkeys(part.layout.channels[column].label for part in parts for column in part.layout.leads)
    history = History(
        stored.events(), bed=header.bed, started=header.started, leads=list(leads), simulated=header.simulated
    )
    if suffix == "csv":
        from hypnowatch.export.table import render_hypnogram

        return [], [render_hypnogram(history).encode()]
    if suffix == "html":
        from hypnowatch.export.report import render_report

        return [], [render_report(history, warning=_DAMAGE if stored.damaged else None).encode()]
    from hypnowatch.export.signals import SignalExport

    if not 1 <= part <= len(parts):
        raise NotFoundError(f"The night has {len(parts)} readable parts of signal, and no part {part}.")
    export = SignalExport(stored, parts[part - 1], history, bdf=suffix == "bdf")
    return export.warnings, export.pieces()
