from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from tests.support import troubles
from tests.support.signals import layout_of, monitor_events, of_type
from tests.support.troubles import EPOCH, N2_FROM, RATE_HZ, night

ONE_LEAD = layout_of(["C4-M1"], RATE_HZ)
THREE_LEADS = layout_of(["F4-M1", "C4-M1", "O2-M1"], RATE_HZ)
REFERENTIAL = layout_of(["F4", "C4", "M1"], RATE_HZ)


def three_sleepers(epochs):
    """Different stretches of real N2, as if they were three leads."""
    return np.column_stack([night(N2_FROM + 15 * lead, epochs) for lead in range(3)])


def spoilt(trouble, *sizes):
    """Five minutes of sleep, ten with the trouble, and five without."""
    eeg = night(N2_FROM, 40)
    eeg[10 * EPOCH : 30 * EPOCH] = trouble(eeg[10 * EPOCH : 30 * EPOCH], *sizes)
    return eeg


def raised(events):
    return [(alarm.kind, alarm.channel) for alarm in of_type(events, "alarm") if alarm.state == "raised"]


def rung(events):
    return [alarm for alarm in of_type(events, "alarm") if alarm.state == "escalated" and not alarm.repeat]


@pytest.mark.parametrize(
    ("trouble", "sizes", "words"),
    [
        (troubles.sweat, [120], "sweat"),
        (troubles.pops, [400, 3], "popping"),
        (troubles.spikes, [300], "sharp spikes"),
        (troubles.heartbeat, [400], "heartbeat"),
        (troubles.filtered, ["highpass", 5], "filter in the sender"),
        (troubles.open_input, [1000, 4], "no contact"),
        (troubles.open_input, [1000, 25], "only mains hum"),
        (troubles.clipped_at_times, [], "amplifier's limit"),
    ],
)
def test_a_trouble_that_prevents_staging_is_one_urgent_alarm_that_gives_the_cause(trouble, sizes, words):
    events = monitor_events(spoilt(trouble, *sizes), ONE_LEAD)
    stages = [event.stage for event in of_type(events, "stage")]
    assert set(stages[12:30]) == {"unknown"}
    assert "unknown" not in stages[:10] + stages[31:]
    (alarm,) = rung(events)
    assert words in alarm.message


def test_the_alarm_about_a_senders_filter_does_not_blame_the_electrode():
    alarms = of_type(monitor_events(spoilt(troubles.filtered, "highpass", 5), ONE_LEAD), "alarm")
    assert {alarm.kind for alarm in alarms} == {"poor_contact", "not_staging"}
    assert not any("electrode" in alarm.message for alarm in alarms)


def test_hum_is_a_silent_alarm_that_clears_and_the_lead_is_still_staged():
    events = monitor_events(spoilt(troubles.hum, 300), ONE_LEAD)
    began, ended = of_type(events, "alarm")
    assert (began.kind, began.channel, began.priority, began.t, began.since) == (
        "poor_contact",
        "C4-M1",
        "low",
        330,
        300,
    )
    assert began.message.startswith("C4-M1 has mains hum. Lower its impedance")
    assert (ended.state, ended.id) == ("cleared", began.id)
    assert "unknown" not in [event.stage for event in of_type(events, "stage")]


def test_a_poor_lead_has_its_cause_advice_and_hum_in_the_status():
    samples = three_sleepers(2)
    samples[:, 0] = troubles.hum(samples[:, 0], 300)
    samples[:, 1] = troubles.hum(samples[:, 1], 20)
    samples[-RATE_HZ:, 2] = 0
    monitor = Monitor()
    monitor.feed(Chunk(THREE_LEADS, samples))
    poor, good, flat = monitor.lead_statuses()
    assert (poor.state, poor.cause, poor.hum_uv) == ("poor", "hum", pytest.approx(300, abs=3))
    assert (good.state, good.cause, good.advice, good.hum_uv) == ("ok", None, None, pytest.approx(20, abs=3))
    assert (flat.state, flat.cause) == ("flat", None)
    assert "ground electrode" in poor.advice
    assert "is flat" in flat.advice


def test_a_moment_of_blocking_on_a_poor_lead_does_not_ring():
    eeg = troubles.hum(night(N2_FROM, 6), 300)
    eeg[4 * EPOCH : 4 * EPOCH + 2 * RATE_HZ] = 0
    events = monitor_events(eeg, ONE_LEAD)
    assert raised(events) == [("poor_contact", "C4-M1"), ("flat", "C4-M1")]
    assert rung(events) == []


@pytest.mark.parametrize(
    ("humming", "sweating", "staged"),
    [
        ([0], [], ("C4-M1", "O2-M1")),
        ([], [0, 1], ("O2-M1",)),
        ([0, 1], [], ("F4-M1", "C4-M1", "O2-M1")),
        ([0, 1], [2], ("F4-M1", "C4-M1")),
    ],
)
def test_staging_prefers_good_leads_but_not_the_back_of_the_head_to_mere_hum(humming, sweating, staged):
    samples = three_sleepers(4)
    for lead in humming:
        samples[:, lead] = troubles.hum(samples[:, lead], 300)
    for lead in sweating:
        samples[:, lead] = troubles.sweat(samples[:, lead], 200)
    assert of_type(monitor_events(samples, THREE_LEADS), "stage")[-1].channels == staged


def test_a_good_lead_that_is_not_eeg_is_not_preferred():
    samples = three_sleepers(3)[:, :2]
    samples[:, 0] = troubles.hum(samples[:, 0], 300)
    samples[:, 1] = troubles.sway(0.2 * samples[:, 1], 100, 10)
    assert of_type(monitor_events(samples, layout_of(["F4-M1", "C4-M1"], RATE_HZ)), "stage")[-1].channels == ("F4-M1",)


@pytest.mark.parametrize(("leads", "blamed"), [([0], ["F4"]), ([2], ["M1"]), ([0, 1, 2], [])])
def test_the_electrode_that_brings_the_trouble_into_a_derivation_is_named(leads, blamed):
    samples = three_sleepers(3)
    for lead in leads:
        samples[:, lead] = troubles.hum(samples[:, lead], 300)
    assert raised(monitor_events(samples, REFERENTIAL)) == [("poor_contact", label) for label in blamed]


def test_a_bridge_to_the_reference_is_named_and_not_staged():
    samples = three_sleepers(3)
    samples[:, 1] = samples[:, 2] + troubles.coloured_noise(len(samples), (0.1, 64), 1, 0.5)
    events = monitor_events(samples, REFERENTIAL)
    (alarm,) = of_type(events, "alarm")
    assert (alarm.channel, alarm.message.startswith("C4-M1 is bridged to its reference")) == ("C4", True)
    assert {event.channels for event in of_type(events, "stage")} == {("F4-M1",)}


def test_a_new_cause_is_a_new_alarm():
    eeg = troubles.hum(night(N2_FROM, 6), 300)
    eeg[3 * EPOCH :] = troubles.sweat(eeg[3 * EPOCH :], 200)
    alarms = of_type(monitor_events(eeg, ONE_LEAD), "alarm")
    assert [(alarm.state, "sweat" in alarm.message) for alarm in alarms] == [
        ("raised", False),
        ("cleared", False),
        ("raised", True),
    ]


def test_a_high_impedance_that_the_device_reports_is_poor_contact_until_the_lead_is_unused():
    monitor = Monitor()
    events = monitor.feed(Chunk(THREE_LEADS, three_sleepers(1), leads_poor=frozenset({"F4-M1"})))
    assert raised(events) == [("poor_contact", "F4-M1")]
    assert (events[-1].channels, monitor.lead_statuses()[0].cause) == (("C4-M1", "O2-M1"), "impedance")
    monitor.mark_unused(["F4-M1"])
    assert [alarm.state for alarm in monitor.drain()] == ["cleared"]
    assert monitor.lead_states()["F4-M1"] == "unused"


@settings(max_examples=8)
@given(st.lists(st.integers(0, 8 * EPOCH), max_size=30))
def test_the_events_do_not_depend_on_the_chunks(cuts):
    samples = three_sleepers(8)
    samples[EPOCH : 5 * EPOCH, 0] = troubles.sweat(samples[EPOCH : 5 * EPOCH, 0], 200)
    samples[3 * EPOCH :, 1] = troubles.clipped_at_times(troubles.hum(samples[3 * EPOCH :, 1], 300))
    monitor = Monitor()
    edges = pairwise([0, *sorted(cuts), len(samples)])
    events = [event for start, stop in edges for event in monitor.feed(Chunk(THREE_LEADS, samples[start:stop]))]
    whole = monitor_events(samples, THREE_LEADS)
    assert of_type(events, "alarm") == of_type(whole, "alarm")
    assert [event.channels for event in of_type(events, "stage")] == [e.channels for e in of_type(whole, "stage")]


@pytest.mark.parametrize("gain", [1, 4.2])
def test_a_real_night_is_seldom_poor_or_unknown_and_never_rings_also_at_a_childs_size(gain):
    monitor = Monitor()
    states = Counter()
    events = []
    for epoch in (gain * night()).reshape(-1, EPOCH, 1):
        events += monitor.feed(Chunk(ONE_LEAD, epoch))
        states.update(monitor.lead_states().values())
    assert states["poor"] <= 0.05 * states.total()
    assert np.mean([event.stage == "unknown" for event in of_type(events, "stage")]) <= 0.02
    assert rung(events) == []
