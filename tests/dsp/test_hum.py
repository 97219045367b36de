import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch_dsp.hum import HumMeter


@given(
    st.sampled_from([125, 128, 199.5, 256, 2048]),
    st.sampled_from([49.8, 50, 60, 60.2]),
    st.floats(20, 5000),
    st.floats(0, 7),
    st.floats(-1e5, 1e5),
)
def test_the_amplitude_is_found_whatever_the_rate_phase_offset_and_drift(rate_hz, hz, amplitude_uv, phase, offset_uv):
    time_s = np.arange(int(2 * rate_hz)) / rate_hz
    eeg = 50 * np.sin(2 * np.pi * 10 * time_s) + offset_uv + 500 * time_s
    samples = np.column_stack([eeg + amplitude_uv * np.sin(2 * np.pi * hz * time_s + phase), eeg])
    with_hum, without = HumMeter(rate_hz).amplitudes_uv(samples)
    assert with_hum == pytest.approx(amplitude_uv, rel=0.03)
    assert without < 0.1


def test_hum_is_found_where_sampling_has_moved_it():
    time_s = np.arange(200) / 100
    samples = 80 * np.cos(2 * np.pi * np.outer(time_s, [60, 50]))
    assert HumMeter(100).amplitudes_uv(samples) == pytest.approx([80, 80], rel=0.01)


def test_a_burst_and_a_hole_are_passed_over_and_no_signal_has_no_hum():
    samples = np.zeros((1000, 2))
    samples[:100, 0] = np.random.default_rng(0).normal(0, 500, 100)
    samples[500, 0] = samples[:, 1] = np.nan
    np.testing.assert_array_equal(HumMeter(200).amplitudes_uv(samples), [0, np.nan])
    assert np.isnan(HumMeter(200).amplitudes_uv(samples[:10])).all()


@given(st.integers(1, 25), st.integers(0, 99))
def test_the_amplitude_is_the_upper_median_of_the_whole_blocks(blocks, seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(0, 20, (100 * blocks, 3))
    samples[100:][rng.random((100 * blocks - 100, 3)) < 0.003] = np.nan
    meter = HumMeter(200)
    expected = np.nanquantile(meter.by_block(samples), 0.5, axis=0, method="higher")
    np.testing.assert_array_equal(meter.amplitudes_uv(samples), expected)
