import json
from urllib.parse import parse_qs, urlsplit

from hypothesis import given
from hypothesis import strategies as st

from tests.support.paging import Pager

M1 = {"group": "g", "cause": "M1", "hint": "M1 has probably come off."}
USING_M1 = ("F4-M1", "C4-M1", "O2-M1")


def test_a_page_says_which_bed_what_is_wrong_what_to_do_and_since_when_and_links_to_the_bed():
    bed = "Bed #1 & 2"
    pager = Pager(public_url="https://lab.example/sleep")
    pager.skip(65)
    pager.alarm("C4", "raised", bed=bed, since=60)
    pager.advance(15)
    pager.alarm("C4", "escalated", bed=bed, since=60)
    pager.advance(1)
    (message,) = pager.received
    line, link = message.text().splitlines()
    assert message.title == f"URGENT: {bed}"
    assert line == "C4 is flat: check its electrode and its lead. Since 03:01:00."
    assert link.startswith("https://lab.example/sleep/#")
    assert parse_qs(urlsplit(link).fragment) == {"bed": [bed]}
    assert json.loads(message.json())["url"] == link


def test_a_clearing_says_what_is_well_again_and_a_withdrawal_does_not():
    pager = Pager()
    lost = {"kind": "signal_lost", "channel": None, "message": "No signal is arriving.", "since": 0}
    pager.alarm("lost", "escalated", **lost)
    pager.alarm("C4", "escalated")
    pager.advance(65)
    pager.alarm("C4", "cleared", withdrawn=True, message="The lead was marked as unused.")
    pager.alarm("lost", "cleared", until=60, **lost)
    pager.advance(1)
    assert pager.received[1].title == "Bed 1"
    assert pager.texts()[1].splitlines() == [
        "Resolved: the signal is back. The fault lasted from 03:00:00 to 03:01:00.",
        "No longer watched: C4. The lead was marked as unused.",
    ]


def test_a_late_page_says_how_the_alarm_stands_by_then():
    pager = Pager()
    pager.accepts = lambda message: False
    for lead in ("F4", "C4", "O2"):
        pager.alarm(lead, "escalated")
    pager.advance(180)
    pager.alarm("C4", "acknowledged", by="Ann")
    pager.alarm("O2", "cleared", until=180)
    pager.accepts = lambda message: True
    pager.advance(31)
    advice = "is flat: check its electrode and its lead."
    assert pager.texts() == [
        f"F4 {advice} Since 03:00:00. Nobody has acknowledged it for 3 min.",
        f"Acknowledged by Ann: C4 {advice} Since 03:00:00.\n"
        f"Missed alarm, from 03:00:00 to 03:03:00: O2 {advice} Resolved: O2 has a good signal again.",
    ]


def test_one_cause_is_one_line_in_one_page_and_one_clearing():
    pager = Pager()
    for lead in USING_M1:
        pager.alarm(lead, "escalated", **M1)
    pager.advance(60)
    for lead in USING_M1:
        pager.alarm(lead, "cleared", until=60, **M1 | {"hint": None})
        pager.advance(3)
    assert pager.texts() == [
        "M1 has probably come off. Since 03:00:00.",
        "Resolved: the leads that use M1 have a good signal again. The fault lasted from 03:00:00 to 03:01:00.",
    ]
    assert len(pager.story()) == 6


def test_a_cause_is_not_called_resolved_while_one_of_its_leads_is_still_bad():
    pager = Pager()
    for lead in USING_M1:
        pager.alarm(lead, "escalated", **M1)
    pager.advance(60)
    for lead in USING_M1[:2]:
        pager.alarm(lead, "cleared", until=60, **M1 | {"hint": None})
    pager.advance(11)
    assert pager.texts()[1].startswith("Partly resolved: 2 leads have a good signal again, but not O2-M1.")


def test_many_separate_faults_are_summarised_with_the_alarm_of_the_whole_bed_first():
    pager = Pager()
    for number in range(39):
        pager.alarm(f"E{number}", "escalated")
    pager.alarm("disk", "escalated", kind="recording_stopped", channel=None, message="Nothing is being recorded.")
    pager.advance(1)
    lines = pager.texts()[0].splitlines()
    assert lines[0].startswith("Nothing is being recorded.")
    assert lines[-1] == f"And 32 more: {', '.join(f'E{number}' for number in range(7, 39))}"


@given(st.lists(st.text(min_size=1, max_size=200), min_size=1, max_size=40, unique=True), st.integers(50, 1000))
def test_the_text_fits_any_limit_and_accounts_for_every_alarm(leads, most_characters):
    pager = Pager(public_url="https://lab.example")
    for lead in leads:
        pager.alarm(lead, "escalated")
    pager.advance(1)
    (message,) = pager.received
    text = message.text(most_characters)
    lines = text.removesuffix(f"\n{message.link}").split("\n")
    assert len(text) <= most_characters
    assert len(lines) == len(leads) or lines[-1].startswith(f"And {len(leads) - len(lines) + 1} more: ")
