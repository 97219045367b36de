"""The whole monitor on one core."""

import time

import numpy as np

from hypnowatch.monitor import Monitor, warm_up
from hypnowatch.signalpath import Processing
from hypnowatch.signals import Chunk
from tests.support.signals import RATE_HZ, layout_of, sleeper

NINE = ["F4-M1", "C4-M1", "O2-M1", "E1-M2", "E2-M2", "Chin", "F3-M2", "C3-M2", "O1-M2"]


def nine_channels(seconds):
    samples = sleeper(seconds)
    return np.hstack([samples, 0.9 * samples[:, :3]])


def main():
    warm_up(Processing())
    layout, samples = layout_of(NINE, RATE_HZ), nine_channels(1800)
    chunks = [Chunk(layout, piece) for piece in samples.reshape(-1, 32, 9)]
    seconds = []
    for _ in range(5):
        monitor, began = Monitor(), time.process_time()
        for chunk in chunks:
            monitor.feed(chunk)
        seconds.append(time.process_time() - began)
    print(f"9 channels at 256 Hz in chunks of 32: {1800 / np.median(seconds):,.0f} times real time")
