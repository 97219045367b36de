import numpy as np
import pytest

from hypnowatch_models.metrics import Agreement


def test_kappa_of_a_worked_example():
    scored, staged = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [20, 5, 10, 15], axis=1)
    agreement = Agreement.between(scored, staged)
    assert (agreement.accuracy, agreement.kappa) == pytest.approx((0.7, 0.4))


def test_unknown_is_wrong_and_unscored_is_left_out():
    agreement = Agreement.between(np.array([0, 4, 4, -1]), np.array([0, 4, -1, 2]))
    assert (agreement.epochs, agreement.accuracy) == (3, pytest.approx(2 / 3))
