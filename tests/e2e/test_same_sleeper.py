"""A night stays with its sleeper's device through a restart of the service, and the next night is free again."""

from tests.support.amplifier import Amplifier
from tests.support.processes import until

LABELS = ["C4", "M1", "M2"]


def alarms(service):
    return {(alarm["id"], alarm["channel"]) for alarm in service.bed()["alarms"] if alarm["kind"] == "flat"}


def test_a_restart_keeps_the_alarm_of_a_dead_mastoid_and_takes_no_other_headband_until_the_next_night(start):
    own = Amplifier(labels=LABELS, source_id="Muse00:55:DA:B0:06:D6")
    with own.running():
        service = start("serve", "--lsl", own.name)
        until(lambda: service.bed()["t"] > 1)
        own.flat = {"M1"}
        dead_mastoid = until(lambda: alarms(service))
        assert service.interrupt() == 0

        service = start("serve", "--lsl", own.name)
        until(lambda: {lead["label"]: lead["state"] for lead in service.bed()["channels"]}.get("M1") == "flat")
        assert alarms(service) == dead_mastoid
        assert service.interrupt() == 0
    own.close()

    other = Amplifier(own.name, labels=LABELS, source_id="Muse00:55:DA:B7:11:0A")
    with other.running():
        service = start("serve", "--lsl", own.name)
        until(lambda: "is not the one that this bed had" in (service.bed()["message"] or ""))
        assert not other.connected
        first_night = service.bed()["night"]
        service.act("next_night")
        until(lambda: service.bed()["state"] == "live")
        until(lambda: service.bed()["night"] != first_night)  # which is told only once its first event is stored
