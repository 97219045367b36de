import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.events import OpenAlarmsEvent, StageAlertEvent
from tests.support.paging import Pager


def ids(message):
    return {alert.id for alert in message.alerts}


def test_alarms_of_one_bed_that_come_together_make_one_message():
    pager = Pager()
    pager.alarm("C3", "escalated")
    pager.alarm("O1", "escalated", bed="Bed 2")
    pager.advance(0.25)
    pager.alarm("C4", "escalated")
    pager.advance(1)
    assert [(message.bed, ids(message)) for message in pager.received] == [("Bed 1", {"C3", "C4"}), ("Bed 2", {"O1"})]


def test_by_default_only_urgent_alarms_and_their_clearing_are_sent():
    for priority, expected in (("high", ["escalated", "cleared"]), ("low", ["raised", "escalated", "acknowledged"])):
        pager = Pager(priority=priority)
        for state in ("raised", "escalated", "acknowledged", "cleared"):
            pager.alarm("C4", state)
            pager.advance(10)
        assert [state for _, state in pager.story()][:3] == expected
        assert [message.urgent for message in pager.received].count(True) == 1


def test_a_long_outage_is_retried_slowly_and_ends_in_two_summaries():
    pager = Pager()
    pager.accepts = lambda message: False
    for number in range(10):
        pager.alarm(f"lead {number}", "escalated")
        pager.advance(60)
        pager.alarm(f"lead {number}", "cleared")
    pager.advance(60)
    attempts = len(pager.attempts)
    pager.advance(300)
    assert len(pager.attempts) - attempts == 10
    pager.accepts = lambda message: True
    pager.advance(31)
    assert [(len(message.updates), message.urgent) for message in pager.received] == [(1, False), (9, False)]


def test_a_message_that_is_always_refused_does_not_delay_a_newer_one():
    pager = Pager()
    pager.accepts = lambda message: "refused" not in ids(message)
    pager.alarm("refused", "escalated")
    pager.advance(300)
    pager.alarm("refused", "escalated", repeat=1)
    pager.alarm("C4", "escalated")
    pager.advance(0.5)
    assert pager.story() == [("C4", "escalated")]
    assert pager.outbox.retrying


def test_a_retry_that_hangs_does_not_delay_a_newer_message():
    pager = Pager()
    pager.accepts = lambda message: False
    pager.alarm("old", "escalated")
    pager.advance(1.25)
    pager.skip(1)
    assert ids(pager.outbox.take()) == {"old"}
    pager.accepts = lambda message: True
    pager.alarm("new", "escalated")
    pager.advance(0.5)
    assert pager.story() == [("new", "escalated")]


def test_a_message_refused_for_its_size_is_sent_in_parts():
    pager = Pager()
    pager.refuses_content = True
    pager.accepts = lambda message: len(message.alerts) <= 10
    for number in range(40):
        pager.alarm(f"lead {number}", "escalated")
    pager.advance(30)
    assert len(pager.story()) == 40


def test_a_full_outbox_gives_up_what_is_over_before_what_is_urgent():
    pager = Pager(most_waiting=10)
    for _ in range(100):
        pager.alarm("open", "escalated")
    for number in range(100):
        pager.alarm(str(number), "escalated")
        pager.alarm(str(number), "cleared")
    assert (len(pager.outbox), pager.outbox.dropped) == (9, 192)
    pager.advance(1)
    assert ids(pager.received[0]) == {"open", "96", "97", "98", "99"}


@pytest.mark.parametrize(
    ("entry", "bed", "is_sent"),
    [
        ("Bed 1", "Bed 1", True),
        ("Bed 1", "Bed 1 @ east", True),
        ("Bed 1 @ east", "Bed 1 @ east", True),
        ("Bed 1 @ east", "Bed 1 @ west", False),
        ("Bed 1", "Bed 10 @ east", False),
        ("Bed 1", "(station)", True),
    ],
)
def test_a_notifier_follows_only_its_beds(entry, bed, is_sent):
    pager = Pager(beds=[entry])
    pager.alarm("C4", "escalated", bed=bed)
    pager.advance(1)
    assert bool(pager.received) == is_sent


def test_an_alarm_that_is_stated_again_in_a_new_night_is_not_paged_again():
    pager = Pager()
    for _ in range(2):
        pager.alarm("C4", "escalated")
        pager.advance(10)
    assert pager.story() == [("C4", "escalated")]


def test_after_a_restart_only_what_was_not_delivered_is_sent():
    pager = Pager()
    pager.alarm("delivered", "escalated")
    pager.advance(10)
    pager.accepts = lambda message: False
    pager.alarm("missed", "escalated")
    pager.alarm("ringing", "escalated")
    pager.advance(10)
    pager.alarm("missed", "cleared")
    pager.received.clear()
    pager.accepts = lambda message: True
    pager.restart()
    pager.advance(60)
    assert [(ids(message), message.urgent) for message in pager.received] == [({"ringing"}, True), ({"missed"}, False)]


def test_a_new_notifier_is_told_of_what_rings_and_not_of_what_was_over_before_its_time():
    pager = Pager(priority="low")
    pager.alarm("over", "escalated")
    pager.alarm("over", "cleared")
    pager.alarm("ringing", "escalated")
    pager.publish(StageAlertEvent(t=0, stage="R", lasted_s=300, message="REM for 5 min."))
    pager.skip(60)
    pager.restart(since=pager.now())
    pager.advance(1)
    assert pager.story() == [("ringing", "escalated")]


def test_a_tier_hears_only_of_an_alarm_that_nobody_answers():
    pager = Pager(after_s=300)
    for lead in ("answered", "mended", "ignored"):
        pager.alarm(lead, "escalated")
    pager.publish(StageAlertEvent(t=0, stage="R", lasted_s=300, message="REM for 5 min."))
    pager.advance(299)
    pager.alarm("answered", "acknowledged")
    pager.alarm("mended", "cleared")
    pager.advance(1)
    assert not pager.received
    pager.advance(1)
    pager.alarm("ignored", "escalated", repeat=1)
    pager.advance(300)
    assert pager.story() == [("ignored", "escalated")]
    pager.alarm("ignored", "escalated", repeat=2)
    pager.advance(10)
    pager.alarm("answered", "cleared")
    pager.alarm("ignored", "cleared")
    pager.advance(1)
    assert pager.story()[1:] == [("ignored", "escalated"), ("ignored", "cleared")]


def test_a_tier_is_not_called_for_an_alarm_that_the_bed_has_forgotten():
    pager = Pager(after_s=60)
    pager.alarm("lost", "escalated")
    pager.alarm("kept", "escalated")
    pager.publish(OpenAlarmsEvent(t=0, bed="Bed 1", ids=("kept",)))
    pager.advance(61)
    assert pager.story() == [("kept", "escalated")]


@given(st.lists(st.tuples(st.sampled_from(["ring", "pause", "answer", "restart"]), st.integers(1, 90)), max_size=12))
def test_a_tier_is_called_once_for_each_stretch_that_rings_long_enough_whatever_pauses_and_restarts(steps):
    pager = Pager(after_s=59.25)
    ringing_since_s = None
    expected = 0
    for number, (step, seconds) in enumerate(steps):
        if step == "ring" and ringing_since_s is None:
            pager.alarm("C4", "escalated", repeat=number or None)
            ringing_since_s = pager.elapsed_s()
        elif step in ("pause", "answer"):
            pager.alarm("C4", "acknowledged", paused=step == "pause")
            ringing_since_s = None
        before_s = pager.elapsed_s()
        if step == "restart":
            pager.restart(down_s=seconds - 1)
        pager.advance(before_s + seconds - pager.elapsed_s())
        if ringing_since_s is not None:
            expected += before_s - ringing_since_s < 60 <= pager.elapsed_s() - ringing_since_s
        assert [message.urgent for message in pager.received] == [True] * expected


STEPS = st.lists(
    st.tuples(st.sampled_from(["ring", "clear", "down", "up", "restart"]), st.integers(0, 3), st.integers(0, 40))
)


@given(STEPS)
def test_whatever_fails_each_alarm_arrives_once_and_before_its_clearing(steps):
    pager = Pager()
    pager.alarm("refused", "escalated")
    up = True
    pager.refuses_content = True
    pager.accepts = lambda message: up and "refused" not in ids(message)
    pager.advance(1)
    ringing = {}
    for number, (step, lead, quarters) in enumerate(steps):
        if step == "ring" and lead not in ringing:
            ringing[lead] = f"alarm {number}"
            pager.alarm(ringing[lead], "escalated")
        elif step == "clear" and lead in ringing:
            pager.alarm(ringing.pop(lead), "cleared")
        elif step in ("up", "down"):
            up = step == "up"
        elif step == "restart":
            pager.restart()
        pager.advance(quarters / 4)
    up = True
    pager.advance(300)
    published = [(event.id, event.state) for event in pager.events[1:] if event.type == "alarm"]
    assert sorted(pager.story(), key=lambda told: told[0]) == sorted(published, key=lambda told: told[0])
