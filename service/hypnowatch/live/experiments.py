"""For experiments that act on sleep: a marker stream, and an alert when a stage has lasted."""

from typing import Any

from hypnowatch.events import AlarmEvent, Event, SlowWaveEvent, SpindleEvent, StageAlertEvent, StageEvent
from hypnowatch.sources.lsl.network import load_pylsl


class MarkerOutlet:
    """A bed's stages, alarms and triggers as JSON on an LSL stream named after it.

    A trigger is stamped with the time of its wave, and all else with the time at which it is published.
    """

    def __init__(self, bed: str) -> None:
        pylsl = load_pylsl()
        info = pylsl.StreamInfo(f"{bed} hypnowatch", "Markers", 1, pylsl.IRREGULAR_RATE, "string", f"hypnowatch {bed}")
        self._bed = bed
        self._lsl_clock = pylsl.local_clock
        self._outlet: Any = pylsl.StreamOutlet(info)

    def __call__(self, event: Event, text: str) -> None:
        if event.bed != self._bed:
            return
        if isinstance(event, SlowWaveEvent | SpindleEvent):
            # Without stamps from the source, the newest sample is taken to be of this moment.
            self._outlet.push_sample([text], event.lsl_time or self._lsl_clock() + event.at_s - event.t)
        elif isinstance(event, StageEvent | AlarmEvent | StageAlertEvent):
            self._outlet.push_sample([text])
