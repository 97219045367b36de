import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import cohen_kappa_score, f1_score

from hypnowatch_models.metrics import Agreement, calibration_error
from hypnowatch_models.staging import MERGED_STAGES, as_classes


def test_kappa_of_a_worked_example():
    scored, staged = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [20, 5, 10, 15], axis=1)
    agreement = Agreement.between(scored, staged)
    assert (agreement.accuracy, agreement.kappa) == pytest.approx((0.7, 0.4))


def test_unknown_is_wrong_and_unscored_is_left_out():
    agreement = Agreement.between(np.array([0, 4, 4, -1]), np.array([0, 4, -1, 2]))
    assert (agreement.epochs, agreement.accuracy) == (3, pytest.approx(2 / 3))


@given(st.integers(0, 10**6))
def test_kappa_and_f1_are_those_of_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    scored = rng.integers(5, size=200)
    staged = np.where(rng.random(200) < 0.6, scored, rng.integers(-1, 5, 200))
    agreement = Agreement.between(scored, staged)
    assert agreement.kappa == pytest.approx(cohen_kappa_score(scored, staged))
    assert list(agreement.f1.values()) == pytest.approx(f1_score(scored, staged, labels=range(5), average=None))
    assert agreement.unknown_share == pytest.approx(np.mean(staged == -1))


def test_calibration_errors_of_opposite_sign_do_not_cancel():
    probabilities = np.repeat([[0.9, 0.1], [0.6, 0.4], [np.nan, np.nan]], 10, axis=0)
    scored = np.repeat([0, 1, 0, 1, 0], [7, 3, 8, 2, 10])
    assert calibration_error(scored, probabilities) == pytest.approx(0.2)
    assert calibration_error(scored[20:], probabilities[20:]) is None


def test_rem_and_n1_merge():
    assert as_classes(np.array([0, 1, 2, 3, 4, -1]), MERGED_STAGES).tolist() == [0, 1, 2, 3, 1, -1]
