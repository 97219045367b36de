"""A bed whose monitor has to wait for its kernels, as at the first start after an install."""

import threading

import numpy as np
import pytest

from hypnowatch.core.alarms import Health
from hypnowatch.live import bed as live_bed
from tests.support.bedside import Bedside
from tests.support.processes import until
from tests.support.signals import RATE_HZ, monitor_events, sleeper, span

FLAT = [1, 0, 1, 1, 1, 1]


@pytest.fixture
def kernels():
    return threading.Event()


def story(events):
    told = [event for event in events if event.type in ("stage", "alarm")]
    return [(round(event.t, 3), event.type, getattr(event, "state", None) or event.probabilities) for event in told]


def recorded_s(bedside):
    with bedside.folder.open(bedside.bed.night.id) as night:
        return night.summary().duration_s


def test_it_records_at_once_says_that_it_does_not_watch_and_then_misses_nothing(tmp_path, kernels):
    samples = sleeper(100)
    samples[span(10, 40), 1] = 0
    bedside = Bedside(tmp_path, has_kernels=kernels.is_set)
    for piece in np.split(samples[span(0, 70)], 7):
        bedside.feed(piece)
    assert [event.type for event in bedside.events()] == ["night"]
    until(lambda: recorded_s(bedside) == 70)
    status = bedside.bed.status()
    assert (status.state, {lead.state for lead in status.channels}) == ("waiting", {"unknown"})

    kernels.set()
    bedside.feed(samples[span(70, 100)])
    assert story(bedside.events()) == story(monitor_events(samples))
    assert bedside.bed.status().state == "live"
    bedside.stop()


def test_after_a_restart_a_ringing_alarm_can_be_answered_meanwhile_and_the_epoch_is_whole(tmp_path, kernels):
    samples = sleeper(60) * FLAT
    before = Bedside(tmp_path)
    before.feed(samples[span(0, 55)])
    alarm = before.events("alarm")[-1]
    before.stop()

    bedside = Bedside(tmp_path, has_kernels=kernels.is_set)
    bedside.feed(samples[span(55, 58)])
    assert bedside.bed.acknowledge(alarm.id, "Ann")
    kernels.set()
    bedside.feed(samples[span(58, 60)])
    assert [(event.id, event.state) for event in bedside.events("alarm")] == [(alarm.id, "acknowledged")]
    assert [(event.epoch, event.stage != "unknown") for event in bedside.events("stage")] == [(1, True)]
    bedside.stop()


def test_a_night_that_ends_meanwhile_still_gets_its_stages(tmp_path, kernels):
    bedside = Bedside(tmp_path, has_kernels=kernels.is_set)
    bedside.feed(sleeper(60))
    bedside.act("end_night")
    assert [event.type for event in bedside.events()] == ["night", "stage", "stage", "duty", "night"]
    bedside.stop()


def test_kernels_that_never_come_are_an_urgent_alarm(tmp_path, kernels, monkeypatch):
    bedside = Bedside(tmp_path, has_kernels=kernels.is_set)
    bedside.feed(sleeper(5)[: round(RATE_HZ / 2)])
    for _ in range(30):
        bedside.bed.supervise(1.0, disk_space=Health.GOOD)
    assert bedside.events("alarm") == []
    monkeypatch.setattr(live_bed, "LONGEST_PREPARATION_S", 0.0)
    for _ in range(30):
        bedside.feed(sleeper(5)[:8])
        bedside.bed.supervise(1.0, disk_space=Health.GOOD)
    assert [(alarm.kind, alarm.state) for alarm in bedside.events("alarm")] == [
        ("lagging", "raised"),
        ("lagging", "escalated"),
    ]
    bedside.stop()
