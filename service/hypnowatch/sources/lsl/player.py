"""Publishes chunks as an LSL stream, for ``replay`` and the demo."""

import threading
import time
import uuid
from collections.abc import Iterable

import numpy as np

from hypnowatch.core.signals import Chunk, Layout
from hypnowatch.sources.lsl.network import load_pylsl

_PUSH_S = 0.04
_SLOWEST_READER = 1000  # times real time


class Player:
    """Stamps advance at the nominal rate whatever the speed, so a night replayed in a minute is still a whole night."""

    def __init__(self, layout: Layout, *, name: str, speed: float = 1.0) -> None:
        pylsl = load_pylsl()
        self._rate_hz = layout.rate_hz
        self._speed = speed
        info = pylsl.StreamInfo(
            name, "EEG", len(layout.channels), layout.rate_hz, "double64", f"hypnowatch-{uuid.uuid4()}"
        )
        info.desc().append_child("hypnowatch").append_child_value("speed", repr(speed))
        channels = info.desc().append_child("channels")
        for channel in layout.channels:
            node = channels.append_child("channel")
            node.append_child_value("label", channel.label)
            node.append_child_value("type", "misc" if channel.role == "other" else channel.role.upper())
            node.append_child_value("unit", channel.unit if channel.role == "other" else "microvolts")
            if channel.range_uv:
                node.append_child_value("physical_min", repr(channel.range_uv[0]))
                node.append_child_value("physical_max", repr(channel.range_uv[1]))
        self._outlet = pylsl.StreamOutlet(info, max_buffered=round(min(max(360, 30 * speed), 12 * 3600)))

    def play(self, chunks: Iterable[Chunk], stop: threading.Event) -> None:
        """Wait for a reader, since LSL delivers nothing that was sent before it came, and then send every chunk."""
        while not self._outlet.have_consumers():
            if stop.wait(0.05):
                return
        started_s = time.monotonic()
        origin_s = load_pylsl().local_clock()
        sent = 0
        size = max(1, round(min(_PUSH_S * self._speed, 30) * self._rate_hz))
        for chunk in chunks:
            sent += round(chunk.gap_s * self._rate_hz)
            for start in range(0, len(chunk.samples), size):
                piece = chunk.samples[start : start + size]
                stamps = origin_s + np.arange(sent, sent + len(piece)) / self._rate_hz
                sent += len(piece)
                if stop.wait(max(started_s + sent / self._rate_hz / self._speed - time.monotonic(), 0)):
                    return
                self._outlet.push_chunk(piece, stamps.tolist())
        # Closing the outlet throws away what a reader has not pulled yet.
        stop.wait(2 + max(started_s + sent / self._rate_hz / _SLOWEST_READER - time.monotonic(), 0))
