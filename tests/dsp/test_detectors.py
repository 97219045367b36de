"""The frames and the three kernels that read them, against numpy and scipy and on real sleep."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from hypnowatch_dsp import frames as columns
from hypnowatch_dsp.arousal import ArousalGate
from hypnowatch_dsp.design import sleep_band
from hypnowatch_dsp.frames import BANDS_HZ, Framer, running_median
from hypnowatch_dsp.slowwaves import Forecaster, SlowWaveDetector
from hypnowatch_dsp.spindles import SpindleDetector
from tests.support import data, waves
from tests.support.troubles import N2_FROM, N3_FROM, RATE_HZ, night, times_s

EVERY_WAVE = {"phase_deg": 0, "lead_s": 0.05, "min_amplitude_uv": 0, "min_prominence": 0, "min_interval_s": 0}


def frames_of(eeg, rate_hz=RATE_HZ):
    return Framer(rate_hz).process(np.array(eeg)[:, None])


def slow_waves(eeg, rate_hz=RATE_HZ, **settings):
    frames = frames_of(eeg, rate_hz)
    found = SlowWaveDetector(rate_hz, **EVERY_WAVE | settings).process(frames, np.ones(len(frames), dtype=bool))
    return found, np.array([wave.end / rate_hz + wave.ahead_s for wave in found])


def spindles(eeg, rate_hz=RATE_HZ):
    frames = frames_of(eeg, rate_hz)
    return SpindleDetector().process(frames, np.ones(len(frames), dtype=bool))


@pytest.mark.parametrize("rate_hz", [100, 128, 333.3])
def test_frames_agree_with_scipy(rate_hz):
    eeg = night(N2_FROM, 1)
    filtered = signal.sosfilt(sleep_band(rate_hz), eeg - eeg[0])
    bands = [signal.sosfilt(signal.butter(2, hz, "bandpass", fs=rate_hz, output="sos"), filtered) for hz in BANDS_HZ]
    frames = frames_of(eeg, rate_hz)
    ends = frames[:, columns.END].astype(int)
    assert np.abs(ends - np.arange(1, len(ends) + 1) * rate_hz / 50).max() <= 0.5
    values = np.column_stack([filtered, *np.square(bands)])
    expected = [piece.mean(axis=0) for piece in np.split(values, ends)[:-1]]
    np.testing.assert_allclose(frames[:, columns.MEAN_UV :], expected, atol=1e-6)


@given(st.lists(st.integers(0, 11_520), max_size=8))
def test_nothing_depends_on_how_the_samples_are_cut(cuts):
    def detect(pieces):
        framer, gate = Framer(RATE_HZ), ArousalGate()
        detectors = [SlowWaveDetector(RATE_HZ, **EVERY_WAVE), SpindleDetector()]
        found = []
        for piece in pieces:
            frames = framer.process(piece)
            allowed = gate.undisturbed(frames)
            found += [tuple(wave) for detector in detectors for wave in detector.process(frames, allowed)]
        return sorted(found)

    eeg = night(N2_FROM, 3)[:, None]
    whole = detect([eeg])
    assert len(whole) > 50
    assert detect(np.split(eeg, sorted(cuts))) == whole


def test_the_running_median_finds_the_median():
    values = np.random.default_rng(0).lognormal(size=6000)
    median = 0.0
    for count, value in enumerate(values, 1):
        median = running_median(median, value, float(count))
    assert median == pytest.approx(np.median(values), rel=0.06)


def test_the_forecast_agrees_with_a_plain_filter():
    eeg = night(N3_FROM, 1)[: 20 * RATE_HZ]  # before anything is learnt
    frames = frames_of(eeg)
    weights = Forecaster(RATE_HZ, ahead_s=0.07, phase_deg=0).weights
    forecast = signal.lfilter(weights[::-1], 1, frames[:, columns.MEAN_UV])
    phase = np.angle(forecast)
    crossings = 1 + np.flatnonzero((phase[:-1] < 0) & (phase[1:] >= 0) & (np.diff(phase) < np.pi / 2))
    crossings = crossings[crossings >= 100]
    found, _ = slow_waves(eeg)
    assert len(found) > 10
    assert [wave.end for wave in found] == frames[crossings, columns.END].tolist()
    np.testing.assert_allclose([wave.amplitude_uv for wave in found], 2 * np.abs(forecast[crossings]))


def test_the_wiener_filter_is_as_good_as_least_squares_on_the_same_sleep():
    eeg = night(N3_FROM, 30)
    frames = frames_of(eeg)
    values = frames[:, columns.MEAN_UV]
    forecaster = Forecaster(RATE_HZ, ahead_s=0.07, phase_deg=0)
    for start in range(0, len(values) - 1024, 512):
        forecaster.learn(values[start : start + 1024])
    pasts = np.lib.stride_tricks.sliding_window_view(values, 200)[:-50:7]
    wanted = waves.analytic_at(eeg, RATE_HZ, frames[199:-50:7, columns.END] / RATE_HZ + 0.07)
    best = pasts @ np.linalg.lstsq(pasts, wanted)[0]
    assert np.std(pasts @ forecaster.weights - wanted) < 1.08 * np.std(best - wanted)


@pytest.mark.parametrize(("rate_hz", "phase_deg", "lead_s"), [(100, 0, 0.05), (500, -60, 0.05), (128, 180, 0.2)])
def test_real_slow_waves_are_met_at_the_target_phase(rate_hz, phase_deg, lead_s):
    eeg = signal.resample_poly(night(N3_FROM, 30), rate_hz, RATE_HZ)
    found, at_s = slow_waves(eeg, rate_hz, phase_deg=phase_deg, lead_s=lead_s, min_prominence=1.4)
    errors = waves.analytic_at(eeg, rate_hz, at_s) * np.exp(-1j * np.radians(phase_deg))
    assert abs(np.angle(np.mean(errors / np.abs(errors)), deg=True)) < 15
    assert np.mean(np.abs(np.angle(errors, deg=True)) <= 45) > 0.75
    assert all(lead_s <= wave.ahead_s <= lead_s + 0.02 for wave in found)


def test_the_least_amplitude_and_interval_hold():
    found, at_s = slow_waves(night(N3_FROM, 10), min_amplitude_uv=45, min_interval_s=3)
    assert len(found) > 20
    assert min(wave.amplitude_uv for wave in found) >= 45
    assert np.diff(at_s).min() > 2.99


@pytest.mark.parametrize("hz", [11.5, 13, 15])
def test_a_spindle_is_reported_once_soon_after_its_onset(hz):
    eeg = night(N3_FROM, 2)
    before = spindles(eeg)
    since_s = times_s(eeg) - 40
    eeg += 40 * np.sin(np.pi * np.clip(since_s / 1.5, 0, 1)) ** 0.5 * np.sin(2 * np.pi * hz * since_s) * (since_s < 1.5)
    (spindle,) = [found for found in spindles(eeg) if found not in before and 39 < found.end / RATE_HZ < 43]
    assert 40 < spindle.end / RATE_HZ <= 40.9
    assert spindle.end / RATE_HZ - spindle.ago_s == pytest.approx(40, abs=0.35)


def test_both_spindles_of_a_real_excerpt_are_found():
    eeg, rate_hz = data.signal("semisim/eeg_n2.edf")
    onsets_s = [spindle.end / rate_hz - spindle.ago_s for spindle in spindles(eeg, rate_hz)]
    assert onsets_s == pytest.approx([3.3, 13.2], abs=0.4)


def test_real_muscle_and_alpha_are_seldom_spindles():
    muscle, rate_hz = data.signal("semisim/emg_surface_a.edf")
    alpha, _ = data.signal("semisim/eeg_rest_mat07.edf", "EEG O1")
    assert spindles(muscle, rate_hz) == []
    assert len(spindles(alpha, rate_hz)) <= 2


@pytest.mark.parametrize(
    ("disturbance", "within_s", "hold_s"),
    [
        (lambda eeg: eeg + np.random.default_rng(0).normal(0, 25, len(eeg)), 0.15, 10),
        (lambda eeg: eeg + 1000 * np.sin(np.pi * times_s(eeg)), 0.25, 10),
        (lambda eeg: eeg + 35 * np.sin(2 * np.pi * 9.5 * times_s(eeg)), 1.0, 10),
        (lambda eeg: np.full_like(eeg, eeg[0]), 0.15, 4),
        (lambda eeg: np.full_like(eeg, np.nan), 0.03, 4),
    ],
    ids=["muscle", "movement", "alpha", "stuck", "missing"],
)
def test_the_gate_closes_at_once_and_stays_closed_for_a_while(disturbance, within_s, hold_s):
    eeg = night(N3_FROM, 4)
    eeg[60 * RATE_HZ : 63 * RATE_HZ] = disturbance(eeg[60 * RATE_HZ : 63 * RATE_HZ])
    frames = frames_of(eeg)
    closed_s = frames[~ArousalGate().undisturbed(frames), columns.END] / RATE_HZ
    closed_s = closed_s[closed_s > 30]
    assert 60 < closed_s[0] <= 60 + within_s
    assert 62.9 + hold_s <= closed_s[-1] <= 70 + hold_s
