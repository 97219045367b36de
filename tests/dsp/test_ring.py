import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch_dsp.ring import RingBuffer

STEPS = st.lists(st.tuples(st.sampled_from(["write", "skip", "erase"]), st.integers(0, 40)), max_size=12)


@given(STEPS, st.integers(-30, 30), st.integers(0, 40))
def test_reads_as_an_endless_array_whose_old_part_is_nan(steps, back, length):
    ring, endless = RingBuffer(16, 2), np.full((1000, 2), np.nan)
    end = 0
    for action, count in steps:
        if action == "write":
            endless[end : end + count] = np.arange(2 * end, 2 * (end + count)).reshape(-1, 2)
            ring.write(endless[end : end + count])
        elif action == "skip":
            ring.skip(count)
        else:
            ring.erase(end - count, 1)
            endless[max(end - count, 0) : end, 1] = np.nan
        end += count * (action != "erase")
    endless[: max(end - 16, 0)] = np.nan
    start = max(end - back, 0)
    np.testing.assert_array_equal(ring.read(start, start + length), endless[start : start + length])


def test_what_lies_before_its_start_is_nan():
    ring = RingBuffer(16, 1, start=100)
    ring.write(np.ones((2, 1)))
    np.testing.assert_array_equal(ring.read(97, 103)[:, 0], [np.nan, np.nan, np.nan, 1, 1, np.nan])
