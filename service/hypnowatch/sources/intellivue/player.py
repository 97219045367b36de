"""Plays a recording through the simulated monitor, on a UDP port or a serial port."""

import math
import random
import select
import socket
import time
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Protocol

import numpy as np
from scipy.signal import resample_poly

from hypnowatch.config.monitor_address import Endpoint
from hypnowatch.core.signals import Chunk, Derivation, Layout
from hypnowatch.sources.intellivue.association import Control
from hypnowatch.sources.intellivue.links import LARGEST_DATAGRAM, WAIT_S, SerialLink
from hypnowatch.sources.intellivue.messages import Message
from hypnowatch.sources.intellivue.simulator import CYCLE_S, CYCLE_SIZE, NAMES, RATE_HZ, TIME_OUT_S, SimulatedMonitor
from hypnowatch_dsp.arrays import Floats


class Port(Protocol):
    name: str
    most_unanswered: float
    """How many cycles may be sent without a word from the client before the simulated clock waits for it."""

    def receive(self, *, wait: bool) -> list[tuple[bytes, Hashable]]: ...

    def send(self, message: bytes, to: Hashable) -> None: ...

    def close(self) -> None: ...


class UdpPort:
    most_unanswered = 24.0  # or a fast replay would overflow the client's socket

    def __init__(self, endpoint: Endpoint) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(endpoint)
        self._socket.setblocking(False)
        self.name = "{}:{}".format(*self._socket.getsockname())

    def receive(self, *, wait: bool) -> list[tuple[bytes, Hashable]]:
        if select.select([self._socket], [], [], WAIT_S if wait else 0)[0]:
            with suppress(BlockingIOError, ConnectionError):
                return [self._socket.recvfrom(LARGEST_DATAGRAM)]
        return []

    def send(self, message: bytes, to: Hashable) -> None:
        if isinstance(to, tuple):
            with suppress(BlockingIOError, ConnectionError):
                self._socket.sendto(message, to)

    def close(self) -> None:
        self._socket.close()


class SerialPort:
    most_unanswered = math.inf  # writing waits for the line

    def __init__(self, name: str) -> None:
        self.name, self._link = name, SerialLink(name, write_timeout_s=TIME_OUT_S)

    def receive(self, *, wait: bool) -> list[tuple[bytes, Hashable]]:
        return [(message, self.name) for message in (self._link.receive() if wait else self._link.poll())]

    def send(self, message: bytes, to: Hashable) -> None:
        self._link.send(message)

    def close(self) -> None:
        self._link.close()


class Mishaps:
    """Loses a share of the messages, repeats as many, and lets as many be overtaken by the next."""

    def __init__(self, share: float, *, seed: int = 0) -> None:
        self._share, self._random = share, random.Random(seed)
        self._overtaken: list[bytes] = []

    def befall(self, messages: Iterable[Message]) -> list[bytes]:
        delivered = []
        for message in (message.encode() for message in messages):
            luck = self._random.random()
            if luck < self._share:
                self._overtaken.append(message)
            elif luck >= 2 * self._share:
                delivered += [message] * (2 if luck < 3 * self._share else 1) + self._overtaken
                self._overtaken = []
        return delivered


def play(monitor: SimulatedMonitor, cycles: Iterator[Floats], port: Port, *, speed: float, mishaps: Mishaps) -> None:
    """Start when a client first asks for waves. From then on the signal goes by whether or not anyone listens."""
    try:
        _play(monitor, cycles, port, speed, mishaps)
    finally:
        if (client := monitor.client) is not None:
            port.send(Control.ABORT.encode(), client)


def _play(monitor: SimulatedMonitor, cycles: Iterator[Floats], port: Port, speed: float, mishaps: Mishaps) -> None:
    due_s: float | None = None
    unanswered = 0
    while True:
        held = due_s is None or (monitor.streaming and unanswered >= port.most_unanswered)
        for request, sender in port.receive(wait=held or (due_s or 0) > time.monotonic()):
            for reply in mishaps.befall(monitor.answer(request, sender, time.monotonic())):
                port.send(reply, sender)
            unanswered = 0 if sender == monitor.client else unanswered
        now_s, client = time.monotonic(), monitor.client
        messages = monitor.attend(now_s)
        if due_s is None:
            due_s = now_s + CYCLE_S / speed if monitor.streaming else None
        elif not held and now_s >= due_s:
            if (samples_uv := next(cycles, None)) is None:
                return
            messages += monitor.cycle(samples_uv, now_s)
            due_s, unanswered = max(due_s, now_s - CYCLE_S) + CYCLE_S / speed, unanswered + 1
        for message in mishaps.befall(messages):
            port.send(message, client)


def eeg_of(layout: Layout) -> list[Derivation]:
    """The signals that become EEG1 to EEG4."""
    return [signal for signal in layout.signals if layout.role(signal) == "eeg"][: len(NAMES)]


def cycles_of(layout: Layout, chunks: Iterable[Chunk]) -> Iterator[Floats]:
    """A recording's EEG at the monitor's rate, a cycle at a time. Its gaps become invalid samples."""
    rest = np.empty((0, len(eeg_of(layout))))
    for piece in _resampled(_eeg(layout, chunks), layout.rate_hz):
        rest = np.concatenate([rest, piece])
        while len(rest) >= CYCLE_SIZE:
            yield rest[:CYCLE_SIZE]
            rest = rest[CYCLE_SIZE:]
    if len(rest):
        yield np.pad(rest, ((0, CYCLE_SIZE - len(rest)), (0, 0)), constant_values=np.nan)


def _eeg(layout: Layout, chunks: Iterable[Chunk]) -> Iterator[Floats]:
    signals = eeg_of(layout)
    for chunk in chunks:
        missing = round(chunk.gap_s * layout.rate_hz)
        for done in range(0, missing, 2**16):
            yield np.full((min(missing - done, 2**16), len(signals)), np.nan)
        columns = chunk.samples.T
        yield np.column_stack(
            [columns[s.active] - (0 if s.reference is None else columns[s.reference]) for s in signals]
        )


def _resampled(pieces: Iterator[Floats], rate_hz: float) -> Iterator[Floats]:
    """Pieces overlap by a margin that is wider than the filter, so no seam shows."""
    up, down = (RATE_HZ / Fraction(rate_hz)).limit_denominator(20_000).as_integer_ratio()
    margin = down * math.ceil(rate_hz / down)
    kept, skip = None, 0
    for piece in pieces:
        kept = piece if kept is None else np.concatenate([kept, piece])
        if (stop := len(kept) // down * down - margin) > margin:
            yield resample_poly(kept, up, down, padtype="edge")[skip : stop * up // down]
            kept, skip = kept[stop - margin :], margin * up // down
    if kept is not None and len(kept):
        yield resample_poly(kept, up, down, padtype="edge")[skip:]
