import re
from collections import defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch.core.alarms import AlarmRules, AlarmTracker, Facts, Fault, Health, Subject, Unwatched


class Leads:
    """States the facts of some leads to a tracker."""

    def __init__(self, **rules):
        self.events = []
        self.tracker = AlarmTracker(AlarmRules(**rules), id_prefix="night", emit=self.events.append)
        self._findings = {}
        self._paused = False

    def find(self, channel, finding):
        self._findings[Subject(channel=channel) if channel else Subject(kind="flat")] = finding
        self.observe()

    def pause(self, paused):
        self._paused = paused
        self.observe()

    def observe(self):
        self.tracker.observe(Facts(dict(self._findings), Health.GOOD, paused=self._paused))

    def run(self, seconds):
        for _ in range(round(seconds * 2)):
            self.tracker.advance(self.tracker.t + 0.5)

    def flap(self, bad_s, good_s, times=1):
        for _ in range(times):
            self.find("C4", FLAT)
            self.run(bad_s)
            self.find("C4", Health.GOOD)
            self.run(good_s)

    @property
    def story(self):
        return [(event.state, event.t) for event in self.events]


FLAT = Fault("flat", "Flat.")


def test_a_brief_fault_never_rings():
    leads = Leads()
    leads.flap(19, 60)
    assert leads.story == [("raised", 0), ("cleared", 24)]
    assert leads.events[-1].until == 19


def test_all_three_delays_are_settings():
    leads = Leads(raise_after_s=2, escalate_after_s=7, clear_after_s=1)
    leads.flap(1, 60)
    leads.flap(10, 60)
    assert leads.story == [("raised", 63), ("escalated", 68), ("cleared", 72)]
    assert leads.events[0].since == 61


@pytest.mark.parametrize(("good_s", "alarms"), [(2, 1), (4.5, 1), (8, 2), (18, 2)])
def test_a_flapping_lead_is_not_fifty_alarms(good_s, alarms):
    leads = Leads()
    leads.flap(1, good_s, times=50)
    assert [event.state for event in leads.events].count("raised") == alarms
    assert all(event.priority == "low" for event in leads.events)


@pytest.mark.parametrize(("bad_s", "good_s"), [(3, 1), (3, 2), (10, 6), (18, 12)])
def test_a_lead_that_is_bad_most_of_the_time_escalates(bad_s, good_s):
    leads = Leads()
    leads.flap(bad_s, good_s, times=150 // (bad_s + good_s))
    assert [event.state for event in leads.events].count("escalated") == 1


@pytest.mark.parametrize(("bad_s", "good_s", "alarms"), [(40, 20, 2), (30, 30, 3), (30, 200, 3), (30, 700, 6)])
def test_an_unanswered_fault_that_comes_and_goes_becomes_one_alarm(bad_s, good_s, alarms):
    leads = Leads()
    leads.flap(bad_s, good_s, times=6)
    assert [event.state for event in leads.events].count("raised") == alarms


def test_an_urgent_alarm_is_repeated_until_it_is_acknowledged():
    leads = Leads(repeat_after_s=60)
    leads.find("C4", FLAT)
    leads.run(150)
    assert leads.tracker.acknowledge("night-1", "night staff")
    leads.run(600)
    assert leads.story == [
        ("raised", 0),
        ("escalated", 20),
        ("escalated", 80),
        ("escalated", 140),
        ("acknowledged", 150),
    ]
    assert [event.repeat for event in leads.events[1:4]] == [None, 1, 2]
    assert leads.events[-1].by == "night staff"


def test_acknowledging_a_low_alarm_does_not_keep_it_from_ringing():
    leads = Leads()
    leads.find("C4", FLAT)
    leads.tracker.acknowledge("night-1")
    leads.run(30)
    assert leads.story == [("raised", 0), ("acknowledged", 0), ("escalated", 20)]


def test_what_is_still_wrong_after_a_pause_rings_at_once():
    leads = Leads()
    leads.find("C4", FLAT)
    leads.run(30)
    leads.pause(True)
    leads.find("O2", FLAT)
    leads.run(900)
    leads.pause(False)
    assert leads.story[2:] == [("acknowledged", 30), ("raised", 30), ("escalated", 930), ("escalated", 930)]


def test_time_without_signal_neither_clears_nor_escalates_a_lead():
    leads = Leads()
    leads.flap(1, 1)
    leads.find("O2", FLAT)
    leads.tracker.wait(600)
    assert [event.state for event in leads.events] == ["raised", "raised"]


LEADS = st.sampled_from(["C4", "O2", None])
STEPS = st.one_of(
    st.tuples(st.sampled_from(["fault", "fault", "mend", "acknowledge", "withdraw"]), LEADS),
    st.tuples(st.sampled_from(["run", "run", "wait"]), st.sampled_from([0.5, 3, 6, 25, 70])),
    st.tuples(st.sampled_from(["pause", "resume", "restart"]), st.none()),
)


@settings(max_examples=300)
@given(st.lists(STEPS, max_size=40))
def test_invariants_hold_under_any_sequence_of_faults_and_actions(steps):
    leads, bad_since, paused = Leads(repeat_after_s=60), {}, False

    def open_alarms():
        return [event for event in {event.id: event for event in leads.events}.values() if event.state != "cleared"]

    for step, value in steps:
        before = len(leads.events)
        if step == "fault":
            leads.find(value, FLAT)
            bad_since.setdefault(value, leads.tracker.t)
        elif step == "mend":
            leads.find(value, Health.GOOD)
            bad_since.pop(value, None)
        elif step == "withdraw":
            leads.find(value, Unwatched("Unused."))
            bad_since.pop(value, None)
        elif step == "acknowledge":
            assert all(leads.tracker.acknowledge(alarm.id) for alarm in open_alarms() if alarm.channel == value)
        elif step == "restart":
            leads.tracker.restore({event.id: event for event in leads.events}.values())
            leads.observe()
            bad_since = dict.fromkeys(bad_since, leads.tracker.t)
        elif step in ("pause", "resume"):
            paused = step == "pause"
            leads.pause(paused)
        else:
            (leads.run if step == "run" else leads.tracker.wait)(value)
        told = len(leads.events)
        leads.observe()
        assert len(leads.events) == told, "the same facts again change nothing"
        by_channel = {alarm.channel: alarm for alarm in open_alarms()}
        assert len(by_channel) == len(open_alarms()), "a lead has one alarm"
        assert set(bad_since) <= set(by_channel), "a fault always has an open alarm"
        if paused:
            assert "escalated" not in [event.state for event in leads.events[before:]]
        else:
            assert all(
                by_channel[lead].priority == "high" for lead, t in bad_since.items() if leads.tracker.t - t >= 20
            )
            assert not any(by_channel[lead].paused for lead in bad_since), "a pause ends"

    for lead in ("C4", "O2", None):
        leads.find(lead, Health.GOOD)
    leads.run(600)
    lives = defaultdict(list)
    for event in leads.events:
        lives[event.id].append(event)
    for life in lives.values():
        assert re.fullmatch("ra?(e+a{0,2})*c", "".join(event.state[0] for event in life))
        assert re.fullmatch("l+h*", "".join(event.priority[0] for event in life))
        assert len({(event.since, event.channel) for event in life}) == 1
    assert [event.t for event in leads.events] == sorted(event.t for event in leads.events)
