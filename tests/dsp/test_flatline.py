import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch_dsp.flatline import FlatlineCheck


def changes(check, samples):
    return [(change.at, bool(change.still[0])) for change in check.process(samples[:, None])]


@settings(max_examples=300)
@given(st.integers(100, 2048), st.floats(0.6, 2), st.sampled_from([0, -37.5, 100_000, np.nan, np.inf]))
def test_a_flat_stretch_of_0_6_s_is_caught_wherever_it_starts(rate_hz, start_s, level_uv):
    samples = np.random.default_rng(0).normal(0, 20, 4 * rate_hz)
    start, length = int(start_s * rate_hz), int(0.6 * rate_hz)
    samples[start : start + length] = level_uv
    (began, still), (_, still_after) = changes(FlatlineCheck(rate_hz, [False]), samples)
    assert (still, still_after) == (True, False)
    assert 0.4 * rate_hz <= began - start <= length + 1


def test_agrees_with_a_plain_sliding_window():
    rng = np.random.default_rng(1)
    samples = rng.normal(size=20_000) * np.repeat(rng.choice([0.2, 0.5, 1, 2], 100), 200)
    expected, before = [], False
    for stop in range(100, len(samples) + 1, 10):
        window = samples[stop - 100 : stop]
        still = np.ptp(window) < 2 or (np.ptp(window) < 7 and np.ptp(window.reshape(10, 10).mean(axis=1)) < 0.6)
        if still != before:
            expected.append((stop, before := bool(still)))
    assert len(expected) > 20
    assert changes(FlatlineCheck(200, [False]), samples) == expected


@settings(max_examples=100)
@given(st.integers(256, 700), st.integers(1, 64), st.sampled_from([0.0, np.nan]))
def test_a_lead_is_never_found_still_sooner_than_was_foretold_and_the_last_forecast_is_exact(onset, size, value):
    samples = np.random.default_rng(0).normal(0, 20, (1024, 3))
    samples[onset:, 1] = value
    samples[:, 2] = 0.0
    check, foretold = FlatlineCheck(256.0, [False] * 3), []
    check.process(samples[:200])
    for start in range(200, len(samples), size):
        foretold.append(start + check.samples_to_still())
        if stills := check.process(samples[start : start + size]):
            break
    assert foretold[0] - 200 > check.window - 2 * check.step  # a lead that is still already is no reason to hurry
    assert max(foretold) == foretold[-1] == start + stills[0].at
