import numpy as np
import pytest
from scipy import signal

from hypnowatch_dsp.design import band_pass, mains_notch, noise_width_hz


@pytest.mark.parametrize("rate_hz", [100, 256, 5000])
@pytest.mark.parametrize("band_hz", [(0.3, 35), (8, 12), (20, 45)])
@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_the_band_pass_is_scipys(rate_hz, band_hz, order):
    theirs = signal.butter(order // 2, band_hz, "bandpass", fs=rate_hz, output="sos")
    hz, impulse = np.geomspace(0.05, 49, 200), signal.unit_impulse(30 * rate_hz)
    ours = band_pass(*band_hz, rate_hz, order=order)
    np.testing.assert_allclose(*(signal.sosfreqz(sos, hz, fs=rate_hz)[1] for sos in (ours, theirs)), atol=1e-7)
    energy = (signal.sosfilt(theirs, impulse) ** 2).sum()
    assert noise_width_hz(ours, rate_hz) == pytest.approx(energy * rate_hz / 2, rel=0.01)


@pytest.mark.parametrize(("rate_hz", "alias_hz"), [(256, 60), (100, 40)])
def test_the_notch_is_scipys(rate_hz, alias_hz):
    np.testing.assert_allclose(mains_notch([60], rate_hz), [np.ravel(signal.iirnotch(alias_hz, alias_hz / 3, rate_hz))])
