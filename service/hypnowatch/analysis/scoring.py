"""Runs a recording through the same monitor as a live bed."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from pathlib import Path

from hypnowatch.analysis.readahead import read_ahead
from hypnowatch.analysis.stagers import open_model
from hypnowatch.core.alarms import AlarmRules
from hypnowatch.core.history import History
from hypnowatch.core.journal import Journal
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signalpath import Processing
from hypnowatch.events import Event
from hypnowatch.formats.saving import write_atomically
from hypnowatch.sources.files.base import Recording


def score(
    recording: Recording,
    processing: Processing | None = None,
    rules: AlarmRules | None = None,
    *,
    bed: str = "file",
    final: bool = False,
) -> Iterator[Event]:
    """Yield the events that the recording would have given live, and then its ``final`` one if that is asked for."""
    processing = processing or Processing()
    events = _live_events(recording, processing, rules, bed)
    if not final:
        return events
    from hypnowatch.analysis.final import ending_in_final

    return ending_in_final(events, recording, processing)


def history_of(recording: Recording, events: Iterable[Event], *, bed: str) -> History:
    layout = recording.layout
    leads = [layout.channels[column].label for column in layout.leads]
    return History(events, bed=bed, started=recording.start, leads=leads)


def write_report(history: History, path: Path, *, protect: Path) -> None:
    from hypnowatch.export.report import render_report

    write_atomically(path, [render_report(history).encode()], protect=protect)


def _live_events(recording: Recording, processing: Processing, rules: AlarmRules | None, bed: str) -> Iterator[Event]:
    journal = Journal(bed=bed, night=f"{recording.start:%Y%m%d-%H%M%S}")
    monitor = Monitor(processing, rules, night=journal.night, stager=open_model(processing.stager).stager())
    for chunk, lead_changes in read_ahead(recording.chunks()):
        for event in monitor.feed(chunk, lead_changes):
            yield from journal.stamp([event], recording.start + timedelta(seconds=round(event.t, 3)))
