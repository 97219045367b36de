"""The situations that users of LSL meet, each with real outlets."""

import signal
import time

import numpy as np
import pylsl
import pytest

from hypnowatch.config.loading import BedConfig
from hypnowatch.core.advice import without_advice
from hypnowatch.core.causes import ALL_LEADS_HINT
from hypnowatch.sources.lsl.source import LslSource
from tests.support import data
from tests.support.amplifier import unique_name
from tests.support.lsl import Listener, Outlet, leads, standard
from tests.support.processes import until
from tests.support.signals import LABELS, RATE_HZ, of_type, sleeper, span

NIGHT = "sleep/nights/ucddb018.edf"


@pytest.fixture(scope="module")
def spare_outlets():
    """Made ahead, so that most tests need not wait for a round of discovery."""
    spare = []
    yield spare
    spare.clear()


@pytest.fixture
def outlet(spare_outlets):
    if not spare_outlets:
        spare_outlets += [Outlet() for _ in range(12)]
    yield (outlet := spare_outlets.pop())
    outlet.close()


@pytest.fixture
def bed(outlet):
    with Listener(outlet.name) as bed:
        yield bed.join(outlet)


def signal_lost(bed):
    return [event.state for event in of_type(bed.events, "alarm") if event.kind == "signal_lost"]


def test_01_a_headband_that_drops_raises_an_alarm_and_resumes_unattended(outlet, bed):
    bed.hear(outlet, sleeper(5))
    outlet.close()
    bed.until(lambda: signal_lost(bed))
    again = Outlet(name=outlet.name, origin_s=outlet.next_s + 5)
    bed.hear(again, sleeper(25))
    assert (signal_lost(bed)[-1], bed.staged, bed.source.trouble) == ("cleared", [True], None)


def test_02_an_outlet_that_outlives_its_device_shows_no_data(outlet, bed):
    bed.hear(outlet, sleeper(2)).says("sends no data")
    bed.until(lambda: bed.monitor.lost)
    assert "amplifier is on" in bed.source.trouble
    bed.hear(outlet, sleeper(1))
    assert (bed.monitor.lost, bed.source.trouble, bed.said("Rejoined")) == (False, None, [])


def test_02_a_mute_outlet_that_is_left_open_does_not_hide_its_successor(outlet, bed):
    bed.hear(outlet, sleeper(2))
    successor = Outlet(name=outlet.name, origin_s=outlet.next_s + 10)
    assert bed.hear(successor, sleeper(2)).gaps_s == [pytest.approx(10)]
    bed.until(lambda: not outlet.connected)


def test_03_a_connector_that_restarts_is_read_anew_within_the_same_night(outlet, bed):
    bed.hear(outlet, sleeper(31))
    outlet.close()
    again = Outlet(standard("Fpz"), name=outlet.name, rate_hz=200, source_id="new", origin_s=outlet.next_s + 59)
    bed.hear(again, leads(31, 1, 200))
    assert (bed.gaps_s, bed.staged) == ([pytest.approx(59)], [True, False, False, True])
    assert (bed.stages[3].channels, len(bed.said("Rejoined"))) == (("Fpz",), 1)


def test_04_an_absent_stream_is_awaited_and_no_other_is_taken(outlet):
    with Listener(unique_name()) as bed:
        bed.until(lambda: "Visible: '" in (bed.source.trouble or ""))
        assert (outlet.connected, len(bed.said("Waiting for the LSL stream"))) == (False, 1)


def test_04_twins_are_not_chosen_between_unless_the_user_does():
    one = Outlet(source_id="left")
    other = Outlet(name=one.name, source_id="right")
    with Listener(one.name, lsl_source_id="right") as bed:
        bed.join(other)
        with Listener(one.name, lsl_source_id="left") as neighbour:
            neighbour.join(one)
    with Listener(one.name) as bed:
        assert all(text in bed.says("Several LSL streams") for text in ("'left'", "'right'", "lsl_source_id"))
        bed.until(lambda: not one.connected and not other.connected)


def test_04_a_twin_is_left_alone_even_after_it_restarts(outlet, bed):
    twin = Outlet(name=outlet.name, source_id="neighbour")
    bed.until(lambda: bed.said("never be used for this bed"), lambda: outlet.send(sleeper(0.1)))
    outlet.close()
    twin.close()
    twin = Outlet(name=outlet.name, source_id="neighbour")
    bed.says("is not the one that this bed had")
    assert not twin.connected


def test_04_the_eeg_is_chosen_among_a_devices_streams_of_one_name():
    pulse = Outlet(standard("PPG1"), kind="PPG", rate_hz=64)
    with Listener(pulse.name) as bed:
        bed.says("The rate is 64 Hz")
        eeg = Outlet(name=pulse.name)
        assert bed.hear(eeg, sleeper(1)).layout.rate_hz == RATE_HZ


def test_05_a_stream_that_is_not_found_points_to_the_firewall_and_known_peers(outlet):
    with Listener(unique_name()) as bed:
        assert "firewall and KnownPeers" in bed.says("Waiting for")
    with Listener(outlet.name, lsl_host="another-computer") as bed:
        assert "with source_id 'amp'" in bed.says("is not the one that this bed is set to")


@pytest.mark.parametrize(("unit", "per_second"), [("seconds", 1), ("milliseconds", 1000)])
def test_06_unix_stamps_are_noticed_and_still_measure_gaps(outlet, bed, unit, per_second):
    stamps = time.time() + np.arange(31 * RATE_HZ) / RATE_HZ
    stamps[span(20, 31)] += 1
    bed.hear(outlet, sleeper(31), stamps * per_second)
    assert len(bed.said(f"Unix time in {unit}")) == 1
    assert (bed.gaps_s, bed.monitor.t, bed.staged, bed.alarms) == ([pytest.approx(1)], 32, [True], [])


def test_07_stamps_in_bursts_are_jitter(outlet, bed):
    ends_s = outlet.stamps(60 * RATE_HZ)[11::12] + np.random.default_rng(0).uniform(0, 0.03, 5 * RATE_HZ)
    bed.hear(outlet, sleeper(60), (ends_s[:, None] + np.arange(12) * 1e-6).ravel())
    assert (bed.gaps_s, bed.alarms, bed.staged) == ([], [], [True, True])


def test_08_lost_packets_are_holes_and_too_many_leave_an_epoch_unscored(outlet, bed):
    chance = np.repeat([0.05, 0.7, 0.05], 30 * RATE_HZ // 12)
    arrived = np.append(np.repeat(np.random.default_rng(0).random(len(chance)) > chance, 12), [True] * RATE_HZ)
    bed.hear(outlet, sleeper(91)[arrived], outlet.stamps(len(arrived))[arrived])
    assert (bed.monitor.t, bed.staged, bed.alarms) == (91, [True, False, True], [])
    assert bed.until(lambda: len(bed.said("Samples were lost"))) == 1


@pytest.mark.parametrize("share", [0.5, 5])
def test_09_a_wrong_rate_is_reported_and_not_staged(outlet, bed, share):
    bed.hear(outlet, sleeper(31), outlet.next_s + np.arange(31 * RATE_HZ) / RATE_HZ / share)
    (alarm,) = [event for event in bed.events if event.type == "alarm" and event.state == "raised"]
    assert f"declares {RATE_HZ} Hz but delivers {RATE_HZ * share:.0f} Hz" in alarm.message
    assert bed.staged == [False]


def test_10_drift_is_not_a_gap(outlet, bed):
    bed.hear(outlet, sleeper(300), outlet.next_s + np.arange(300 * RATE_HZ) / RATE_HZ * 1.001)
    assert (bed.gaps_s, bed.alarms, bed.said("delivers")) == ([], [], [])
    assert [event.t for event in bed.stages] == list(range(30, 301, 30))


def test_11_what_overflows_is_a_gap_and_the_reader_catches_up():
    """The sender's queue holds one second, and is given five minutes at once."""
    outlet = Outlet(standard("C4,Counter"), format="double64", buffer_s=1)
    values = np.column_stack([leads(300), np.arange(300 * RATE_HZ)])
    with Listener(outlet.name) as bed:
        bed.hear(outlet, values[:RATE_HZ])
        outlet.send(values[RATE_HZ:])
        bed.until(lambda: bed.chunks[-1].samples[-1, 1] == len(values) - 1)
    assert bed.gaps_s
    positions = np.cumsum([round(chunk.gap_s * RATE_HZ) + len(chunk.samples) for chunk in bed.chunks])
    # Where every other sample is lost, gaps are marked only as they add up.
    assert positions - 1 == pytest.approx([chunk.samples[-1, 1] for chunk in bed.chunks], abs=RATE_HZ / 2)


def test_11_a_whole_night_in_one_burst_loses_nothing():
    outlet = Outlet(standard("C4,Counter"), rate_hz=100, buffer_s=8 * 3600)
    count = 8 * 3600 * 100
    with Listener(outlet.name) as bed:
        bed.join(outlet)
        outlet.send(np.column_stack([np.resize(leads(60, 1, 100), count), np.arange(count)]))
        counters = [np.empty(0)]
        while not len(counters[-1]) or counters[-1][-1] < count - 1:
            if chunk := bed.source.read(timeout_s=1):
                counters.append(chunk.samples[:, 1])
    np.testing.assert_array_equal(np.concatenate(counters), np.arange(count))


def test_12_old_labels_are_accepted_and_missing_ones_asked_for():
    outlet = Outlet(standard("T3,T5,A2"), count=4)
    with Listener(outlet.name) as bed:
        assert bed.hear(outlet, leads(30, 4)).stages[0].channels == ("T7-M2", "P7-M2")
        assert "POSITION = { label" in bed.says("'ch4'")
    with Listener(outlet.name, channels={"4": {"label": "Chin"}}) as bed:
        bed.until(lambda: bed.chunks, lambda: outlet.send(leads(1, 4)))
        assert bed.layout.channels[3].role == "emg"


def test_13_counters_clocks_triggers_and_batteries_are_kept_out():
    outlet = Outlet(standard("Trigger,C4,Battery,Ch4,Ch5"), format="double64")
    count = np.arange(31 * RATE_HZ)
    values = np.column_stack([0 * count, leads(31), 0 * count + 87, count % 256, time.time() + count / RATE_HZ])
    with Listener(outlet.name) as bed:
        bed.hear(outlet, values)
    assert (bed.alarms, bed.stages[0].channels, list(bed.monitor.lead_states())) == ([], ("C4",), ["C4"])


def test_14_volts_are_recognised_and_no_electrode_is_called_flat(outlet, bed):
    bed.hear(outlet, sleeper(31) * 1e-6)
    np.testing.assert_allclose(bed.samples, sleeper(31), atol=1e-3)
    assert (bed.alarms, bed.staged, len(bed.said("can only be volts"))) == ([], [True], 1)


def test_15_a_dc_offset_neither_rings_nor_hides_a_rail(outlet, bed):
    values = sleeper(31) + 80_000
    values[span(20, 31), 0] = 187_500
    bed.hear(outlet, values)
    assert (bed.alarms, bed.staged) == ([("railed", LABELS[0])], [True])
    assert np.abs(bed.monitor.path.cleaned.read(0, RATE_HZ)[:, 1]).max() < 300


def test_16_a_lead_that_rails_on_and_off_is_one_alarm_and_all_together_hint_at_the_reference(outlet, bed):
    values = sleeper(50)
    for start_s in range(5, 40, 4):
        values[span(start_s, start_s + 2), 1] = 3000
    values[span(40, 50)] = 3000
    bed.hear(outlet, values)
    assert sorted(bed.alarms) == sorted(("railed", label) for label in LABELS)
    assert bed.monitor.hint == ALL_LEADS_HINT


def test_17_a_loose_noisy_lead_is_not_staged(outlet, bed):
    values = sleeper(60)
    values[span(10, 60), 1] = np.random.default_rng(0).normal(0, 400, 50 * RATE_HZ)
    bed.hear(outlet, values)
    assert (bed.alarms, bed.staged) == ([("floating", LABELS[1])], [True, True])
    assert LABELS[1] not in bed.stages[1].channels


def test_18_a_headbands_gain_leaves_the_stages_as_they_are():
    eeg_uv, rate_hz = data.signal(NIGHT)
    hours_uv, stages = eeg_uv[: round(2 * 3600 * rate_hz), None], []
    outlets = {gain: Outlet(standard("AF7"), rate_hz=rate_hz, buffer_s=7200) for gain in (1, 3)}
    for gain, outlet in outlets.items():
        with Listener(outlet.name) as bed:
            stages.append(bed.hear(outlet, hours_uv * gain).stages)
    pairs = [(a, b) for a, b in zip(*stages, strict=True) if "unknown" not in (a.stage, b.stage)]
    assert len(pairs) > 200
    assert np.mean([a.stage == b.stage for a, b in pairs]) > 0.9
    assert all(b.channels == ("AF7",) and b.probabilities[b.stage] >= 0.2 for _, b in pairs)


def test_19_without_eog_and_with_a_dead_chin_the_rest_is_staged_and_the_lack_is_said():
    outlet = Outlet(standard("C4-M1,Chin"))
    with Listener(outlet.name) as bed:
        bed.hear(outlet, leads(31, 2) * [1, 0])
    assert (bed.staged, bed.alarms, len(bed.said("There is no EOG"))) == ([True], [("flat", "Chin")], 1)


def test_20_the_first_minutes_are_staged_and_marked_as_warming_up(outlet, bed):
    bed.hear(outlet, sleeper(120))
    assert (bed.staged, {event.warming_up for event in bed.stages}) == ([True] * 4, {True})


def test_23_stopping_while_the_streams_are_away_or_mute_ends_the_program(start, outlet):
    service = start("serve", "--lsl", unique_name(), "--lsl", outlet.name)
    service.says("Waiting for the LSL stream")
    service.says("sends no data")
    service.popen.send_signal(signal.SIGINT)
    assert service.popen.wait(30) == 0


def test_23_closing_a_source_disconnects_it_though_it_is_still_referred_to(outlet, bed):
    bed.hear(outlet, sleeper(1)).source.close()
    until(lambda: not outlet.connected)


@pytest.mark.parametrize(
    ("outlet", "why"),
    [
        ({"format": "string"}, "carries markers"),
        ({"rate_hz": 1e6, "buffer_s": 1, "count": 1, "channels": []}, "send at most"),
    ],
)
def test_a_stream_that_cannot_be_a_signal_is_refused_unopened(outlet, why):
    outlet = Outlet(**outlet)
    with Listener(outlet.name) as bed:
        assert why in bed.says("cannot be used")
        assert not outlet.connected


def test_an_alarm_names_the_electrode_and_the_other_side_is_staged():
    outlet, values = Outlet(standard("C3,C4,M1,M2")), leads(60, 4)
    values[span(31, 60), 2] = 0
    with Listener(outlet.name) as bed:
        bed.hear(outlet, values)
    assert bed.alarms == [("flat", "M1")]
    assert [event.channels for event in bed.stages] == [("C3-M2", "C4-M1"), ("C3-M2",)]


def test_samples_that_are_sent_twice_are_taken_once(outlet, bed):
    numbers = np.concatenate([np.arange(1000), np.arange(988, 2000)])
    outlet.send(sleeper(20)[numbers], outlet.stamps(2000)[numbers])
    bed.until(lambda: bed.received >= 2000)
    np.testing.assert_allclose(bed.samples, sleeper(20)[:2000], atol=1e-3)


@pytest.mark.parametrize("stamp", [np.nan, 5.0])
def test_useless_stamps_are_said_and_the_samples_are_counted(outlet, bed, stamp):
    bed.hear(outlet, sleeper(31), np.full(31 * RATE_HZ, stamp))
    assert (bed.staged, bed.alarms, bed.gaps_s) == ([True], [], [])
    bed.says("rate cannot be checked")


@pytest.mark.parametrize("misspell", [str.upper, lambda name: name[:-1]], ids=["capitals", "a letter short"])
def test_a_misspelt_name_is_the_beds_trouble_with_the_likely_one(outlet, misspell):
    with Listener(misspell(outlet.name)) as bed:
        bed.until(lambda: f"Did you mean {outlet.name!r}?" in (bed.source.trouble or ""))
        assert bed.source.trouble.startswith(f"Waiting for the LSL stream {misspell(outlet.name)!r}.")
        assert not outlet.connected


def test_an_outlet_that_never_sends_is_the_beds_trouble(outlet, bed):
    assert f"{outlet.name!r} is open but sends no data" in bed.until(lambda: bed.source.trouble)


def test_advice_on_settings_is_kept_apart_from_what_a_night_records():
    outlet = Outlet(standard("C4,M1,M2,") + standard("Chin", unit="counts"), source_id="openbci_eeg_id7")
    with Listener(outlet.name) as bed:
        bed.hear(outlet, leads(2, 5) * 1e-6)
    assert len(bed.said("[beds.channels]")) == 3
    assert not [notice for notice in map(without_advice, bed.notices) if "[beds" in notice or "Set " in notice]


@pytest.mark.parametrize("clock", [pylsl.local_clock, time.time], ids=["LSL's clock", "Unix time"])
def test_a_prompt_source_loses_nothing_and_gives_its_place_on_our_clock(outlet, clock):
    with Listener(outlet.name) as bed:
        bed.source.close()
        bed.source = LslSource(BedConfig(lsl=outlet.name), bed.notices.append, prompt=True)
        bed.join(outlet)
        outlet.next_s = clock()
        origin_s = pylsl.local_clock()
        bed.hear_live(outlet, lambda: bed.chunks[-1].real_time and bed.chunks[-1].lsl_end_s)
    np.testing.assert_allclose(bed.samples, sleeper(60).take(range(bed.received), axis=0, mode="wrap"), atol=1e-3)
    assert bed.chunks[-1].lsl_end_s == pytest.approx(origin_s + bed.received / RATE_HZ, abs=0.5)
