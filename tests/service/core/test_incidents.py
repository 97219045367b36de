from hypnowatch.core.incidents import incidents_of
from tests.support.paging import START, Pager


def test_the_record_says_who_was_told_when_and_who_answered_after_how_long():
    pager = Pager()
    pager.alarm("C4", "raised")
    pager.alarm("C4", "acknowledged", priority="low", by="Bea")
    pager.advance(20)
    pager.alarm("C4", "escalated")
    pager.advance(10)
    pager.alarm("C4", "acknowledged", paused=True)
    pager.advance(600)
    pager.alarm("C4", "escalated", repeat=1)
    pager.advance(45)
    pager.alarm("C4", "acknowledged", by="Ann")
    (incident,) = incidents_of(pager.events)
    (delivery,) = incident.deliveries
    assert (delivery.notifier, (delivery.time - START).total_seconds()) == ("phone", 20.5)
    assert (incident.acknowledgement.by, incident.answered_after_s, incident.until_s) == ("Ann", 45, None)
