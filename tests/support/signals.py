"""Signals for tests of mechanics, and short ways to run them through the monitor."""

from functools import cache
from itertools import islice

import edfio
import numpy as np

from hypnowatch.channels import Declared, interpret
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from hypnowatch.sources import simulator

LAYOUT = simulator.LAYOUT
LABELS = [channel.label for channel in LAYOUT.channels]
RATE_HZ = int(LAYOUT.rate_hz)


@cache
def _sleep(epochs):
    return np.vstack([chunk.samples for chunk in islice(simulator.sleep(loose_lead=False), epochs)])


def sleeper(seconds):
    """A healthy simulated sleeper in ``LAYOUT``, free to be spoilt."""
    return _sleep(-(-int(seconds + 1) // 300) * 10)[: round(seconds * RATE_HZ)].copy()


def span(start_s, stop_s):
    return slice(round(start_s * RATE_HZ), round(stop_s * RATE_HZ))


def layout_of(labels, rate_hz):
    return interpret([Declared(label=label) for label in labels]).layout(rate_hz)


def monitor_events(samples, layout=LAYOUT, **options):
    return Monitor(**options).feed(Chunk(layout, samples.reshape(len(samples), -1)))


def of_type(events, kind):
    return [event for event in events if event.type == kind]


def write_edf(path, samples, labels=LABELS, rate_hz=RATE_HZ):
    signals = [
        edfio.EdfSignal(column, rate_hz, label=label, physical_dimension="uV", physical_range=(-3000, 3000))
        for label, column in zip(labels, samples.T, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path
