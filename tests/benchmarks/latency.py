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
    for chunk in (32, 8):
        print(f"In chunks of {chunk} samples:")
        _measure(chunk)


def _measure(chunk):
    rng, samples = np.random.default_rng(0), nine_channels(60 * TRIALS)
    amplifier, alarm_s, own_s, stage_s = Amplifier(labels=NINE), [], [], []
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
                        target=_send_live, args=(amplifier, minute[span(29, 33)], chunk, began := time.monotonic())
                    )
                    sender.start()
                    first(events, epoch=2 * trial)
                    stage_s.append(time.monotonic() - began - 1)
                    decided_s = first(events, kind="flat", state="raised")["t"] % 60
                    heard_s = 29 + time.monotonic() - began
                    alarm_s.append(heard_s - flat_at_s)
                    own_s.append(heard_s - np.ceil(round(decided_s * RATE_HZ) / chunk) * chunk / RATE_HZ)
                    sender.join()
                    amplifier.send(minute[span(33, 60)])
        finally:
            service.kill()
    delays = {"Lead flat to alarm": alarm_s, "Deciding chunk to alarm": own_s, "Last sample to stage": stage_s}
    for what, delays_s in delays.items():
        print(f"{what}: median {np.median(delays_s):.3f} s, worst {max(delays_s):.3f} s of {TRIALS}")


def _send_live(amplifier, samples, chunk, began):
    for n, piece in enumerate(samples.reshape(-1, chunk, 9), 1):
        time.sleep(max(began + chunk * n / RATE_HZ - time.monotonic(), 0))
        amplifier.send(piece)
