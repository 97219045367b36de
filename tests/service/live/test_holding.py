"""A bed that holds its samples back from the monitor, because other beds wait for the thread."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from hypnowatch.core.lookahead import LookAhead
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from hypnowatch.live.holding import HOLD_LIMITS_S
from tests.support.bedside import Bedside
from tests.support.processes import until
from tests.support.signals import LAYOUT, RATE_HZ, of_type, sleeper, span


@pytest.fixture
def bedside(tmp_path):
    bedside = Bedside(tmp_path)
    yield bedside
    bedside.stop()


def crowd(bedside, samples):
    for piece in np.split(samples, 2 * len(samples) // RATE_HZ):
        bedside.bed.take(Chunk(LAYOUT, piece), may_hold=True)


def story(events):
    told = [event for event in events if event.type in ("stage", "alarm")]
    place = {"bed", "night", "seq", "time", "t", "id", "group"}
    return [(round(event.t, 3), event.model_dump(exclude=place)) for event in told]


def test_samples_are_recorded_while_their_stage_waits_and_it_waits_only_so_long(bedside):
    samples = sleeper(30 + max(HOLD_LIMITS_S))
    crowd(bedside, samples[span(0, 28)])
    bedside.feed(samples[span(28, 29)])
    crowd(bedside, samples[span(29, 32)])
    assert bedside.events("stage") == []
    until(lambda: not bedside.bed.recorder.held_s())
    with bedside.folder.open(bedside.bed.night.id) as night:
        assert night.summary().duration_s == 32
    crowd(bedside, samples[32 * RATE_HZ :])
    assert [event.t for event in bedside.events("stage")] == [30]


@pytest.mark.parametrize("seed", range(8))
def test_the_events_are_the_same_and_no_lead_alarms_later(bedside, seed):
    rng, samples, monitor, expected = np.random.default_rng(seed), sleeper(150), Monitor(), []
    for epoch_end_s in (30, 90):
        at_s = epoch_end_s + rng.uniform(-1, 6)
        samples[span(at_s, at_s + rng.choice([1, 25])), rng.integers(3)] = 0
    edges = [0, *np.unique(rng.integers(1, len(samples), 400)), len(samples)]
    times_held = 0
    for start, stop in pairwise(edges):
        chunk = Chunk(LAYOUT, samples[start:stop], gap_s=0.25 if start and rng.random() < 0.01 else 0.0)
        expected += monitor.feed(chunk)
        bedside.bed.take(chunk, may_hold=rng.random() < 0.95)
        night = bedside.bed.night
        times_held += night.monitor.t < night.t
        assert night.monitor.lead_states() == monitor.lead_states()
        assert night.earliest_flat_s() == monitor.earliest_flat_s()
        assert story(bedside.events("alarm")) == story(of_type(expected, "alarm"))
    bedside.bed.take(None)
    assert story(bedside.events()) == story(expected)
    assert times_held > 20


@pytest.mark.parametrize(
    "what",
    [
        pytest.param(lambda bedside: bedside.bed.take(None), id="silence"),
        pytest.param(lambda bedside: bedside.act("end_night"), id="end"),
        pytest.param(lambda bedside: bedside.act("next_night"), id="turn"),
        pytest.param(lambda bedside: bedside.act("lights", state="off"), id="lights"),
        *(
            pytest.param(
                lambda bedside, news=news: bedside.bed.take(
                    replace(Chunk(LAYOUT, sleeper(0.25)), **news), may_hold=True
                ),
                id=next(iter(news)),
            )
            for news in (
                {"gap_s": 1.0},
                {"leads_off": frozenset({"C4-M1"})},
                {"leads_poor": frozenset({"C4-M1"})},
                {"wrong_rate_hz": 200.0},
                {"layout": replace(LAYOUT, rate_hz=200.0)},
            )
        ),
    ],
)
def test_anything_new_ends_the_wait(bedside, what):
    samples = sleeper(31)
    bedside.feed(samples[span(0, 29)])
    crowd(bedside, samples[span(29, 31)])
    assert bedside.events("stage") == []
    what(bedside)
    until(lambda: bedside.events("stage"))
    assert [event.stage for event in bedside.events("stage")] == ["W"]


def test_a_failure_in_what_was_held_does_not_stop_what_staff_do(bedside, monkeypatch):
    samples = sleeper(32)
    bedside.feed(samples[span(0, 29)])
    crowd(bedside, samples[span(29, 32)])
    monkeypatch.setattr(bedside.bed.night.monitor, "feed", lambda _: 1 / 0)
    bedside.act("note", text="Coughs")
    assert [note.text for note in bedside.events("note")] == ["Coughs"]
    assert bedside.bed.vitals.failed_at_s is not None


def test_the_monitor_keeps_its_place_in_the_night_if_looking_ahead_fails(bedside, monkeypatch):
    samples = sleeper(32)
    bedside.feed(samples[span(0, 29)])
    crowd(bedside, samples[span(29, 30.5)])
    monkeypatch.setattr(LookAhead, "is_uneventful", lambda *_: 1 / 0)
    crowd(bedside, samples[span(30.5, 31)])
    assert bedside.bed.vitals.failed_at_s is not None
    bedside.feed(samples[span(31, 32)])
    assert bedside.bed.night.monitor.t == bedside.bed.night.t == 32


def test_a_stage_that_was_waiting_at_a_crash_is_given_after_the_restart(tmp_path):
    samples = sleeper(32)
    before = Bedside(tmp_path)
    before.feed(samples[span(0, 29)])
    crowd(before, samples[span(29, 32)])
    assert before.events("stage") == []
    before.stop()
    after = Bedside(tmp_path)
    assert [(event.epoch, event.stage) for event in after.events("stage")] == [(0, "W")]
    after.stop()
