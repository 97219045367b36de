"""From a sample's push to its trigger's arrival, and what the detectors cost a bed, in a real ``serve`` process."""

import json
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
import pylsl
from scipy.signal import resample_poly
from websockets.exceptions import ConnectionClosed

from tests.benchmarks._measuring import cpu_s
from tests.benchmarks.throughput import NINE, nine_channels
from tests.support.amplifier import Amplifier
from tests.support.processes import Service, until
from tests.support.signals import RATE_HZ
from tests.support.troubles import N3_FROM, night

HURRIED_S = 600
"""Sent at once, so that the stager is sure of N3 when the live part begins."""
LIVE_S = 90
CHUNK = 16
BEDS = 8


def main():
    seconds = HURRIED_S + LIVE_S
    samples = nine_channels(seconds)
    samples[:, [0, 1, 2, 6, 7, 8]] = resample_poly(night(N3_FROM, seconds // 30), 2, 1)[:, None]
    _latency(samples)
    with ThreadPoolExecutor() as pool:  # side by side, since the machine's speed changes from minute to minute
        off, on = pool.map(partial(_share_of_a_core, samples), ("[]", '["slow_wave", "spindle"]'))
    print(f"{BEDS} beds: {off:.1%} of a core without detectors, {on:.1%} with both: {on / off:.2f} times")


@contextmanager
def _beds_in_n3(samples, count, settings):
    origin_s = pylsl.local_clock() - HURRIED_S + 15  # the service has that long to start
    amplifiers = [Amplifier(labels=NINE, origin_s=origin_s) for _ in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "beds.toml"
        config.write_text("".join(f'[[beds]]\nlsl = "{amplifier.name}"\n{settings}\n' for amplifier in amplifiers))
        service = Service(Path(folder), "serve", "--config", config)
        try:
            until(lambda: all(amplifier.connected for amplifier in amplifiers))
            time.sleep(max(origin_s + HURRIED_S - pylsl.local_clock(), 0))
            for amplifier in amplifiers:
                amplifier.send(samples[: HURRIED_S * RATE_HZ])
            yield service, amplifiers
        finally:
            service.kill()


def _send_live(amplifiers, samples):
    """Return when each chunk was pushed."""
    pushed_s = []
    for start in range(HURRIED_S * RATE_HZ, len(samples), CHUNK):
        time.sleep(max(amplifiers[0].origin_s + (start + CHUNK - 1) / RATE_HZ - pylsl.local_clock(), 0))
        pushed_s.append(pylsl.local_clock())
        for amplifier in amplifiers:
            amplifier.send(samples[start : start + CHUNK])
    return pushed_s


def _latency(samples):
    settings = 'markers = true\ndetect = ["slow_wave", "spindle"]\nslow_wave.min_prominence = 0'
    heard = {"LSL": [], "the websocket": []}
    stamps_s = []
    with _beds_in_n3(samples, 1, settings) as (service, amplifiers), service.socket("events") as socket:
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{amplifiers[0].name} hypnowatch", timeout=30)[0])
        done = threading.Event()

        def pull():
            while not done.is_set():
                marker, stamp_s = inlet.pull_sample(timeout=0.5)
                if marker:
                    heard["LSL"].append((pylsl.local_clock(), json.loads(marker[0])))
                    stamps_s.append(stamp_s)

        def receive():
            with suppress(ConnectionClosed):
                for text in socket:
                    heard["the websocket"].append((pylsl.local_clock(), json.loads(text)))

        for listen in (pull, receive):
            threading.Thread(target=listen, daemon=True).start()
        pushed_s = _send_live(amplifiers, samples)
        done.set()
    for way, arrivals in heard.items():
        delays_ms = [1000 * (at_s - pushed_s[_chunk_of(event)]) for at_s, event in arrivals if _is_live(event)]
        median_ms, p95_ms = np.percentile(delays_ms, [50, 95])
        print(
            f"Push to trigger on {way}: median {median_ms:.1f} ms, 95th percentile {p95_ms:.1f} ms of {len(delays_ms)}"
        )
    stamped = zip(stamps_s, heard["LSL"], strict=False)
    errors_s = [stamp_s - amplifiers[0].origin_s - event["at_s"] for stamp_s, (_, event) in stamped if _is_live(event)]
    print(f"Largest error of a marker's stamp: {1000 * np.abs(errors_s).max():.1f} ms")


def _is_live(event):
    return event["type"] in ("slow_wave", "spindle") and event["t"] > HURRIED_S + 10


def _chunk_of(event):
    return (round((event["t"] - HURRIED_S) * RATE_HZ) - 1) // CHUNK


def _share_of_a_core(samples, detect):
    with _beds_in_n3(samples, BEDS, f"detect = {detect}") as (service, amplifiers):
        until(lambda: all(bed["t"] >= HURRIED_S for bed in service.beds()))
        began_s = time.monotonic()
        cpu_before_s = cpu_s(service)
        _send_live(amplifiers, samples)
        return (cpu_s(service) - cpu_before_s) / (time.monotonic() - began_s)
