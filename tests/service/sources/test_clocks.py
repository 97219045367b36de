import numpy as np
import pytest

from hypnowatch.sources.repeats import Resends
from hypnowatch.sources.stamps import SenderClock

RATE_HZ = 100
EVEN = np.arange(1000) / RATE_HZ


@pytest.mark.parametrize("origin_s", [50, 1.7e9])
@pytest.mark.parametrize("per_second", [1, 1e3, 1e6, 1e9])
def test_stamps_become_seconds(origin_s, per_second):
    clock = SenderClock(RATE_HZ)
    np.testing.assert_allclose(clock.seconds((origin_s + EVEN) * per_second, 0) - origin_s, EVEN, atol=1e-5)
    assert (clock.remark is None) == (origin_s == 50 and per_second == 1)


def test_stamps_that_freeze_give_way_to_counting_and_a_silence_is_timed_by_our_clock():
    clock, frozen = SenderClock(RATE_HZ), np.full(RATE_HZ, 10.0)
    clock.seconds(EVEN, 10)
    stamps = [clock.seconds(frozen, wall_s) for wall_s in range(11, 17)][-1]
    assert np.diff(stamps) == pytest.approx(1 / RATE_HZ)
    assert clock.seconds(frozen, 77, after_silence=True)[-1] - stamps[-1] == pytest.approx(61)


def test_a_backlog_under_one_stamp_is_no_frozen_clock():
    clock = SenderClock(RATE_HZ)
    clock.seconds(EVEN, 10)
    assert {clock.seconds(np.full(400, 30.0), 30)[-1] for _ in range(5)} == {30}
    assert clock.remark is None


@pytest.mark.parametrize(
    ("values", "stamps"),
    [([0, 0, 0, 0, 0], [1, 1, 2, 2, 1.5]), ([1, 2, 3, 4, 5], [1, 2, 3, 2, 3])],
    ids=["a flat lead under rounded stamps", "new values under old stamps"],
)
def test_only_the_same_values_under_the_same_stamp_are_a_resend(values, stamps):
    kept, _ = Resends().drop(np.array(values, float)[:, None], np.array(stamps, float))
    assert kept.ravel().tolist() == values
