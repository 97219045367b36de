import json
import sys
import types

import pytest

from hypnowatch.analysis.final import final_event
from hypnowatch.cli import app
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import Chunk
from hypnowatch.events import LeadEvent
from hypnowatch_models.hindsight import yasa_opinion
from hypnowatch_models.metrics import Agreement
from tests.support import data
from tests.support.signals import LAYOUT, RATE_HZ, monitor_events, of_type, sleeper


@pytest.fixture
def score(capsys):
    def score(night, *options):
        app(["score", str(data.shared(f"data/sleep/nights/{night}.edf")), "--final", *options], standalone_mode=False)
        return capsys.readouterr().out

    return score


def kappa(night, stages):
    return Agreement.between(data.scored_stages(night), data.indices(stages)).kappa


@pytest.mark.parametrize(("night", "yasa_alone"), [("ucddb018", 0.81), ("dynamo", 0.79)])
def test_the_final_hypnogram_comes_last_and_is_no_worse_than_live_or_yasa(score, night, yasa_alone):
    *events, final = map(json.loads, score(night, "--json").splitlines())
    live = [event["stage"] for event in events if event["type"] == "stage"]
    assert (final["type"], final["yasa"], final["seq"]) == ("final", True, events[-1]["seq"] + 1)
    assert kappa(night, final["stages"]) >= max(kappa(night, live), yasa_alone)
    wrong = data.indices(final["stages"]) != data.scored_stages(night)
    assert wrong[final["doubtful"]].mean() > 2 * wrong.mean()


def test_without_the_extra_it_is_our_own(score, monkeypatch):
    monkeypatch.setattr(yasa_opinion, "find_spec", lambda name: None)
    assert "The final hypnogram, staged with hindsight and without YASA" in score("dynamo")


def test_a_broken_yasa_costs_only_its_opinion(score, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "yasa", types.SimpleNamespace(__spec__=object()))
    final = json.loads(score("dynamo", "--json").splitlines()[-1])
    assert not final["yasa"]
    assert kappa("dynamo", final["stages"]) > 0.8
    assert "YASA failed" in caplog.text


def test_epochs_whose_samples_were_lost_keep_their_live_stage():
    samples = sleeper(180)
    events = monitor_events(samples)
    live = [event.stage for event in of_type(events, "stage")]
    final = final_event([Chunk(LAYOUT, samples[: round(60 * RATE_HZ)])], events, Processing())
    assert list(final.stages[2:]) == live[2:]


@pytest.mark.parametrize("stager", ["this:s", "gone.npz"])
def test_a_users_own_stager_is_not_run_again(stager):
    samples = sleeper(120)
    unsure = {"stage": "R", "probabilities": {"R": 0.5, "N3": 0.45, "W": 0.05}}
    sure = {"stage": "N3", "probabilities": {"N3": 1.0}}
    events = [e.model_copy(update=unsure if e.epoch == 1 else sure) for e in of_type(monitor_events(samples), "stage")]
    assert final_event([Chunk(LAYOUT, samples)], events, Processing(stager=stager)).stages == ("N3",) * 4


def test_a_lead_that_staff_marked_unused_has_no_part():
    samples = sleeper(120)
    events = [LeadEvent(t=0, channel=LAYOUT.channels[n].label, used=False) for n in (0, 1, 2)]
    claimed = {"stage": "R", "probabilities": {"R": 1.0}}
    staged = [event.model_copy(update=claimed) for event in of_type(monitor_events(samples), "stage")]
    assert "R" not in final_event([Chunk(LAYOUT, samples)], staged, Processing()).stages
    assert final_event([Chunk(LAYOUT, samples)], events + staged, Processing()).stages == ("R",) * 4
