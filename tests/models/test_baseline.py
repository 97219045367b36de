import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch_models import waveform
from hypnowatch_models.recurrent import baseline, features
from hypnowatch_models.tables import BANDS
from tests.support import strangers


def night():
    return strangers.nights("spectral/SC4011")[0][0].eeg[strangers.FPZ].copy()


def sleep_level(measures):
    past = features.new_eeg_baseline()
    features.eeg_features(measures, past, 1)
    return past[baseline.SLEEP, :BANDS]


@given(st.integers(1, 199), st.integers(0, 199), st.integers(0, 30))
def test_features_depend_neither_on_later_epochs_nor_on_how_the_night_is_cut(cut, hole, length):
    measures = night()[:200]
    measures[hole : hole + length] = np.nan
    past = features.new_eeg_baseline()
    pieces = [features.eeg_features(piece, past, len(piece)) for piece in (measures[:cut], measures[cut:])]
    whole = features.eeg_features(measures, features.new_eeg_baseline(), 200)
    np.testing.assert_array_equal(np.vstack(pieces), whole)
    assert np.isfinite(whole).all()
    assert not whole[hole : hole + length].any()


def test_artefact_at_the_start_is_gone_from_the_sleep_level_an_hour_into_sleep():
    spoilt = night()[:180]
    spoilt[:20, :BANDS] += [5, 4, 3, 2, 2]
    np.testing.assert_allclose(sleep_level(spoilt), sleep_level(night()[:180]), atol=0.15)


@given(st.floats(1, 3) | st.floats(-3, -1))
def test_the_sleep_level_follows_a_step_of_gain(log_gain):
    stepped = night()[:420]
    stepped[300:, : features.POWERS] += log_gain
    assert abs(np.mean(sleep_level(stepped) - sleep_level(night()[:420])) - log_gain) < 0.65  # 40 % in amplitude


def test_the_features_are_those_of_a_numpy_reference():
    measures = night()[:300] + np.linspace(0, 4, 300)[:, None]  # which ends larger than any adult's
    measures[40:45] = measures[100:110, BANDS:] = np.nan
    values = (measures - np.r_[np.zeros(BANDS), waveform.TYPICAL]) * np.r_[np.ones(16), np.full(6, 3)]
    compared, seen = baseline.compare(values, 3 * (values[:, 3] - values[:, 4]), features.new_eeg_baseline(), 16)
    size = values[:, 11:14].mean(axis=1)
    bands = values[:, :5] - values[:, :5].mean(axis=1, keepdims=True)
    own = np.hstack([bands / 2, values[:, 5:16] - size[:, None], values[:, 16:]])
    own[:, [9, 10, 15]] = 0
    size -= np.maximum(size - compared[:, 11:14, 0].mean(axis=1) - 1.3, 0)
    views = np.dstack([own, compared]).reshape(300, -1)
    expected = np.column_stack([np.ones(300), np.maximum(seen, 1) ** -0.5, views, np.isfinite(size), size])
    expected = np.nan_to_num(expected).clip(-6, 6) * (seen > 0)[:, None]
    np.testing.assert_allclose(features.eeg_features(measures, features.new_eeg_baseline(), 300), expected, atol=1e-12)
