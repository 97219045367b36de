import numpy as np
import pytest

from hypnowatch.core.causes import ALL_LEADS_HINT
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from hypnowatch_dsp.flatline import published_flatline
from tests.support import data, faults
from tests.support.signals import LABELS, LAYOUT, RATE_HZ, layout_of, monitor_events, of_type, sleeper, span

TIME_S = np.arange(60 * RATE_HZ) / RATE_HZ
NOISE = np.random.default_rng(0).normal(size=len(TIME_S))
HUM = np.sin(2 * np.pi * 50 * TIME_S)
EEG, EOG, EMG = 1, 3, 5


@pytest.mark.parametrize("declare_ranges", [True, False])
def test_real_faults_alarm_and_real_controls_do_not(declare_ranges):
    outcomes = faults.outcomes(declare_ranges=declare_ranges)
    assert [o for o in outcomes if o.state != "ok" and o.length_s >= 5 and not o.alarmed] == []
    assert [o for o in outcomes if o.state == "ok" and o.alarmed] == []
    assert {o.state for o in outcomes} == {"ok", "flat", "railed", "floating"}


def test_a_real_control_is_poor_only_if_it_hums():
    for file, label in [("muse_contact_lost.edf", "EEG TP9"), ("egi_blinks_movement.edf", "EEG 3")]:
        *_, alarms = faults.run(data.shared(f"data/faults/{file}"))
        assert (label, "poor_contact") not in [(alarm.channel, alarm.kind) for alarm in alarms]
    *_, alarms = faults.run(data.shared("data/faults/muse_hum.edf"))
    assert [(alarm.channel, alarm.message.split(". ")[0][-9:]) for alarm in alarms] == [
        ("EEG TP9", "mains hum"),
        ("EEG TP10", "mains hum"),
    ]


def test_36_clinical_hours_are_staged_and_ring_for_the_disconnections_and_seldom_else():
    clinic = faults.clinic()
    for night, start_s, _ in faults.DISCONNECTIONS:
        assert any(name == night and start_s < t <= start_s + 30 for name, t in clinic.urgent)
    assert clinic.hours > 36
    assert len(clinic.urgent) - len(faults.DISCONNECTIONS) <= clinic.hours / 8
    assert clinic.unknown_share <= 0.02


@pytest.mark.parametrize(
    ("leads", "fault", "kind"),
    [
        ([EEG, EOG, EMG], 0.49 * np.round(0.6 * NOISE), "flat"),
        ([EEG, EOG], 2 * NOISE, "flat"),
        ([EEG, EOG, EMG], np.full(len(TIME_S), -187_500.0), "railed"),
        ([EEG, EOG, EMG], -969 + 0.49 * (NOISE > 0), "railed"),
        ([EEG, EOG, EMG], 3276 + 3 * NOISE, "railed"),
        ([EEG, EOG, EMG], 7000 * TIME_S + NOISE, "floating"),
        ([EEG, EOG, EMG], 5000 * NOISE, "floating"),
        ([EEG, EOG], 40 * NOISE, "floating"),
        ([EEG, EOG], 800 * HUM + 0.3 * NOISE, "floating"),
    ],
    ids=["bits", "noise", "rail", "jitter", "noisy rail", "ramp", "wild", "white", "nothing but hum"],
)
def test_each_kind_of_fault_is_named_and_urgent_within_30_s(leads, fault, kind):
    for lead in leads:
        samples = sleeper(120)
        samples[span(60, 120), lead] = fault
        alarms = of_type(monitor_events(samples), "alarm")
        assert {alarm.channel for alarm in alarms} == {LABELS[lead]}
        urgent = next(alarm for alarm in alarms if alarm.state == "escalated")
        assert (urgent.kind, urgent.t <= 90) == (kind, True)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda eeg: eeg + 3000 * np.sin(2 * np.pi * 60 * np.arange(len(eeg)) / 100),
        lambda eeg: eeg + 80_000 + 1.4 * np.arange(len(eeg)),
        lambda eeg: eeg * 0.3,
        lambda eeg: eeg * 2,
        lambda eeg: 4 * np.round(eeg / 4),
    ],
    ids=["hum", "offset and drift", "low voltage", "high voltage", "coarse steps"],
)
def test_what_is_no_fault_raises_nothing_on_real_sleep_but_a_report_of_hum(spoil):
    eeg, rate_hz = data.signal("sleep/nights/dynamo.edf")
    alarms = of_type(monitor_events(spoil(eeg), layout_of(["C4"], rate_hz)), "alarm")
    assert [alarm for alarm in alarms if "has mains hum" not in alarm.message] == []


def test_when_all_leads_fail_each_has_its_alarm_and_the_reference_is_suspected():
    samples = sleeper(40)
    samples[span(10, 40)] = 187_500
    urgent = [alarm for alarm in of_type(monitor_events(samples), "alarm") if alarm.state == "escalated"]
    assert [(alarm.channel, alarm.hint) for alarm in urgent] == [(label, ALL_LEADS_HINT) for label in LABELS]


def test_an_unused_lead_is_neither_watched_nor_staged_until_it_is_used_again():
    monitor, samples = Monitor(), sleeper(70)
    samples[:, 1] = 0
    monitor.feed(Chunk(LAYOUT, samples[span(0, 5)]))
    monitor.mark_unused(["C4-M1", "F4-M1"])
    events = monitor.feed(Chunk(LAYOUT, samples[span(5, 60)]))
    assert [alarm.state for alarm in of_type(events, "alarm")] == ["cleared"]
    assert events[-1].channels == ("O2-M1", "E1-M2", "E2-M2")
    monitor.mark_unused([])
    assert [(alarm.state, alarm.channel) for alarm in monitor.drain()] == [("raised", "C4-M1")]


def test_a_wrong_rate_is_an_alarm_and_is_not_staged():
    events = Monitor().feed(Chunk(LAYOUT, sleeper(30), wrong_rate_hz=200))
    assert (events[0].kind, events[0].channel, events[-1].stage) == ("rate_mismatch", None, "unknown")
    assert "declares 256 Hz but delivers 200 Hz" in events[0].message


def test_the_published_check_finds_whole_flat_pieces_only():
    epoch = sleeper(30)[:, 1]
    epoch[span(1, 2)] = epoch[span(5.2, 5.8)] = 0
    assert np.flatnonzero(published_flatline(epoch, RATE_HZ)).tolist() == [2, 3]
    assert published_flatline(np.zeros(3000), 100).all()
