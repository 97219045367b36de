import errno
import shutil
import sqlite3
import stat
import threading
import time
from datetime import datetime, timedelta
from datetime import time as time_of_day
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hypnowatch.config.loading import Config
from hypnowatch.core.alarms import Health
from hypnowatch.core.history import clock_time
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.live.clock import Clock
from hypnowatch.live.continuity import Continuity
from hypnowatch.live.vitals import Vitals
from hypnowatch.live.ward import Ward
from hypnowatch.sources import clocks
from hypnowatch.store.format import Block
from hypnowatch.store.writer import NightWriter
from tests.support.bedside import Bedside
from tests.support.processes import until
from tests.support.signals import LAYOUT, RATE_HZ, layout_of, monitor_events, of_type, sleeper, span
from tests.support.simulated_bed import SimulatedClock


@pytest.fixture
def later(monkeypatch):
    """Moves the bed's steady clock on."""
    real, ahead = clocks.elapsed_s, []
    monkeypatch.setattr(clocks, "elapsed_s", lambda: real() + sum(ahead))
    monkeypatch.setattr(Clock, "running_s", lambda _: time.monotonic() + sum(ahead))
    return lambda **amount: ahead.append(timedelta(**amount).total_seconds())


@pytest.fixture
def bedside(tmp_path, later):
    bedside = Bedside(tmp_path)
    yield bedside
    bedside.stop()


def recorded(folder, night):
    with folder.open(night) as stored:
        return list(stored.blocks()), list(stored.events())


def test_samples_are_stored_exactly_with_their_gaps_and_for_the_owner_alone(bedside):
    samples = sleeper(70)
    samples[100, :3] = np.nan, np.inf, 1e300
    bedside.feed(samples[span(0, 40)])
    bedside.feed(samples[span(40, 70)].astype(np.float32).astype(float), gap_s=5)
    published = bedside.events()
    assert {stat.S_IMODE(path.stat().st_mode) for path in bedside.folder.path.glob("nights/*")} == {0o600}
    (night,) = bedside.stop()
    blocks, events = recorded(bedside.folder, night)
    assert [(block.start_s, block.end_s) for block in blocks] == [(0, 40), (45, 75)]
    np.testing.assert_array_equal(blocks[0].samples, samples[span(0, 40)])
    np.testing.assert_array_equal(blocks[1].samples, samples[span(40, 70)].astype(np.float32))
    assert events == published
    assert len(list(bedside.folder.path.glob("nights/*"))) == 1


def test_a_restart_continues_the_night_as_if_nothing_had_happened(tmp_path, monkeypatch):
    monkeypatch.setattr(Continuity, "_gap_since", lambda *_: 0.0)
    samples = sleeper(600)
    samples[span(370, 450), 2] = 0
    first = Bedside(tmp_path, bed={"clean": "none"})
    first.feed(samples[span(0, 400)])
    first.stop()
    second = Bedside(tmp_path, bed={"clean": "none"})
    assert [alarm.state for alarm in second.bed.status().alarms] == ["escalated"]
    second.feed(samples[span(400, 600)])
    (night,) = second.stop()
    events = recorded(second.folder, night)[1]
    assert [event.seq for event in events] == list(range(1, len(events) + 1))
    assert [(alarm.id, alarm.state) for alarm in of_type(events, "alarm")] == [
        (f"{night}-1", state) for state in ("raised", "escalated", "cleared")
    ]
    unbroken = of_type(monitor_events(samples, processing=second.bed.config), "stage")
    for ours, expected in zip(of_type(events, "stage"), unbroken, strict=True):
        assert ours.probabilities == pytest.approx(expected.probabilities, abs=0.02)


def test_a_pause_outlasts_a_restart_and_always_ends(tmp_path, later):
    first, flat = Bedside(tmp_path), sleeper(60) * [1, 0, 1, 1, 1, 1]
    first.feed(flat[span(0, 1)])
    first.act("pause", duration_s=600)
    first.stop()
    second = Bedside(tmp_path)
    second.feed(flat)
    assert [alarm for alarm in second.events("alarm") if alarm.channel] == []
    later(minutes=10)
    second.feed(flat[span(0, 1)])
    assert [alarm.state for alarm in second.events("alarm") if alarm.channel] == ["escalated"]
    assert second.bed.status().paused_s == 0
    second.stop()


def test_after_staff_end_a_night_nothing_rings_until_the_next(bedside):
    bedside.feed(sleeper(30) * [1, 0, 1, 1, 1, 1])
    bedside.act("end_night", by="night staff")
    bedside.feed(np.zeros((60 * RATE_HZ, 6)))
    until(lambda: bedside.bed.status().ended)
    status = bedside.bed.status()
    assert (status.state, status.alarms, "The night has ended" in status.message) == ("waiting", [], True)
    bedside.act("next_night")
    bedside.feed(sleeper(30))
    assert [(e.state, e.by) for e in bedside.events("night")] == [
        ("started", None),
        ("ended", "night staff"),
        ("started", None),
    ]
    assert bedside.events()[-1].epoch == 0
    assert len(bedside.stop()) == 2


@pytest.mark.parametrize("amplifier_stays_on", [True, False])
def test_a_night_that_staff_forgot_to_start_is_recorded_all_the_same(bedside, later, amplifier_stays_on):
    bedside.feed(sleeper(1))
    bedside.act("end_night")
    for _ in range(150):
        later(seconds=50)
        bedside.feed(sleeper(0.1)) if amplifier_stays_on else bedside.bed.take(None)
    bedside.feed(sleeper(1))
    assert len(bedside.stop()) == 2


def test_a_long_absence_ends_the_night(bedside, later):
    bedside.feed(sleeper(30))
    for _ in range(3):
        later(hours=0.7)
        bedside.bed.take(None)
    bedside.feed(sleeper(30), gap_s=2.1 * 3600)
    assert [event.state for event in bedside.events("night")] == ["started", "ended", "started"]
    assert [event.epoch for event in bedside.events("stage")] == [0, 0]
    assert bedside.events("alarm")[-1].state == "cleared"


def test_an_unattended_bed_turns_over_once_a_day_and_loses_no_sample(tmp_path, later):
    turn = (clocks.now() + timedelta(hours=5)).time()
    bedside, samples = Bedside(tmp_path, nights={"new_at": turn}), sleeper(8)
    for second in np.split(samples, 8):
        bedside.feed(second)
        later(hours=1)
    nights = [recorded(bedside.folder, night)[0] for night in bedside.stop()]
    assert [blocks[-1].end_s for blocks in nights] == [5, 3]
    np.testing.assert_array_equal(np.vstack([block.samples for blocks in nights for block in blocks]), samples)


@pytest.mark.parametrize("hours", [-30, 30])
def test_setting_the_wall_clock_leaves_the_time_axis_alone(bedside, monkeypatch, hours):
    bedside.feed(sleeper(45))
    real = clocks.now
    monkeypatch.setattr(clocks, "now", lambda: real() + timedelta(hours=hours))
    bedside.feed(sleeper(45))
    assert [(event.epoch, event.t) for event in bedside.events("stage")] == [(0, 30), (1, 60), (2, 90)]
    assert len(bedside.stop()) == 1


def test_daylight_saving_is_followed(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        evening = datetime.fromisoformat("2026-10-24T23:00+02:00")
        noon, morning = clocks.next_occurrence(time_of_day(12), evening), clock_time(evening, 8 * 3600)
    time.tzset()
    assert (noon - evening, morning.isoformat()) == (timedelta(hours=14), "2026-10-25T06:00:00+01:00")


@pytest.mark.parametrize(("reported_s", "gaps_s"), [([0, 0], [600, 0]), ([600, 0], [600, 0]), ([0, 601], [600, 1])])
def test_a_suspension_is_one_gap_whether_or_not_the_sender_noticed(reported_s, gaps_s):
    clock = SimulatedClock()
    continuity = Continuity(clock)
    clock.elapsed_s = lambda: clock.t + 600
    assert [continuity.add_missed_gap(Chunk(LAYOUT, sleeper(1), gap_s)).gap_s for gap_s in reported_s] == gaps_s


@pytest.mark.parametrize(("real_time", "gap_s"), [(True, 2), (False, 3000)])
def test_stamps_that_leap_across_a_restart_are_believed_only_of_a_replay(real_time, gap_s):
    clock = SimulatedClock()
    continuity = Continuity(clock)
    continuity.restarted_after(Block(LAYOUT, 0, sleeper(1), arrived=clock.unix_s(), stamp_s=10.0))
    clock.t += 3
    assert continuity.add_missed_gap(Chunk(LAYOUT, sleeper(1), stamp_s=3011.0, real_time=real_time)).gap_s == gap_s


def test_a_stream_that_returns_changed_is_neither_mixed_nor_lost(bedside):
    bedside.feed(sleeper(20))
    bedside.feed(sleeper(20)[::2, :1], layout_of(["Cz"], 128), gap_s=10)
    with bedside.folder.open(*bedside.stop()) as stored:
        assert [(part.layout.rate_hz, part.start_s, part.end_s) for part in stored.parts()] == [
            (256, 0, 20),
            (128, 30, 50),
        ]


@pytest.mark.parametrize("folder_is_removed", [False, True])
def test_two_services_cannot_record_one_bed(bedside, folder_is_removed):
    if folder_is_removed:
        shutil.rmtree(bedside.folder.path)
    with pytest.raises(InputError, match="Another hypnowatch is recording the bed 'Bed 1'"):
        Bedside(bedside.folder.path)


def test_a_read_only_disk_does_not_keep_a_bed_from_being_watched(tmp_path, monkeypatch):
    def refuse(path, *arguments, **options):
        if path.is_relative_to(tmp_path):
            raise OSError(errno.EROFS, "Read-only file system")
        return mkdir(path, *arguments, **options)

    mkdir = Path.mkdir
    monkeypatch.setattr(Path, "mkdir", refuse)
    bedside = Bedside(tmp_path / "data")
    bedside.feed(sleeper(30) * [1, 0, 1, 1, 1, 1])
    until(lambda: bedside.bed.recorder.failure == "Read-only file system")
    bedside.bed.supervise(0.25, disk_space=Health.GOOD)
    assert [a.kind for a in bedside.events("alarm") if a.state == "escalated"] == ["flat", "recording_stopped"]
    bedside.stop()


def test_a_mount_that_hangs_does_not_hold_up_the_supervisor(tmp_path, monkeypatch):
    mount_is_back = threading.Event()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: mount_is_back.wait() and SimpleNamespace(free=0))
    ward = Ward(
        Config(data_dir=tmp_path, beds=[{"csv": str(tmp_path / "absent.csv")}], alarms={"expect_signal_s": 0.1})
    )
    ward.start(lambda: False)
    try:
        (bed,) = ward.beds.values()
        until(lambda: bed.overdue and ward.running)
        assert (ward.healthy, ward.free_bytes()) == (False, None)
        monkeypatch.setattr(bed.vitals, "failed_within", lambda _: True)
        until(lambda: "stalled" in [alarm.kind for alarm in bed.status().alarms])
    finally:
        mount_is_back.set()
        ward.stop()


def test_a_disk_that_hangs_holds_up_neither_the_bed_nor_for_long_its_alarms(bedside):
    bedside.feed(sleeper(1))
    bedside.events()
    other = sqlite3.connect(bedside.bed.night.spool.writer.path, isolation_level=None)
    other.execute("BEGIN IMMEDIATE")
    bedside.feed(sleeper(2) * [1, 0, 1, 1, 1, 1])
    assert bedside.bed.status().alarms == []
    until(lambda: bedside.bed.supervise(0.02, disk_space=Health.GOOD) or bedside.bed.status().alarms)
    other.close()
    blocks, events = recorded(bedside.folder, *bedside.stop())
    assert (blocks[-1].end_s, of_type(events, "alarm")[0].kind) == (3, "flat")


def test_a_removed_file_is_noticed_and_recording_goes_on_in_another(bedside):
    bedside.feed(sleeper(1))
    bedside.events()
    bedside.bed.night.spool.writer.path.unlink()
    bedside.feed(sleeper(1))
    until(lambda: bedside.bed.recorder.failure == "the night's file was removed")
    bedside.feed(sleeper(5))
    until(lambda: bedside.bed.recorder.failure is None)
    assert recorded(bedside.folder, *bedside.stop())[0][-1].end_s == 5


def test_a_write_that_is_tried_twice_repeats_nothing(bedside):
    bedside.feed(sleeper(30))
    (night,) = bedside.stop()
    blocks, events = recorded(bedside.folder, night)
    writer = NightWriter(bedside.bed.night.spool.writer.path)
    writer.write(blocks, events)
    writer.close()
    assert [len(rows) for rows in recorded(bedside.folder, night)] == [len(blocks), len(events)]


def test_a_failure_in_processing_is_urgent_and_loses_no_sample(bedside, monkeypatch):
    bedside.feed(sleeper(40))
    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "_run_ticks", lambda *_: 1 / 0)
        bedside.feed(sleeper(5))
        bedside.bed.supervise(0.25, disk_space=Health.GOOD)
        assert bedside.bed.status().state == "lost"
    bedside.feed(sleeper(45))
    assert [(a.state, a.channel) for a in bedside.events("alarm") if a.kind == "stalled"] == [
        ("raised", None),
        ("escalated", None),
    ]
    assert [(event.epoch, event.t) for event in bedside.events("stage")] == [(0, 30), (1, 60), (2, 90)]
    assert sum(len(block.samples) for block in recorded(bedside.folder, *bedside.stop())[0]) == 90 * RATE_HZ


def test_a_thread_that_stands_still_is_an_urgent_alarm_that_no_pause_silences(bedside):
    bedside.feed(sleeper(1))
    bedside.act("pause", duration_s=600)
    bedside.bed.vitals.looped_at_s -= 6
    bedside.bed.supervise(0.25, disk_space=Health.GOOD)
    assert [(alarm.kind, alarm.priority) for alarm in bedside.events("alarm")][-1] == ("stalled", "high")


@pytest.mark.parametrize(("chunk_s", "every_s", "lagging"), [(0.1, 0.1, False), (4, 0.01, False), (4, 4.5, True)])
def test_lag_is_told_from_a_fast_replay(chunk_s, every_s, lagging):
    now_s = [1.0]
    vitals = Vitals(lambda: now_s[0])
    for _ in range(1000):
        now_s[0] += every_s
        vitals.note(samples=1, signal_s=chunk_s)
    assert (vitals.lag_s > 3) == lagging


def test_an_experiment_is_told_once_when_its_stage_has_lasted(tmp_path):
    bedside = Bedside(tmp_path, bed={"stage_alert": {"stage": "N3", "after_s": 90}})
    bedside.feed(sleeper(900))
    first_n3 = next(event for event in bedside.events("stage") if event.stage == "N3")
    assert [(alert.stage, alert.t) for alert in bedside.events("stage_alert")] == [("N3", first_n3.t + 60)]
    bedside.stop()


@pytest.mark.parametrize("damage", ["cut short", "a hole", "flipped bits", "no start"])
def test_a_damaged_night_yields_what_is_left_and_does_not_stop_the_next(tmp_path, damage):
    first, samples = Bedside(tmp_path), sleeper(300)
    for piece in np.split(samples, 60):
        first.feed(piece)
    (night,) = first.stop()
    path = first.bed.night.spool.writer.path
    content = bytearray(path.read_bytes())
    middle = len(content) // 2
    if damage == "cut short":
        del content[middle:]
    elif damage == "flipped bits":
        content[middle + 100] ^= 0xFF
    else:
        at = middle if damage == "a hole" else 0
        content[at : at + 200_000] = bytes(200_000)
    path.write_bytes(content)

    if damage == "no start":
        assert "Restore it from a copy" in first.folder.summaries()[0].damage
    else:
        with first.folder.open(night) as stored:
            blocks = list(stored.blocks())
            assert stored.damaged
        assert sum(len(block.samples) for block in blocks) >= len(samples) * 0.4
        assert (blocks[-1].stop == len(samples)) == (damage != "cut short")
        assert all(np.array_equal(block.samples, samples[block.start : block.stop]) for block in blocks)
    second = Bedside(tmp_path)
    second.feed(sleeper(60))
    assert second.events("stage")[-1].stage != "unknown"
    assert second.stop()[0] == night


def test_a_device_can_report_a_lead_as_off_without_sending_samples(bedside):
    bedside.feed(sleeper(1))
    bedside.feed(sleeper(0), leads_off=frozenset(["C4-M1"]))
    assert [(alarm.kind, alarm.channel) for alarm in bedside.events("alarm")] == [("floating", "C4-M1")]
