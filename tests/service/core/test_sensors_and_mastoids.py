import numpy as np
import pytest

from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from tests.support.signals import RATE_HZ, layout_of, monitor_events, of_type, sleeper, span

REFERENTIAL = layout_of(["C4", "O2", "E1", "M1", "M2", "E2"], RATE_HZ)


def with_mastoids(seconds):
    """Both mastoids are quiet, and lie millivolts apart."""
    signals = sleeper(seconds)
    mastoids = 0.3 * signals[::-1, :2] + [4000, -6000]
    return np.column_stack([signals[:, 1:4], mastoids, signals[:, 4]])


@pytest.mark.parametrize("dead", [0.0, 42.0, np.nan])
def test_a_flat_sensor_is_a_low_alarm_for_as_long_as_it_lasts(dead):
    samples = sleeper(300)[:, :5]
    samples[span(30, 240), 1] = dead
    samples[:, 2:] = 97, 60, 1
    layout = layout_of(["C4-M1", "Thorax", "SpO2", "Pulse", "Position"], RATE_HZ)
    alarms = of_type(monitor_events(samples, layout), "alarm")
    assert [(a.kind, a.channel, a.state, a.priority, a.t, a.since) for a in alarms] == [
        ("sensor_flat", "Thorax", "raised", "low", 60, 30),
        ("sensor_flat", "Thorax", "cleared", "low", 275, 30),
    ]


@pytest.mark.parametrize("label", ["LAT", "Tib L", "Leg R", "EMG Leg L"])
def test_a_flat_leg_is_shown_and_wakes_nobody(label):
    samples = sleeper(120)[:, :2] * [1, 0]
    alarms = of_type(monitor_events(samples, layout_of(["C4-M1", label], RATE_HZ)), "alarm")
    assert [(alarm.channel, alarm.priority) for alarm in alarms] == [(label, "low")]


def test_a_breath_that_all_but_stops_is_no_alarm():
    samples = sleeper(120)[:, :2]
    samples[span(30, 120), 1] *= 1e-3
    assert of_type(monitor_events(samples, layout_of(["C4-M1", "Airflow"], RATE_HZ)), "alarm") == []


@pytest.mark.parametrize(
    ("column", "channels"),
    [(3, {"C4-M2", "O2-M2", "E1-M2", "E2-M2"}), (4, {"C4-M1", "O2-M1", "E1-M1", "E2-M1"})],
    ids=["M1", "M2"],
)
def test_staging_falls_back_to_the_other_mastoid_and_says_so(column, channels):
    samples = with_mastoids(240)
    samples[span(40, 130), column] = 0
    events = monitor_events(samples, REFERENTIAL)
    used = [set(event.channels or ()) for event in of_type(events, "stage")]
    assert used[2:5] == [channels] * 3
    assert used[0] == used[5] == {"C4-M1", "O2-M1", "E1-M2", "E2-M2"}
    assert [
        event.t
        for event in of_type(events, "notice")
        if "as the reference" in event.message or "in its place" in event.message
    ] == [60, 150]
    assert {alarm.channel for alarm in of_type(events, "alarm")} == {REFERENTIAL.channels[column].label}
    monitor = Monitor()
    pieces = np.array_split(samples, 77)
    assert [event for piece in pieces for event in monitor.feed(Chunk(REFERENTIAL, piece))] == events


def test_the_change_of_reference_does_not_make_the_filter_ring():
    samples = with_mastoids(90)
    samples[span(40, 90), 3] = 0
    monitor = Monitor()
    monitor.feed(Chunk(REFERENTIAL, samples))
    assert np.nanmax(np.abs(monitor.path.epoch(60 * RATE_HZ, 90 * RATE_HZ).eeg["C4-M1"])) < 300


def test_with_both_mastoids_off_nothing_is_staged():
    samples = with_mastoids(120)
    samples[span(10, 120), 3:5] = 0
    assert {event.stage for event in of_type(monitor_events(samples, REFERENTIAL), "stage")} == {"unknown"}
