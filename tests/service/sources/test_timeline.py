import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.sources.timeline import LONGEST_LEAP_S, Timeline

RATE_HZ = 250
EVEN = 1000 + np.arange(60 * RATE_HZ) / RATE_HZ


def place(stamps, timeline=None, size=10, wall_s=0.0):
    """The gaps found, as (sample number, seconds). No sample may be lost or repeated."""
    timeline, numbers = timeline or Timeline(RATE_HZ), np.arange(len(stamps), dtype=float)[:, None]
    starts = range(0, len(stamps), size)
    runs = [run for n in starts for run in timeline.place(numbers[n : n + size], stamps[n : n + size], wall_s)]
    runs += timeline.place(numbers[:0], stamps[:0], wall_s, flush=True)
    np.testing.assert_array_equal(np.vstack([run.samples for run in runs]), numbers)
    return [(int(run.samples[0, 0]), run.gap_s) for run in runs if run.gap_s]


def pushed(stamps, size, jitter_s):
    """As a sender without a device clock stamps: each chunk is late by its own amount."""
    return stamps + np.repeat(np.random.default_rng(0).uniform(0, jitter_s, len(stamps) // size), size)


@pytest.mark.parametrize("size", [1, 10, 4000])
@pytest.mark.parametrize("lost", [1, 12, 5000])
def test_lost_samples_are_a_gap_of_their_length(size, lost):
    assert place(np.delete(EVEN, range(3000, 3000 + lost)), size=size) == [(3000, pytest.approx(lost / RATE_HZ))]


@pytest.mark.parametrize(
    "stamps",
    [
        pushed(EVEN, 10, 0.04),
        pushed(EVEN, 250, 0.1),
        np.repeat(EVEN[11::12], 12) + np.tile(np.arange(12) * 1e-6, len(EVEN) // 12),
        np.where((EVEN > 1020) & (EVEN < 1023), 1023, EVEN),
        EVEN * (1 + 30e-6),
    ],
    ids=["jitter", "one chunk a second", "bursts", "a stall that is caught up", "drift"],
)
def test_uneven_stamps_are_neither_a_gap_nor_a_wrong_rate(stamps):
    timeline = Timeline(RATE_HZ)
    assert place(stamps, timeline) == []
    assert timeline.wrong_rate_hz is None


def test_a_gap_is_found_through_jitter():
    assert place(np.delete(pushed(EVEN, 10, 0.04), range(3000, 3250))) == [(3000, pytest.approx(1, abs=0.02))]


@pytest.mark.parametrize("true_hz", [125, 200, 1250])
def test_a_wrong_rate_is_measured(true_hz):
    timeline = Timeline(RATE_HZ)
    assert place(np.arange(5000) / true_hz, timeline) == []
    assert timeline.wrong_rate_hz == pytest.approx(true_hz)


@pytest.mark.parametrize(("shift_s", "gap_s"), [(60, 0), (150, 90), (-500, 7), (1.7e9, 7)])
def test_across_a_restart_the_stamps_decide_unless_they_are_from_another_clock(shift_s, gap_s):
    timeline = Timeline(RATE_HZ)
    place(EVEN, timeline)
    timeline.restart(RATE_HZ)
    assert sum(gap for _, gap in place(EVEN + shift_s, timeline, wall_s=7)) == pytest.approx(gap_s)


def without_packets(stamps, lost, size=12):
    return stamps[~np.repeat(lost, size)[: len(stamps)]]


def at_push_time(true_hz, size, jitter_s, seconds=60):
    """A sender that declares ``RATE_HZ``, and so counts back from each push at that rate."""
    pushes_s = 1000 + np.arange(1, seconds * true_hz // size) * size / true_hz
    return pushed((pushes_s[:, None] - np.arange(size)[::-1] / RATE_HZ).ravel(), size, jitter_s)


def missing_s(stamps):
    return stamps[-1] - stamps[0] - (len(stamps) - 1) / RATE_HZ


@pytest.mark.parametrize("size", [1, 12, 1000])
@pytest.mark.parametrize("share", [0.02, 0.1, 0.25])
@pytest.mark.parametrize("at_random", [True, False])
def test_frequent_losses_are_each_marked_and_are_no_wrong_rate(size, share, at_random):
    packets = np.arange(len(EVEN) // 12)
    lost = np.random.default_rng(1).random(len(packets)) < share if at_random else packets % round(1 / share) == 2
    stamps, timeline = without_packets(EVEN, lost), Timeline(RATE_HZ)
    leaps = np.flatnonzero(np.diff(stamps) > 1.5 / RATE_HZ)
    expected = [(n + 1, pytest.approx(stamps[n + 1] - stamps[n] - 1 / RATE_HZ)) for n in leaps]
    assert place(stamps, timeline, size) == expected
    assert timeline.wrong_rate_hz is None


@pytest.mark.parametrize("share", [0.05, 0.2])
def test_losses_smaller_than_the_jitter_still_keep_the_time_axis(share):
    lost = np.random.default_rng(2).random(len(EVEN) // 10) < share
    stamps, timeline = without_packets(pushed(EVEN, 10, 0.05), lost, 10), Timeline(RATE_HZ)
    assert sum(gap for _, gap in place(stamps, timeline)) == pytest.approx(missing_s(stamps), abs=0.4)
    assert timeline.wrong_rate_hz is None


@pytest.mark.parametrize(("size", "jitter_s"), [(1, 0.002), (5, 0), (5, 0.01), (32, 0.02), (100, 0.02)])
@pytest.mark.parametrize("true_hz", [125, 200, 500])
def test_a_wrong_rate_is_measured_from_stamps_made_at_push_time(true_hz, size, jitter_s):
    timeline = Timeline(RATE_HZ)
    place(at_push_time(true_hz, size, jitter_s), timeline)
    assert timeline.wrong_rate_hz == pytest.approx(true_hz, rel=0.06)


def test_a_small_error_of_rate_is_measured_without_stopping_anything():
    timeline = Timeline(RATE_HZ)
    assert place(np.arange(130 * 256) / 256, timeline) == []
    assert (timeline.wrong_rate_hz, timeline.meter.settled_rate_hz) == (None, pytest.approx(256, abs=0.2))


@pytest.mark.parametrize("ppm", [-1000, 27, 1000])
@pytest.mark.parametrize(("size", "jitter_s"), [(10, 0), (10, 0.04), (250, 0.1)])
def test_an_hour_of_drift_is_no_gap(ppm, size, jitter_s):
    stamps = pushed(1.7e9 + np.arange(3600 * RATE_HZ) / RATE_HZ * (1 + ppm * 1e-6), size, jitter_s)
    assert place(stamps, size=1000) == []


@pytest.mark.parametrize("catch_up", [2, 10])
def test_a_backlog_that_drains_slowly_is_no_gap(catch_up):
    draining = np.maximum(EVEN, 1025 + (EVEN - 1020) / catch_up)
    assert place(np.where(EVEN > 1020, draining, EVEN)) == []


@pytest.mark.parametrize("size", [1, 10, 4000])
@pytest.mark.parametrize("stray", [np.nan, np.inf, -np.inf, 0.0, 1019.5, 1030, 1e9, 1e300])
def test_a_stray_stamp_is_no_gap_and_hides_no_later_one(stray, size):
    stamps = np.delete(np.where(np.arange(len(EVEN)) == 5000, stray, EVEN), range(10000, 10250))
    assert place(stamps, size=size) == [(10000, pytest.approx(1))]


def live(stamps, arrivals_s):
    """The seconds of gap in a stream that arrives in real time."""
    timeline, samples = Timeline(RATE_HZ), np.zeros((10, 1))
    starts = range(0, len(stamps), 10)
    runs = [run for n in starts for run in timeline.place(samples, stamps[n : n + 10], arrivals_s[n + 9])]
    return sum(run.gap_s for run in runs), timeline


@pytest.mark.parametrize("step_s", [-3600, -5, 5, 3000, 10_800, 1e6])
@pytest.mark.parametrize("origin_s", [0, 1.7e9], ids=["LSL's clock", "Unix time"])
@pytest.mark.parametrize("at_s", [1002, 1030])
def test_a_real_time_senders_clock_that_jumps_is_no_gap(origin_s, step_s, at_s):
    gap_s, timeline = live(origin_s + EVEN + step_s * (at_s <= EVEN), EVEN)
    assert (gap_s, timeline.clock_steps, timeline.wrong_rate_hz) == (0, 1, None)


def test_a_clock_that_jumps_twice_in_a_second_is_no_gap():
    gap_s, timeline = live(EVEN + 3000 * (EVEN >= 1030) + 3000 * (EVEN >= 1030.6), EVEN)
    assert (gap_s, timeline.clock_steps) == (0, 2)


@pytest.mark.parametrize("origin_s", [0, 1.7e9], ids=["LSL's clock", "Unix time"])
@pytest.mark.parametrize("jump_s", [0, 3000])
def test_a_real_outage_is_a_gap_of_its_own_length_even_if_the_clock_jumps_in_it(origin_s, jump_s):
    arrivals_s = EVEN + 100 * (EVEN >= 1030)
    assert live(origin_s + arrivals_s + jump_s * (EVEN >= 1030), arrivals_s)[0] == pytest.approx(100, abs=0.05)


@pytest.mark.parametrize("speed", [1.2, 2, 10, 1000])
def test_a_gap_in_a_fast_replay_is_kept(speed):
    assert live(EVEN + 3000 * (EVEN >= 1030), EVEN / speed)[0] == pytest.approx(3000)


@pytest.mark.parametrize(("count", "gap_s"), [(10, 7), (1000, 3000)], ids=["live", "a burst"])
def test_a_real_time_sender_that_restarts_on_a_later_clock_was_away_by_ours_unless_it_now_replays(count, gap_s):
    _, timeline = live(EVEN, EVEN)
    timeline.restart(RATE_HZ)
    runs = timeline.place(np.zeros((count, 1)), EVEN[:count] + 3060, EVEN[-1] + 7)
    assert runs[0].gap_s == pytest.approx(gap_s, abs=0.1)


def test_in_a_file_every_leap_ahead_is_a_gap():
    assert place(EVEN + 50_400 * (EVEN >= 1030), wall_s=None) == [(30 * RATE_HZ, pytest.approx(50_400))]


@given(st.floats(2.5, 50), st.floats(5, 40_000), st.floats(0, 0.1))
def test_no_jump_of_a_real_time_clock_invents_an_outage(at_s, jump_s, jitter_s):
    delays_s = np.random.default_rng(0).uniform(0, jitter_s, len(EVEN))
    arrivals_s = np.maximum.accumulate(EVEN + delays_s)
    assert live(EVEN + jump_s * (1000 + at_s <= EVEN), arrivals_s)[0] == 0


@given(st.lists(st.floats() | st.floats(999, 1003), min_size=1, max_size=400), st.integers(1, 50))
def test_no_stamps_can_lose_a_sample_or_make_a_gap_that_is_no_length_of_time(stamps, size):
    with np.errstate(all="raise", under="ignore"):
        gaps = place(np.concatenate([EVEN[:300], stamps, EVEN[300:900]]), size=size)
    assert all(0 < gap_s <= LONGEST_LEAP_S for _, gap_s in gaps)


@given(st.lists(st.tuples(st.integers(20, 700), st.integers(1, 9000)), max_size=8), st.integers(1, 2000))
def test_exact_stamps_give_the_same_gaps_however_they_are_cut(holes, size):
    numbers, expected = np.arange(20), []
    for length, lost in holes:
        expected.append((len(numbers), pytest.approx(lost / RATE_HZ)))
        numbers = np.append(numbers, numbers[-1] + 1 + lost + np.arange(length))
    assert place(1000 + numbers / RATE_HZ, size=size) == expected
