"""Other programs' markers, from real outlets."""

import time

import numpy as np
import pylsl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.config.loading import BedConfig, validated
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.sources import simulator
from hypnowatch.sources.lsl import markers
from hypnowatch.sources.lsl.connection import RemoteClock
from hypnowatch.sources.lsl.markers import ReceivedMarker, SignalAxis
from tests.support.lsl import Listener, MarkerSender, Outlet
from tests.support.signals import RATE_HZ, sleeper


def placed(bed):
    """Each marker's text and its position, in seconds since the first sample."""
    found = []
    end_s = 0.0
    for chunk in bed.chunks:
        end_s += chunk.gap_s + len(chunk.samples) / chunk.layout.rate_hz
        found += [(marker.text, end_s + marker.after_end_s) for marker in chunk.markers]
    return found


def at(seconds):
    return pytest.approx(seconds, abs=0.1 / RATE_HZ)


@pytest.fixture
def lab():
    eeg = Outlet(origin_s=1000)
    cues = MarkerSender()
    with Listener(eeg.name, lsl_markers=[cues.name]) as bed:
        yield bed.join(eeg, cues), eeg, cues


def test_markers_are_placed_by_their_stamps_whether_they_come_early_late_in_a_gap_or_without_signal(lab):
    bed, eeg, cues = lab
    cues.send("early", 1012.34)
    bed.hear(eeg, sleeper(10))
    eeg.next_s += 20
    bed.hear(eeg, sleeper(10))
    for text, stamp_s in [("late", 1003.21), ("after the gap", 1035.5), ("beyond the signal", 1050)]:
        cues.send(text, stamp_s)
    bed.until(lambda: len(placed(bed)) == 4)
    expected = [("early", at(12.34)), ("late", at(3.21)), ("after the gap", at(35.5)), ("beyond the signal", at(50))]
    assert placed(bed) == expected


def test_a_program_that_restarts_is_rejoined_under_any_id(lab):
    bed, eeg, cues = lab
    bed.hear(eeg, sleeper(5))
    cues.close()
    bed.says("it has ended or does not answer")
    again = MarkerSender(cues.name, source_id="second run")
    bed.join(again)
    again.send("again", 1004)
    assert bed.until(lambda: placed(bed)) == [("again", at(4))]
    assert len(bed.said("Recording the markers")) == 2


def test_another_beds_markers_of_the_same_name_are_not_recorded_even_after_our_restart(lab):
    first, eeg, cues = lab
    neighbour = MarkerSender(cues.name, source_id="next room")
    first.says("and is not recorded")
    first.hear(eeg, sleeper(1)).source.close()
    cues.close()
    with Listener(eeg.name, lsl_markers=[cues.name], memory=first.memory) as bed:
        bed.says("is not the one that this bed had")
        assert not neighbour.connected


def test_any_text_is_kept_as_text_and_a_flood_is_cut_off(lab, monkeypatch):
    bed, eeg, cues = lab
    bed.hear(eeg, sleeper(2))
    texts = ["Reiz ä\n<b>", "", b"5 \xb5A", "x" * 5000]
    for text in texts:
        cues.send(text, 1001)
    bed.until(lambda: len(placed(bed)) == 4)
    assert [text for text, _ in placed(bed)] == ["Reiz ä\n<b>", "", "5 µA", "x" * 999 + "…"]
    monkeypatch.setattr(markers, "MAX_BURST", 3)
    bed.until(lambda: bed.said("The rest are not recorded"), lambda: [cues.send("again", 1001) for _ in range(200)])


def test_numbers_are_markers_too_and_a_signal_is_not():
    eeg = Outlet(origin_s=1000)
    codes = MarkerSender(eeg.name, channels=2, format="float32")
    signal = Outlet()
    with Listener(eeg.name, lsl_markers=[eeg.name, signal.name]) as bed:
        bed.join(eeg, codes).hear(eeg, sleeper(2))
        codes.send([7, 0.1], 1001)
        assert bed.until(lambda: placed(bed)) == [("7, 0.1", at(1))]
        assert signal.name in bed.says("It carries a signal at a regular rate")
        assert not signal.connected


def test_markers_on_lsls_clock_meet_a_signal_in_unix_time_and_a_strange_clock_is_reported():
    eeg = Outlet()
    cues = MarkerSender()
    with Listener(eeg.name, lsl_markers=[cues.name]) as bed:
        bed.join(eeg, cues)
        eeg.next_s = time.time()
        origin_s = pylsl.local_clock()
        bed.hear_live(eeg, lambda: bed.chunks[-1].real_time)
        cues.send("tone", origin_s + 0.5)
        cues.send("strange", 5e8)
        bed.until(lambda: len(placed(bed)) == 2)
    assert placed(bed)[0] == ("tone", pytest.approx(0.5, abs=markers.UNIX_DOUBT_S))
    assert placed(bed)[1][1] > 1
    assert len(bed.said("placed where they arrive")) == 1


def test_markers_are_recorded_beside_a_source_that_is_not_lsl():
    cues = MarkerSender()
    with Listener(brainflow="synthetic", lsl_markers=[cues.name]) as bed:
        bed.join(cues).until(lambda: bed.received > 250)
        stamp_s = pylsl.local_clock()
        cues.send("first", stamp_s - 0.5)
        cues.send("second", stamp_s)
        (_, first_s), (_, second_s) = bed.until(lambda: len(placed(bed)) == 2 and placed(bed))
    assert 0 < first_s < second_s
    assert bed.said("placed where they arrive") == []


def axis_after(seconds, *, stamps_ahead_s, delays_s=(0.0,)):
    """A real-time signal whose first sample was taken at 500 s on our clock."""
    axis = SignalAxis()
    samples = np.zeros((32, len(simulator.LAYOUT.channels)))
    for n in range(1, seconds * 8 + 1):
        ahead_s = stamps_ahead_s(n / 8)
        chunk = Chunk(simulator.LAYOUT, samples, stamp_s=None if ahead_s is None else n / 8 + ahead_s)
        axis.advance(chunk, 500 + n / 8 + delays_s[n % len(delays_s)])
    return axis


@given(st.floats(0, 20), st.floats(-1e5, 1e5), st.floats(-1e5, 1e5))
def test_two_computers_clocks_are_related_by_lsls_corrections(at_s, signal_behind_s, marker_behind_s):
    axis = axis_after(20, stamps_ahead_s=lambda _: 500 - signal_behind_s, delays_s=(0.03, 0.08))
    marker = ReceivedMarker("", 500 + at_s - marker_behind_s, RemoteClock("stimuli", marker_behind_s), 520, 20 - at_s)
    assert axis.by_stamp(marker, RemoteClock("amplifier", signal_behind_s)) == pytest.approx(at_s, abs=1e-6)


@pytest.mark.parametrize(("stamp_s", "at_s"), [(505, 5), (3515, 15)])
def test_a_marker_follows_the_signals_clock_through_a_jump(stamp_s, at_s):
    axis = axis_after(20, stamps_ahead_s=lambda t: 500 + 3000 * (t > 10))
    clock = RemoteClock("one", 0.0)
    assert axis.by_stamp(ReceivedMarker("", stamp_s, clock, 520, None), clock) == pytest.approx(at_s)


def test_without_stamps_the_error_is_the_signals_least_delay():
    axis = axis_after(20, stamps_ahead_s=lambda _: None, delays_s=(0.1, 0.02, 0.06))
    assert axis.by_stamp(ReceivedMarker("", 0, RemoteClock("", 0.0), 520, 8.0), None) == pytest.approx(12 - 0.02)


@pytest.mark.parametrize(
    ("streams", "message"), [("cues", "give a list"), (["a", "a"], "each stream once"), ([{"lsl_host": "pc"}], "NAME")]
)
def test_a_mistake_is_named(streams, message):
    with pytest.raises(InputError, match=message):
        validated(BedConfig, {"csv": "a.csv", "lsl_markers": streams}, where="c.toml")
