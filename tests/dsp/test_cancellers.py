import numpy as np
import pytest

from hypnowatch_dsp.design import sleep_band
from hypnowatch_dsp.filters import Filter
from hypnowatch_dsp.nlms import EMG_GATE, GatedNlms
from hypnowatch_dsp.regression import EpochRegression, RunningRegression
from tests.support import data


def real(file, label=None, seconds=100):
    samples, rate_hz = data.signal(f"semisim/{file}.edf", label)
    return Filter(sleep_band(rate_hz), 1, rate_hz).process(samples[: int(seconds * rate_hz), None])


def removed_db(artefact, residue):
    return 10 * np.log10(artefact[4000:].var() / residue[4000:].var())


def test_regression_agrees_with_weighted_least_squares():
    rng = np.random.default_rng(0)
    references = rng.normal(0, 30, (3000, 2)) @ [[1, 0.6], [0, 1]]
    targets = references @ [[0.3], [-0.1]] + rng.normal(0, 10, (3000, 1))
    regression = RunningRegression(1, 2, 100, memory_s=10)
    cleaned = regression.process(targets, references)
    weights = np.exp(-np.arange(3000)[::-1, None] / 1000 / 2)
    expected = np.linalg.lstsq(references * weights, targets * weights)[0]
    np.testing.assert_allclose(regression.coefficients, expected.T, atol=1e-3)
    assert cleaned[-1] == pytest.approx(targets[-1] - references[-1] @ regression.coefficients.T)


def test_regression_recovers_a_mixture_of_real_signals():
    eeg = real("eeg_rest_mat07")
    eyes = np.hstack([real("eog_wake", "EOG V"), real("eog_wake", "EOG H")])
    artefact = eyes @ [[0.25], [-0.4]]
    regression = RunningRegression(1, 2, 200)
    cleaned = regression.process(eeg + artefact, eyes)
    assert regression.coefficients[0] == pytest.approx([0.25, -0.4], abs=0.03)
    assert removed_db(artefact, cleaned - eeg) > 20


def test_nlms_agrees_with_a_plain_loop():
    rng = np.random.default_rng(0)
    reference = rng.normal(0, 30, 3000)
    target = rng.normal(0, 10, 3000) + 0.5 * reference * (np.arange(3000) < 1000)
    weights, moments, opening, expected, openings = np.zeros(4), np.zeros(3), 0.0, [], []
    for n, y in enumerate(target):
        u = np.pad(reference, (3, 0))[n : n + 4][::-1]
        moments += (1 - np.exp(-1 / 500)) * ([u[0] ** 2, y**2, u[0] * y] - moments)
        opening = np.clip(opening + (0.04 if abs(moments[2]) > 0.5 * np.sqrt(moments[0] * moments[1]) else -0.04), 0, 1)
        expected.append(y - opening * (weights @ u))
        openings.append(opening)
        weights = weights + opening / 200 * (y - weights @ u) * u / (400 + u @ u)
    assert (max(openings), openings[-1]) == (1, 0)
    out = GatedNlms(1, 100, gate=0.5).process(target[:, None], reference[:, None])
    np.testing.assert_allclose(out[:, 0], expected, atol=1e-9)


def test_nlms_recovers_a_filtered_mixture_of_real_signals():
    eeg, muscle = real("eeg_rest_mat07"), 4 * real("emg_surface_a")
    artefact = np.convolve(muscle[:, 0], [0.5, 0.3])[:-1, None]
    cleaned = GatedNlms(1, 200, gate=EMG_GATE).process(eeg + artefact, muscle)
    assert removed_db(artefact, cleaned - eeg) > 15


def test_nlms_leaves_eeg_alone_while_its_gate_is_shut():
    eeg = real("eeg_rest_mat07")
    cleaned = GatedNlms(1, 200, gate=EMG_GATE).process(eeg, real("emg_surface_a"))
    np.testing.assert_array_equal(cleaned[1000:], eeg[1000:])


def test_epoch_regression_agrees_with_the_published_formula():
    rng = np.random.default_rng(0)
    x, z = (rng.normal(5, 30, (3000, 2)) @ [[1, -0.8], [0, 0.5]]).T
    y = 0.3 * x - 0.1 * z + rng.normal(7, 10, 3000)
    (_, yx, yz), (_, _, xz), _ = np.corrcoef([y, x, z])
    on_x, on_z = (yx - yz * xz) / (1 - xz**2) * y.std() / x.std(), (yz - yx * xz) / (1 - xz**2) * y.std() / z.std()
    expected = y - on_x * x - on_z * z
    cleaned = EpochRegression(1, 2).fit(y[:, None], np.column_stack([x, z]))
    np.testing.assert_allclose(cleaned[:, 0], expected - expected.mean(), atol=0.05)


def test_epoch_regression_fits_around_a_hole():
    reference = np.random.default_rng(0).normal(0, 30, (3000, 1))
    target = 0.4 * reference
    target[100:900] = np.nan
    regression = EpochRegression(1, 1)
    assert np.array_equal(np.isnan(regression.fit(target, reference)), np.isnan(target))
    assert regression.coefficients[0, 0] == pytest.approx(0.4, abs=1e-3)
