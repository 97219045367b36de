"""The simulation keeps its promises, and notices when the bed is made to break them."""

import pytest

from hypnowatch.core import alarms, leadwatch, monitor, stagingwatch
from hypnowatch.live import leftover, succession
from hypnowatch.store.recorder import Recorder
from tests.support.simulation import BrokenPromiseError, Simulation

RUNS = 200
STEPS = 12
BATCH = 20


def run(folder, seed, only=None):
    (folder / str(seed)).mkdir()
    Simulation(folder / str(seed), seed).run(STEPS, only)


@pytest.mark.parametrize("first_seed", range(0, RUNS, BATCH))
def test_a_bed_is_watched_or_someone_is_told(tmp_path, first_seed):
    for seed in range(first_seed, first_seed + BATCH):
        run(tmp_path, seed)


def test_a_seed_always_gives_the_same_run(tmp_path):
    stories = []
    for name in "ab":
        (tmp_path / name).mkdir()
        simulation = Simulation(tmp_path / name, seed=1)
        simulation.run(STEPS)
        stories.append((simulation.story, [(e.type, e.seq, e.t, e.time) for e in simulation.world.events]))
    assert stories[0] == stories[1]


def a_pause_counts_as_an_acknowledgement(patch):
    must_ring = alarms.AlarmTracker._must_ring
    patch.setattr(
        alarms.AlarmTracker,
        "_must_ring",
        lambda self, timers, alarm, *rest: alarm.phase.name != "PAUSED" and must_ring(self, timers, alarm, *rest),
    )


def events_are_sent_without_a_copy(patch):
    patch.setattr(Recorder, "_send_unstored", Recorder._send)
    patch.setattr(leftover.Leftover, "last_seq_in_use", property(lambda self: self.state.seq))


def the_first_sample_is_awaited_for_ever(patch):
    patch.setattr(monitor.Monitor, "_patience_s", lambda self: 1e9 if self._expects_first_sample() else 2.0)


def unknown_epochs_raise_nothing(patch):
    patch.setattr(stagingwatch.StagingWatch, "finding", lambda *_, **__: alarms.Health.GOOD)


def the_daily_turn_drops_the_alarms(patch):
    keeps = succession.Reason.keeps
    patch.setattr(
        succession.Reason, "keeps", lambda self, alarm: self is not self.__class__.TIME_OF_DAY and keeps(self, alarm)
    )


def a_lead_is_good_at_once_after_a_restart(patch):
    patch.setattr(leadwatch, "CONFIRM_S", 0.0)


@pytest.mark.parametrize(
    ("take_out_fix", "promise", "only"),
    [
        (a_pause_counts_as_an_acknowledgement, "a lasting fault is ringing", ["_spoil_lead", "_pause"]),
        (
            events_are_sent_without_a_copy,
            "no seq is used twice|every subscriber's open alarms",
            ["_trouble_disk", "_restart"],
        ),
        (
            the_first_sample_is_awaited_for_ever,
            "a lasting fault is ringing.*signal_lost",
            ["_switch_amplifier", "_turn_night"],
        ),
        (unknown_epochs_raise_nothing, "a lasting fault is ringing.*not_staging", ["_spoil_staging"]),
        (the_daily_turn_drops_the_alarms, "withdrawn only for a reason", ["_spoil_lead"]),
        (a_lead_is_good_at_once_after_a_restart, "nothing is called over while it lasts", ["_spoil_lead", "_restart"]),
    ],
)
def test_it_finds_a_fault_whose_fix_is_taken_out(tmp_path, monkeypatch, take_out_fix, promise, only):
    """``only`` leaves out the kinds of step that cannot matter, which saves time."""
    take_out_fix(monkeypatch)
    with pytest.raises(BrokenPromiseError, match=promise):  # noqa: PT012
        for seed in range(RUNS):
            run(tmp_path, seed, only)
