import tracemalloc
from datetime import datetime
from typing import get_args

import edfio
import mne
import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.analysis.cleaning import clean_file
from hypnowatch.channels import Declared
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.formats.edfwriter import Annotation, EdfSignal, Track, record_size, write_edf
from hypnowatch.sources.files import Leads, Stored, open_stored
from hypnowatch.sources.files.stored import Segment
from hypnowatch_dsp.cleaning import Method
from tests.support import data, mixtures, signals
from tests.support.processes import hypnowatch

START = datetime(2024, 3, 9, 22, 15, 7).astimezone()


def columns(path):
    return np.column_stack([signal.data for signal in edfio.read_edf(path).signals])


def clean_chunks(folder, chunks, **settings):
    layout, said = chunks[0].layout, []
    stored = Stored(
        path=folder / "night.xdf",
        format="XDF",
        channels=[Declared(label=channel.label, unit="uV") for channel in layout.channels],
        rates_hz=[layout.rate_hz] * len(layout.channels),
        start=START,
        duration_s=sum(len(chunk.samples) for chunk in chunks) / layout.rate_hz,
        gaps_s=[],
        notices=[],
        read=lambda wanted: (Segment(chunk.gap_s, list(chunk.samples.T[list(wanted)])) for chunk in chunks),
    )
    clean_file(Leads(stored), folder / "out.edf", Processing(**settings), said.append)
    return edfio.read_edf(folder / "out.edf"), " ".join(said)


def test_a_real_recording_keeps_its_labels_length_and_other_channels(tmp_path):
    source, out = data.shared("data/psg/rsleep_subject1.edf"), tmp_path / "out.edf"
    result = hypnowatch("clean", source, out, "--clean", "none")
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert "Copied unfiltered" in result.stderr
    before, after = edfio.read_edf(source), edfio.read_edf(out)
    assert (after.labels, after.duration, after.starttime) == (before.labels, before.duration, before.starttime)
    np.testing.assert_allclose(columns(out)[:, :-1], mixtures.live_filter(columns(source)[:, :-1], 200), atol=0.02)
    np.testing.assert_allclose(
        after.signals[-1].data, before.signals[-1].data, atol=np.ptp(before.signals[-1].data) / 1e5
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out.edf"]


@pytest.mark.parametrize("method", get_args(Method))
def test_the_file_holds_what_the_stager_was_given(tmp_path, method):
    chunk = Chunk(signals.layout_of(mixtures.LABELS, 100), mixtures.mixture(eyes=0.2, muscle=0.5).samples[:6000])
    monitor = Monitor(Processing(clean=method))
    monitor.feed(chunk)
    edf, _ = clean_chunks(tmp_path, [chunk], clean=method)
    np.testing.assert_allclose(edf.signals[0].data[3000:], monitor.path.epoch(3000, 6000).eeg["C4-M1"], atol=0.02)
    expected = mixtures.cleaned(mixtures.live_filter(chunk.samples, 100), 100, method)
    np.testing.assert_allclose(edf.signals[0].data, expected[:, 0], atol=0.02)


def test_bad_stretches_and_gaps_are_annotated_for_any_reader(tmp_path):
    samples = signals.sleeper(70.5)
    samples[signals.span(10, 20), 3] = 150_000
    chunks = [Chunk(signals.LAYOUT, samples[: 40 * 256]), Chunk(signals.LAYOUT, samples[40 * 256 :], gap_s=65)]
    edf, said = clean_chunks(tmp_path, chunks)
    assert edf.duration == 135.5
    assert [note.text for note in edf.annotations] == ["BAD_lead E1-M2", "BAD_gap"]
    assert [(note.onset, note.duration) for note in edf.annotations] == [pytest.approx((10, 10), abs=0.6), (40, 65)]
    assert not edf.signals[0].get_data_slice(41, 105).any()
    assert "65.0 s are zeros" in said
    assert "are filtered only" in said
    raw = mne.io.read_raw_edf(tmp_path / "out.edf", verbose="error")
    assert list(raw.annotations.description) == ["BAD_lead E1-M2", "BAD_gap"]
    with pyedflib.EdfReader(str(tmp_path / "out.edf")) as reader:
        np.testing.assert_allclose(reader.readSignal(0), raw.get_data()[0] * 1e6, atol=1e-6)
        assert reader.getStartdatetime() == START.replace(tzinfo=None)


def test_annotations_and_slow_channels_of_the_source_are_carried_over(tmp_path):
    eeg = edfio.EdfSignal(signals.sleeper(40)[:, 0], 256, label="C4-M1", physical_dimension="uV")
    oxygen = edfio.EdfSignal(np.linspace(90, 99, 40), 1, label="SpO2", physical_dimension="%")
    source, out, said = tmp_path / "in.edf", tmp_path / "out.edf", []
    edfio.Edf([oxygen, eeg], annotations=[edfio.EdfAnnotation(3.5, None, "Licht aus, Tür zu")]).write(source)
    clean_file(Leads(open_stored(source)), out, Processing(), said.append)
    edf = edfio.read_edf(out)
    assert (edf.labels, edf.annotations) == (("SpO2", "C4-M1"), edfio.read_edf(source).annotations)
    np.testing.assert_allclose(edf.signals[0].data, oxygen.data, atol=1e-3)
    assert "There is no EOG lead" in said[0]


def test_another_channel_stays_in_step_across_a_gap(tmp_path):
    layout = signals.layout_of(["C4-M1", "Counter"], 256)
    samples = np.column_stack([signals.sleeper(20)[:, 0], np.arange(5120)])
    edf, _ = clean_chunks(tmp_path, [Chunk(layout, samples[:1000]), Chunk(layout, samples[1000:], gap_s=25.25)])
    expected = np.insert(samples[:, 1], 1000, np.zeros(6464))
    np.testing.assert_allclose(edf.get_signal("Counter").data, expected, atol=0.05)


def test_memory_does_not_grow_with_the_length(tmp_path):
    def peak_bytes(minutes):
        chunks = [Chunk(signals.LAYOUT, signals.sleeper(60))] * minutes
        tracemalloc.start()
        clean_chunks(tmp_path, chunks)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)
    assert peak_bytes(45) < 1.2 * peak_bytes(15)


@pytest.mark.parametrize(
    ("name", "cause"), [("link.edf", "the recording itself"), ("out.csv", ".edf"), ("no/out.edf", "Cannot write")]
)
def test_a_bad_destination_is_refused_and_nothing_is_lost(tmp_path, name, cause):
    source = signals.write_edf(tmp_path / "in.edf", signals.sleeper(5))
    (tmp_path / "link.edf").symlink_to(source)
    content = source.read_bytes()
    with pytest.raises(InputError, match=cause):
        clean_file(Leads(open_stored(source)), tmp_path / name, Processing(), print)
    assert (source.read_bytes(), len(list(tmp_path.iterdir()))) == (content, 2)


@given(st.integers(1, 3000), st.sampled_from([100, 128, 250.5, 256, 333.333, 500]), st.integers(0, 40))
def test_any_length_and_rate_is_read_back(count, rate_hz, notes):
    values, size = np.sin(np.arange(count)) * 400, record_size(count, rate_hz)
    track = Track(signal=EdfSignal.spanning("Fé", "µV", -500, 500), per_record=size, take=lambda n: values[:n])
    annotations = [Annotation(n / 8, 0.5, f"note\x14{n}") for n in range(notes)]
    pieces = write_edf(
        [track], start=START, records=-(-count // size), record_s=size / rate_hz, annotations=annotations
    )
    edf = edfio.read_edf(b"".join(pieces))
    assert (edf.labels, edf.signals[0].physical_dimension) == (("Fe",), "uV")
    assert edf.signals[0].sampling_frequency == pytest.approx(rate_hz, rel=1e-5)
    np.testing.assert_allclose(edf.signals[0].data[:count], values, atol=0.01)
    assert len(edf.signals[0].data) == count or rate_hz not in (100, 500)
    assert [note.text for note in edf.annotations] == [f"note {n}" for n in range(notes)]
