"""More beds than have threads of their own, each with a real LSL outlet."""

import sqlite3
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from hypnowatch.config.loading import Config
from hypnowatch.live import jobs
from hypnowatch.live.bed import Bed
from hypnowatch.live.vitals import STALLED_S
from hypnowatch.live.ward import MANY_BEDS, Ward
from hypnowatch.store.folder import DataFolder
from tests.support.amplifier import Amplifier
from tests.support.processes import first, until
from tests.support.signals import RATE_HZ, sleeper


@pytest.fixture
def amplifiers():
    amplifiers = [Amplifier() for _ in range(MANY_BEDS + 1)]
    yield amplifiers
    for amplifier in amplifiers:
        amplifier.close()


def test_every_sample_is_stored_and_staged_through_bursts_and_losses(start, amplifiers):
    service = start("serve", *(f"--lsl={amplifier.name}" for amplifier in amplifiers), "--lsl=absent")
    samples = sleeper(62)
    lossy = amplifiers[0]
    with service.events(types="stage") as events:
        for amplifier in amplifiers[1:]:
            amplifier.send(samples)
        for piece in np.split(samples, 4 * 62):
            lossy.send(piece[:-1] if lossy.sent > 5 * RATE_HZ else piece)
            lossy.sent += -lossy.sent % len(piece)
        staged = {first(events, epoch=1)["bed"] for _ in amplifiers}
    assert staged == {amplifier.name for amplifier in amplifiers}
    until(lambda: all(bed["t"] > 61.7 for bed in service.beds()[:-1]))
    until(lambda: all(bed["flow"]["samples"] == len(samples) for bed in service.beds()[1:-1]))
    assert service.beds()[0]["flow"]["gaps"] > 200
    assert "Waiting for the LSL stream 'absent'" in service.beds()[-1]["message"]
    assert service.interrupt() == 0
    folder = DataFolder(service.data_dir)
    for amplifier in amplifiers[1:]:
        with folder.open(*folder.ids(amplifier.name)) as night:
            np.testing.assert_array_equal(np.vstack([block.samples for block in night.blocks()]), samples)


def test_a_stuck_bed_and_a_locked_file_cost_no_other_bed_its_alarm_or_its_recording(tmp_path, amplifiers):
    ward = Ward(Config(data_dir=tmp_path, beds=[{"lsl": amplifier.name} for amplifier in amplifiers]))
    stuck, locked, good = list(ward.beds.values())[:3]

    def alarms(bed):
        return {alarm.kind for alarm in bed.status().alarms}

    with ExitStack() as stack:
        ward.start(lambda: False)
        stack.callback(ward.stop)
        for amplifier in amplifiers[:3]:
            stack.enter_context(amplifier.running())
        until(lambda: all(bed.status().state == "live" and bed.status().started for bed in (stuck, locked, good)))
        assert not any(thread.name.startswith(f"bed {good.name}") for thread in threading.enumerate())
        with closing(sqlite3.connect(locked.night.spool.writer.path, isolation_level=None)) as other, stuck.lock:
            other.execute("BEGIN IMMEDIATE")
            until(lambda: "stalled" in alarms(stuck) and "recording_stopped" in alarms(locked))
            amplifiers[2].flat = {"C4-M1"}
            until(lambda: "flat" in alarms(good) and good.recorder.held_s() < 2)
            assert alarms(good) == {"flat"}
        until(lambda: not alarms(stuck) and not alarms(locked))
        assert stuck.status().flow.gaps == 0


def test_a_bed_that_waits_behind_slow_ones_lags_and_has_not_stalled(tmp_path, monkeypatch):
    run_shared, raised = Bed.run_shared, set()
    monkeypatch.setattr(jobs, "PATIENCE_S", 1.0)
    monkeypatch.setattr(Bed, "run_shared", lambda bed, **options: time.sleep(0.5) or run_shared(bed, **options))
    ward = Ward(Config(data_dir=tmp_path, beds=[{"lsl": f"absent {n}"} for n in range(MANY_BEDS + 1)]))

    def has_waited_long():
        statuses = ward.statuses()
        raised.update(alarm.kind for status in statuses for alarm in status.alarms)
        return any(status.flow.lag_s > STALLED_S + 2 for status in statuses) and raised

    ward.start(lambda: False)
    try:
        until(has_waited_long)
        assert raised == {"lagging"}
        assert ward.running
    finally:
        ward.stop()


def test_what_arrived_during_a_rest_is_stored_when_the_service_stops(tmp_path, amplifiers, monkeypatch):
    monkeypatch.setattr(Bed, "_rest_after_samples_s", lambda _: 1000.0)
    ward = Ward(Config(data_dir=tmp_path, beds=[{"lsl": amplifier.name} for amplifier in amplifiers]))
    bed = ward.beds[amplifiers[0].name]
    ward.start(lambda: False)
    try:
        amplifiers[0].send(sleeper(1))
        until(lambda: bed.vitals.flow().samples and bed.vitals.lag_s > 0.5)
        amplifiers[0].send(sleeper(1))
        liblsl_queue = bed._source._main._inlet._inlet
        until(lambda: bed.vitals.flow().samples + liblsl_queue.samples_available() == 2 * RATE_HZ)
    finally:
        ward.stop()
    until(lambda: not bed.recorder.held_s())
    with ward.folder.open(bed.night.id) as night:
        assert sum(len(block.samples) for block in night.blocks()) == 2 * RATE_HZ
