from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch.config.loading import BedConfig, validated
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.events import TriggerEvent, parse_event
from hypnowatch_models.staging import Verdict
from tests.support import troubles, waves
from tests.support.signals import layout_of, monitor_events, of_type
from tests.support.simulated_bed import DiskState, SimulatedBed
from tests.support.troubles import EPOCH, N2_FROM, N3_FROM, RATE_HZ, night

BOTH = ("slow_wave", "spindle")
ONE_LEAD = layout_of(["C4-M1"], RATE_HZ)


class ScriptedStager:
    """Gives these verdicts in turn, and then the last for ever."""

    def __init__(self, *verdicts):
        self._verdicts = list(verdicts) or [Verdict(stage="N3")]

    def stage(self, epoch):
        return self._verdicts.pop(0) if len(self._verdicts) > 1 else self._verdicts[0]

    def memory(self):
        return {}


def triggers(eeg, layout=ONE_LEAD, stager=None, **options):
    processing = Processing(**{"detect": BOTH} | options)
    events = monitor_events(eeg, layout, processing=processing, stager=stager or ScriptedStager())
    return [event for event in events if isinstance(event, TriggerEvent)]


@cache
def undisturbed():
    return triggers(night(N3_FROM, 10))


def test_real_nights_meet_the_phase_and_rate_and_stay_within_n2_and_n3():
    outcomes = [waves.detect(name) for name in ("ucddb018", "dynamo")]
    for outcome in outcomes:
        assert np.mean(np.abs(outcome.phases_deg()) <= 45) >= 0.85
        assert outcome.per_minute("slow_wave", "N3") >= 8
        assert outcome.share_outside("slow_wave") <= 0.03
        assert outcome.share_outside("spindle") <= 0.03
        assert min(wave.at_s - round(wave.t, 3) for wave in outcome.events["slow_wave"]) >= 0.05


def test_nothing_is_detected_unless_it_is_asked_for():
    assert triggers(night(N3_FROM, 3), detect=()) == []
    assert {event.type for event in triggers(night(N2_FROM, 4), detect=["spindle"])} == {"spindle"}


def test_a_trigger_comes_with_the_very_sample_that_decides_it():
    monitor = Monitor(Processing(detect=BOTH), stager=ScriptedStager())
    eeg = night(N3_FROM, 2)[:, None]
    monitor.feed(Chunk(ONE_LEAD, eeg[:EPOCH]))
    came = [(n + 1, event) for n in range(EPOCH, len(eeg)) for event in monitor.feed(Chunk(ONE_LEAD, eeg[n : n + 1]))]
    came = [(count, event) for count, event in came if isinstance(event, TriggerEvent)]
    assert [event for _, event in came] == [event for event in undisturbed() if event.t <= 60] != []
    assert all(event.t == count / RATE_HZ for count, event in came)


@settings(max_examples=10)
@given(st.lists(st.integers(0, 6 * EPOCH), max_size=30))
def test_events_and_their_order_do_not_depend_on_the_chunks(cuts):
    eeg = night(N3_FROM, 6)[:, None]
    eeg[10_000:10_300] = 0
    monitor = Monitor(Processing(detect=BOTH), stager=ScriptedStager())
    edges = pairwise([0, *sorted(cuts), len(eeg)])
    events = [event for start, stop in edges for event in monitor.feed(Chunk(ONE_LEAD, eeg[start:stop]))]
    whole = monitor_events(eeg, ONE_LEAD, processing=Processing(detect=BOTH), stager=ScriptedStager())
    assert [e for e in events if e.type != "stage"] == [e for e in whole if e.type != "stage"]
    assert [event.type for event in events] == [event.type for event in whole]


def test_triggers_follow_only_an_epoch_that_is_surely_n2_or_n3():
    stager = ScriptedStager(
        Verdict(stage="W"),
        Verdict(stage="N2", probabilities={"N2": 0.5, "N3": 0.45, "R": 0.05}),
        Verdict(stage="N2", probabilities={"N2": 0.55, "R": 0.45}),
        Verdict(stage="N3"),
        Verdict.unknown("no reason"),
    )
    assert {event.t // 30 for event in triggers(night(N3_FROM, 7), stager=stager)} == {2, 4}


@pytest.mark.parametrize(
    "disturb",
    [
        lambda eeg: eeg + np.random.default_rng(0).normal(0, 25, len(eeg)),
        lambda eeg: np.full_like(eeg, eeg[0]),
        lambda eeg: np.full_like(eeg, np.nan),
    ],
    ids=["muscle", "flat", "missing"],
)
def test_triggers_stop_at_once_and_return_later(disturb):
    from_s = next(event.t for event in undisturbed() if event.t > 100) - 0.25
    eeg = night(N3_FROM, 10)
    disturbed = slice(round(from_s * RATE_HZ), round((from_s + 3) * RATE_HZ))
    eeg[disturbed] = disturb(eeg[disturbed])
    after_s = [event.t for event in triggers(eeg) if event.t > from_s]
    assert from_s + 7 < after_s[0] < from_s + 60


def test_a_gap_keeps_later_triggers_on_their_waves():
    eeg = night(N3_FROM, 10)[:, None]
    monitor = Monitor(Processing(detect=["slow_wave"]), stager=ScriptedStager())
    monitor.feed(Chunk(ONE_LEAD, eeg[: 2 * EPOCH]))
    found = of_type(monitor.feed(Chunk(ONE_LEAD, eeg[2 * EPOCH + 333 :], gap_s=333 / RATE_HZ)), "slow_wave")
    assert len(found) > 20
    assert abs(np.angle(waves.analytic_at(eeg[:, 0], RATE_HZ, [wave.at_s for wave in found]).sum(), deg=True)) < 20


@pytest.mark.parametrize(
    "spoil", [lambda eeg: troubles.hum(eeg, 300), lambda eeg: troubles.sway(0.05 * eeg, 60, 1)], ids=["poor", "a sine"]
)
def test_a_lead_that_is_poor_or_not_eeg_does_not_trigger(spoil):
    options = {"slow_wave": {"min_prominence": 0}}
    assert triggers(spoil(night(N3_FROM, 4)), **options) == []
    assert triggers(night(N3_FROM, 4), **options) != []


def test_a_wrong_rate_stops_triggers_before_the_epoch_ends():
    monitor = Monitor(Processing(detect=BOTH), stager=ScriptedStager())
    eeg = night(N3_FROM, 2)[:, None]
    monitor.feed(Chunk(ONE_LEAD, eeg[:EPOCH]))
    assert of_type(monitor.feed(Chunk(ONE_LEAD, eeg[EPOCH:], wrong_rate_hz=100)), "slow_wave") == []


def test_inverted_polarity_on_an_inverted_signal_gives_the_same_triggers():
    assert triggers(-night(N3_FROM, 10), slow_wave={"polarity": "inverted"}) == undisturbed()


def test_sham_blocks_log_the_same_waves_under_another_type():
    blocked = triggers(night(N3_FROM, 10), sham={"on_s": 60, "off_s": 30})
    assert [event.at_s for event in blocked] == [event.at_s for event in undisturbed()]
    assert [event.type == "sham" for event in blocked] == [event.t % 90 >= 60 for event in blocked]
    assert [event.detector for event in triggers(night(N3_FROM, 10), sham=True)] == [e.type for e in undisturbed()]
    assert [parse_event(event.model_dump_json()).type for event in blocked] == [event.type for event in blocked]


def test_each_detector_reads_its_best_lead_or_the_chosen_one_and_says_which():
    layout = layout_of(["O2-M1", "C4-M1", "F4-M1"], RATE_HZ)
    samples = np.column_stack([night(N3_FROM + 10, 4), night(N2_FROM, 4), night(N3_FROM, 4)])
    assert {(e.type, e.channel) for e in triggers(samples, layout)} == {("slow_wave", "F4-M1"), ("spindle", "C4-M1")}
    processing = Processing(detect=BOTH, slow_wave={"channel": "O2-M1"}, spindle={"channel": "Cz"})
    events = monitor_events(samples, layout, processing=processing, stager=ScriptedStager())
    assert {(e.type, e.channel) for e in events if isinstance(e, TriggerEvent)} == {("slow_wave", "O2-M1")}
    assert [notice.message for notice in of_type(events, "notice")][-2:] == [
        "The slow wave detector reads O2-M1.",
        "The spindle detector is off: there is no EEG signal 'Cz'. "
        "Its channel must be one of 'O2-M1', 'C4-M1', 'F4-M1'.",
    ]


def test_a_trigger_has_the_time_of_its_wave_on_the_lsl_clock():
    monitor = Monitor(Processing(detect=BOTH), stager=ScriptedStager())
    found = of_type(monitor.feed(Chunk(ONE_LEAD, night(N3_FROM, 3)[:, None], lsl_end_s=5090.0)), "slow_wave")
    assert [wave.lsl_time for wave in found] == pytest.approx([5000 + wave.at_s for wave in found])
    assert found


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ({"detect": ["k_complex"]}, "'slow_wave' or 'spindle'"),
        ({"slow_wave": {"lead_s": 0.01}}, "lead_s"),
        ({"slow_wave": {"phase": 10}}, "phase_deg"),
        ({"sham": {"on_s": 10}}, "off_s"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(setting, words):
    with pytest.raises(InputError, match=words):
        validated(BedConfig, {"lsl": "amplifier", **setting}, where="The file")


def test_a_trigger_is_sent_while_the_disk_hangs_and_is_stored_afterwards(tmp_path, monkeypatch):
    sleep = np.column_stack([night(N3_FROM, 20)] * 3)
    monkeypatch.setattr("tests.support.simulated_bed._signals", lambda: {None: sleep})
    bed = SimulatedBed(tmp_path, bed={"detect": ["slow_wave"], "stager": "tests.support.deep_sleep:DeepSleep"})
    bed.advance(60)
    before = len(bed.published("slow_wave"))
    bed.disk.state = DiskState.HUNG
    bed.clock.t += 45
    bed.bed.step()  # no other thread has a turn
    assert len(bed.published("slow_wave")) > before
    assert [event.seq for event in bed.events] == sorted({event.seq for event in bed.events})
    bed.disk.state = DiskState.WORKING
    bed.advance(4)
    ((_, stored),) = bed.stored()
    assert [event.at_s for event in of_type(stored, "slow_wave")] == [e.at_s for e in bed.published("slow_wave")]
    bed.crash()
