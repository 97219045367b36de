"""Notices a sensor that has gone flat. What a sensor shows of the sleeper is never judged."""

import numpy as np

from hypnowatch.core.alarms import Fault, Finding, Health, Subject, Urgency
from hypnowatch.core.signals import Layout, Sensor
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import EPOCH_S

ALWAYS_MOVING: tuple[Sensor, ...] = ("ecg", "airflow", "effort", "pleth", "leg")
"""Position, SpO2, pulse, snoring and the like may rightly stand still."""
AMPLIFIER_NOISE_UV = 5.0
"""Peak to peak, for an ECG. Any other sensor is flat only if it does not move at all: an apnoea comes close."""


class SensorWatch:
    """Judges whole epochs, since a sensor's alarm is never urgent."""

    def __init__(self, layout: Layout) -> None:
        channels = layout.channels
        columns = [
            n for n, channel in enumerate(channels) if channel.role == "other" and channel.sensor in ALWAYS_MOVING
        ]
        self._columns = np.array(columns, dtype=np.int64)
        self._labels = [channels[n].label for n in columns]
        is_ecg_in_uv = [channels[n].sensor == "ecg" and channels[n].unit in ("uV", "µV", "microvolts") for n in columns]
        self._still = np.where(is_ecg_in_uv, AMPLIFIER_NOISE_UV, 0.0)
        self._needed = layout.rate_hz * EPOCH_S / 2
        self.findings: dict[Subject, Finding] = {Subject(channel=label): Health.UNKNOWN for label in self._labels}
        self._low: Floats
        self._high: Floats
        self._count: int
        self._start_epoch()

    def take(self, samples: Floats) -> None:
        """Of every channel, and not past the end of the epoch."""
        if self._labels and len(samples):
            sensors = samples.take(self._columns, axis=1)
            self._low = np.fmin(self._low, np.fmin.reduce(sensors))
            self._high = np.fmax(self._high, np.fmax.reduce(sensors))
            self._count += len(samples)

    def end_epoch(self) -> None:
        if self._count >= self._needed:
            for label, moves in zip(self._labels, self._high > self._low + self._still, strict=True):
                message = f"{label} is flat: check the sensor and its lead."
                flat = Fault("sensor_flat", message, Urgency.NOT_NOW, lasted_s=EPOCH_S)
                self.findings[Subject(channel=label)] = Health.GOOD if moves else flat
        self._start_epoch()

    def _start_epoch(self) -> None:
        self._low = np.full(len(self._labels), np.nan)
        self._high = np.full(len(self._labels), np.nan)
        self._count = 0
