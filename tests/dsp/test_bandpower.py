import numpy as np
from scipy import signal

from hypnowatch_dsp.bandpower import BandPower


def test_agrees_with_scipy_in_any_pieces():
    samples, bands_hz = np.random.default_rng(0).normal(0, 20, (500, 7)), [(1, 8), (8, 20), (20, 40)]
    filters = [signal.butter(2, band_hz, "bandpass", fs=250, output="sos") for band_hz in bands_hz]
    expected = [(signal.sosfilt(sos, samples, axis=0) ** 2).reshape(4, 125, 7).mean(axis=1) for sos in filters]
    live = BandPower(bands_hz, 7, 250)
    powers = np.vstack([live.mean_squares(piece, 125) for piece in np.split(samples, [125])])
    np.testing.assert_allclose(powers, np.swapaxes(expected, 0, 1))
