"""A real LSL outlet with a whole polysomnogram: 17 channels, with electrodes that are not referenced yet."""

import threading
from contextlib import contextmanager
from functools import cache
from itertools import islice

import numpy as np

from hypnowatch.sources import simulated_montage
from tests.support.amplifier import Amplifier
from tests.support.signals import RATE_HZ

ELECTRODES = ["F4", "C4", "O2", "E1", "E2", "M1", "M2", "Chin", "Leg L", "Leg R"]
SENSOR_UNITS = {
    "ECG": "microvolts",
    "Airflow": "microvolts",
    "Thorax": "millivolts",
    "Abdomen": "millivolts",
    "SpO2": "percent",
    "Pulse": "bpm",
    "Position": "",
}
LABELS = [*ELECTRODES, *SENSOR_UNITS]
UNITS = [*(["microvolts"] * len(ELECTRODES)), *SENSOR_UNITS.values()]
_EPOCHS = 30


@cache
def polysomnogram():
    """A quarter of an hour, in the order of ``LABELS``."""
    samples = np.vstack([chunk.samples for chunk in islice(simulated_montage.sleep(loose_lead=False), _EPOCHS)])
    signals = {channel.label: samples[:, n] for n, channel in enumerate(simulated_montage.LAYOUT.channels)}
    signals["M1"] = 0.5 * signals["O2-M1"][::-1]
    signals["M2"] = 0.5 * signals["C4-M1"][::-1]
    for derivation in ("F4-M1", "C4-M1", "O2-M1", "E1-M2", "E2-M2"):
        site, mastoid = derivation.split("-")
        signals[site] = signals[derivation] + signals[mastoid]
    return np.column_stack([signals[label] for label in LABELS])


class Polysomnograph(Amplifier):
    def __init__(self, more_eeg=()):
        """``more_eeg`` are the labels of further channels, which repeat the first at other times."""
        super().__init__(labels=[*LABELS, *more_eeg], unit=[*UNITS, *(["microvolts"] * len(more_eeg))])
        frontal = polysomnogram()[:, 0]
        extra = [np.roll(frontal, 30 * RATE_HZ * (n + 1)) for n in range(len(more_eeg))]
        self._samples = np.column_stack([polysomnogram(), *extra])
        self._sending = threading.Lock()
        self.hum_uv = {}
        """By label: the amplitude of mains hum to add."""

    def play(self, seconds):
        """Send this much more at once."""
        with self._sending:
            positions = self.sent + np.arange(round(seconds * RATE_HZ))
            piece = self._samples.take(positions, axis=0, mode="wrap")
            piece += np.outer(
                np.sin(2 * np.pi * 50 * positions / RATE_HZ), [self.hum_uv.get(n, 0) for n in self.labels]
            )
            self.send(piece * [label not in self.flat for label in self.labels])

    @contextmanager
    def running(self, speed=1):
        stop = threading.Event()

        def run():
            while not stop.wait(1 / 8):
                if self.connected:
                    self.play(speed / 8)

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()
