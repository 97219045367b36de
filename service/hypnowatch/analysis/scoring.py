"""Runs a recording through the same monitor as a live bed."""

from collections.abc import Iterator
from datetime import timedelta

from hypnowatch.analysis.stagers import open_model
from hypnowatch.core.alarms import AlarmRules
from hypnowatch.core.journal import Journal
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signalpath import Processing
from hypnowatch.events import Event
from hypnowatch.sources.files.base import Recording


def score(
    recording: Recording, processing: Processing | None = None, rules: AlarmRules | None = None, *, bed: str = "file"
) -> Iterator[Event]:
    """Yield the events that the recording would have given live."""
    processing = processing or Processing()
    journal = Journal(bed=bed, night=f"{recording.start:%Y%m%d-%H%M%S}")
    monitor = Monitor(processing, rules, night=journal.night, stager=open_model(processing.stager).stager())
    for chunk in recording.chunks():
        for event in monitor.feed(chunk):
            yield from journal.stamp([event], recording.start + timedelta(seconds=round(event.t, 3)))
