"""Real sleep with real eye and muscle artefact added, so that the truth is known."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal

from hypnowatch_dsp.cleaning import Cleaner, Columns
from hypnowatch_dsp.design import sleep_band
from hypnowatch_dsp.filters import Filter
from hypnowatch_models.staging import STAGES
from tests.support import data

LABELS = ["C4-M1", "E1-M2", "E2-M2", "Chin"]
COLUMNS = Columns(eeg=(0,), eye_pair=(1, 2), emg=(3,))
LEAKS = (0.30, 0.25, 0.25)
"""How much of the EEG reaches each of the three references."""


@dataclass(frozen=True)
class Mixture:
    samples: np.ndarray
    """Unfiltered, in the order of ``LABELS``."""
    truth: np.ndarray
    rate_hz: float
    stages: np.ndarray

    def filtered(self):
        return live_filter(self.samples, self.rate_hz)

    def filtered_truth(self):
        return live_filter(self.truth[:, None], self.rate_hz)[:, 0]

    def removed_db(self, cleaned):
        """The artefact's power over that of all that differs from the truth afterwards, lost EEG included."""
        truth = self.filtered_truth()
        return 10 * np.log10(np.var(self.filtered()[:, 0] - truth) / np.var(cleaned - truth))

    def kept(self, cleaned, stage, band_hz):
        """The power in a band over the epochs of a stage, as a share of the truth's."""

        def power(eeg):
            epochs = eeg.reshape(len(self.stages), -1)[self.stages == STAGES.index(stage)]
            hz, density = signal.welch(epochs, self.rate_hz, nperseg=round(4 * self.rate_hz))
            return density[:, (hz >= band_hz[0]) & (hz < band_hz[1])].sum()

        return power(cleaned) / power(self.filtered_truth())


def live_filter(samples, rate_hz):
    return Filter(sleep_band(rate_hz), samples.shape[1], rate_hz).process(samples)


@cache
def _source(file, label, rate_hz):
    samples, source_hz = data.signal(f"semisim/{file}.edf", label)
    return signal.resample_poly(samples - samples.mean(), round(rate_hz), round(source_hz))


def mixture(night="dynamo", *, eyes=0.0, blinks=0.0, muscle=0.0, emg="emg_surface_a", still=False, leaks=LEAKS):
    """A night with this share of each artefact in its EEG. The references hold the artefact unless ``still``.

    Artefact runs through every stage. It loops back and forth, so that there is no step where it repeats.
    """
    truth, rate_hz = data.signal(f"sleep/nights/{night}.edf")
    truth = truth - truth.mean()

    def looped(file, label=None):
        source = _source(file, label, rate_hz)
        return np.resize(np.r_[source, source[::-1]], len(truth))

    left, right, chin = looped("eog_rem", "EOG LOC"), looped("eog_rem", "EOG ROC"), 2 * looped(emg)
    upright = 0.3 * looped("eog_wake", "EOG V") if blinks else 0.0  # the canthi see a third of a blink
    eeg = truth + eyes * (left - right) + blinks * upright + muscle * signal.lfilter([0.8, 0.3, -0.1], 1, chin)
    references = np.column_stack([left + upright, right + upright, chin])
    if still:
        references = np.random.default_rng(0).normal(0, 2, references.shape)
    return Mixture(
        np.column_stack([eeg, references + np.outer(truth, leaks)]), truth, rate_hz, data.scored_stages(night)
    )


def cleaned(filtered, rate_hz, method="default", columns=COLUMNS):
    """All the columns of a filtered signal, cleaned as the stager gets them."""
    cleaner, size = Cleaner(method, columns, rate_hz), round(30 * rate_hz)
    process = cleaner.process_epoch if cleaner.by_epoch else cleaner.process
    return np.vstack([process(filtered[start : start + size]) for start in range(0, len(filtered), size)])


def bedside(clean):
    """The power kept at F3 and F4 of a real recording: in brain bursts, and under 1.5 Hz in slow eye movements."""
    labels = ["EEG F3-M2", "EEG F4-M1", "EEG C3-M2", "EEG C4-M1", "EOG E1-M2", "EOG E2-M1", "EMG Chin1-F"]
    before = live_filter(np.column_stack([data.signal("psg/rsleep_subject1.edf", name)[0] for name in labels]), 200)
    after = clean(before, 200, Columns(eeg=(0, 1, 2, 3), eye_pair=(4, 5), emg=(6,)))

    def kept(spans_s, top_hz):
        during = np.concatenate([np.arange(round(start * 200), round(stop * 200)) for start, stop in spans_s])
        low = signal.butter(4, top_hz, fs=200, output="sos")
        power = [np.square(signal.sosfiltfilt(low, x[:, :2], axis=0)[during]).sum(axis=0) for x in (after, before)]
        return power[0] / power[1]

    return kept([(43, 46), (58.5, 61.5)], 50), kept([(2, 14.5), (75.5, 79.5), (95.8, 104.5)], 1.5)
