import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly, stft
from scipy.stats import entropy

from hypnowatch_models import waveform
from hypnowatch_models.tables import BANDS, Table, estimate_bands
from tests.support import data


def real_epoch(number):
    return data.signal("sleep/nights/SC4001_onset.edf")[0][3000 * number :][:3000]


@given(st.integers(0, 10**6))
def test_the_measures_are_those_of_scipy_and_pywavelets(seed):
    signal = np.random.default_rng(seed).normal(size=3000).cumsum()
    signal -= signal.mean()
    hz, _, spectra = stft(signal, 100, "hann", 200, 100)
    power = (np.abs(spectra) ** 2).mean(axis=1)
    bands = [power[(hz >= low) & (hz <= high)].sum() for low, high in waveform.MEAN_POWER_BANDS_HZ]
    squares = [level**2 for level in pywt.wavedec(signal, "db4", level=5)]
    expected = [*np.log(bands), *np.log([level.sum() for level in squares]), *map(entropy, squares)]
    np.testing.assert_allclose(waveform.measure(signal, 100.0), expected, atol=1e-6)


def test_a_recording_gives_the_rows_of_its_public_table():
    table = Table.load(data.shared("data/sleep/spectral/SC4001.npz"))
    ours = [waveform.measure(real_epoch(number), 100.0) for number in range(132)]
    np.testing.assert_allclose(ours, table.measures[:132, 0, BANDS:], atol=0.07)  # theirs keeps each epoch's mean


@pytest.mark.parametrize("rate_hz", [128, 250, 500])
def test_the_rate_and_a_short_hole_make_little_difference(rate_hz):
    differences = []
    for signal in map(real_epoch, range(80, 120)):
        other = resample_poly(signal, rate_hz, 100)
        other[10 * rate_hz : 11 * rate_hz] = np.nan
        differences.append(waveform.measure(other, rate_hz) - waveform.measure(signal, 100.0))
    assert np.median(np.abs(differences), axis=0).max() < 0.1


def test_the_flat_epochs_of_a_public_table_are_unusable():
    lead = Table.load(data.shared("data/sleep/spectral/ST7151.npz")).eeg["EEG Fpz-Cz"]
    assert np.isnan(lead[3:9]).all()
    assert np.nanmin(lead[:, :BANDS]) > -5


def test_a_table_of_the_waveform_alone_gets_band_powers_that_follow_the_true_ones():
    (both,) = Table.load(data.shared("data/sleep/spectral/SC4011.npz")).measures[:, :1].transpose(1, 0, 2)
    assert np.nanstd(estimate_bands(both[:, BANDS:]) - both[:, :BANDS], axis=0).max() < 0.3
    hospital = Table.load(data.shared("data/sleep/spectral/ST7011.npz"))
    assert np.isfinite(hospital.eeg["EEG Fpz-Cz"]).mean() > 0.99
    assert np.isnan(hospital.eeg["EEG Pz-Oz"]).all()
