from itertools import pairwise

import numpy as np
import pytest

from hypnowatch_dsp.leads import LeadCheck
from tests.support import troubles
from tests.support.troubles import EPOCH, N2_FROM, RATE_HZ, night


def changes_in(eeg):
    return [(change.at / RATE_HZ, change.fault) for change in LeadCheck(RATE_HZ, muscle=[False]).process(eeg[:, None])]


@pytest.mark.parametrize(("gain", "hum_uv", "noise_uv"), [(1, 1000, 5), (1, 80, 3), (4, 400, 15)])
def test_a_lead_whose_eeg_collapses_while_its_hum_jumps_is_floating_until_the_eeg_is_back(gain, hum_uv, noise_uv):
    eeg = gain * night(N2_FROM, 30)
    eeg[10 * EPOCH : 25 * EPOCH] = troubles.open_input(eeg[: 15 * EPOCH], hum_uv, noise_uv)
    (off_s, fault), (back_s, fault_after) = changes_in(eeg)
    assert (fault, fault_after) == ("floating", None)
    assert 300 < off_s <= 306
    assert 750 < back_s <= 754


def test_jumps_of_hum_on_real_sleep_are_no_fault():
    eeg = night()
    humming = np.where(troubles.times_s(eeg) % 900 > 780, troubles.hum(eeg, 500), eeg)
    assert "floating" not in dict(changes_in(humming)).values()


@pytest.mark.parametrize("gain", [2.5, 3, 4.2])
def test_eeg_as_large_as_a_childs_is_never_floating_for_long(gain):
    changes = changes_in(gain * night())
    lengths_s = [end_s - start_s for (start_s, fault), (end_s, _) in pairwise(changes) if fault == "floating"]
    assert max(lengths_s, default=0) < 12


def test_large_spikes_on_eeg_do_not_mean_that_the_electrode_is_off():
    assert changes_in(troubles.spikes(night(N2_FROM, 20), 500)) == []
