import numpy as np
import pytest
from scipy import signal

from hypnowatch_dsp.design import sleep_band
from hypnowatch_dsp.filters import Filter

NOISE = np.random.default_rng(0).normal(0, 30, (256 * 60, 2))


def gain(hz, rate_hz, mains_hz=(50, 60)):
    sine = np.sin(2 * np.pi * hz * np.arange(40 * rate_hz) / rate_hz + 1)[:, None]
    out = Filter(sleep_band(rate_hz, mains_hz), 1, rate_hz).process(sine)
    return out[20 * rate_hz :].std() / sine.std()


def test_agrees_with_scipy_in_any_pieces():
    sections = sleep_band(256)
    live = Filter(sections, 2, 256)
    out = np.vstack([live.process(piece) for piece in np.split(NOISE, [1, 33, 33, 5000])])
    np.testing.assert_allclose(out, signal.sosfilt(sections, NOISE - NOISE[0], axis=0), atol=1e-8)


@pytest.mark.parametrize("rate_hz", [100, 125, 256, 2048])
@pytest.mark.parametrize("mains_hz", [50, 60])
def test_passes_sleep_and_stops_hum(rate_hz, mains_hz):
    assert [gain(hz, rate_hz) for hz in (1, 13)] == pytest.approx([1, 1], abs=0.02)
    assert gain(mains_hz, rate_hz, [mains_hz]) < 0.001
    assert gain(0.05, rate_hz) < 0.01


def test_an_offset_of_100_mv_changes_nothing():
    plain, offset = (Filter(sleep_band(256), 2, 256).process(NOISE + uv) for uv in (0, 100_000))
    np.testing.assert_allclose(offset, plain, atol=1e-6)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300, 100_000])
@pytest.mark.parametrize("length", [1, 1000])
def test_wild_values_leave_no_lasting_mark(value, length):
    spoilt = NOISE.copy()
    spoilt[1000 : 1000 + length, 0] = value
    plain, out = (Filter(sleep_band(256), 2, 256).process(samples) for samples in (NOISE, spoilt))
    np.testing.assert_array_equal(out[:, 1], plain[:, 1])
    np.testing.assert_allclose(out[5000:], plain[5000:], atol=0.01)


def test_a_long_hole_stays_a_hole():
    spoilt = NOISE.copy()
    spoilt[1000:1010], spoilt[2000:3000] = np.nan, np.nan
    missing = np.flatnonzero(np.isnan(Filter(sleep_band(256), 2, 256).process(spoilt)[:, 0]))
    assert missing.tolist() == list(range(2064, 3000))


def test_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"pass an array of \(samples, 2\)"):
        Filter(sleep_band(256), 2, 256).process(NOISE.T)
