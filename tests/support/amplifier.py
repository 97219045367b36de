"""A real LSL outlet that a test drives by hand."""

import threading
import uuid
from contextlib import contextmanager

import numpy as np
import pylsl

from tests.support.processes import until
from tests.support.signals import LABELS, RATE_HZ, sleeper


def unique_name():
    return f"test-{uuid.uuid4().hex[:8]}"


class Amplifier:
    def __init__(self, name=None, *, labels=LABELS, rate_hz=RATE_HZ, unit="microvolts", source_id="amp", origin_s=None):
        self.name, self.rate_hz, self.labels = name or unique_name(), rate_hz, labels
        info = pylsl.StreamInfo(self.name, "EEG", len(labels), rate_hz, "double64", source_id)
        info.set_channel_labels(list(labels))
        info.set_channel_units(unit)
        self._outlet = pylsl.StreamOutlet(info, max_buffered=900)
        self.origin_s = pylsl.local_clock() if origin_s is None else origin_s
        self.sent = 0
        self.flat = set()
        """Labels that ``running`` sends as zeros."""

    @property
    def connected(self):
        return self._outlet.have_consumers()

    def send(self, samples):
        """Send at once, stamped at the nominal rate."""
        until(self._outlet.have_consumers)
        self.push(samples)

    def push(self, samples):
        """The same, also if nobody listens."""
        stamps = self.origin_s + np.arange(self.sent, self.sent + len(samples)) / self.rate_hz
        self._outlet.push_chunk(samples, stamps.tolist())
        self.sent += len(samples)

    @contextmanager
    def running(self, speed=1):
        """Send a healthy sleeper in the background."""
        stop, samples, size = threading.Event(), sleeper(240), round(speed * self.rate_hz / 16)

        def run():
            while not stop.wait(1 / 16):
                if self.connected:
                    piece = samples.take(range(self.sent, self.sent + size), axis=0, mode="wrap")[:, : len(self.labels)]
                    self.send(piece * [label not in self.flat for label in self.labels])

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()

    def close(self):
        self._outlet = None
