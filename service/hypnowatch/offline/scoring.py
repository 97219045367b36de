"""Runs a recording through the same monitor as a live bed."""

from collections.abc import Iterator
from datetime import timedelta

from hypnowatch.alarms import AlarmRules
from hypnowatch.events import Event
from hypnowatch.journal import Journal
from hypnowatch.monitor import Monitor
from hypnowatch.recordings.base import Recording
from hypnowatch.signalpath import Processing


def score(
    recording: Recording, processing: Processing | None = None, rules: AlarmRules | None = None, *, bed: str = "file"
) -> Iterator[Event]:
    """Yield the events that the recording would have given live."""
    journal = Journal(bed=bed, night=f"{recording.start:%Y%m%d-%H%M%S}")
    monitor = Monitor(processing, rules, night=journal.night)
    for chunk in recording.chunks():
        for event in monitor.feed(chunk):
            yield from journal.stamp([event], recording.start + timedelta(seconds=round(event.t, 3)))
