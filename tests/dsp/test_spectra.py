import numpy as np
import pytest
from scipy import signal

from hypnowatch_dsp.spectra import band_powers, median_spectrum
from hypnowatch_models.tables import Table
from tests.support import data


@pytest.mark.parametrize("rate_hz", [100, 256])
def test_agrees_with_scipy(rate_hz):
    samples = np.random.default_rng(0).normal(5, 20, 30 * rate_hz)
    hz, density = signal.welch(samples, rate_hz, "hamming", 4 * rate_hz, average="median")
    ours = median_spectrum(samples, rate_hz)
    np.testing.assert_allclose(ours[1:], density[1 : len(ours)])
    theta = (hz >= 4) & (hz <= 8)
    assert band_powers(ours)[1] == pytest.approx(np.trapezoid(density[theta], hz[theta]))


def test_windows_with_a_hole_are_left_out():
    samples = np.random.default_rng(0).normal(0, 20, 3000)
    whole_part = median_spectrum(samples[:2000], 100)
    samples[2000:] = np.nan
    np.testing.assert_allclose(median_spectrum(samples, 100), whole_part)
    assert median_spectrum(samples, 100, min_windows=10) is None


def test_matches_the_training_tables_up_to_a_gain():
    eeg, rate_hz = data.signal("sleep/nights/SC4001_onset.edf")
    ours = np.log([band_powers(median_spectrum(epoch, rate_hz)) for epoch in eeg.reshape(-1, 3000)])
    table = Table.load(data.shared("data/sleep/bandpower/SC4001.npz")).log_power[: len(ours), 0]
    assert ((ours - table).std(axis=0) < [0.04, 0.01, 0.01, 0.01, 0.01]).all()
