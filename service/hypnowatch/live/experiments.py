"""For experiments that act on sleep: a marker stream, and an alert when a stage has lasted."""

from typing import Any

from hypnowatch.events import AlarmEvent, Event, StageAlertEvent, StageEvent
from hypnowatch.sources.lsl.network import load_pylsl


class MarkerOutlet:
    """A bed's stages and alarms as JSON on an LSL stream named after it, stamped when they are published."""

    def __init__(self, bed: str) -> None:
        pylsl = load_pylsl()
        info = pylsl.StreamInfo(f"{bed} hypnowatch", "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"hypnowatch {bed}")
        self._bed = bed
        self._outlet: Any = pylsl.StreamOutlet(info)

    def __call__(self, event: Event, text: str) -> None:
        if event.bed == self._bed and isinstance(event, StageEvent | AlarmEvent | StageAlertEvent):
            self._outlet.push_sample([text])
