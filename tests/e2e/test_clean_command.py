import io
import tracemalloc
from datetime import datetime
from types import SimpleNamespace
from typing import get_args

import edfio
import mne
import numpy as np
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.edfstream import Annotation, Track, record_size, write_edf
from hypnowatch.filecleaning import clean_file
from hypnowatch.monitor import Monitor
from hypnowatch.recordings import open_recording
from hypnowatch.signalpath import Processing
from hypnowatch.signals import Chunk
from hypnowatch_dsp.cleaning import Method
from tests.support import data, mixtures, signals
from tests.support.processes import hypnowatch, refusal

START = datetime(2024, 3, 9, 22, 15, 7).astimezone()


def columns(path):
    return np.column_stack([signal.data for signal in edfio.read_edf(path).signals])


def clean_chunks(folder, chunks, **settings):
    recording = SimpleNamespace(layout=chunks[0].layout, start=START, chunks=lambda: chunks)
    said = []
    (folder / "night.xdf").touch()
    clean_file(recording, folder / "night.xdf", folder / "out.edf", Processing(**settings), said.append)
    return edfio.read_edf(folder / "out.edf"), " ".join(said)


def test_a_real_recording_keeps_its_labels_length_and_other_channels(tmp_path):
    source, out = data.shared("data/psg/rsleep_subject1.edf"), tmp_path / "out.edf"
    result = hypnowatch("clean", source, out, "--clean", "none")
    assert (result.returncode, result.stdout) == (0, ""), result.stderr
    assert "Copied unfiltered" in result.stderr
    before, after = edfio.read_edf(source), edfio.read_edf(out)
    assert (after.labels, after.duration, after.starttime) == (before.labels, before.duration, before.starttime)
    np.testing.assert_allclose(columns(out)[:, :-1], mixtures.live_filter(columns(source)[:, :-1], 200), atol=0.02)
    np.testing.assert_array_equal(after.signals[-1].data, before.signals[-1].data)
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
    clean_file(open_recording(source), source, out, Processing(), said.append)
    edf = edfio.read_edf(out)
    assert (edf.labels, edf.annotations) == (("SpO2", "C4-M1"), edfio.read_edf(source).annotations)
    np.testing.assert_array_equal(edf.signals[0].data, oxygen.data)
    assert "There is no EOG lead" in said[0]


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
    assert cause in refusal(hypnowatch("clean", source, tmp_path / name))
    assert (source.read_bytes(), len(list(tmp_path.iterdir()))) == (content, 2)


@given(st.integers(1, 3000), st.sampled_from([100, 128, 250.5, 256, 333.333, 500]), st.integers(0, 40))
def test_any_length_and_rate_is_read_back(count, rate_hz, notes):
    values, size, file = np.sin(np.arange(count)) * 400, record_size(count, rate_hz), io.BytesIO()
    track = Track(label="Fé", unit="µV", per_record=size, physical_range=(-500, 500), read=lambda a, b: values[a:b])
    annotations = [Annotation(n / 8, 0.5, f"note\x14{n}") for n in range(notes)]
    write_edf(file, [track], start=START, records=-(-count // size), record_s=size / rate_hz, annotations=annotations)
    edf = edfio.read_edf(file.getvalue())
    assert (edf.labels, edf.signals[0].physical_dimension) == (("Fe",), "uV")
    assert edf.signals[0].sampling_frequency == pytest.approx(rate_hz, rel=1e-5)
    np.testing.assert_allclose(edf.signals[0].data[:count], values, atol=0.01)
    assert len(edf.signals[0].data) == count or rate_hz not in (100, 500)
    assert [note.text for note in edf.annotations] == [f"note {n}" for n in range(notes)]
