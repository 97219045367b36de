"""Runs a recording through a monitor a fixed stretch at a time, for commands that want its signals and no stages."""

from collections.abc import Iterator
from dataclasses import replace

from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signalpath import Processing, SignalPath
from hypnowatch.core.signals import Chunk
from hypnowatch.core.stagers import NoStager
from hypnowatch.sources.files.base import Recording


def stretches(recording: Recording, processing: Processing, length_s: float) -> Iterator[tuple[SignalPath, int, int]]:
    """Yield the signal path and the positions of each stretch as soon as it has come in. The last may be short.

    The leads are taken as they were recorded, without derivations.
    """
    layout = replace(recording.layout, derivations=())
    monitor = Monitor(processing, stager=NoStager("not staged"))
    finished = 0
    start = position = 0
    for chunk in recording.chunks():
        missing = round(chunk.gap_s * layout.rate_hz)
        samples = chunk.samples
        while missing or len(samples):
            stop = int((finished + 1) * length_s * layout.rate_hz + 0.5)
            skipped = min(missing, stop - position)
            piece = samples[: stop - position - skipped]
            monitor.feed(Chunk(layout, piece, gap_s=skipped / layout.rate_hz, leads_off=chunk.leads_off))
            missing -= skipped
            samples = samples[len(piece) :]
            position += skipped + len(piece)
            if position == stop and monitor.path:
                yield monitor.path, start, stop
                finished += 1
                start = stop
    if position > start and monitor.path:
        monitor.path.release(position, flush=True)
        yield monitor.path, start, position
