"""Many beds over real LSL in one ``serve``, recording, with 20 event subscribers and 4 trace viewers.

HYPNOWATCH_BEDS gives the numbers of beds to try, as in ``64,128``.
"""

import json
import os
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
from websockets.exceptions import ConnectionClosed

from tests.benchmarks._measuring import cpu_s, memory_mb
from tests.benchmarks.throughput import NINE, nine_channels
from tests.support.amplifier import Amplifier
from tests.support.processes import Service, until
from tests.support.signals import RATE_HZ, span

SECONDS, CHUNK, STARTING_S = 90, 32, 5
COLUMNS = "Share of a core", "Memory", "Samples lost", "Lead off to subscriber, p99", "Beds with other alarms"


def main():
    tabulate(COLUMNS, lambda service, amplifiers: measure(service, amplifiers, failing_within_s=(5, 25)))


def tabulate(columns, row_of):
    print(f"| Beds | {' | '.join(columns)} |\n|---{'|---' * len(columns)}|")
    for beds in map(int, os.environ.get("HYPNOWATCH_BEDS", "64").split(",")):
        amplifiers = [Amplifier(labels=NINE) for _ in range(beds)]
        with tempfile.TemporaryDirectory() as folder:
            service = Service(Path(folder), "serve", *(f"--lsl={amplifier.name}" for amplifier in amplifiers))
            try:
                print(f"| {beds} | {' | '.join(row_of(service, amplifiers))} |", flush=True)
            finally:
                service.kill()
        amplifiers.clear()  # frees their ports, or discovery would miss the next round's


def measure(service, amplifiers, *, failing_within_s):
    """Each bed loses a lead for 2 s in every epoch, at a moment within this part of it."""
    healthy, rng, heard = nine_channels(SECONDS), np.random.default_rng(0), []
    flat_at_s = {amplifier.name: rng.uniform(*failing_within_s) + np.array([0, 30, 60]) for amplifier in amplifiers}

    def listen(socket, keep):
        with suppress(ConnectionClosed):
            for text in socket:
                if keep and '"raised"' in text:
                    heard.append((time.monotonic(), text))

    with suppress(AssertionError):
        until(lambda: all(amplifier.connected for amplifier in amplifiers), 60)
    if missing := sum(not amplifier.connected for amplifier in amplifiers):
        return [f"{missing} not connected after a minute"]
    with ExitStack() as sockets:
        for path in [*20 * ["events"], *(f"beds/{amplifier.name}/signal" for amplifier in amplifiers[:4])]:
            socket = sockets.enter_context(service.socket(path))
            threading.Thread(target=listen, args=(socket, path == "events"), daemon=True).start()
        began, cpu_before_s = time.monotonic(), cpu_s(service)
        _send(amplifiers, healthy, flat_at_s, began)
        share, megabytes = (cpu_s(service) - cpu_before_s) / (time.monotonic() - began), memory_mb(service)
        ended_s = time.monotonic()  # after which the signal is lost indeed
        with suppress(AssertionError):
            until(lambda: time.sleep(1) or all(bed["flow"]["samples"] == len(healthy) for bed in service.beds()), 30)
    lost = sum(len(healthy) - bed["flow"]["samples"] for bed in service.beds())
    alarms = [(at - began, json.loads(text)) for at, text in heard]
    flats = [(at, flat_at_s[a["bed"]][int(a["since"] // 30)]) for at, a in alarms if a["kind"] == "flat"]
    heard_s, failed_s = np.transpose(flats)
    delays_s = heard_s - failed_s
    unplanned = {(a["kind"], a["bed"]) for at, a in alarms if a["kind"] != "flat" and began + at < ended_s}
    others = Counter(kind for kind, _ in unplanned)
    delay = f"{np.percentile(delays_s, 99):.2f} s of {len(delays_s)}"
    if failed_s.min() < STARTING_S:
        delay += f", and {np.percentile(delays_s[failed_s >= STARTING_S], 99):.2f} s after the nights' start"
    return (
        f"{share:.0%}",
        f"{megabytes:.0f} MB",
        str(lost),
        delay,
        ", ".join(f"{n} {kind}" for kind, n in others.items()) or "0",
    )


def _send(amplifiers, healthy, flat_at_s, began):
    for start in range(0, len(healthy), CHUNK):
        time.sleep(max(began + (start + CHUNK) / RATE_HZ - time.monotonic(), 0))
        for amplifier in amplifiers:
            piece, at_s = healthy[start : start + CHUNK], flat_at_s[amplifier.name][int(start / RATE_HZ // 30)]
            flat = span(at_s, at_s + 2)
            if flat.start < start + CHUNK and start < flat.stop:
                piece = piece.copy()
                piece[max(flat.start - start, 0) : flat.stop - start, 1] = 0
            amplifier.send(piece)
