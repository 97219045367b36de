"""The triggers of real nights, beside their waves as they are seen with hindsight."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from hypnowatch.core.signalpath import Processing
from tests.support import data
from tests.support.signals import layout_of, monitor_events, of_type

DETECTORS = ("slow_wave", "spindle")


def zero_phase(eeg, rate_hz, band_hz, order=2):
    return signal.sosfiltfilt(signal.butter(order, band_hz, "bandpass", fs=rate_hz, output="sos"), eeg)


def analytic_at(eeg, rate_hz, times_s):
    """The analytic 0.5-2 Hz signal, whose angle is 0 at a positive peak."""
    analytic = signal.hilbert(zero_phase(eeg, rate_hz, (0.5, 2.0)))
    return np.interp(np.asarray(times_s) * rate_hz, np.arange(len(eeg)), analytic)


@dataclass(frozen=True)
class DetectedNight:
    eeg: np.ndarray
    rate_hz: float
    stages: np.ndarray
    """The scorer's."""
    events: dict

    def times_s(self, detector):
        return np.array([event.at_s for event in self.events[detector]])

    def stages_at(self, times_s):
        return self.stages[np.minimum(np.asarray(times_s) // 30, len(self.stages) - 1).astype(int)]

    def phases_deg(self):
        return np.angle(analytic_at(self.eeg, self.rate_hz, self.times_s("slow_wave")), deg=True)

    def per_minute(self, detector, stage):
        return 2 * np.sum(self.stages_at(self.times_s(detector)) == stage) / np.sum(self.stages == stage)

    def share_outside(self, detector):
        return np.mean(~np.isin(self.stages_at(self.times_s(detector)), ("N2", "N3")))


def detect(name, *, folder="nights", change=lambda eeg: eeg, **settings):
    """Run a scored night through the whole monitor, with the default stager."""
    eeg, rate_hz = data.signal(f"sleep/{folder}/{name}.edf")
    eeg = change(eeg)
    stages = np.array(data.shared(f"data/sleep/{folder}/{name}.txt").read_text().split())
    events = monitor_events(eeg, layout_of(["EEG"], rate_hz), processing=Processing(detect=DETECTORS, **settings))
    return DetectedNight(eeg, rate_hz, stages, {detector: of_type(events, detector) for detector in DETECTORS})
