"""How much signal goes by while ``serve`` starts: with a warm cache, with none, and after a crash."""

import random
import tempfile
import threading
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np

from hypnowatch.store.folder import DataFolder
from tests.benchmarks.throughput import NINE, nine_channels
from tests.support.amplifier import Amplifier
from tests.support.processes import Service, until
from tests.support.signals import RATE_HZ

CRASHES = 10
CHUNK = 16


def main():
    print("| Start | Recording from | Watching from | Gaps |\n|---|---|---|---|")
    for name, is_cold in (("Warm-up, not counted", False), ("Warm cache", False), ("No cache", True)):
        print(f"| {name} | {' | '.join(_first_start(is_cold))} |", flush=True)
    gaps_s = _crash_gaps_s()
    print(f"\nSignal lost to a crash: median {np.median(gaps_s):.1f} s, worst {max(gaps_s):.1f} s of {len(gaps_s)}")


@contextmanager
def _live_amplifier():
    """It runs whether or not anyone listens."""
    amplifier, samples, stop = Amplifier(labels=NINE), nine_channels(300), threading.Event()
    began = time.monotonic()

    def run():
        while not stop.wait(max(began + (amplifier.sent + CHUNK) / RATE_HZ - time.monotonic(), 0)):
            amplifier.push(samples[amplifier.sent : amplifier.sent + CHUNK])

    (thread := threading.Thread(target=run)).start()
    try:
        yield amplifier
    finally:
        stop.set()
        thread.join()


def _stored_blocks(service):
    folder = DataFolder(service.data_dir)
    with folder.open(folder.summaries()[0].id) as night:
        return list(night.blocks())


def _first_start(is_cold):
    with tempfile.TemporaryDirectory() as name, _live_amplifier() as amplifier:
        began_s = amplifier.sent / RATE_HZ
        service = Service(
            Path(name), "serve", "--lsl", amplifier.name, env={"NUMBA_CACHE_DIR": name} if is_cold else {}
        )
        try:
            while service.bed()["state"] != "live":
                time.sleep(0.1)
            watching_s = amplifier.sent / RATE_HZ - began_s
            until(lambda: service.bed()["t"] > 2)
            gaps = service.bed()["flow"]["gaps"]
        finally:
            service.kill()
        block = _stored_blocks(service)[0]
        recording_s = block.stamp_s - block.end_s - amplifier.origin_s - began_s
    return f"{recording_s:.1f} s", f"{watching_s:.1f} s", str(gaps)


def _crash_gaps_s():
    rng = random.Random(0)
    with tempfile.TemporaryDirectory() as name, _live_amplifier() as amplifier:
        for _ in range(CRASHES + 1):
            service = Service(Path(name), "serve", "--lsl", amplifier.name)
            try:
                until(lambda: service.bed()["state"] == "live")  # noqa: B023
                time.sleep(rng.uniform(1.5, 2.5))
            finally:
                service.kill()
        blocks = _stored_blocks(service)
    return [later.start_s - earlier.end_s for earlier, later in pairwise(blocks) if later.start > earlier.stop]
