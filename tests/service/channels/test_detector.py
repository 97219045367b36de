import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.channels import ChannelDetector, Declared, Montage, detect_channels, interpret
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from tests.support import data
from tests.support.lsl import leads
from tests.support.signals import RATE_HZ, of_type, span

NOISE = np.random.default_rng(0).normal(size=(10 * RATE_HZ, 4))


def declared(labels="C3,C4,O1,O2", unit="uV", **montage):
    return interpret([Declared(label=label, unit=unit) for label in labels.split(",")], Montage(**montage))


def run(values, found=None, size=10):
    """What comes out, the alarms with how many seconds had been sent by then, and the last interpretation."""
    detector, monitor, out, alarms = ChannelDetector(found or declared(), RATE_HZ), Monitor(), [], []
    for start in range(0, len(values), size):
        out.append(detector.take(values[start : start + size], flush=start + size >= len(values)))
        events = of_type(monitor.feed(Chunk(detector.interpretation.layout(RATE_HZ), out[-1])), "alarm")
        alarms += [(event.state, event.channel, (start + size) / RATE_HZ) for event in events]
    return np.vstack(out), alarms, detector.interpretation


@given(st.integers(1, 600), st.sampled_from([1, 1e-6]), st.sampled_from(["uV", "V", ""]), st.floats(-1e5, 1e5))
def test_volts_and_microvolts_come_out_as_microvolts_from_the_first_sample(size, factor, unit, offset_uv):
    eeg_uv = leads(2, 4) + offset_uv
    out, alarms, _ = run(eeg_uv * factor, declared(unit=unit), size)
    np.testing.assert_allclose(out, eeg_uv, atol=1e-6)
    assert alarms == []


@pytest.mark.parametrize("recording", ["sleep/nights/ucddb018.edf", "faults/cassette_psg_wake.edf"])
def test_a_lone_real_lead_in_volts_is_recognised_wherever_it_starts(recording):
    eeg_uv, rate_hz = data.signal(recording)
    size = round(0.8 * rate_hz)
    windows = [eeg_uv[n : n + size, None] for n in np.random.default_rng(0).integers(0, len(eeg_uv) - size, 400)]
    living = [window for window in windows if np.ptp(window[: size // 2]) > 7]
    assert len(living) > 350
    for factor in (1, 1e-6):
        assert {detect_channels(declared("C4"), window * factor, rate_hz).scales[0] * factor for window in living} == {
            1
        }


@pytest.mark.parametrize(
    "dead",
    [
        0 * NOISE,
        0 * NOISE + 1e-4,
        0.2 * NOISE,
        0.01 * NOISE,
        1e-5 * NOISE,
        1e-12 * NOISE.cumsum(axis=0),
        100 + 1e-5 * NOISE.cumsum(axis=0),
        1e-2 * np.exp(-np.arange(len(NOISE)) / RATE_HZ)[:, None] + 0 * NOISE,
    ],
    ids=["zeros", "a level", "noise", "faint noise", "white dither", "residue", "rounding", "a filter's decay"],
)
def test_a_dead_input_is_not_magnified_and_is_flat_within_a_second(dead):
    out, alarms, _ = run(dead)
    np.testing.assert_array_equal(out, dead)
    assert [(state, sent_s <= 1) for state, _, sent_s in alarms] == [("raised", True)] * 4


@pytest.mark.parametrize("factor", [1, 1e-6])
def test_a_lead_that_is_off_from_the_start_is_flat_within_a_second(factor):
    ((_, channel, sent_s),) = run(leads(3, 4) * [1, 0, 1, 1] * factor)[1]
    assert (channel, sent_s < 0.7) == ("C4", True)


def test_one_living_lead_proves_the_unit_for_good():
    values = leads(6, 4) * [1, 1e-6, 1e-6, 1e-6]
    values[span(3, 6), 0] *= 1e-6
    np.testing.assert_array_equal(run(values)[0], values)


def test_volts_are_recognised_after_a_silent_start_and_beside_a_trigger():
    values = np.column_stack([leads(4, 3) * 1e-6, np.arange(4 * RATE_HZ) % 7 * 10])
    values[span(0, 2)] = 0
    np.testing.assert_allclose(run(values)[0][span(2.2, 4), :3], leads(4, 3)[span(2.2, 4)])


def test_what_passed_for_volts_is_taken_back_when_microvolts_come():
    values = leads(6, 4)
    values[span(0, 2)] *= 1e-6
    out, _, found = run(values)
    np.testing.assert_array_equal(out[span(2.2, 6)], values[span(2.2, 6)])
    assert found.assumptions == ()


def test_volts_stay_volts_when_an_unnamed_sensor_among_them_stirs():
    values = leads(4, 4) * 1e-6
    values[span(2, 4), 3] *= 1e6
    np.testing.assert_allclose(run(values)[0][:, :3], leads(4, 4)[:, :3])


def test_millivolts_called_microvolts_are_left_to_the_user_with_a_hint():
    _, alarms, found = run(leads(3, 4) * 1e-3)
    assert (len(alarms), found.scales) == (4, (1,) * 4)
    assert '{ unit = "mV" }' in found.assumptions[0]


def test_a_unit_that_the_user_gave_is_not_doubted():
    assert detect_channels(declared(channels={"*": {"unit": "uV"}}), leads(1, 4) * 1e-6, RATE_HZ).scales == (1,) * 4


def test_a_mastoid_of_zeros_is_the_reference_until_it_moves_and_an_electrode_from_then_on():
    found, values = declared("C3,C4,M1,M2"), leads(9, 4)
    values[span(0, 3), 2] = values[span(6, 9), 2] = 0
    _, alarms, early = run(values[span(0, 3)], found)
    assert (alarms, [(s.label, s.reference) for s in early.derivations]) == ([], [("C3-M2", 3), ("C4-M1", None)])
    assert "'M1' is all zeros" in early.assumptions[-1]
    assert [channel for _, channel, _ in run(values, found)[1]] == ["M1"]


def role_of_m1(*connections):
    """After several connections, each with these gains for C3, C4, M1 and M2."""
    memory = None
    for gains in connections:
        detector = ChannelDetector(declared("C3,C4,M1,M2"), RATE_HZ, memory=memory)
        detector.take(leads(1, 4) * gains)
        memory = detector.memory
    return detector.interpretation.channels[2].role


def test_a_mastoid_that_has_lived_is_no_reference_after_a_reconnection():
    assert role_of_m1([1, 1, 1, 1], [1, 1, 0, 1]) == "eeg"


def test_a_dead_mastoid_that_has_an_alarm_is_no_reference_once_the_other_is_mended():
    assert role_of_m1([1, 1, 0, 0], [1, 1, 0, 1]) == "eeg"


@pytest.mark.parametrize("later", [[1, 1, 0, 0], [0, 0, 0, 0]])
def test_the_reference_stays_the_reference_when_other_leads_are_dead_at_a_reconnection(later):
    assert role_of_m1([1, 1, 0, 1], later) == "other"


def test_two_dead_mastoids_are_two_alarms():
    alarms = run(leads(2, 4) * [1, 1, 0, 0], declared("C3,C4,M1,M2"))[1]
    assert [channel for _, channel, _ in alarms] == ["M1", "M2"]
