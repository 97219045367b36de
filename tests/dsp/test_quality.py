import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from hypnowatch_dsp.quality import Flaw, FlawCause, Grade, QualityCheck, SignalKind
from hypnowatch_dsp.transients import find_transients
from tests.support import data, troubles
from tests.support.troubles import N2_FROM, RATE_HZ, night

POOR, UNUSABLE = Grade.POOR, Grade.UNUSABLE


def flaws_of(eeg, rate_hz=RATE_HZ, kind=SignalKind.EEG):
    """One for each ten seconds."""
    check = QualityCheck(rate_hz, [kind])
    size = int(10 * rate_hz)
    return [check.judge(window)[0] for window in eeg[: len(eeg) // size * size].reshape(-1, size, 1)]


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 500])
@pytest.mark.parametrize(
    ("trouble", "sizes", "cause", "grade"),
    [
        (troubles.sweat, [80], FlawCause.SWEAT, UNUSABLE),
        (troubles.sweat, [400], FlawCause.SWEAT, UNUSABLE),
        (troubles.sway, [250, 0.3], FlawCause.SWEAT, UNUSABLE),
        (troubles.sway, [250, 0.1], FlawCause.SWEAT, POOR),
        (troubles.pops, [400, 3], FlawCause.POPPING, UNUSABLE),
        (troubles.pops, [120, 12], FlawCause.POPPING, POOR),
        (troubles.spikes, [100], FlawCause.POPPING, UNUSABLE),
        (troubles.heartbeat, [150], FlawCause.HEARTBEAT, UNUSABLE),
        (troubles.heartbeat, [800], FlawCause.HEARTBEAT, UNUSABLE),
        (troubles.hum, [70], FlawCause.HUM, POOR),
        (troubles.hum, [2000, 59.9], FlawCause.HUM, POOR),
        (troubles.open_input, [1000, 20], FlawCause.HUM, UNUSABLE),
        (troubles.filtered, ["highpass", 2], FlawCause.SENDER_FILTER, UNUSABLE),
        (troubles.filtered, ["bandpass", (5, 50)], FlawCause.SENDER_FILTER, UNUSABLE),
        (troubles.filtered, ["lowpass", 12], FlawCause.SENDER_FILTER, UNUSABLE),
    ],
)
def test_each_trouble_is_named_and_graded(trouble, sizes, cause, grade, rate_hz):
    eeg = resample_poly(trouble(night(N2_FROM, 20), *sizes), rate_hz, RATE_HZ, window=("kaiser", 12))
    flaws = flaws_of(eeg, rate_hz)[9:]
    assert flaws.count(Flaw(cause, grade)) >= 0.85 * len(flaws)


def test_a_flaw_takes_three_windows_to_be_found_and_two_to_be_gone():
    eeg = night(N2_FROM, 4)
    eeg[3 * 1280 : 8 * 1280] = troubles.hum(eeg[3 * 1280 : 8 * 1280], 300)
    assert [flaw is not None for flaw in flaws_of(eeg)] == [False] * 5 + [True] * 4 + [False] * 3


def test_only_a_derivation_can_be_bridged():
    noise = troubles.coloured_noise(3840, (0.1, 64), 0, 1.0)
    assert flaws_of(noise, kind=SignalKind.DERIVED_EEG)[-1] == Flaw(FlawCause.BRIDGE, UNUSABLE)
    assert flaws_of(noise)[-1] is None


def test_eog_and_emg_are_judged_on_hum_alone():
    eeg = troubles.pops(troubles.sweat(night(N2_FROM, 2), 300), 400, 2)
    assert set(flaws_of(eeg, kind=SignalKind.OTHER)) == {None}
    assert flaws_of(troubles.hum(eeg, 300), kind=SignalKind.OTHER)[-1] == Flaw(FlawCause.HUM, POOR)


@pytest.mark.parametrize(
    "change",
    [
        lambda eeg: eeg,
        lambda eeg: 5 * eeg,
        lambda eeg: 0.3 * eeg,
        lambda eeg: eeg + 80_000 - 30_000 * np.exp(-np.arange(len(eeg)) / 60_000),
        lambda eeg: np.where(np.arange(len(eeg)) % 211 < 3, np.nan, eeg),
    ],
    ids=["as it is", "a child's size", "low voltage", "a settling electrode", "lost packets"],
)
@pytest.mark.parametrize("name", ["dynamo", "SC4001_onset"])
def test_real_sleep_has_no_flaw(name, change):
    eeg, rate_hz = data.signal(f"sleep/nights/{name}.edf")
    flaws = flaws_of(change(eeg), rate_hz)
    assert np.mean([flaw is not None for flaw in flaws]) <= 0.05
    assert np.mean([flaw is not None and flaw.grade is UNUSABLE for flaw in flaws]) <= 0.01


def test_real_sleep_under_heavy_hum_is_not_taken_for_an_open_input():
    flaws = flaws_of(troubles.hum(night(), 1000))[2:]
    assert {flaw.cause for flaw in flaws} == {FlawCause.HUM}
    assert np.mean([flaw.grade is UNUSABLE for flaw in flaws]) < 0.002


@pytest.mark.parametrize("file", ["mmi_s003_r01", "mmi_s004_r01"])
def test_real_blinks_and_saccades_are_not_pops(file):
    eeg, rate_hz = data.signal(f"ocular/{file}.edf")
    assert set(flaws_of(eeg, rate_hz)) == {None}


@given(st.sampled_from([0.0, 5.0, np.nan, np.inf, -1e300]), st.integers(0, 1280), st.integers(0, 1280))
def test_any_values_are_taken_without_an_error(value, start, count):
    eeg = troubles.hum(night(N2_FROM, 1), 500)
    eeg.reshape(3, -1)[:, start : start + count] = value
    assert len(flaws_of(eeg, kind=SignalKind.DERIVED_EEG)) == 3


def test_the_share_of_transients_agrees_with_numpy():
    signal = np.random.default_rng(0).normal(size=1000)
    for at in (200, 450, 800):
        signal[at:] += 100 * np.exp(-np.arange(1000 - at) / 30)
    slope = np.abs(signal[2:] - signal[:-2])
    peaks = [at - 3 + slope[at - 3 : at + 3].argmax() for at in (200, 450, 800)]
    share = sum((slope[peak - 6 : peak + 7] ** 2).sum() for peak in peaks) / (slope**2).sum()
    assert find_transients(signal) == (3, pytest.approx(share), False)
