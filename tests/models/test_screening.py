import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from hypnowatch_dsp.design import sleep_band
from hypnowatch_dsp.filters import Filter
from hypnowatch_models.catalogue import BUILT_IN, load_model
from hypnowatch_models.screening import screen
from hypnowatch_models.staging import Epoch
from tests.support import data


def epochs_of(signal_uv, rate_hz):
    filtered = Filter(sleep_band(rate_hz), 1, rate_hz).process(np.array(signal_uv)[:, None])[:, 0]
    size = round(30 * rate_hz)
    return filtered[: len(filtered) // size * size].reshape(-1, size)


def impostor(kind, rate_hz, seed=0):
    if kind == "ecg":
        ecg, ecg_rate_hz = data.signal("psg/rsleep_subject1.edf", "ECG")
        return resample_poly(ecg, rate_hz, round(ecg_rate_hz))
    time_s = np.arange(120 * rate_hz) / rate_hz
    noise = np.random.default_rng(seed).normal(size=len(time_s))
    return {
        "white": 20 * noise,
        "slow sine": 75 * np.sin(2 * np.pi * 1.1 * time_s) + noise,
        "alpha sine": 50 * np.sin(2 * np.pi * 10 * time_s),
        "sine in noise": 20 * np.sin(2 * np.pi * 13 * time_s) + 10 * noise,
        "calibration": 50 * np.sign(np.sin(2 * np.pi * time_s)) + noise,
        "hum 50": 200 * np.sin(2 * np.pi * 50 * time_s + 1),
        "hum 60": 200 * np.sin(2 * np.pi * 60.1 * time_s) + noise,
        "drift": noise.cumsum(),
    }[kind]


@pytest.mark.parametrize("rate_hz", [100, 128, 256, 500])
@pytest.mark.parametrize(
    "kind", ["white", "slow sine", "alpha sine", "sine in noise", "calibration", "hum 50", "hum 60", "ecg", "drift"]
)
def test_what_is_not_sleep_eeg_is_unknown_to_every_stager(kind, rate_hz):
    for name in BUILT_IN:
        stager = load_model(name).stager()
        for signal in epochs_of(impostor(kind, rate_hz), rate_hz):
            verdict = stager.stage(Epoch(rate_hz=rate_hz, eeg={"C4-M1": signal}, eog={}))
            assert (verdict.stage, verdict.probabilities) == ("unknown", None)
            assert verdict.reason.startswith("not sleep EEG: C4-M1 looks like")


@given(st.integers(0, 10**6), st.floats(-4, 4))
def test_white_noise_is_refused_at_any_gain(seed, decades):
    signal = epochs_of(impostor("white", 128, seed), 128)[0] * 10**decades
    assert screen(Epoch(rate_hz=128, eeg={"Cz": signal}, eog={})).reason == "not sleep EEG: Cz looks like white noise"


# 003 has a strong ECG artefact, and 011 and 012 much muscle.
@pytest.mark.parametrize(
    "night", ["nights/ucddb018", "nights/dynamo", *(f"wake_deep/ucddb{n:03}" for n in (3, 11, 12))]
)
def test_real_sleep_passes(night):
    signal, rate_hz = data.signal(f"sleep/{night}.edf")
    passed = [
        bool(screen(Epoch(rate_hz=rate_hz, eeg={"EEG": e}, eog={})).densities) for e in epochs_of(signal, rate_hz)
    ]
    assert np.mean(passed) >= 0.99


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_lead_that_is_no_eeg_changes_nothing_beside_a_sound_one(name):
    sleep, ecg = (
        epochs_of(data.signal("sleep/nights/dynamo.edf")[0][:12_000], 100),
        epochs_of(impostor("ecg", 100), 100),
    )
    alone, beside = load_model(name).stager(), load_model(name).stager()
    for eeg, heart in zip(sleep, ecg, strict=True):
        verdict = beside.stage(Epoch(rate_hz=100, eeg={"C3-M2": heart, "F4-M1": eeg}, eog={}))
        assert verdict == alone.stage(Epoch(rate_hz=100, eeg={"F4-M1": eeg}, eog={}))
    assert verdict.channels == ("F4-M1",)
