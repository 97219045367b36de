from datetime import timedelta
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.core.alarms import AlarmRules
from hypnowatch.core.journal import Journal
from hypnowatch.live.bus import EventBus
from hypnowatch.notify.record import alarm_record
from hypnowatch.sources import clocks
from hypnowatch.station import protocol
from hypnowatch.station.roster import Roster
from hypnowatch.station.snapshot import Snapshot
from tests.support.signals import monitor_events, sleeper, span


@pytest.mark.parametrize(("caught_up", "kinds"), [(False, []), (True, ["machine_silent"])])
def test_a_machine_is_not_called_silent_while_the_station_rebuilds_its_view(caught_up, kinds):
    roster = Roster(bus := EventBus(), AlarmRules())
    roster.take_roll("a", protocol.Heartbeat(name="a", beds=[]), kept_as=1)
    roster.machines["a"].heard_s -= 60
    roster.judge(None, caught_up=caught_up)
    assert [alarm.kind for alarm in bus.station_alarms()] == kinds


def restarted(roster):
    view = Snapshot(stream_created=None, stream_seq=1, machines=roster.saved())
    new = Roster(bus := EventBus(most_entries=2), AlarmRules())
    assert new.restore(Snapshot.model_validate(protocol.unpacked(protocol.packed(view))).machines)
    return new, bus


@cache
def a_night():
    """With an alarm that rings and clears, and a silent one that stays open."""
    samples = sleeper(150)
    samples[span(10, 50), 1] = 0
    samples[span(140, 150), 2] = 0
    return Journal(bed="Bed 1", night="night").stamp(monitor_events(samples), clocks.now())


@given(st.data())
def test_a_saved_view_and_the_rest_of_the_stream_give_what_the_whole_stream_does(data):
    events = a_night()
    saved_at = data.draw(st.integers(1, len(events)))
    whole = Roster(whole_bus := EventBus(), AlarmRules())
    cut = Roster(EventBus(most_entries=2), AlarmRules())
    for event in events:
        whole.take_event("id", "east", event)
    for event in events[:saved_at]:
        cut.take_event("id", "east", event)
    cut, bus = restarted(cut)
    for event in events[data.draw(st.integers(0, saved_at)) :]:
        cut.take_event("id", "east", event)
    log, expected = bus.log("Bed 1 @ east"), whole_bus.log("Bed 1 @ east")
    assert (log.state, log.runs) == (expected.state, expected.runs)
    assert len(log.entries) <= 2
    needed = [
        event for event in alarm_record(expected) if event.priority == "high" or event.id in log.state.open_alarms
    ]
    assert [event for event in alarm_record(log) if event in needed] == needed


def test_a_machine_that_has_been_gone_for_over_a_day_is_forgotten_at_a_restart():
    roster = Roster(EventBus(), AlarmRules())
    for name, hours in (("gone", 27), ("silent", 25)):
        roster.take_event(name, name, a_night()[0], at=clocks.now() - timedelta(hours=hours))
    assert list(restarted(roster)[0].beds) == ["Bed 1 @ silent"]


def test_a_view_is_not_restored_behind_the_back_of_a_listener():
    old = Roster(EventBus(), AlarmRules())
    old.take_event("id", "east", a_night()[0])
    roster = Roster(bus := EventBus(), AlarmRules())
    with bus.listening(lambda *_: None):
        assert not roster.restore(old.saved())
    assert (roster.beds, bus.beds()) == ({}, [])
