"""A 12-hour night of 9 channels at 256 Hz through a real ``serve``, and its export at one and ten times the length."""

import tempfile
import time
from pathlib import Path

import numpy as np

from tests.benchmarks._measuring import memory_mb, timed
from tests.benchmarks.throughput import NINE, nine_channels
from tests.support.amplifier import Amplifier
from tests.support.processes import HYPNOWATCH, Service, until


def main():
    print("| Hours | Recording | Memory at 1 h | At the end | EDF export | Its memory |\n|---|---|---|---|---|---|")
    pieces = np.split(nine_channels(3600).astype(np.float32), 12)
    for hours in (12, 120):
        amplifier, megabytes = Amplifier(labels=NINE), []
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            service = Service(folder, "serve", "--lsl", amplifier.name)
            try:
                until(lambda: amplifier.connected)  # noqa: B023
                began = time.perf_counter()
                for _ in range(hours):
                    for piece in pieces:
                        amplifier.send(piece)
                        until(lambda: service.bed()["flow"]["samples"] >= amplifier.sent - len(piece))  # noqa: B023
                    megabytes.append(memory_mb(service))
                until(lambda: service.bed()["t"] == 3600 * hours)  # noqa: B023
                recording_s, night = time.perf_counter() - began, service.bed()["night"]
                export_s, export_mb = timed(
                    HYPNOWATCH, "export", night, folder / "out.edf", "--data-dir", service.data_dir
                )
            finally:
                service.kill()
        cells = [
            f"{recording_s:.0f} s",
            f"{megabytes[0]:.0f} MB",
            f"{megabytes[-1]:.0f} MB",
            f"{export_s:.1f} s",
            f"{export_mb:.0f} MB",
        ]
        print(f"| {hours} | {' | '.join(cells)} |", flush=True)
