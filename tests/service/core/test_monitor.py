from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import Chunk
from hypnowatch.sources import simulator
from hypnowatch_models.metrics import Agreement
from hypnowatch_models.staging import STAGES
from tests.support import data
from tests.support.signals import LABELS, LAYOUT, RATE_HZ, layout_of, monitor_events, of_type, sleeper, span


@cache
def troubled():
    samples = sleeper(150)
    samples[span(10.3, 11), 0] = 0
    samples[span(29.7, 58), 3] = -187_500
    samples[span(70, 85), 1] = np.nan
    samples[span(95, 125), 2] *= 200
    return samples, monitor_events(samples)


def stages(events):
    return [event.stage for event in of_type(events, "stage")]


@given(st.lists(st.integers(0, 3000), min_size=1, max_size=8).filter(lambda sizes: sum(sizes) > 20 * len(sizes)))
def test_events_are_the_same_for_any_chunk_sizes(sizes):
    samples, whole = troubled()
    cuts = np.cumsum(np.resize(sizes, len(samples) // 20))
    monitor = Monitor()
    pieces = np.split(samples, cuts[cuts < len(samples)])
    assert [event for piece in pieces for event in monitor.feed(Chunk(LAYOUT, piece))] == whole
    assert {event.kind for event in of_type(whole, "alarm")} == {"flat", "railed", "floating"}


def test_events_are_the_same_sample_by_sample():
    samples, whole = troubled()
    monitor = Monitor()
    assert [event for sample in samples for event in monitor.feed(Chunk(LAYOUT, sample[None]))] == whole


@given(st.integers(1, 150 * RATE_HZ))
def test_cutting_off_the_future_changes_nothing_earlier(count):
    samples, whole = troubled()
    assert monitor_events(samples[:count]) == [event for event in whole if event.t <= count / RATE_HZ]


def test_a_flat_lead_has_one_alarm_from_start_to_end():
    samples = sleeper(90)
    samples[span(20, 60), 1] = 0
    alarms = of_type(monitor_events(samples), "alarm")
    assert [(a.state, a.priority) for a in alarms] == [("raised", "low"), ("escalated", "high"), ("cleared", "high")]
    assert [alarm.t for alarm in alarms] == pytest.approx([20.5, 40.25, 65.25], abs=0.3)
    assert {(alarm.id, alarm.kind, alarm.channel) for alarm in alarms} == {(alarms[0].id, "flat", "C4-M1")}
    assert alarms[0].since == pytest.approx(20, abs=0.06)


@pytest.mark.parametrize("dead_uv", [0, 187_500, np.nan, np.inf])
def test_a_dead_lead_is_never_staged(dead_uv):
    eeg = sleeper(120)[:, 1]
    eeg[span(40, 90)] = dead_uv
    events = of_type(monitor_events(eeg, layout_of(["C4-M1"], RATE_HZ)), "stage")
    assert [event.reason for event in events] == [None, "no usable EEG", "no usable EEG", None]
    assert (events[1].stage, events[1].probabilities) == ("unknown", None)


def test_staging_moves_to_the_sound_leads_and_says_which():
    samples = sleeper(90)
    samples[span(30, 60), :2] = 0
    used = [set(event.channels) for event in of_type(monitor_events(samples), "stage")]
    assert used == [set(LABELS[:5]), set(LABELS[2:5]), set(LABELS[:5])]


@pytest.mark.parametrize("lead", [1, 3, 5])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300, 100_000])
@pytest.mark.parametrize("length_s", [0.004, 3])
def test_wild_values_leave_no_lasting_mark(lead, value, length_s):
    plain, spoilt = sleeper(300), sleeper(300)
    spoilt[span(40, 40 + length_s), lead] = value
    expected, events = monitor_events(plain), monitor_events(spoilt)
    assert events[-1].probabilities == pytest.approx(expected[-1].probabilities, abs=0.05)
    assert "unknown" not in stages(events)
    assert all(alarm.t < 50 for alarm in of_type(events, "alarm"))


def test_an_offset_of_100_mv_changes_no_event():
    assert monitor_events(sleeper(300) + 100_000) == monitor_events(sleeper(300))


def test_every_epoch_of_a_gap_is_unknown_and_the_time_axis_holds():
    monitor, samples = Monitor(), sleeper(100)
    events = monitor.feed(Chunk(LAYOUT, samples[span(0, 40)]))
    events += monitor.feed(Chunk(LAYOUT, samples[span(40, 100)], gap_s=80))
    assert [(e.epoch, e.t, e.stage == "unknown") for e in of_type(events, "stage")] == [
        (epoch, 30 * epoch + 30, epoch in (1, 2, 3)) for epoch in range(6)
    ]
    alarms = of_type(events, "alarm")
    assert [(a.kind, a.channel, a.state, a.since) for a in alarms] == [
        ("signal_lost", None, state, 40) for state in ("raised", "escalated", "cleared")
    ]


@pytest.mark.parametrize(("lost", "staged"), [(12, True), (200, False)])
def test_lost_packets_spoil_an_epoch_only_if_they_are_many(lost, staged):
    monitor = Monitor()
    chunks = [Chunk(LAYOUT, second[lost:], gap_s=lost / RATE_HZ) for second in np.split(sleeper(60), 60)]
    assert [stage != "unknown" for stage in stages([e for c in chunks for e in monitor.feed(c)])] == [staged] * 2


def test_another_layout_continues_the_night():
    monitor, samples = Monitor(), sleeper(100)
    samples[:, 2] = 0
    events = monitor.feed(Chunk(LAYOUT, samples[span(0, 45)]))
    events += monitor.feed(Chunk(layout_of(["C4-M1"], 128), samples[45 * RATE_HZ :: 2, 1:2]))
    assert [(e.epoch, e.t, e.channels) for e in of_type(events, "stage")][1:] == [(1, 60, None), (2, 90, ("C4-M1",))]
    assert of_type(events, "alarm")[-1].message == "The lead is no longer recorded."


def test_cleaning_is_on_by_default():
    samples = sleeper(90)
    eyes = 300 * np.sin(2 * np.pi * 0.9 * np.arange(len(samples)) / RATE_HZ)
    samples += np.outer(eyes, [0.4, 0, 0, 1, -1, 0])

    def frontal_uv(**settings):
        monitor = Monitor(Processing(**settings))
        monitor.feed(Chunk(LAYOUT, samples))
        return monitor.path.epoch(60 * RATE_HZ, 90 * RATE_HZ).eeg["F4-M1"].std()

    assert frontal_uv() < 0.3 * frontal_uv(clean="none")


def test_the_simulated_sleeper_is_staged_in_all_five_stages_within_a_demo_minute():
    monitor = Monitor()
    events = [event for chunk, _ in zip(simulator.sleep(), range(38), strict=False) for event in monitor.feed(chunk)]
    assert set(stages(events)) == set(STAGES)
    assert [alarm.state for alarm in of_type(events, "alarm")] == ["raised", "escalated", "cleared"]


@pytest.mark.parametrize(("up", "down"), [(1, 1), (5, 2), (512, 25)])
def test_real_sleep_is_staged_alike_at_any_rate(up, down):
    eeg, rate_hz = data.signal("sleep/nights/dynamo.edf")
    events = monitor_events(resample_poly(eeg, up, down), layout_of(["EEG"], rate_hz * up / down))
    assert Agreement.between(data.scored_stages("dynamo"), data.indices(stages(events))).kappa > 0.78


def test_an_epoch_with_a_few_brief_faults_is_still_staged():
    eeg = sleeper(30)[:, 1]
    for start_s in (3, 11, 19):
        eeg[span(start_s, start_s + 1)] = 0
    assert stages(monitor_events(eeg, layout_of(["C4-M1"], RATE_HZ))) != ["unknown"]
