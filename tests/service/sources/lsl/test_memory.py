"""What a source has learnt lasts as long as the night: through a restart of the sender, and through one of ours."""

import numpy as np
import pytest

from hypnowatch.core.advice import without_advice
from hypnowatch.sources.lsl.discovery import visible_streams
from tests.support.lsl import Listener, Outlet, leads, standard
from tests.support.processes import until
from tests.support.signals import sleeper

HEADBAND = "Muse00:55:DA:B0:06:D6"
OTHER_HEADBAND = "Muse00:55:DA:B7:11:0A"
NOT_USED = "is not the one that this bed had"


def memory_after_hearing(outlet, samples=None, **settings):
    with Listener(outlet.name, **settings) as bed:
        return bed.hear(outlet, sleeper(1) if samples is None else samples).memory


def with_namesake(bed, own, source_id):
    namesake = Outlet(name=own.name, source_id=source_id)
    bed.hear_live(own, lambda: bed.said("never be used for this bed")).hear(own, sleeper(1))
    return namesake


@pytest.mark.parametrize("source_id", ["amp", "neighbour"], ids=["the same id", "another id"])
def test_an_ignored_namesake_is_still_ignored_after_our_restart(source_id):
    own = Outlet(source_id="amp")
    with Listener(own.name) as first:
        namesake = with_namesake(first.join(own), own, source_id)
    with Listener(own.name, memory=first.memory) as bed:
        bed.hear_live(own, lambda: True)
    own.close()
    with Listener(own.name, memory=first.memory) as bed:
        bed.says(NOT_USED)
        assert not namesake.connected
        bed.hear(Outlet(name=own.name, source_id="amp"), sleeper(1))
        assert not namesake.connected


def test_a_namesake_that_started_while_we_were_down_does_not_displace_our_own():
    own = Outlet()
    memory = memory_after_hearing(own)
    newcomer = Outlet(name=own.name)
    until(lambda: [info.name() for info in visible_streams()].count(own.name) == 2)
    with Listener(own.name, memory=memory) as bed:
        bed.hear_live(own, lambda: True)
        assert not newcomer.connected


def test_a_new_outlet_is_not_taken_when_it_could_be_either_of_two_identical_senders():
    own = Outlet(source_id="openbcigui", channels=[], count=4)
    with Listener(own.name) as bed:
        bed.join(own)
        neighbour = Outlet(name=own.name, source_id="openbcigui", channels=[], count=4)
        bed.hear_live(own, lambda: bed.said("never be used"), leads(10, 4))
        own.close()
        neighbour.close()
        either = Outlet(name=own.name, source_id="openbcigui", channels=[], count=4)
        bed.until(lambda: (bed.source.trouble or "").count("source_id 'openbcigui'") == 1)
        assert not either.connected


@pytest.mark.parametrize("we_restart", [False, True])
def test_another_headband_is_not_taken_for_the_sleepers(we_restart):
    own = Outlet(source_id=HEADBAND)
    with Listener(own.name) as first:
        first.hear(own, sleeper(1))
        own.close()
        other = Outlet(name=own.name, source_id=OTHER_HEADBAND)
        if we_restart:
            first.source.close()
        with Listener(own.name, memory=first.memory) if we_restart else first as bed:
            assert OTHER_HEADBAND in bed.says(NOT_USED)
            assert "lsl_source_id" not in without_advice(bed.source.trouble)
            bed.hear(Outlet(name=own.name, source_id=HEADBAND), sleeper(1))
            assert not other.connected


def test_the_next_sleeper_may_have_another_headband_and_is_then_bound_to_it():
    first = Outlet(source_id=HEADBAND)
    with Listener(first.name) as bed:
        bed.hear(first, sleeper(1))
        first.close()
        bed.source.forget()
        second = Outlet(name=first.name, source_id=OTHER_HEADBAND)
        bed.hear(second, sleeper(1))
        second.close()
        again = Outlet(name=first.name, source_id=HEADBAND)
        bed.says(NOT_USED)
        assert not again.connected


def test_a_setting_that_chooses_another_device_overrules_the_memory():
    own = Outlet(source_id=HEADBAND)
    memory = memory_after_hearing(own)
    spare = Outlet(name=own.name, source_id=OTHER_HEADBAND)
    with Listener(own.name, memory=memory, lsl_source_id=OTHER_HEADBAND) as bed:
        assert bed.hear(spare, sleeper(1)).received


@pytest.mark.parametrize("memory", [{}, {"mastoids": {}}, {"lsl": {"version": 2}}, {"lsl": {"main": 3}}])
def test_a_memory_that_is_not_ours_is_no_obstacle(memory):
    outlet = Outlet()
    with Listener(outlet.name, memory=memory) as bed:
        assert bed.hear(outlet, sleeper(1)).memory["lsl"]["main"]["sender"]["own"]["name"] == outlet.name


def test_a_dead_mastoid_is_not_taken_for_the_reference_after_our_restart():
    outlet = Outlet(standard("C3,C4,M1,M2"))
    memory = memory_after_hearing(outlet, leads(1, 4))
    with Listener(outlet.name, memory=memory) as bed:
        bed.hear_live(outlet, lambda: bed.alarms, leads(10, 4) * [1, 1, 0, 1])
    assert (bed.alarms, bed.said("all zeros")) == ([("flat", "M1")], [])


def test_an_extra_stream_that_is_away_at_our_restart_keeps_its_lead_and_its_alarm():
    eeg = Outlet(standard("C4-M1"), origin_s=1000)
    chin = Outlet(standard("Chin"), origin_s=1000)
    with Listener(eeg.name, lsl_extra=[chin.name]) as first:
        first.join(eeg, chin)
        chin.send(leads(3))
        first.hear(eeg, leads(2))
    chin.close()
    with Listener(eeg.name, lsl_extra=[chin.name], memory=first.memory) as bed:
        bed.hear_live(eeg, lambda: bed.alarms, leads(10))
        assert (bed.layout, bed.alarms) == (first.layout, [("flat", "Chin")])
        bed.source.forget()
        assert [channel.label for channel in bed.hear(eeg, leads(1)).layout.channels] == ["C4-M1"]


def test_the_memory_is_one_object_while_nothing_is_learnt():
    outlet = Outlet()
    with Listener(outlet.name) as bed:
        bed.hear(outlet, sleeper(20))
    assert len(bed.chunks) > 3
    assert len({id(chunk.source_memory) for chunk in bed.chunks}) == 1


def test_stamps_that_leap_in_a_real_time_stream_are_no_outage_and_its_pace_is_remembered():
    outlet = Outlet()
    with Listener(outlet.name) as bed:
        bed.hear_live(outlet, lambda: bed.chunks[-1].real_time)
        outlet.next_s += 3 * 3600
        bed.hear_live(outlet, lambda: bed.said("clock jumped"))
    # A busy computer can hold the test's own sender up, and that time does pass.
    assert np.sum(bed.gaps_s) < 60
    with Listener(outlet.name, memory=bed.memory) as later:
        assert later.hear_live(outlet, lambda: True).chunks[0].real_time
