"""The marker stream, for experiments that act on sleep."""

from dataclasses import replace
from typing import Any

from hypnowatch.core.signals import Chunk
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
        self._outlet: Any = pylsl.StreamOutlet(info)

    def __call__(self, event: Event, text: str) -> None:
        if event.bed != self._bed:
            return
        if isinstance(event, SlowWaveEvent | SpindleEvent) and event.lsl_time is not None:
            self._outlet.push_sample([text], event.lsl_time)
        elif isinstance(event, StageEvent | AlarmEvent | StageAlertEvent):
            self._outlet.push_sample([text])


def on_lsl_clock(chunk: Chunk) -> Chunk:
    """A chunk that has just come. If its source cannot say when it ended, its last sample is of this moment."""
    return chunk if chunk.lsl_end_s is not None else replace(chunk, lsl_end_s=load_pylsl().local_clock())
