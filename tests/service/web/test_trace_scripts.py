"""The dashboard's signal processing, run in a real browser on frames that the service made."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic_core import to_json
from scipy import signal

from hypnowatch.live.samples import RecentBlocks, SampleFollower
from hypnowatch.store.format import Block
from tests.support import data
from tests.support.signals import layout_of

STATIC = Path(data.ROOT, "service/hypnowatch/web/static")
MODULES = ("filters", "kinds", "line", "montage", "samples", "spans")
RATE_HZ = 256


@pytest.fixture(scope="module")
def run(browser):
    """Runs a function in a page where ``traces`` holds all that the modules export."""
    page = browser.new_page()
    page.route("**/*.js", lambda route: route.fulfill(path=STATIC / route.request.url.split("/", 3)[3]))
    page.route("**/", lambda route: route.fulfill(body="", content_type="text/html"))
    page.goto("http://localhost/")
    imports = ", ".join(f"await import('/traces/{name}.js')" for name in MODULES)
    page.evaluate(f"async () => {{ window.traces = Object.assign({{}}, {imports}); }}")

    def run(function, argument):
        # As JSON text, which crosses to the browser far faster than long lists do.
        call = f"text => JSON.stringify(({function})(JSON.parse(text)))"
        return json.loads(page.evaluate(call, to_json(argument, inf_nan_mode="null").decode()))

    yield run
    page.close()


def filtered(run, kind, samples, rate_hz=RATE_HZ, **changes):
    function = """({ kind, samples, rateHz, changes }) => {
        const values = Float32Array.from(samples, (value) => value ?? NaN);
        traces.applyFilters({ values, rateHz }, { ...traces.defaultsOf(kind), ...changes });
        return [...values];
    }"""
    values = run(function, {"kind": kind, "samples": samples.tolist(), "rateHz": rate_hz, "changes": changes})
    return np.array(values, dtype=float)


@pytest.mark.parametrize(
    ("kind", "low_hz", "high_hz"),
    [("eeg", 0.3, 35), ("eog", 0.3, 35), ("emg", 10, 100), ("ecg", 0.3, 70), ("airflow", 0.1, 15), ("effort", 0.1, 15)],
)
def test_each_kind_has_the_band_of_the_aasm(run, kind, low_hz, high_hz):
    noise = np.random.default_rng(0).normal(0, 20, 10 * RATE_HZ)
    edges = [signal.butter(2, hz, edge, fs=RATE_HZ, output="sos") for hz, edge in ((low_hz, "high"), (high_hz, "low"))]
    expected = signal.sosfilt(np.vstack(edges), noise - noise[0])
    np.testing.assert_allclose(filtered(run, kind, noise + 60_000, notch=False), expected, atol=0.02)


def test_a_low_rate_keeps_its_emg(run):
    tone = np.sin(2 * np.pi * 30 * np.arange(500) / 100)
    assert filtered(run, "emg", tone, rate_hz=100)[200:].std() == pytest.approx(tone.std(), rel=0.05)


@pytest.mark.parametrize(("mains_hz", "rate_hz"), [(50, 256), (60, 256), (60, 100)])
def test_the_notch_removes_hum_wherever_it_lands(run, mains_hz, rate_hz):
    hum = 100 * np.sin(2 * np.pi * mains_hz * np.arange(4 * rate_hz) / rate_hz)
    assert filtered(run, "emg", hum, rate_hz, notch=False)[-rate_hz:].std() > 50
    assert filtered(run, "emg", hum, rate_hz)[-rate_hz:].std() < 0.1


def test_a_gap_stays_a_gap_and_a_new_offset_after_it_causes_no_swing(run):
    samples = np.repeat([5000.0, np.nan, -80_000.0], RATE_HZ)
    np.testing.assert_allclose(filtered(run, "eeg", samples), np.repeat([0, np.nan, 0], RATE_HZ), atol=0.01)


@given(st.integers(0, 300 * RATE_HZ - 1), st.sampled_from([-90, 90]), st.integers(200, 4000))
def test_a_spike_of_one_sample_is_drawn_at_full_height_on_the_longest_page(run, place, height, width):
    function = """({ place, height, width }) => {
        const values = new Float32Array(300 * 256);
        values[place] = height;
        const points = [];
        const add = (x, y) => points.push([x, y]);
        const pen = { beginPath() {}, stroke() {}, moveTo: add, lineTo: add };
        const scales = { fromS: 0, toS: 300, x: (t) => (t * width) / 300, y: (value) => value };
        traces.strokeSeries(pen, { startS: 0, rateHz: 256, values }, scales);
        return { count: points.length, peaks: points.filter(([, y]) => y !== 0) };
    }"""
    drawn = run(function, {"place": place, "height": height, "width": width})
    assert drawn["peaks"] == [[pytest.approx(width * place / (300 * RATE_HZ)), height]]
    assert drawn["count"] <= 2 * width + 2


def live_frames(layout, pieces):
    """``pieces`` are pairs of a first sample's number and the samples."""
    recent = RecentBlocks()
    follower = SampleFollower(lambda: recent)
    frames = []
    for start, samples in pieces:
        recent.add(Block(layout, start, samples, 0.0, None))
        while follower.has_news() and (frame := follower.next_frame()):
            frames.append(frame)
    return frames


@given(st.lists(st.integers(1, 12 * 500 - 1), max_size=6, unique=True), st.sampled_from([256, 500, 499.7]))
def test_samples_reach_their_place_however_they_were_cut(run, cuts, rate_hz):
    first = 2 * round(25 * rate_hz / 2)
    counter = np.arange(first, first + 12 * 500, dtype=float)[:, None]
    pieces = [(int(piece[0, 0]), piece) for piece in np.split(counter, sorted(cuts))]
    function = """(frames) => {
        const samples = new traces.Samples();
        for (const frame of frames) samples.addFrame(frame);
        const { startS, rateHz, values } = samples.read(samples.layoutIn(0, 60), 0, 26, 36);
        return { first: Math.round(startS * rateHz), rateHz, values: [...values] };
    }"""
    read = run(function, live_frames(layout_of(["C4"], rate_hz), pieces))
    factor = round(rate_hz / read["rateHz"])
    assert read["values"] == [factor * (read["first"] + n) + (factor - 1) / 2 for n in range(len(read["values"]))]


def lanes(run, levels, reference="As staged", failed=()):
    """What each lane shows, if each channel holds one steady level."""
    frames = live_frames(layout_of(levels, RATE_HZ), [(0, np.tile(list(levels.values()), (RATE_HZ, 1)))])
    function = """({ frame, reference, failed }) => {
        const samples = new traces.Samples();
        samples.addFrame(frame);
        const level = (lane) => traces.readLane(samples, frame.layout, lane, 0, 1).values[0];
        const lanes = traces.lanesOf(frame.layout, reference, new Set(failed));
        return Object.fromEntries(lanes.map((lane) => [lane.label, level(lane)]));
    }"""
    return run(function, {"frame": frames[0], "reference": reference, "failed": failed})


ELECTRODES = {"C4": 100.0, "E1": 50.0, "M1": 2.0, "M2": 8.0, "ECG": 7.0}


@pytest.mark.parametrize(
    ("reference", "failed", "expected"),
    [
        ("As staged", [], {"C4-M1": 98, "E1-M2": 42}),
        ("M2", [], {"C4-M2": 92, "E1-M2": 42}),
        ("M1+M2", [], {"C4-M1+M2": 95, "E1-M1+M2": 45}),
        ("As recorded", [], ELECTRODES),
        ("As staged", ["M1"], {"C4-M2": 92, "E1-M2": 42}),
        ("As staged", ["M2"], {"C4-M1": 98, "E1-M1": 48}),
        ("As staged", ["M1", "M2"], {"C4-M1": 98, "E1-M2": 42}),
        ("M1", ["M1"], {"C4-M1": 98, "E1-M1": 48}),
    ],
)
def test_a_lane_shows_the_derivation_that_its_label_names(run, reference, failed, expected):
    assert lanes(run, ELECTRODES, reference, failed) == expected | {"ECG": 7}


def test_a_stream_that_its_sender_referenced_is_changed_only_where_it_can_be(run):
    shown = lanes(run, {"C4-M1": 98.0, "M2-M1": 6.0, "Fpz-Cz": 30.0}, "M2")
    assert (shown["C4-M2"], shown["Fpz-Cz"]) == (92, 30)


@pytest.mark.parametrize(("staged", "replaced"), [(["C4-M1", "E1-M2"], []), (["C4-M2", "E1-M2"], ["M1"]), ([], [])])
def test_the_traces_do_without_the_mastoid_that_the_stager_did_without(run, staged, replaced):
    (frame,) = live_frames(layout_of(ELECTRODES, RATE_HZ), [(0, np.zeros((1, len(ELECTRODES))))])
    assert run("([layout, staged]) => traces.mastoidsReplaced(layout, staged)", [frame["layout"], staged]) == replaced


def test_neither_an_apnoea_nor_a_movement_changes_the_scale_of_a_belt(run):
    function = """(amplitudes) => {
        const fitting = new traces.SpanFitting();
        const belt = { name: "Thorax" };
        return amplitudes.map((amplitude, page) => {
            fitting.see(belt, 30 * page, Float32Array.from({ length: 500 }, (_, n) => amplitude * Math.sin(n)));
            return fitting.spanOf(belt);
        });
    }"""
    spans = run(function, [1, 1, 1, 0.05, 1, 40, 1, *[0.1] * 12])
    assert spans[:7] == [2] * 7
    assert spans[-1] == 0.2  # a belt that has slipped for good is fitted again
