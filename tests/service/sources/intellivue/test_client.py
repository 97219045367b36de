"""The client against the simulated monitor, on simulated time."""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.channels.intellivue_waves import EEG
from hypnowatch.core.monitor import Monitor
from hypnowatch.sources.intellivue.attributes import AttributeId, Inop
from hypnowatch.sources.intellivue.messages import (
    Association,
    ControlMessage,
    DataMessage,
    ErrorResult,
    EventReport,
    ObjectClass,
    Operation,
    Poll,
    SetRequest,
    decode,
)
from hypnowatch.sources.intellivue.simulator import (
    CYCLE_S,
    FAULTS,
    EegModel,
    ScheduledFault,
    SimulatedMonitor,
    UnreliableLine,
)
from tests.support import data
from tests.support.intellivue import Bench, is_waves, ramps, rows_of
from tests.support.signals import of_type, sleeper


def nothing(messages):
    return []


def editing(edit):
    """Spoil each wave object: ``edit`` takes its handle and attributes, and returns attributes, or None to drop it."""

    def spoilt(datagram):
        message = decode(datagram)
        entries = [(handle, edit(handle, found)) for _, objects in message.body.contexts for handle, found in objects]
        contexts = [(0, [entry for entry in entries if entry[1]])]
        return message._replace(body=message.body._replace(contexts=contexts)).encode()

    return lambda messages: [spoilt(message) if is_waves(message) else message for message in messages]


without_the_second_wave = editing(lambda handle, attributes: attributes if handle == 800 else None)


def eeg(start, stop, waves):
    return sleeper(290)[2 * start : 2 * stop : 2, :waves]


def alarms_of(bench):
    monitor = Monitor()
    events = of_type([event for chunk in bench.chunks for event in monitor.feed(chunk)], "alarm")
    return [(alarm.channel, alarm.kind, alarm.state) for alarm in events]


def requests(bench, kind):
    return [m.body for _, m in bench.sent if isinstance(m, DataMessage) and isinstance(m.body, kind)]


def test_every_sample_arrives_through_a_clock_wrap_and_renewals_in_one_association():
    bench = Bench(4).run(400)
    assert bench.labels == ["EEG1", "EEG2", "EEG3", "EEG4"]
    assert bench.missing_s() == [0, 0, 0, 0]
    assert (bench.chunks[0].layout.rate_hz, bench.chunks[0].layout.channels[0].range_uv) == (125, (-1000, 1000))
    assert sum(isinstance(message, Association) for _, message in bench.sent) == 1
    assert sum(poll.object_class == ObjectClass.WAVES for poll in requests(bench, Poll)) == 4
    assert np.diff([sent_s for sent_s, _ in bench.sent]).max() < 3.2
    assert bench.notices == ["The monitor marks its waves as demonstration or test data: they are not from a sleeper."]


def test_it_asks_for_no_patient_details_and_sets_nothing_but_its_choice_of_waves():
    bench = Bench().run(130)
    assert {poll.object_class for poll in requests(bench, Poll)} == {ObjectClass.WAVES, ObjectClass.ALARMS}
    assert {identifier for change in requests(bench, SetRequest) for _, identifier, _ in change.changes} == {
        AttributeId.WAVE_LIST
    }
    assert {type(m.body) for _, m in bench.sent if isinstance(m, DataMessage)} == {EventReport, SetRequest, Poll}


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("arrangement", ["own handles", "one handle", "compound"])
def test_waves_that_only_their_order_tells_apart_are_named_by_it(arrangement, linked):
    bench = Bench(3, arrangement=arrangement, linked=linked).run(20)
    named = arrangement == "own handles"
    assert bench.labels == [f"EEG{n}" if named else f"EEG {n} of 3" for n in (1, 2, 3)]
    assert len(bench.told("without saying which is which")) == (not named)
    assert bench.missing_s() == [0, 0, 0]


def test_a_lone_block_on_a_shared_handle_is_not_given_to_either_wave():
    bench, turn = Bench(arrangement="one handle").run(10), count()
    bench.downstream = editing(lambda _, attributes: None if next(turn) == 2 else attributes)
    assert bench.run(10).missing_s() == [0.256, 0.256]


def test_waves_on_one_handle_with_different_scales_are_refused():
    bench, scales = Bench(arrangement="one handle"), {b"\x01": b"\x00\xff\xff\x9c", b"\x02": b"\x00\xff\xff\x38"}
    bench.downstream = editing(
        lambda _, a: (
            a | {AttributeId.SCALE: scales[a[AttributeId.LABEL][3:]] + a[AttributeId.SCALE][4:]}
            if AttributeId.SCALE in a
            else a
        )
    )
    assert bench.run(30).chunks == []
    assert bench.told("different scales")


@pytest.mark.parametrize(
    "change", [{AttributeId.UNIT: b"\x02\x00"}, {AttributeId.SCALE: bytes.fromhex("007FFFFF 007FFFFF 0000 0FFF")}]
)
def test_a_scale_is_never_guessed(change):
    bench = Bench(1)
    bench.downstream = editing(
        lambda _, attributes: attributes | change if AttributeId.SCALE in attributes else attributes
    )
    assert bench.run(30).chunks == []
    assert bench.told("no scale in volts for EEG1")
    assert "no usable wave" in bench.client.trouble


def test_millivolts_become_microvolts():
    bench = Bench(1)
    in_mv = {AttributeId.UNIT: b"\x10\xb2", AttributeId.SCALE: bytes.fromhex("00FFFFFF 00000001 0000 3FFF")}
    bench.downstream = editing(
        lambda _, attributes: attributes | in_mv if AttributeId.SCALE in attributes else attributes
    )
    assert bench.run(10).missing_s() == [0]


def test_the_latest_scale_is_used():
    bench = Bench(1).run(10)
    bench.monitor.model = replace(bench.monitor.model, range_uv=500)
    assert bench.run(10).missing_s() == [0]
    assert bench.chunks[-1].layout.channels[0].range_uv == (-500, 500)


def test_invalid_samples_are_missing():
    def holed(start, stop, waves):
        return np.where((np.arange(start, stop)[:, None] // 25 == 30) & [True, False], np.nan, ramps(start, stop, 2))

    assert Bench(signal=holed).run(12).missing_s() == [0.2, 0]


@pytest.mark.parametrize(("state", "missing_s"), [(0x8000, 1.024), (0x2000, 1.024), (0x1000, 1.024), (0x0001, 0)])
def test_a_block_whose_state_says_no_measurement_is_missing(state, missing_s):
    bench = Bench(1).run(10)
    bench.downstream = editing(
        lambda _, a: (
            a | {AttributeId.SAMPLES: a[AttributeId.SAMPLES][:2] + state.to_bytes(2) + a[AttributeId.SAMPLES][4:]}
        )
    )
    bench.run(CYCLE_S).downstream = list
    assert bench.run(5).missing_s() == [missing_s]


@given(st.permutations(range(4)), st.lists(st.integers(0, 3), min_size=4, max_size=4))
def test_a_burst_in_any_order_with_any_repeats_lacks_only_what_was_lost(order, copies):
    def shuffled(messages):
        return [messages[n] for n in order for _ in range(copies[n])] + messages[4:] if len(messages) > 4 else messages

    bench = Bench().run(5)
    bench.downstream = shuffled
    bench.run(CYCLE_S).downstream = list
    assert bench.run(4).missing_s() == pytest.approx(2 * [0.256 * copies.count(0)])
    if any(copies):
        assert np.diff(bench.released_s).max() < 1.5  # waiting for a block must not look like a lost signal


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize("arrangement", ["own handles", "one handle", "compound"])
def test_no_sample_is_misplaced_on_a_bad_line(arrangement, linked):
    bench, down, up = (
        Bench(arrangement=arrangement, linked=linked).run(5),
        UnreliableLine(0.05),
        UnreliableLine(0.05, seed=1),
    )
    bench.downstream = lambda messages: down.transmit(map(decode, messages))
    bench.upstream = lambda messages: up.transmit(map(decode, messages))
    bench.run(200).downstream = list
    assert 3 < max(bench.run(3).missing_s()) < 40


@pytest.mark.parametrize("way", ["downstream", "upstream"])
@pytest.mark.parametrize("lost", range(6))
def test_the_loss_of_any_opening_message_is_made_good(way, lost):
    bench, turn = Bench(), count()
    setattr(bench, way, lambda messages: [message for message in messages if next(turn) != lost])
    bench.run(12).monitor.inops = [Inop(EEG, 274)]
    assert bench.run(2).chunks[-1].leads_off == {"EEG1", "EEG2"}
    assert len(rows_of(bench.chunks)) > 8 * 125


@pytest.mark.parametrize("outage_s", [4, 8, 100])
def test_it_rejoins_after_a_pulled_cable_and_the_gap_is_exact(outage_s):
    bench = Bench().run(50)
    bench.downstream = bench.upstream = nothing
    bench.run(outage_s)
    assert ("does not answer" in (bench.client.trouble or "")) == (outage_s > 6)
    bench.downstream = bench.upstream = list
    assert bench.run(20).missing_s() == pytest.approx([outage_s + 2.5] * 2, abs=3.5)
    assert bench.client.trouble is None


def test_it_rejoins_at_once_after_an_abort():
    bench = Bench().run(10)
    bench.deliver(bench.monitor.abort())
    assert "broken off" in bench.client.trouble
    assert bench.run(10).missing_s() == [0, 0]
    assert bench.client.trouble is None


@pytest.mark.parametrize("ticks_after_restart", [0, 8000 * 1000, 8000 * 1500, 8000 * 30_000])
def test_the_gap_across_a_restart_of_the_monitor_is_taken_from_the_wall_clock(ticks_after_restart):
    bench = Bench(first_ticks=8000 * 1000).run(10)
    bench.downstream = bench.upstream = nothing
    bench.run(60)
    later = datetime.now().astimezone() + timedelta(seconds=bench.now_s)
    bench.monitor = SimulatedMonitor(2, EegModel(first_ticks=ticks_after_restart, range_uv=500), switched_on=later)
    bench.downstream = bench.upstream = list
    rows = rows_of(bench.run(20).chunks)
    assert len(rows) / 125 == pytest.approx(bench.played_s, abs=0.3)
    assert np.nanmax(np.abs(rows - ramps(0, len(rows), 2))) < 0.2


def test_a_monitor_that_is_taken_is_asked_until_it_is_free():
    bench = Bench()
    bench.monitor.answer(Association().encode(), "another", 0.0)
    assert "refuses the connection" in bench.run(9).client.trouble
    assert bench.run(12).missing_s() == [0, 0]


def test_a_monitor_that_grants_no_waves_is_released():
    bench, no_waves = Bench(), Association(accepted=True, options=0x80000000).encode()
    bench.downstream = lambda messages: [no_waves if message[0] == 0x0E else message for message in messages]
    assert "does not grant the export of waves" in bench.run(7).client.trouble
    assert [message for _, message in bench.sent][:3] == [ControlMessage.RELEASE, Association(), ControlMessage.RELEASE]


def test_a_rejected_request_is_reported():
    bench = Bench()

    def reject(messages):
        request = decode(messages[0])
        if isinstance(request, DataMessage) and isinstance(request.body, SetRequest):
            bench.deliver([DataMessage(Operation.ERROR, request.invoke_id, 2, ErrorResult())])
            return []
        return messages

    bench.upstream = reject
    assert "rejects the choice of waves with error 2" in bench.run(2).client.trouble
    bench.upstream = list
    assert bench.run(8).missing_s() == [0, 0]
    assert bench.client.trouble is None


def test_a_monitor_without_the_waves_is_reported():
    assert "offers none of the waves" in Bench(names=["EEG4"]).run(5).client.trouble


def test_only_the_chosen_waves_are_read():
    assert Bench(3, names=["EEG3", "EEG1"]).run(6).labels == ["EEG1", "EEG3"]


def test_a_mistaken_montage_is_reported():
    bench = Bench(channels={"C4": {"role": "eeg"}}).run(6)
    assert "names 'C4', but the channels are 'EEG1', 'EEG2'" in bench.client.trouble


def test_a_configured_wave_that_never_comes_gets_an_alarm_and_stops_no_other():
    bench = Bench(1, signal=eeg, channels={"EEG1": {"label": "C4-M1"}, "EEG2": {"label": "C3-M2"}}).run(10)
    assert bench.labels == ["C4-M1", "C3-M2"]
    assert bench.told("does not send 'EEG2'")
    assert alarms_of(bench) == [("C3-M2", "flat", "raised")]


def test_a_wave_that_stops_gets_an_alarm_and_stalls_no_other():
    bench = Bench(signal=eeg).run(10)
    bench.downstream = without_the_second_wave
    assert bench.run(10).missing_s() == [0, pytest.approx(9.5, abs=1)]
    assert np.diff(bench.released_s).max() < 1.5
    assert alarms_of(bench) == [("EEG2", "flat", "raised")]


def test_a_wave_that_starts_late_is_added():
    bench = Bench()
    bench.downstream = without_the_second_wave
    assert bench.run(10).labels == ["EEG1"]
    bench.downstream = list
    assert bench.run(10).labels == ["EEG1", "EEG2"]
    first = np.concatenate([chunk.samples[:, 0] for chunk in bench.chunks])
    np.testing.assert_allclose(first, ramps(0, round(bench.played_s * 125), 1)[:, 0], atol=0.1)


def test_a_lead_off_alarm_of_the_monitor_becomes_ours_although_the_wave_goes_on():
    bench = Bench(signal=eeg, channels={"EEG2": {"label": "C3-M2"}}).run(10)
    bench.monitor.inops = [Inop(EEG, 268, (0, 801), "EEG2 Ableitung ab")]
    assert alarms_of(bench.run(CYCLE_S)) == [("C3-M2", "floating", "raised")]
    bench.run(25).monitor.inops = []
    assert [state for *_, state in alarms_of(bench.run(10))] == ["raised", "escalated", "cleared"]
    assert bench.told("reports") == ["The monitor reports one lead off ('EEG2 Ableitung ab') for 'C3-M2'."]


@pytest.mark.parametrize(
    ("inop", "off", "told"),
    [
        (Inop(EEG, 274), {"EEG1", "EEG2"}, "does not say which"),
        (Inop(4274, 6257), {"EEG1", "EEG2"}, "module unplugged"),
        (Inop(61916, 269), {"EEG1"}, "one lead off for 'EEG1'."),
        (Inop(61917, 269), {"EEG2"}, "one lead off for 'EEG2'."),
        (Inop(61917, 275), {"EEG2"}, "leads off for 'EEG2'."),
        (Inop(61916, 61787), set(), "high impedance for 'EEG1'."),
        (Inop(61917, 61791), set(), "high impedances for 'EEG2'."),
        (Inop(61806, 23), set(), "its BIS module that is not read"),
        (Inop(EEG, 61786, (0, 800)), set(), "high impedance for 'EEG1'"),
        (Inop(EEG, 1234), set(), "technical alarm 1234"),
        (Inop(0x0100, 274), set(), None),  # the ECG's leads
        (Inop(EEG, 275), set(), None),  # an odd code makes the source an object class
    ],
)
def test_which_technical_alarms_mean_that_a_lead_is_off(inop, off, told):
    bench = Bench()
    bench.monitor.inops = [inop]
    assert bench.run(3).chunks[-1].leads_off == off
    assert len(bench.told(told or "reports")) == bool(told)


@pytest.mark.parametrize("names", [("EEG",), ("EEG L", "EEG R"), ("EEG1", "EEG")])
@pytest.mark.parametrize(("source", "code"), [(0xF04E, 268), (0xF04E, 22), (61902, 309), (61806, 23)])
def test_a_bis_fault_is_a_lead_off_for_the_waves_of_the_bis_module_only(names, source, code):
    bench = Bench(len(names), sends=names)
    bench.monitor.inops = [Inop(source, code)]
    assert bench.run(5).chunks[-1].leads_off == set(names) - {"EEG1"}


@pytest.mark.parametrize(
    ("inop", "poor"), [(Inop(61916, 61787), "EEG1"), (Inop(61917, 61791), "EEG2"), (Inop(0xF04E, 61786), "EEG")]
)
def test_high_impedance_makes_a_lead_poor_and_not_off_while_it_lasts(inop, poor):
    bench = Bench(3, sends=("EEG1", "EEG2", "EEG"))
    bench.monitor.inops = [inop]
    latest = bench.run(6).chunks[-1]
    assert (latest.leads_poor, latest.leads_off) == ({poor}, set())
    bench.monitor.inops = []
    assert bench.run(2).chunks[-1].leads_poor == set()


def test_high_impedance_is_a_poor_contact_that_never_becomes_urgent():
    bench = Bench(signal=eeg)
    bench.monitor.schedule = [ScheduledFault(FAULTS["eeg1-high-impedance"], 5, 80)]
    assert alarms_of(bench.run(150)) == [("EEG1", "poor_contact", state) for state in ("raised", "cleared")]


def test_an_alarm_for_one_channel_holds_for_all_that_only_their_order_tells_apart():
    bench = Bench(arrangement="one handle")
    bench.monitor.inops = [Inop(61917, 269)]
    assert bench.run(5).chunks[-1].leads_off == {"EEG 1 of 2", "EEG 2 of 2"}


def test_an_alarm_for_a_channel_that_is_not_read_marks_no_other():
    bench = Bench(names=["EEG1"])
    bench.monitor.inops = [Inop(61917, 275)]
    assert bench.run(5).chunks[-1].leads_off == set()


@pytest.mark.parametrize("old_labels", [False, True])
@pytest.mark.parametrize("names", [(), ("EEG L", "EEG R")])
def test_left_and_right_eeg_come_under_their_old_and_new_labels(old_labels, names):
    bench = Bench(names=names, sends=("EEG L", "EEG R"), old_labels=old_labels).run(8)
    assert (bench.labels, bench.missing_s(), bench.told("does not send")) == (["EEG L", "EEG R"], [0, 0], [])


def test_left_and_right_eeg_may_have_the_new_labels_with_the_old_physio_id():
    def with_old_id(_, attributes):
        samples = attributes.get(AttributeId.SAMPLES)
        return attributes | ({AttributeId.SAMPLES: EEG.to_bytes(2) + samples[2:]} if samples else {})

    bench = Bench(sends=("EEG L", "EEG R"))
    bench.downstream = editing(with_old_id)
    assert (bench.run(8).labels, bench.missing_s()) == (["EEG L", "EEG R"], [0, 0])


def test_waves_with_different_physio_ids_can_share_a_handle():
    bench = Bench(3, sends=("EEG", "EEG L", "EEG R"), arrangement="one handle").run(10)
    assert (bench.labels, bench.missing_s()) == (["EEG", "EEG L", "EEG R"], [0, 0, 0])


def test_the_simulator_reports_a_fault_for_the_time_that_it_is_scheduled():
    bench = Bench(signal=eeg)
    bench.monitor.schedule = [ScheduledFault(FAULTS["eeg2-electrode-off"], 5, 30)]
    assert alarms_of(bench.run(45)) == [("EEG2", "floating", state) for state in ("raised", "escalated", "cleared")]


def test_a_late_alarm_result_does_not_undo_a_newer_one():
    bench, seen = Bench().run(5), []
    bench.downstream = lambda messages: seen.extend(messages) or messages
    bench.run(CYCLE_S).monitor.inops = [Inop(EEG, 274)]
    earlier = list(seen)
    bench.run(CYCLE_S).deliver(map(decode, earlier))
    assert bench.run(CYCLE_S / 2).chunks[-1].leads_off == {"EEG1", "EEG2"}


def test_slow_waves_beyond_a_narrow_scale_are_reported_once_and_ring_no_alarm():
    night, _ = data.signal("sleep/nights/ucddb018.edf")
    loudest = np.argmax((np.abs(night) > 62.5)[: len(night) // 38400 * 38400].reshape(-1, 38400).sum(axis=1)) * 38400
    bench = Bench(1, range_uv=62.5, signal=lambda start, stop, _: night[loudest + start : loudest + stop, None])
    assert len(bench.run(620).told("cut off at -62.5 or 62.5")) == 1
    assert "escalated" not in [state for *_, state in alarms_of(bench)]
    assert not any(chunk.leads_off for chunk in bench.chunks)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_that_swamps_a_narrow_scale_is_a_lead_off(mains_hz):
    def loose(start, stop, waves):
        time_s = np.arange(start, stop)[:, None] / 125
        return eeg(start, stop, waves) + 500 * np.sin(2 * np.pi * mains_hz * time_s) * (np.abs(time_s - 25) < 15)

    states = alarms_of(Bench(1, range_uv=62.5, signal=loose).run(55))
    assert states == [("EEG1", "floating", state) for state in ("raised", "escalated", "cleared")]
