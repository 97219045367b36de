import json
import threading

import numpy as np
import pytest

from hypnowatch import InputError, SleepMonitor
from hypnowatch.analysis.stagers import OwnModel
from hypnowatch.core.stagers import code_named_by
from tests.support.processes import hypnowatch
from tests.support.signals import LABELS, RATE_HZ, monitor_events, of_type, sleeper, span, write_edf
from tests.support.simulated_bed import SimulatedBed

COUNTING = """
made = 0

class Counting:
    def __init__(self):
        global made
        made += 1
        self.stage_of_this_night = ["N2", "R"][made - 1]

    def stage(self, epoch):
        return self.stage_of_this_night

class Empty:
    pass
"""


def answering(answer):
    return type("Own", (), {"stage": staticmethod(answer)})


def stages(stager, samples):
    return of_type(SleepMonitor(LABELS, RATE_HZ, stager=stager).feed(samples), "stage")


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(COUNTING)
    return tmp_path / "own.py"


def test_it_is_given_each_usable_lead_by_label_and_never_an_epoch_without_eeg():
    samples, given = sleeper(90), []
    samples[span(0, 30), 0] = 0
    samples[span(10, 12), 1] = np.nan
    samples[span(30, 60), :3] = 0
    events = stages(answering(lambda epoch: given.append(epoch) or {"N2": 0.75, "R": np.float32(0.25)}), samples)
    assert [event.stage for event in events] == ["N2", "unknown", "N2"]
    assert events[0].probabilities == {"W": 0, "N1": 0, "N2": 0.75, "N3": 0, "R": 0.25}
    first, _ = given
    assert [*first.eeg, *first.eog, *first.emg] == LABELS[1:]
    assert (first.rate_hz, first.eeg["C4-M1"].shape) == (RATE_HZ, (30 * RATE_HZ,))
    assert 2 < first.eeg["C4-M1"].std() < 100


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (lambda _: "REM", "'REM', which is none of W, N1"),
        (lambda _: 2, "returned a int"),
        (lambda _: {"W": 0.2}, "add up to 1"),
        (lambda _: {"W": 2, "R": -1}, "0 or more"),
        (lambda _: {"W": np.nan}, "add up to 1"),
        (lambda _: {"W": "high"}, "not numbers"),
        (lambda _: 1 / 0, "raised ZeroDivisionError"),
        (lambda _: exit(), "raised SystemExit"),
    ],
)
def test_a_wrong_answer_is_unknown_and_in_time_an_alarm(answer, reason):
    events = SleepMonitor(LABELS, RATE_HZ, stager=answering(answer)).feed(sleeper(240))
    assert all(reason in event.reason for event in of_type(events, "stage"))
    last = of_type(events, "alarm")[-1]
    assert (last.kind, last.state, reason in last.message) == ("not_staging", "escalated", True)


def test_one_that_hangs_is_waited_for_once_and_the_leads_are_still_watched():
    samples, let_go, calls = sleeper(90), threading.Event(), []
    samples[span(62, 90), 1] = 0
    stager = OwnModel(answering(lambda epoch: calls.append(epoch) or let_go.wait()), timeout_s=0.05).stager()
    events = monitor_events(samples, stager=stager)
    let_go.set()
    assert [event.reason for event in of_type(events, "stage")] == [
        "your stager did not answer within 0.05 s",
        *["your stager is still busy with an earlier epoch"] * 2,
    ]
    assert [(alarm.channel, alarm.state) for alarm in of_type(events, "alarm")][-1] == ("C4-M1", "escalated")


def test_a_live_bed_calls_the_name_once_a_night(own, tmp_path, monkeypatch):
    monkeypatch.setattr("hypnowatch.live.bed.LIVE_TIMEOUT_S", 60)
    bed = SimulatedBed(tmp_path, bed={"stager": f"{own}:Counting"})
    bed.advance(60)
    bed.act("next_night")
    bed.advance(60)
    bed.crash()
    assert [event.stage for event in bed.published("stage")] == ["N2", "N2", "R", "R"]


def test_score_and_evaluate_take_it_from_a_flag_or_beside_the_configuration(own, tmp_path):
    night = write_edf(tmp_path / "night.edf", sleeper(120))
    night.with_suffix(".txt").write_text("N2\nN2\nN2\nW\n")
    (tmp_path / "c.toml").write_text('[[beds]]\nstager = "own.py:Counting"')
    scored = hypnowatch("score", night, "--json", "--config", tmp_path / "c.toml")
    assert [e["stage"] for e in map(json.loads, scored.stdout.splitlines()) if e["type"] == "stage"] == ["N2"] * 4
    evaluated = hypnowatch("evaluate", night, "--json", "--stager", f"{own}:Counting")
    assert json.loads(evaluated.stdout)["accuracy"] == 0.75


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("{}:Missing", "has no class or function Missing"),
        ("{}:Empty", "has no method stage"),
        ("{}x.py:Counting", "Cannot load the stager"),
        ("no.such.module:Counting", "ModuleNotFoundError"),
    ],
)
def test_code_that_cannot_be_used_is_refused_at_the_start(own, name, remedy):
    with pytest.raises(InputError, match=remedy):
        SleepMonitor(LABELS, RATE_HZ, stager=name.format(own))


@pytest.mark.parametrize("name", ["default", "model.npz", r"C:\models\own.npz", "/data/12:30.npz"])
def test_a_model_file_is_never_taken_for_code(name):
    assert code_named_by(name) is None
