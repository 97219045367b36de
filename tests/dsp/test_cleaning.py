import json
from functools import cache
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from hypnowatch_dsp.cleaning import Cleaner, Columns, Method
from tests.support.mixtures import COLUMNS, bedside, cleaned, mixture

METHODS = [method for method in get_args(Method) if method != "none"]
DELTA, SIGMA = (0.5, 4), (11, 16)
MONTAGES = {
    "pair and chin": COLUMNS,
    "pair": Columns(eeg=(0,), eye_pair=(1, 2)),
    "one eye": Columns(eeg=(0,), other_eog=(1,), emg=(3,)),
    "across and upright": Columns(eeg=(0,), across_eyes=(1,), other_eog=(2,)),
    "chin": Columns(eeg=(0,), emg=(3,)),
    "none": Columns(eeg=(0,)),
}


@cache
def _minutes():
    return mixture(eyes=0.25, muscle=0.5).filtered()[:18_000]


def minutes():
    """Three minutes at 100 Hz with both artefacts."""
    return _minutes().copy()


@pytest.mark.parametrize("night", ["dynamo", "SC4001_onset"])
@pytest.mark.parametrize(
    ("artefact", "least_db"),
    [({"eyes": 0.2}, 12), ({"muscle": 0.5}, 10), ({"muscle": 0.5, "emg": "emg_surface_b"}, 10)],
)
def test_the_default_removes_artefact_and_keeps_the_sleep(night, artefact, least_db):
    mixed = mixture(night, **artefact)
    eeg = cleaned(mixed.filtered(), mixed.rate_hz)[:, 0]
    assert mixed.removed_db(eeg) > least_db
    assert mixed.kept(eeg, "N3", DELTA) == pytest.approx(1, abs=0.05)
    assert mixed.kept(eeg, "N2", SIGMA) == pytest.approx(1, abs=0.05)


def test_the_default_removes_blinks_that_are_in_phase_at_both_eyes():
    mixed = mixture(blinks=0.3)
    assert mixed.removed_db(cleaned(mixed.filtered(), 100)[:, 0]) > 8


@pytest.mark.parametrize("montage", MONTAGES)
def test_references_that_hold_only_leaked_eeg_take_none_of_it(montage):
    mixed = mixture(still=True)
    eeg = cleaned(mixed.filtered(), 100, columns=MONTAGES[montage])[:, 0]
    assert np.var(eeg - mixed.filtered_truth()) < 1e-3 * np.var(eeg)


@pytest.mark.parametrize("method", METHODS[1:])
def test_the_published_methods_take_the_slow_waves_and_say_so(method):
    mixed = mixture(still=True)
    assert mixed.kept(cleaned(mixed.filtered(), 100, method)[:, 0], "N3", DELTA) < 0.2
    assert "slow waves" in Cleaner(method, COLUMNS, 100).notices[0]


def test_on_a_real_recording_brain_bursts_stay_and_slow_eye_movements_shrink():
    bursts, eye_movements = bedside(lambda signal, rate_hz, columns: cleaned(signal, rate_hz, columns=columns))
    assert min(bursts) > 0.85
    assert max(eye_movements) < 0.6


def test_a_single_eog_does_less_keeps_the_sleep_and_says_so():
    mixed = mixture(eyes=0.15)
    eeg = cleaned(mixed.filtered(), 100, columns=MONTAGES["one eye"])[:, 0]
    assert mixed.removed_db(eeg) > 3
    assert mixed.kept(eeg, "N3", DELTA) > 0.9
    (notice,) = Cleaner("default", MONTAGES["one eye"], 100).notices
    assert "single EOG" in notice


def test_slow_waves_at_the_eyes_are_not_taken_from_the_back_of_the_head():
    slow_waves = 4 * mixture().filtered_truth()
    signal = np.column_stack([0.2 * slow_waves, slow_waves, slow_waves])
    columns = Columns(eeg=(0,), posterior=(0,), eye_pair=(1, 2))
    np.testing.assert_array_equal(cleaned(signal, 100, columns=columns), signal)
    assert "Without frontal or central EEG" in Cleaner("default", columns, 100).notices[0]


@pytest.mark.parametrize(("up", "down"), [(32, 25), (64, 25), (10, 1)])
def test_the_default_works_alike_at_any_rate(up, down):
    truth = resample_poly(mixture().filtered_truth()[:18_000], up, down)
    signal = resample_poly(minutes(), up, down)
    assert np.var(cleaned(signal, 100 * up / down)[:, 0] - truth) < np.var(signal[:, 0] - truth) / 20


@given(st.sampled_from(METHODS), st.sampled_from(list(MONTAGES)), st.lists(st.integers(0, 6000), max_size=12))
def test_the_result_does_not_depend_on_the_pieces_and_only_eeg_changes(method, montage, cuts):
    signal = minutes()[:6000]
    signal[2000:2500, 1] = signal[4000:4100, 3] = signal[5000:5050, 0] = np.nan
    whole, in_pieces = (Cleaner(method, MONTAGES[montage], 100) for _ in range(2))
    result = np.vstack([in_pieces.process(piece) for piece in np.split(signal, sorted(cuts))])
    np.testing.assert_array_equal(result, whole.process(signal))
    np.testing.assert_array_equal(result[:, 1:], signal[:, 1:])
    np.testing.assert_array_equal(np.isnan(result), np.isnan(signal))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_collinear_references_do_not_drive_the_coefficients_apart(method, sign):
    signal = minutes()
    signal[:, 2] = sign * signal[:, 1]
    cleaner = Cleaner(method, COLUMNS, 100)
    result = (cleaner.process_epoch if cleaner.by_epoch else cleaner.process)(signal)
    assert result[:, 0].std() < signal[:, 0].std()
    assert np.abs(cleaner.report()["eeg"][0]["eyes"]["coefficients"]).max() < 1


@given(
    st.sampled_from(METHODS),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([np.nan, np.inf, 0.0, 400.0, 2500.0, -20_000.0]),
    st.integers(1, 2000),
)
def test_a_reference_that_fails_and_returns_leaves_no_lasting_mark(method, column, value, length):
    signal = minutes()
    expected = cleaned(signal, 100, method)[-3000:, 0]
    signal[3000 : 3000 + length, column] = value
    result = cleaned(signal, 100, method)[:, 0]
    assert np.isfinite(result).all()
    # A published method trusts any reference, so a wild one stays in its memory for minutes.
    assert np.std(result[-3000:] - expected) < (0.1 if method == "default" else 1.5) * np.std(expected)


def test_an_electrode_pop_in_the_eog_is_not_copied_into_the_eeg():
    signal = minutes()
    expected = cleaned(signal, 100)[:, 0]
    signal[11_000:11_300, 1] += 1500 * np.exp(-np.arange(300) / 60)
    assert np.abs(cleaned(signal, 100)[:, 0] - expected)[11_010:].max() < 0.1 * 0.25 * 1500


@pytest.mark.parametrize("method", METHODS)
def test_neither_a_gate_nor_a_lost_reference_clicks(method):
    t = np.arange(120 * 250) / 250
    eyes = 200 * np.sin(2 * np.pi * 0.5 * t) * np.sin(np.pi * np.clip(t % 20 / 10, 0, 1)) ** 2
    signal = np.column_stack([0.3 * eyes + 10 * np.sin(2 * np.pi * 1.3 * t), eyes, -eyes, 0 * t])
    signal[round(84.5 * 250) : 100 * 250, 1:3] = np.nan  # at a peak, while 60 µV are being subtracted
    steps = np.abs(np.diff(Cleaner(method, COLUMNS, 250).process(signal)[:, 0]))
    assert steps[250:].max() < 6


def test_the_report_shows_the_coefficients_and_what_is_at_work():
    cleaner = Cleaner("default", COLUMNS, 100)
    cleaner.process(minutes()[:15_000])
    (lead,) = json.loads(json.dumps(cleaner.report(), allow_nan=False))["eeg"]
    assert lead["eyes"]["coefficients"][0] == pytest.approx(0.25, abs=0.02)
    assert lead["muscle"]["coefficients"][0] == pytest.approx(0.4 / (1 - 0.25 * 0.4), abs=0.08)  # less the leak
    assert min(lead["eyes"]["at_work"], lead["muscle"]["at_work"]) > 0.5
    cleaner.process(np.zeros((500, 4)))
    assert [state["at_work"] for state in cleaner.report()["eeg"][0].values()] == [0, 0]
