"""An IntelliVue client wired to the simulated monitor on simulated time, and a null-modem cable for real ports."""

import os
import select
import threading
from contextlib import contextmanager

import numpy as np

from hypnowatch.channels import Montage
from hypnowatch.sources.intellivue.messages import DataMessage, ObjectClass, PollResult, decode
from hypnowatch.sources.intellivue.simulator import CYCLE_S, CYCLE_SIZE, NAMES, RATE_HZ, EegModel, SimulatedMonitor
from hypnowatch.sources.intellivue.source import ExportClient
from hypnowatch.sources.notices import SourceNotices
from tests.support.data import shared

STEPS_A_CYCLE = 8
STEP_UV = 2000 / (2**14 - 1)


def captured(number):
    (path,) = shared("intellivue/captures").glob(f"{number:02}_*.hex")
    return [bytes.fromhex(line) for line in path.read_text().split()]


def ramps(start, stop, waves):
    """Every sample tells its wave and, within 8 s, its place, so that any loss, repeat or swap shows."""
    return (np.arange(start, stop)[:, None] % 997 - 500) * 0.5 + 200.0 * np.arange(waves)


def rows_of(chunks):
    """One array, with NaN in the gaps."""
    width = chunks[0].samples.shape[1]
    gaps = [np.full((round(chunk.gap_s * chunk.layout.rate_hz), width), np.nan) for chunk in chunks]
    return np.vstack([part for gap, chunk in zip(gaps, chunks, strict=True) for part in (gap, chunk.samples)])


def is_waves(message):
    message = decode(message)
    return (
        isinstance(message, DataMessage)
        and isinstance(message.body, PollResult)
        and message.body.object_class == ObjectClass.WAVES
    )


class Bench:
    """``downstream`` and ``upstream`` may be replaced, to spoil a list of messages on its way."""

    def __init__(self, waves=2, *, names=(), channels=None, signal=ramps, sends=NAMES, **model):
        self.now_s, self.notices, self.chunks, self.sent, self.released_s = 0.0, [], [], [], []
        self.monitor = SimulatedMonitor(waves, EegModel(names=sends, **model))
        self.client = ExportClient(
            names, Montage(channels=channels or {}), SourceNotices(self.notices.append).say_once, 0.0
        )
        self.downstream = self.upstream = list
        self._waves, self._signal, self._steps, self._cycles = waves, signal, 0, 0

    def run(self, seconds):
        for _ in range(round(seconds / CYCLE_S * STEPS_A_CYCLE)):
            self._steps += 1
            self.now_s = self._steps * CYCLE_S / STEPS_A_CYCLE
            while request := self.client.next_message(self.now_s):
                self.sent.append((self.now_s, decode(request)))
                for arrived in self.upstream([request]):
                    self.deliver(self.monitor.answer(arrived, "client", self.now_s))
            self.deliver(self.monitor.due_messages(self.now_s))
            if not self._steps % STEPS_A_CYCLE and (self._cycles or self.monitor.streaming):
                start, self._cycles = self._cycles * CYCLE_SIZE, self._cycles + 1
                self.deliver(self.monitor.cycle(self._signal(start, start + CYCLE_SIZE, self._waves), self.now_s))
            if chunks := self.client.chunks(self.now_s):
                self.chunks += chunks
                self.released_s.append(self.now_s)
        return self

    def deliver(self, messages):
        for message in self.downstream([message.encode() for message in messages]):
            self.client.receive(message, self.now_s)

    @property
    def labels(self):
        return [channel.label for channel in self.chunks[-1].layout.channels]

    @property
    def played_s(self):
        return self._cycles * CYCLE_S

    def missing_s(self):
        """Check that every sample is in its right place and column, and return how much of each wave is not there."""
        rows = rows_of(self.chunks)
        assert len(rows) / RATE_HZ > self.played_s - 2 * CYCLE_S
        assert np.nanmax(np.abs(rows - self._signal(0, len(rows), self._waves))) <= STEP_UV
        return (np.isnan(rows).sum(axis=0) / RATE_HZ).tolist()

    def told(self, words):
        return [notice for notice in self.notices if words in notice]


@contextmanager
def null_modem(spoil=bytes):
    """The names of two pseudo-terminals, joined as by a cable. ``spoil`` acts on what goes from first to second."""
    import tty

    (first, first_port), (second, second_port) = os.openpty(), os.openpty()
    done = threading.Event()

    def carry(source, sink, change):
        pending = b""
        while not done.is_set():
            if not pending:
                pending = change(os.read(source, 4096)) if select.select([source], [], [], 0.05)[0] else b""
            elif select.select([], [sink], [], 0.05)[1]:
                pending = pending[os.write(sink, pending) :]

    for end, port in ((first, first_port), (second, second_port)):
        os.set_blocking(end, False)
        tty.setraw(port)
    wires = [threading.Thread(target=carry, args=way) for way in ((first, second, spoil), (second, first, bytes))]
    for wire in wires:
        wire.start()
    try:
        yield os.ttyname(first_port), os.ttyname(second_port)
    finally:
        done.set()
        for wire in wires:
            wire.join()
        for descriptor in (first, first_port, second, second_port):
            os.close(descriptor)
