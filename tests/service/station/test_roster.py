import pytest

from hypnowatch.core.alarms import AlarmRules
from hypnowatch.live.bus import EventBus
from hypnowatch.station import protocol
from hypnowatch.station.roster import Roster


@pytest.mark.parametrize(("caught_up", "kinds"), [(False, []), (True, ["machine_silent"])])
def test_a_machine_is_not_called_silent_while_the_station_rebuilds_its_view(caught_up, kinds):
    roster = Roster(bus := EventBus(), AlarmRules())
    roster.take_roll("a", protocol.Heartbeat(name="a", beds=[]), kept_as=1)
    roster.machines["a"].heard_s -= 60
    roster.judge(None, caught_up=caught_up)
    assert [alarm.kind for alarm in bus.station_alarms()] == kinds
