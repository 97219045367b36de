"""From the amplifier to a websocket client, through a real ``serve`` process."""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from tests.benchmarks.throughput import NINE, nine_channels
from tests.support.amplifier import Amplifier
from tests.support.processes import Service, first
from tests.support.signals import RATE_HZ, span

TRIALS = 12


def main():
    rng, samples = np.random.default_rng(0), nine_channels(60 * TRIALS)
    amplifier, alarm_s, stage_s = Amplifier(labels=NINE), [], []
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Path(folder), "serve", "--lsl", amplifier.name)
        try:
            with service.events() as events:
                for trial, minute in enumerate(np.split(samples, TRIALS)):
                    # Hurry through each minute, but send the seconds that matter in real time.
                    flat_at_s = rng.uniform(31, 31.5)
                    minute[span(flat_at_s, 33), 1] = 0
                    amplifier.send(minute[span(0, 29)])
                    sender = threading.Thread(
                        target=_send_live, args=(amplifier, minute[span(29, 33)], began := time.monotonic())
                    )
                    sender.start()
                    first(events, epoch=2 * trial)
                    stage_s.append(time.monotonic() - began - 1)
                    first(events, kind="flat", state="raised")
                    alarm_s.append(time.monotonic() - began - (flat_at_s - 29))
                    sender.join()
                    amplifier.send(minute[span(33, 60)])
        finally:
            service.kill()
    for what, delays_s in (("Lead flat to alarm", alarm_s), ("Last sample to stage", stage_s)):
        print(f"{what}: median {np.median(delays_s):.2f} s, worst {max(delays_s):.2f} s of {TRIALS}")


def _send_live(amplifier, samples, began):
    for n, piece in enumerate(samples.reshape(-1, 32, 9), 1):
        time.sleep(max(began + 32 * n / RATE_HZ - time.monotonic(), 0))
        amplifier.send(piece)
