import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch.core.alarms import AlarmRules, AlarmTracker, Facts, Fault, Health, Subject
from hypnowatch.core.causes import ALL_LEADS, common_causes
from hypnowatch.core.incidents import incidents_of

USING_M1 = ("F4-M1", "C4-M1", "O2-M1")
MONTAGE = (*USING_M1, "E1-M2", "E2-M2", "Chin")


@pytest.mark.parametrize(
    ("in_use", "failed", "names"),
    [
        (MONTAGE, USING_M1, ["M1"]),
        (MONTAGE, USING_M1[:2], []),
        (MONTAGE[1:], USING_M1[1:], ["M1"]),
        (MONTAGE, MONTAGE[:5], ["M1", "M2"]),
        (MONTAGE, MONTAGE, [ALL_LEADS]),
        (["C4-M1"], ["C4-M1"], []),
        (["EEG F3-C3", "EEG C3-P3", "EEG P3-O1"], ["EEG F3-C3", "EEG C3-P3"], ["C3"]),
        (["C3:A2", "O1:A2", "C4:A1"], ["C3:A2", "O1:A2"], ["A2"]),
        (["EOG-L", "EOG-R", "Fp1-REF", "Fp2-REF", "Cz"], ["EOG-L", "EOG-R", "Fp1-REF", "Fp2-REF"], []),
    ],
)
def test_a_cause_is_named_only_if_every_lead_that_depends_on_it_has_failed(in_use, failed, names):
    assert [cause.name for cause in common_causes(in_use, failed)] == names


def test_the_reference_is_named_when_all_leads_share_it():
    (cause,) = common_causes(USING_M1, USING_M1)
    assert cause.hint.count("M1") == 1


class Sleeper:
    def __init__(self):
        self.events = []
        self.failed = set()
        self.tracker = AlarmTracker(AlarmRules(), id_prefix="night", emit=self.events.append)

    def set(self, leads, *, failed, for_s):
        self.failed = self.failed | set(leads) if failed else self.failed - set(leads)
        findings = {Subject(channel=lead): Fault("flat", f"{lead} is flat.") for lead in sorted(self.failed)}
        self.tracker.observe(Facts(findings, Health.GOOD, causes=common_causes(MONTAGE, self.failed)))
        for _ in range(round(2 * for_s)):
            self.tracker.advance(self.tracker.t + 0.5)

    def restart(self):
        t = self.tracker.t
        self.tracker = AlarmTracker(AlarmRules(), id_prefix="night", emit=self.events.append)
        self.tracker.t = t
        self.tracker.restore(self.latest().values())

    def latest(self):
        return {event.id: event for event in self.events}

    def ringing(self):
        return {event.channel: event for event in self.latest().values() if event.state == "escalated"}


@settings(max_examples=50)
@given(st.permutations(MONTAGE), st.permutations(MONTAGE), st.sampled_from([0, 0.5, 3]), st.booleans())
def test_a_headbox_is_one_ring_one_acknowledgement_and_one_row_in_whatever_order_its_leads_fail_and_return(
    failing, returning, apart_s, restarts
):
    sleeper = Sleeper()
    for lead in failing:
        sleeper.set([lead], failed=True, for_s=apart_s)
    sleeper.set([], failed=True, for_s=60)
    ringing = sleeper.ringing()
    assert (set(ringing), {alarm.t for alarm in ringing.values()}) == (set(MONTAGE), {20})
    if restarts:
        sleeper.restart()
    sleeper.tracker.acknowledge(ringing[returning[0]].id, "Ann")
    assert not sleeper.ringing()
    for lead in returning:
        sleeper.set([lead], failed=False, for_s=apart_s)
    sleeper.set([], failed=False, for_s=10)
    (incident,) = incidents_of(sleeper.events)
    assert (incident.message.startswith(ALL_LEADS), incident.since_s, incident.acknowledgement.by) == (True, 0, "Ann")
    assert incident.until_s == sleeper.tracker.t - 10 - apart_s


def test_a_lead_that_failed_long_before_keeps_its_own_alarm_and_its_answer_silences_nothing_new():
    sleeper = Sleeper()
    sleeper.set(["F4-M1"], failed=True, for_s=100)
    old = sleeper.ringing()["F4-M1"]
    sleeper.set(USING_M1, failed=True, for_s=20)
    sleeper.tracker.acknowledge(old.id)
    assert {lead: alarm.cause for lead, alarm in sleeper.ringing().items()} == {"C4-M1": "M1", "O2-M1": "M1"}


def test_a_lead_that_outlasts_the_cause_is_no_longer_put_down_to_it():
    sleeper = Sleeper()
    sleeper.set(USING_M1, failed=True, for_s=60)
    sleeper.set(USING_M1[:2], failed=False, for_s=300)
    (reminder,) = sleeper.ringing().values()
    assert (reminder.repeat, reminder.group, reminder.hint) == (1, None, None)


def test_a_cause_that_comes_back_later_is_another_row():
    sleeper = Sleeper()
    for _ in range(2):
        sleeper.set(USING_M1, failed=True, for_s=30)
        sleeper.set(USING_M1, failed=False, for_s=900)
    assert [(incident.since_s, len(incident.leads)) for incident in incidents_of(sleeper.events)] == [(0, 3), (930, 3)]
