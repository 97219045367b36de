"""The simulated sleeper with the sensors of a whole polysomnogram, for the demo and for tests of mechanics."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from hypnowatch.core.signals import Channel, Chunk, Layout
from hypnowatch.sources import simulator
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.staging import EPOCH_S

_SENSORS = (
    Channel(label="ECG", role="other", unit="uV"),
    Channel(label="Leg L", role="emg"),
    Channel(label="Leg R", role="emg"),
    Channel(label="Snore", role="other", unit="uV"),
    Channel(label="Airflow", role="other", unit="uV"),
    Channel(label="Thorax", role="other", unit="mV"),
    Channel(label="Abdomen", role="other", unit="mV"),
    Channel(label="Pleth", role="other", unit=""),
    Channel(label="SpO2", role="other", unit="%"),
    Channel(label="Pulse", role="other", unit="bpm"),
    Channel(label="Position", role="other", unit=""),
)
LAYOUT = Layout(rate_hz=simulator.RATE_HZ, channels=simulator.LAYOUT.channels + _SENSORS)

_BREATHS_HZ = 0.24
_MEAN_PULSE_BPM = 60.0
_PULSE_SWING_BPM = 5.0
_PULSE_SWING_S = 70.0
_APNOEA_EVERY_S = 200.0
_APNOEA_S = 16.0
_DESATURATION_LAG_S = 25.0
_KICK_EVERY_S = 47.0
_TURN_EVERY_S = 1500.0
_HEARTBEAT = ((0.16, 0.025, 90), (0.28, 0.008, -110), (0.3, 0.01, 950), (0.325, 0.009, -220), (0.56, 0.05, 230))
"""The waves P, Q, R, S and T: where each lies in a beat, how wide it is, and its height in microvolts."""


def sleep(*, loose_lead: bool = True) -> Iterator[Chunk]:
    """Yield epoch after epoch, for ever."""
    rng = np.random.default_rng(1)
    for epoch, chunk in enumerate(simulator.sleep(loose_lead=loose_lead)):
        time_s = epoch * EPOCH_S + np.arange(len(chunk.samples)) / simulator.RATE_HZ
        signals = _heart(time_s, rng) | _breathing(time_s, rng) | _movement(time_s, rng)
        yield Chunk(LAYOUT, np.column_stack([chunk.samples, *(signals[sensor.label] for sensor in _SENSORS)]))


def _heart(time_s: Floats, rng: Generator) -> dict[str, Floats]:
    swing = 2 * np.pi * time_s / _PULSE_SWING_S
    pulse_bpm = _MEAN_PULSE_BPM + _PULSE_SWING_BPM * np.sin(swing)
    beats = (_MEAN_PULSE_BPM * time_s - _PULSE_SWING_BPM * _PULSE_SWING_S / (2 * np.pi) * np.cos(swing)) / 60
    ecg = np.sum([height * _bump(beats % 1 - place, width) for place, width, height in _HEARTBEAT], axis=0)
    at_finger = (beats - 0.3) % 1
    pleth = _bump(at_finger - 0.3, 0.1) + 0.4 * _bump(at_finger - 0.58, 0.13)
    return {"ECG": ecg + rng.normal(0, 6, len(time_s)), "Pleth": pleth, "Pulse": np.rint(pulse_bpm)}


def _breathing(time_s: Floats, rng: Generator) -> dict[str, Floats]:
    """Now and then the airway closes: the flow stops, chest and belly work against each other, and SpO2 falls."""
    from_apnoea_s = time_s % _APNOEA_EVERY_S - _APNOEA_EVERY_S / 2
    closed = np.exp(-((2 * from_apnoea_s / _APNOEA_S) ** 6))
    phase = 2 * np.pi * _BREATHS_HZ * time_s + 0.6 * np.sin(time_s / 9)
    flow = np.cos(phase) * (1 - 0.96 * closed)
    snoring = np.maximum(flow, 0) ** 4 * _bump(from_apnoea_s - _APNOEA_S, 10)
    noise = rng.normal(size=(4, len(time_s)))
    return {
        "Airflow": 300 * flow + 2 * noise[0],
        "Thorax": np.sin(phase) * (1 - 1.5 * closed) + 0.01 * noise[1],
        "Abdomen": 1.3 * np.sin(phase - 0.2) * (1 - 0.4 * closed) + 0.01 * noise[2],
        "Snore": (2 + 40 * snoring) * noise[3],
        "SpO2": np.rint(97 - 5 * _bump(from_apnoea_s - _DESATURATION_LAG_S, 9)),
    }


def _movement(time_s: Floats, rng: Generator) -> dict[str, Floats]:
    kick = _bump(time_s % _KICK_EVERY_S - _KICK_EVERY_S / 2, 0.4)
    noise = rng.normal(size=(2, len(time_s)))
    return {
        "Leg L": (2 + 20 * kick) * noise[0],
        "Leg R": (2 + 4 * kick) * noise[1],
        "Position": 1 + time_s // _TURN_EVERY_S % 3,
    }


def _bump(distance: Floats, width: float) -> Floats:
    bell: Floats = np.exp(-((distance / width) ** 2) / 2)
    return bell
