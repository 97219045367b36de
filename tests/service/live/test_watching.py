"""A bed is watched, or someone is told: the combinations of a night that could lose an alarm or tell a wrong story."""

import logging
import shutil

import pytest

from hypnowatch.core.monitor import Monitor
from hypnowatch.errors import InputError
from hypnowatch.live import night
from hypnowatch.store.reader import StoredNight
from hypnowatch_models.catalogue import WEIGHTS
from tests.support import data
from tests.support.simulated_bed import LEADS, DiskState, Link, SimulatedBed

C4 = "C4-M1"


@pytest.fixture
def open_bed(tmp_path):
    beds = []

    def open_(**settings):
        beds.append(SimulatedBed(tmp_path, **settings))
        return beds[-1]

    yield open_
    beds[-1].crash()


@pytest.fixture
def bed(open_bed):
    bed = open_bed()
    bed.advance(30)
    return bed


def flat_until_it_rings(bed, kind="flat"):
    bed.amplifier.faults[C4] = kind
    bed.advance(28)
    assert bed.ringing == [C4]
    return bed.alarms[0]


def lose_signal(bed):
    bed.amplifier.link = Link.SILENT
    bed.advance(24)
    assert "signal_lost" in bed.ringing
    return bed.alarms[-1]


def rings(bed):
    return [alarm for alarm in bed.published("alarm") if alarm.state == "escalated" and not alarm.repeat]


def states_of(bed, alarm):
    return [event.state for event in bed.published("alarm") if event.id == alarm.id]


def bring_the_turn_near(bed, in_s):
    """Stands for the hours of a night, which would take long to simulate."""
    bed.bed._nights._turn_at_s = bed.clock.t + in_s


# Pauses


def test_a_pause_that_ends_while_a_loose_lead_touches_still_ends(bed):
    flat_until_it_rings(bed)
    bed.act("pause", duration_s=61)
    assert [(alarm.state, alarm.paused) for alarm in bed.alarms] == [("acknowledged", True)]
    bed.advance(60)
    bed.amplifier.faults.clear()
    bed.advance(2, slice_s=0.5)
    bed.amplifier.faults[C4] = "flat"
    bed.advance(2)
    assert bed.ringing == [C4]


@pytest.mark.parametrize("link", [Link.SENDING, Link.SILENT])
def test_a_pause_that_ends_while_the_service_is_down_still_ends(bed, link):
    alarm = flat_until_it_rings(bed)
    bed.act("pause", duration_s=60)
    bed.amplifier.link = link
    bed.restart(down_s=120)
    bed.advance(2)
    assert (alarm.id, "escalated") in [(a.id, a.state) for a in bed.alarms]


@pytest.mark.parametrize("acknowledged_first", [True, False])
def test_the_end_of_a_pause_does_not_undo_an_acknowledgement(bed, acknowledged_first):
    flat_until_it_rings(bed)
    steps = [bed.acknowledge, lambda: bed.act("pause", duration_s=30)]
    for step in steps if acknowledged_first else reversed(steps):
        step()
    bed.restart()
    bed.advance(60)
    assert [(alarm.state, alarm.paused, alarm.by) for alarm in bed.alarms] == [("acknowledged", False, "night staff")]


# Layouts and restarts


def test_a_lead_mended_while_the_sender_restarts_with_more_channels_clears_and_can_ring_again(bed):
    flat_until_it_rings(bed)
    bed.acknowledge()
    bed.amplifier.faults.clear()
    bed.amplifier.leads = LEADS
    bed.advance(24)
    assert bed.alarms == []
    flat_until_it_rings(bed)


def test_a_stream_that_starts_as_zeros_leaves_no_alarm_behind(open_bed):
    bed = open_bed()
    bed.amplifier.faults = dict.fromkeys(LEADS, "flat")
    bed.advance(4)
    bed.amplifier.faults.clear()
    bed.amplifier.leads = LEADS
    bed.advance(24)
    assert (bed.alarms, rings(bed)) == ([], [])


@pytest.mark.parametrize("change", ["restart", "layout"])
def test_a_fault_that_is_slow_to_recognise_stays_one_alarm(bed, change):
    alarm = flat_until_it_rings(bed, "noise")
    if change == "restart":
        bed.restart()
    else:
        bed.amplifier.leads = LEADS
    bed.advance(240)
    assert [a.id for a in bed.alarms] == [alarm.id]
    assert "cleared" not in states_of(bed, alarm)


@pytest.mark.parametrize("trouble", [DiskState.FULL, DiskState.HUNG])
def test_events_sent_on_a_failing_disk_are_neither_forgotten_nor_renumbered(bed, trouble):
    bed.disk.state = trouble
    bed.amplifier.faults[C4] = "flat"
    bed.advance(60)
    bed.acknowledge()
    bed.advance(4)
    bed.disk.state = DiskState.WORKING
    bed.restart()
    bed.advance(40)
    ((_, stored),) = bed.stored()
    assert stored == bed.events
    assert [event.seq for event in stored] == list(range(1, len(stored) + 1))
    assert [event.epoch for event in bed.published("stage")] == [0, 1, 2, 3]
    assert [(alarm.channel, alarm.state) for alarm in bed.alarms] == [(C4, "acknowledged")]


def test_after_a_reboot_on_a_failing_disk_seq_leaps_and_subscribers_are_told_what_is_open(bed):
    bed.disk.state = DiskState.FULL
    bed.amplifier.faults[C4] = "flat"
    bed.advance(30)
    forgotten = {alarm.id for alarm in bed.alarms}
    bed.disk.state = DiskState.WORKING
    bed.restart(down_s=60, reboot=True)
    bed.advance(30)
    numbers = [event.seq for event in bed.events]
    assert numbers == sorted(set(numbers))
    assert [event.ids for event in bed.published("open_alarms")] == [()]
    assert bed.ringing == [C4]
    assert bed.alarms[0].id not in forgotten


@pytest.mark.parametrize("restarts", [0, 1, 2])
def test_the_end_of_a_night_that_the_disk_has_not_taken_is_still_given_to_who_asks(bed, restarts):
    night_id = bed.status.night
    flat_until_it_rings(bed)
    bed.disk.state = DiskState.FULL
    bed.act("next_night")
    for _ in range(restarts):
        bed.restart()
    given = []
    while page := bed.past.page(night_id, given[-1] if given else 0):
        given += [entry.seq for entry in page]
    assert given == [event.seq for event in bed.events if event.night == night_id]


def test_a_stop_that_loses_samples_says_so_in_the_log_and_the_night(bed, caplog):
    bed.disk.state = DiskState.FULL
    bed.advance(40)
    bed.stop()
    assert "the last 40 s of signal are lost" in caplog.text
    bed.disk.state = DiskState.WORKING
    bed.start()
    bed.advance(4)
    assert any("40 s of signal are lost" in event.message for event in bed.stored()[0][1] if event.type == "notice")


def test_what_the_source_has_learnt_lasts_as_long_as_the_night(bed):
    bed.amplifier.memory = {"sender": "headband 1"}
    bed.advance(4)
    bed.restart()
    bed.advance(4)
    bed.amplifier.link = Link.RAISING
    bed.advance(1)
    assert bed.amplifier.opened_with[1:] == [{"sender": "headband 1"}] * 2
    bed.amplifier.link = Link.SILENT
    bed.advance(1)
    assert not bed.amplifier.forgotten
    bed.act("end_night")
    bed.advance(1)
    assert bed.amplifier.forgotten
    bed.restart()
    assert bed.amplifier.opened_with[-1] is None


# Duty and standby


@pytest.mark.parametrize("waited_s", [1, 3, 590])
def test_a_first_sample_that_comes_in_time_raises_no_alarm(open_bed, waited_s):
    bed = open_bed()
    bed.amplifier.link = Link.SILENT
    bed.advance(waited_s)
    bed.amplifier.link = Link.SENDING
    bed.advance(10)
    assert bed.status.state == "live"
    assert bed.published("alarm") == []


@pytest.mark.parametrize(("expect_signal_s", "ringing"), [(600, ["signal_lost"]), (False, [])])
def test_a_bed_on_duty_that_never_gets_a_sample_rings(open_bed, expect_signal_s, ringing):
    bed = open_bed(alarms={"expect_signal_s": expect_signal_s})
    bed.amplifier.link = Link.SILENT
    bed.advance(596)
    assert (bed.alarms, bed.bed.overdue) == ([], False)
    bed.advance(8)
    assert (bed.ringing, bed.bed.overdue, bed.status.state) == (ringing, bool(ringing), "waiting")
    bed.restart()
    bed.advance(8)
    assert bed.ringing == ringing
    bed.amplifier.link = Link.SENDING
    bed.advance(8)
    assert bed.alarms == []
    assert bed.stored()[0][1] == bed.events
    assert len(list(bed.disk.path.rglob("*.sqlite"))) == 1


def test_next_night_does_not_silence_a_lost_signal(bed):
    alarm = lose_signal(bed)
    bed.act("next_night")
    bed.restart()
    bed.advance(8)
    assert [(a.id, a.state) for a in bed.alarms] == [(alarm.id, "escalated")]
    assert "cleared" not in states_of(bed, alarm)
    bed.acknowledge()


def test_next_night_after_an_answered_loss_waits_for_the_next_sleeper_and_then_rings(bed):
    lose_signal(bed)
    bed.acknowledge()
    bed.act("next_night")
    bed.advance(590, slice_s=10)
    assert bed.alarms == []
    bed.advance(12)
    assert bed.ringing == ["signal_lost"]


@pytest.mark.parametrize("answered", [True, False])
@pytest.mark.parametrize("while_down", [True, False])
def test_a_night_that_runs_out_goes_to_standby_only_if_someone_knew(open_bed, answered, while_down):
    bed = open_bed(nights={"new_after_s": 100})
    bed.advance(30)
    alarm = lose_signal(bed)
    if answered:
        bed.acknowledge()
    if while_down:
        bed.restart(down_s=100)
    bed.advance(100)
    bed.restart()
    bed.advance(4)
    assert bed.status.standby == answered
    assert [(a.id, a.state) for a in bed.alarms] == ([] if answered else [(alarm.id, "escalated")])
    bed.amplifier.link = Link.SENDING
    bed.advance(8)
    assert (bed.status.state, bed.status.standby, bed.alarms) == ("live", False, [])


def test_a_restart_with_a_ruined_night_and_no_amplifier_rings(bed):
    path = bed.bed.night.spool.writer.path
    bed.crash()
    path.write_bytes(bytes(path.stat().st_size))
    bed.amplifier.link = Link.SILENT
    bed.start()
    bed.advance(610, slice_s=10)
    assert bed.ringing == ["signal_lost"]


@pytest.mark.parametrize("afterwards", ["nothing", "a reboot", "the file is taken away"])
def test_standby_lasts_across_restarts_and_wakes_nobody(bed, afterwards):
    flat_until_it_rings(bed)
    bed.act("end_night")
    bed.amplifier.link = Link.SILENT
    bed.advance(4)
    if afterwards == "the file is taken away":
        bed.bed.night.spool.writer.path.unlink()
    bed.restart(reboot=afterwards == "a reboot")
    bed.advance(3 * 3600, slice_s=600)
    assert (bed.status.standby, bed.status.state, bed.alarms, len(rings(bed))) == (True, "waiting", [], 1)
    bed.restart()
    bed.amplifier.link = Link.SENDING
    bed.advance(4)
    assert (bed.status.standby, bed.status.state) == (False, "live")


def test_an_empty_bed_can_be_put_in_standby_and_back_on_duty(open_bed):
    bed = open_bed(alarms={"expect_signal_s": 10})
    bed.amplifier.link = Link.SILENT
    bed.advance(12)
    bed.act("end_night")
    bed.restart()
    bed.advance(60)
    assert (bed.status.standby, bed.alarms, bed.disk.summaries()) == (True, [], [])
    bed.act("next_night")
    bed.restart()
    bed.advance(12)
    assert (bed.status.standby, bed.ringing) == (False, ["signal_lost"])


def test_what_staff_add_after_end_night_belongs_to_the_night_that_ended(bed):
    bed.act("end_night")
    bed.advance(20)
    bed.act("note", text="Slept badly")
    with pytest.raises(InputError, match="Start the next night first"):
        bed.act("lights", state="off")
    assert (bed.status.ended, bed.status.standby) == (True, True)
    bed.act("next_night")
    bed.advance(4)
    notes = [[(e.text, e.t) for e in events if e.type == "note"] for _, events in bed.stored()]
    assert notes == [[("Slept badly", 50)], []]


def test_what_happens_during_a_loss_of_signal_gets_its_true_time(bed):
    bed.amplifier.link = Link.SILENT
    bed.advance(100)
    bed.act("note", text="Cable found on the floor")
    bed.advance(20)
    bed.act("lights", state="on")
    bed.amplifier.notify("The stream is back.")
    bed.advance(1)
    assert [bed.published(kind)[-1].t for kind in ("note", "lights", "notice")] == [130, 150, 150]


# Staging


@pytest.mark.parametrize(
    ("lost_share", "fault", "reason"), [(0.36, None, "lost"), (0.97, None, "lost"), (0, "sine", "wave")]
)
def test_a_bed_that_stages_nothing_rings_once_within_six_minutes(bed, lost_share, fault, reason):
    bed.amplifier.lost_share = lost_share
    bed.amplifier.faults = dict.fromkeys(LEADS, fault)
    bed.advance(120)
    bed.restart()
    bed.advance(236)
    assert bed.ringing == ["not_staging"]
    assert reason in bed.alarms[0].message
    bed.amplifier.lost_share = 0
    bed.amplifier.faults.clear()
    bed.advance(180)
    assert (bed.alarms, len(rings(bed))) == ([], 1)


def test_a_restless_minute_raises_nothing(bed):
    bed.advance(15)
    bed.amplifier.faults = dict.fromkeys(LEADS, "sine")
    bed.advance(60)
    bed.amplifier.faults.clear()
    bed.advance(300)
    assert bed.published("alarm") == []


@pytest.mark.parametrize("cause", ["leads", "signal", "leads during a pause"])
def test_not_staging_does_not_ring_beside_an_alarm_that_explains_it(bed, cause):
    if cause == "signal":
        bed.amplifier.link = Link.SILENT
    else:
        bed.amplifier.faults = dict.fromkeys(LEADS, "flat")
    bed.act("pause", duration_s=500 if "pause" in cause else 0)
    bed.advance(600)
    bed.amplifier.link = Link.SENDING
    bed.amplifier.faults.clear()
    bed.advance(90)
    assert "not_staging" not in {alarm.kind for alarm in bed.published("alarm")}


@pytest.mark.parametrize("first_lead", ["unused", "flat"])
def test_one_answered_lead_does_not_explain_another_that_is_not_eeg(bed, first_lead):
    flat_until_it_rings(bed)
    bed.acknowledge()
    if first_lead == "unused":
        bed.act("lead", channel=C4, used=False)
    bed.amplifier.faults["O2-M1"] = "sine"
    bed.advance(360)
    assert bed.ringing == ["not_staging"]


# Failures of our own


def test_the_model_file_may_be_moved_while_nights_turn_and_the_service_restarts(open_bed, tmp_path):
    model = shutil.copy(WEIGHTS / "default.npz", tmp_path / "own.npz")
    bed = open_bed(bed={"stager": str(model)})
    bed.advance(4)
    model.unlink()
    bed.act("next_night")
    bed.advance(32)
    assert (bed.status.stage.stage != "unknown", len(bed.stored())) == (True, 2)
    bed.restart()
    bed.advance(300)
    assert bed.ringing == ["not_staging"]
    assert "the stager's file cannot be read" in bed.alarms[0].message


def test_a_next_night_that_cannot_be_built_rings_and_the_old_one_records_on(bed, monkeypatch):
    monkeypatch.setattr(night.Night, "__init__", lambda *_, **__: 1 / 0)
    bed.act("lights", state="on")
    monkeypatch.setattr(bed.bed._nights, "_is_time_to_turn", lambda: True)
    bed.advance(8)
    assert bed.ringing == ["stalled"]
    assert [blocks[-1].end_s for blocks, _ in bed.stored()] == [38]


def test_a_mistake_in_writing_rings_and_loses_nothing(bed):
    bed.disk.state = DiskState.RAISING
    bed.advance(8)
    assert bed.ringing == ["recording_stopped"]
    bed.disk.state = DiskState.WORKING
    bed.advance(12)
    assert (bed.alarms, sum(block.end_s - block.start_s for block in bed.stored()[0][0])) == ([], 50)


def test_names_that_are_not_utf_8_are_recorded(bed):
    name = b"r\xe9veil.csv".decode(errors="surrogateescape")
    bed.amplifier.notify(f"Following {name}.")
    bed.advance(4)
    assert bed.alarms == []
    assert bed.stored()[0][1][-1].message == "Following r?veil.csv."


def test_samples_that_raise_whenever_they_are_restored_do_not_stop_the_bed(bed, monkeypatch, caplog):
    alarm = flat_until_it_rings(bed)
    with monkeypatch.context() as patch, caplog.at_level(logging.ERROR):
        patch.setattr(Monitor, "feed", lambda *_: 1 / 0)
        bed.restart()
    bed.advance(60)
    assert "ZeroDivisionError" in caplog.text
    assert ([a.id for a in bed.alarms], bed.status.state, len(bed.stored())) == ([alarm.id], "live", 1)


# The daily turn


def test_the_turn_waits_while_the_lights_are_off(open_bed):
    bed = open_bed()
    bed.amplifier.faults = dict.fromkeys(LEADS, "flat")
    bed.advance(4)
    bed.act("lights", state="off")
    bring_the_turn_near(bed, 10)
    bed.advance(60)
    assert len(bed.stored()) == 1
    bed.act("lights", state="on")
    bed.advance(4)
    assert len(bed.stored()) == 2


def test_the_turn_waits_while_the_sleeper_sleeps_and_after_a_day_takes_the_sleeper_along(bed):
    bed.act("sleeper", code="A12")
    while bed.status.stage.stage == "W":
        bed.advance(30)
    bring_the_turn_near(bed, 0)
    bed.advance(60)
    assert len(bed.stored()) == 1
    bring_the_turn_near(bed, -86_400)
    bed.advance(32)
    assert (len(bed.stored()), bed.status.sleeper) == (2, "A12")


def test_the_turn_keeps_alarms_and_the_pause_and_watches_unused_leads_again(open_bed):
    bed = open_bed()
    bed.amplifier.faults = dict.fromkeys(LEADS, "flat")
    bed.advance(1)
    bed.act("lead", channel="O2-M1", used=False)
    bed.advance(24)
    (alarm,) = bed.alarms
    bed.act("pause", duration_s=60)
    bring_the_turn_near(bed, 0)
    bed.advance(40)
    assert (len(bed.stored()), bed.ringing, bed.status.paused_s) == (2, [], 20)
    bed.advance(24)
    assert sorted(bed.ringing) == [C4, "O2-M1"]
    assert "cleared" not in states_of(bed, alarm)


# Crying wolf


@pytest.mark.parametrize(("off_s", "on_s", "most_rings"), [(40, 20, 2), (24, 56, 2), (32, 148, 3)])
def test_an_answered_lead_that_comes_and_goes_stops_ringing(bed, off_s, on_s, most_rings):
    for _ in range(8):
        bed.amplifier.faults[C4] = "flat"
        bed.advance(off_s)
        bed.acknowledge()
        bed.amplifier.faults.clear()
        bed.advance(on_s)
    assert 1 <= len(rings(bed)) <= most_rings
    bed.advance(600)
    assert bed.alarms == []


# Nights of version 0.1


def test_a_night_that_the_first_release_left_in_a_pause_goes_on_and_rings_after_it(open_bed):
    fixture = data.ROOT / "tests/fixtures/night-format-1-paused.sqlite"
    with StoredNight(fixture) as stored:
        header, earlier = stored.header, list(stored.events())
    bed = open_bed()
    bed.crash()
    shutil.copy(fixture, bed.disk.prepare("nights") / f"evening_{header.id}.sqlite")
    bed.clock.t += (header.started - bed.clock.now()).total_seconds() + 10
    bed.amplifier.faults[C4] = "flat"
    bed.start()
    bed.advance(580)
    assert bed.ringing == []
    bed.advance(20)
    assert [(alarm.id, alarm.state) for alarm in bed.alarms] == [(earlier[-1].id, "escalated")]
    ((_, events),) = bed.stored()
    assert events[: len(earlier)] == earlier
    assert [event.seq for event in events] == list(range(1, len(events) + 1))


@pytest.mark.parametrize(("sync_every_s", "expected"), [(0, "SSSSSSSSSS"), (4, "S---S-S---")])
def test_samples_are_forced_to_the_disk_as_often_as_asked_and_events_always(
    open_bed, monkeypatch, sync_every_s, expected
):
    bed = open_bed()
    bed.advance(1)
    bed.bed.recorder.sync_every_s = sync_every_s
    bed.act("note", text="begin")
    writer, syncs = bed.bed.night.spool.writer, ["S"]
    write = writer.write
    monkeypatch.setattr(writer, "write", lambda *args, sync: syncs.append("-S"[sync]) or write(*args, sync=sync))
    bed.advance(5, slice_s=1)
    bed.act("note", text="again")
    bed.advance(3, slice_s=1)
    assert "".join(syncs) == expected
