from hypothesis import given
from hypothesis import strategies as st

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
    pager._elapsed_s += 1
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


STEPS = st.lists(st.tuples(st.sampled_from(["ring", "clear", "down", "up"]), st.integers(0, 3), st.integers(0, 40)))


@given(STEPS)
def test_whatever_fails_each_alarm_arrives_once_and_before_its_clearing(steps):
    pager = Pager()
    pager.alarm("refused", "escalated")
    up = True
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
        pager.advance(quarters / 4)
    up = True
    pager.advance(300)
    published = [(event.id, event.state) for event in pager.events[1:]]
    assert sorted(pager.story(), key=lambda told: told[0]) == sorted(published, key=lambda told: told[0])
