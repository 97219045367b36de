import re
from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch.core.alarms import AlarmRules, AlarmTracker


class Ward:
    def __init__(self, **rules):
        self.events = []
        self.book = AlarmTracker(AlarmRules(**rules), id_prefix="night", emit=self.events.append)

    def run(self, seconds):
        for _ in range(round(seconds * 2)):
            self.book.advance(self.book.t + 0.5)

    def flap(self, bad_s, good_s, times=1):
        for _ in range(times):
            self.book.fault("flat", "Flat.", channel="C4")
            self.run(bad_s)
            self.book.mend(channel="C4")
            self.run(good_s)

    @property
    def story(self):
        return [(event.state, event.t) for event in self.events]


def test_a_brief_fault_never_rings():
    ward = Ward()
    ward.flap(19, 60)
    assert ward.story == [("raised", 0), ("cleared", 24)]
    assert ward.events[-1].until == 19


def test_all_three_delays_are_settings():
    ward = Ward(raise_after_s=2, escalate_after_s=7, clear_after_s=1)
    ward.flap(1, 60)
    ward.flap(10, 60)
    assert ward.story == [("raised", 63), ("escalated", 68), ("cleared", 72)]
    assert ward.events[0].since == 61


@pytest.mark.parametrize(("good_s", "alarms"), [(2, 1), (4.5, 1), (8, 2), (18, 2)])
def test_a_flapping_lead_is_not_fifty_alarms(good_s, alarms):
    ward = Ward()
    ward.flap(1, good_s, times=50)
    assert [event.state for event in ward.events].count("raised") == alarms
    assert all(event.priority == "low" for event in ward.events)


@pytest.mark.parametrize(("bad_s", "good_s"), [(3, 1), (3, 2), (10, 6), (18, 12)])
def test_a_lead_that_is_bad_most_of_the_time_escalates(bad_s, good_s):
    ward = Ward()
    ward.flap(bad_s, good_s, times=150 // (bad_s + good_s))
    assert [event.state for event in ward.events].count("escalated") == 1


def test_an_urgent_alarm_is_repeated_until_it_is_acknowledged():
    ward = Ward(repeat_after_s=60)
    ward.book.fault("flat", "Flat.", channel="C4")
    ward.run(150)
    assert ward.book.acknowledge("night-1", "night staff")
    ward.run(600)
    assert ward.story == [
        ("raised", 0),
        ("escalated", 20),
        ("escalated", 80),
        ("escalated", 140),
        ("acknowledged", 150),
    ]
    assert [event.repeat for event in ward.events[1:4]] == [None, 1, 2]
    assert ward.events[-1].by == "night staff"


def test_acknowledging_a_low_alarm_does_not_keep_it_from_ringing():
    ward = Ward()
    ward.book.fault("flat", "Flat.", channel="C4")
    ward.book.acknowledge("night-1")
    ward.run(30)
    assert ward.story == [("raised", 0), ("acknowledged", 0), ("escalated", 20)]


def test_what_is_still_wrong_after_a_pause_rings_at_once():
    ward = Ward()
    ward.book.fault("flat", "Flat.", channel="C4")
    ward.run(30)
    ward.book.pause()
    ward.book.fault("flat", "Flat.", channel="O2")
    ward.run(900)
    ward.book.resume()
    assert ward.story[2:] == [("acknowledged", 30), ("raised", 30), ("escalated", 930), ("escalated", 930)]


def test_time_without_signal_neither_clears_nor_escalates_a_lead():
    ward = Ward()
    ward.flap(1, 1)
    ward.book.fault("flat", "Flat.", channel="O2")
    ward.book.wait(600)
    assert [event.state for event in ward.events] == ["raised", "raised"]


LEADS = st.sampled_from(["C4", "O2", None])
STEPS = st.one_of(
    st.tuples(st.sampled_from(["fault", "fault", "mend", "acknowledge", "withdraw"]), LEADS),
    st.tuples(st.sampled_from(["run", "run", "wait"]), st.sampled_from([0.5, 3, 6, 25, 70])),
    st.tuples(st.sampled_from(["pause", "resume", "restart"]), st.none()),
)


@settings(max_examples=300)
@given(st.lists(STEPS, max_size=40))
def test_invariants_hold_under_any_sequence_of_faults_and_actions(steps):
    ward, bad_since, paused = Ward(repeat_after_s=60), {}, False

    def open_alarms():
        return [event for event in {event.id: event for event in ward.events}.values() if event.state != "cleared"]

    for step, value in steps:
        before = len(ward.events)
        if step == "fault":
            ward.book.fault("flat", "", channel=value)
            bad_since.setdefault(value, ward.book.t)
        elif step == "mend":
            ward.book.mend("flat", channel=value)
            bad_since.pop(value, None)
        elif step == "withdraw":
            ward.book.withdraw("Unused.", lambda channel, value=value: channel == value)
            bad_since.pop(value, None)
        elif step == "acknowledge":
            assert all(ward.book.acknowledge(alarm.id) for alarm in open_alarms() if alarm.channel == value)
        elif step == "restart":
            ward.book.restore(ward.events)
            bad_since.clear()
        elif step in ("pause", "resume"):
            getattr(ward.book, step)()
            paused = step == "pause"
        else:
            (ward.run if step == "run" else ward.book.wait)(value)
        by_channel = {alarm.channel: alarm for alarm in open_alarms()}
        assert len(by_channel) == len(open_alarms()), "a lead has one alarm"
        assert set(bad_since) <= set(by_channel), "a fault always has an open alarm"
        if paused:
            assert "escalated" not in [event.state for event in ward.events[before:]]
        else:
            assert all(by_channel[lead].priority == "high" for lead, t in bad_since.items() if ward.book.t - t >= 20)

    for lead in ("C4", "O2", None):
        ward.book.mend("flat", channel=lead)
    ward.run(20)
    lives = defaultdict(list)
    for event in ward.events:
        lives[event.id].append(event)
    for life in lives.values():
        assert re.fullmatch("ra?(e+a?)*c", "".join(event.state[0] for event in life))
        assert re.fullmatch("l+h*", "".join(event.priority[0] for event in life))
        assert len({(event.since, event.channel) for event in life}) == 1
    assert [event.t for event in ward.events] == sorted(event.t for event in ward.events)
