import numpy as np
import pytest

from hypnowatch.sources.timeline import Timeline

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
