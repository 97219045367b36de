import subprocess
import sys

import pytest

from hypnowatch.core.history import History
from hypnowatch.live import finishing
from hypnowatch.live.amending import NightAmender
from hypnowatch.live.finishing import Finisher
from tests.support.simulated_bed import BED, DiskState, Link, SimulatedBed


@pytest.fixture
def bed(tmp_path):
    bed = SimulatedBed(tmp_path)
    bed.advance(130)
    yield bed
    bed.crash()


def finisher_of(bed):
    """As the ward has one, but with no thread, so the test says when it works and when the disk is written."""
    amender = NightAmender(bed.disk, bed.bus, {BED: bed.bed})
    finisher = Finisher(bed.disk, amender.append)
    finisher.watch(bed.config.beds[0])
    finisher.finish_due()
    return finisher


def end_night(bed, finisher, action="end_night"):
    with bed.bus.listening(finisher.hear):
        bed.act(action)
        bed.advance(1)
    finisher.finish_due()
    bed.advance(1)


def stored(bed, kind):
    return [event for event in bed.stored()[0][1] if event.type == kind]


def test_a_night_that_ends_gets_a_final_stage_for_each_epoch_through_a_gap_a_restart_and_a_new_layout(bed):
    bed.amplifier.link = Link.SILENT
    bed.advance(70)
    bed.amplifier.link = Link.SENDING
    bed.advance(50)
    bed.restart()
    bed.amplifier.leads = ("F4-M1",)
    bed.advance(100)
    end_night(bed, finisher_of(bed))
    (final,) = bed.published("final")
    live = [event.stage for event in stored(bed, "stage")]
    assert stored(bed, "final") == [final]
    assert 0 < live.count("unknown") < len(live) - 5
    assert [stage == "unknown" for stage in final.stages] == [stage == "unknown" for stage in live]
    history = History(bed.stored()[0][1], bed=BED, started=final.time)
    assert tuple(map(history.stage, range(len(live)))) == final.stages


def test_after_the_next_night_has_begun_it_is_stored_with_its_own_night(bed):
    end_night(bed, finisher_of(bed), "next_night")
    assert len(stored(bed, "final")[0].stages) == 4
    assert not bed.published("final")


def test_a_night_that_was_left_without_one_gets_it_at_the_next_start_and_only_once(bed):
    bed.act("end_night")
    for _ in range(2):
        bed.restart()
        finisher_of(bed)
        bed.advance(1)
    assert len(stored(bed, "final")) == 1


def test_a_night_that_was_recorded_without_the_setting_is_left_as_it_is(tmp_path):
    bed = SimulatedBed(tmp_path, bed={"final": False})
    bed.advance(70)
    end_night(bed, finisher_of(bed))
    bed.crash()
    later = SimulatedBed(tmp_path)
    finisher_of(later)
    later.advance(1)
    assert stored(later, "stage")
    assert not stored(later, "final")
    later.crash()


@pytest.fixture
def failing_process(monkeypatch):
    start = subprocess.Popen
    command = [sys.executable, "-c", "raise MemoryError('too little')"]
    monkeypatch.setattr(subprocess, "Popen", lambda _, **options: start(command, **options))


def test_if_its_process_fails_the_night_says_so(bed, failing_process, caplog):
    end_night(bed, finisher_of(bed))
    assert bed.published("notice")[-1].message == finishing.FAILED
    assert "MemoryError: too little" in caplog.text
    assert not stored(bed, "final")


def test_it_waits_until_the_end_of_the_night_is_stored(bed, failing_process):
    finisher = finisher_of(bed)
    bed.disk.state = DiskState.FULL
    end_night(bed, finisher)
    assert finishing.FAILED not in [event.message for event in bed.published("notice")]
    bed.disk.state = DiskState.WORKING
    bed.advance(1)
    finisher.finish_due()
    bed.advance(1)
    assert stored(bed, "notice")[-1].message == finishing.FAILED


def test_stopping_the_service_is_no_failure(bed):
    finisher = finisher_of(bed)
    finisher.stop()
    end_night(bed, finisher)
    assert bed.stored()[0][1][-1].type == "night"
