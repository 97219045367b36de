"""What holds for every kind of recording, and for EDF and BDF."""

import tracemalloc
from contextlib import suppress
from datetime import time

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from hypnowatch.analysis.scoring import score
from hypnowatch.channels import Montage, Override
from hypnowatch.errors import InputError
from hypnowatch.formats.hypnograms import is_hypnogram, read_hypnogram
from hypnowatch.sources.files import open_recording, open_stored
from hypnowatch.sources.files.resampling import upsample
from tests.support.data import signal
from tests.support.formats import every_sample, sample, samples
from tests.support.signals import of_type, sleeper, write_edf


def microvolts(recording):
    return np.vstack([chunk.samples for chunk in recording.chunks()])


def patched(path, at, text, size=8):
    data = bytearray(path.read_bytes())
    data[at : at + size] = text.encode().ljust(size)
    path.write_bytes(data)
    return path


@pytest.fixture
def edf(tmp_path):
    return write_edf(tmp_path / "night.edf", sleeper(10)[:, :1], ["C4-M1"])


@pytest.mark.parametrize("name", [name for name in samples("signal") if not name.startswith(("csv", "xdf"))])
@pytest.mark.filterwarnings("ignore")
def test_every_value_agrees_with_edfio(name):
    path, expected = sample(name)
    theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path, header_encoding="latin-1")
    stored = open_stored(path)
    for ours, their in zip(every_sample(stored), theirs.signals, strict=bool(stored.duration_s)):
        np.testing.assert_allclose(ours, their.data, rtol=0, atol=1e-9 * np.ptp(their.physical_range))
    assert stored.gaps_s == pytest.approx([stop - start for start, stop in expected.get("gaps_s", [])])


def test_gaps_keep_their_place_and_their_epochs_are_unknown():
    recording = open_recording(sample("edf/derived_edfplusd_eeg.edf")[0])
    assert [(chunk.gap_s, len(chunk.samples)) for chunk in recording.chunks()] == [(0, 9000), (60, 6000), (60, 3000)]
    stages = of_type(list(score(recording)), "stage")
    assert [event.epoch for event in stages if event.stage == "unknown"] == [3, 4, 7, 8]
    assert len(stages) == 10


@pytest.mark.parametrize("name", ["records_minus1", "truncated", "micro_latin1", "millivolts", "blank_unit"])
def test_a_quirk_of_the_header_changes_no_sample_and_is_mentioned_if_it_leaves_doubt(name):
    whole = open_recording(sample("edf/sleepedf_5min.edf")[0])
    recording = open_recording(sample(f"edf/derived_{name}.edf")[0])
    np.testing.assert_allclose(microvolts(recording), microvolts(whole)[:12_000], atol=1e-9)
    said = {"records_minus1": "not closed properly", "truncated": "is truncated", "blank_unit": "No unit is declared"}
    news = [notice for notice in recording.notices if notice not in whole.notices]
    assert [said[name] in notice for notice in news] == ([True] if name in said else [])


def test_the_nox_file_gives_each_derivation_once_and_no_impedance():
    recording = open_recording(sample("edf/nox_a1_volts_utf8.edf")[0])
    layout = recording.layout
    eeg = [derivation for derivation in layout.signals if layout.role(derivation) == "eeg"]
    assert sorted(derivation.label for derivation in eeg) == ["C3-M2", "C4-M1", "F3-M2", "F4-M1", "O1-M2", "O2-M1"]
    assert not any("Imp" in channel.label for channel in layout.channels)
    c4 = next(derivation for derivation in eeg if derivation.label == "C4-M1")
    assert (c4.reference, microvolts(recording)[:, c4.active].std()) == (None, pytest.approx(135.84557))


def test_known_sensors_can_be_kept_beside_the_leads_and_readings_are_not_interpolated(tmp_path):
    eeg_uv = sleeper(10)[:, 0]
    spo2 = np.repeat([97.0, 88.0], 5)
    signals = [
        edfio.EdfSignal(spo2, 1, label="SpO2", physical_dimension="%"),
        edfio.EdfSignal(eeg_uv, 256, label="C4-M1", physical_dimension="uV"),
        edfio.EdfSignal(eeg_uv[::2], 128, label="ECG", physical_dimension="uV"),
        edfio.EdfSignal(np.tile(eeg_uv, 2), 512, label="Snore"),
        edfio.EdfSignal(eeg_uv, 256, label="X1"),
    ]
    edfio.Edf(signals).write(tmp_path / "night.edf")
    recording = open_recording(tmp_path / "night.edf", with_sensors=True)
    assert [channel.label for channel in recording.layout.channels] == ["C4-M1", "SpO2", "ECG"]
    np.testing.assert_array_equal(microvolts(recording)[:, :1], microvolts(open_recording(tmp_path / "night.edf")))
    np.testing.assert_allclose(microvolts(recording)[:, 1], spo2.repeat(256))


def test_the_start_keeps_its_fraction_of_a_second():
    assert open_recording(sample("edf/subsecond_inverted_utf8.edf")[0]).start.microsecond == 394531


@pytest.mark.parametrize(("unit", "flat_s"), [("", 0), ("uV", 0), ("uV", 100)])
def test_volts_under_another_name_are_rescaled_with_a_notice(tmp_path, unit, flat_s):
    eeg_uv = np.r_[np.zeros(flat_s * 100), signal("sleep/nights/dynamo.edf")[0][:6000]]
    volts = edfio.EdfSignal(eeg_uv / 1e6, 100, label="C4-M1", physical_dimension=unit, physical_range=(-0.001, 0.001))
    edfio.Edf([volts]).write(tmp_path / "volts.edf")
    recording = open_recording(tmp_path / "volts.edf")
    np.testing.assert_allclose(microvolts(recording)[:, 0], eeg_uv, atol=0.05)
    assert any("can only be volts" in notice for notice in recording.notices)
    insisting = open_recording(tmp_path / "volts.edf", Montage(channels={"1": Override(unit="uV")}))
    assert np.abs(microvolts(insisting)).max() < 0.001


def test_millivolts_without_a_unit_are_not_read_silently(tmp_path):
    eeg_mv = signal("sleep/nights/dynamo.edf")[0][:6000] / 1000
    edfio.Edf([edfio.EdfSignal(eeg_mv, 100, label="C4-M1")]).write(tmp_path / "small.edf")
    assert "which is not plausible" in open_recording(tmp_path / "small.edf").notices[-1]


@pytest.mark.parametrize(("silent_s", "watched"), [(60, ["C4"]), (40, ["C4", "M1"])])
def test_a_mastoid_is_the_amplifiers_reference_only_if_it_is_always_zero(tmp_path, silent_s, watched):
    values = sleeper(60)[:, :2]
    values[: silent_s * 256, 1] = 0
    np.savetxt(tmp_path / "night.csv", values, "%.1f", ",", header="# rate = 256 Hz\nC4,M1", comments="")
    layout = open_recording(tmp_path / "night.csv").layout
    assert [layout.channels[n].label for n in layout.leads] == watched


@pytest.mark.parametrize(("rate_hz", "labels"), [(100, ["C4-M1", "E1-M2", "Chin"]), (50, ["C4-M1", "E1-M2"])])
def test_slower_leads_keep_their_amplitude_and_a_relaxed_chin_raises_no_alarm(tmp_path, rate_hz, labels):
    def lead(source, label, rate_hz):
        values_uv = resample_poly(signal("faults/nox_psg_atonia.edf", source)[0], rate_hz, 200, padtype="line")
        return edfio.EdfSignal(values_uv, rate_hz, label=label, physical_dimension="uV", physical_range=(-2e3, 2e3))

    leads = [
        lead("EEG C4-M1", "C4-M1", 256),
        lead("EOG E1-M2", "E1-M2", rate_hz),
        lead("EMG chin 2-F", "Chin", rate_hz),
    ]
    edfio.Edf(leads).write(tmp_path / "night.edf")
    recording = open_recording(tmp_path / "night.edf")
    assert (recording.layout.rate_hz, [channel.label for channel in recording.layout.channels]) == (256, labels)
    assert ("too slowly to judge: 'Chin'" in " ".join(recording.notices)) == ("Chin" not in labels)
    assert microvolts(recording).std(axis=0) == pytest.approx([x.data.std() for x in leads[: len(labels)]], rel=0.02)
    assert of_type(list(score(recording)), "alarm") == []


@given(st.sampled_from([(50, 256), (100, 128), (128, 256), (975, 1000)]), st.floats(0.01, 0.35), st.integers(1, 5))
def test_upsampling_keeps_a_wave_across_pieces_and_leaves_a_flat_line_flat(rates, cycles_a_sample, cut_s):
    slow, fast = rates
    wave = np.sin(2 * np.pi * cycles_a_sample * np.arange(6 * slow))
    first, second = np.split(wave, [cut_s * slow])
    joined = np.r_[upsample(first, cut_s * fast, after=second), upsample(second, (6 - cut_s) * fast, before=first)]
    true = np.sin(2 * np.pi * cycles_a_sample * np.arange(6 * fast) * slow / fast)
    np.testing.assert_allclose(joined[50:-50], true[50:-50], atol=0.02)
    assert np.ptp(upsample(np.full(slow, 187_500.1), fast)) == 0


@pytest.mark.parametrize(
    ("at", "text", "message"),
    [
        (252, "9999", "9,998 channels, and the limit is 1,024"),
        (236, "99999999", "days, and the limit is 14"),
        (244, "0.000001", "Hz, and the limit is 100,000"),
        (244, "0", "a data record lasts 0 s"),
        (244, "nan", "gives 'nan' as the duration"),
        (472, "99999999", "199,999,998 bytes a data record"),
        (472, "-5", "gives -5 as the number of samples"),
        (184, "768", "claims 768 bytes"),
    ],
)
def test_a_header_that_claims_too_much_or_nonsense_is_refused(edf, at, text, message):
    with pytest.raises(InputError, match=message):
        open_recording(patched(edf, at, text, size=4 if at == 252 else 8))


def test_a_header_with_decimal_commas_and_colons_is_read(edf):
    expected = microvolts(open_recording(edf))
    recording = open_recording(patched(patched(edf, 360, "-3000,0"), 176, "23:10:05"))
    np.testing.assert_array_equal(microvolts(recording), expected)
    assert recording.start.time() == time(23, 10, 5)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("edf/header_only_minus1.edf", "holds no samples"),
        ("edf/edfplusd_oximeter_gaps.edf", "no EEG among the channels 'SaO2'"),
        ("hypnograms/SC4001EC-Hypnogram.edf", "annotations and no signal"),
        ("hypnograms/madeup_nsrr.xml", "holds no signals"),
        ("hypnograms/yasa_labels.txt", "no rows of samples"),
    ],
)
def test_a_file_without_eeg_says_what_it_is(name, message):
    with pytest.raises(InputError, match=message):
        open_recording(sample(name)[0])


def test_memory_does_not_grow_with_the_length(tmp_path):
    signals = [edfio.BdfSignal(np.arange(256.0), 256, label=f"EEG {n}", physical_dimension="uV") for n in range(32)]
    edfio.Bdf(signals).write(path := tmp_path / "long.bdf")
    with patched(path, 236, "3600").open("r+b") as file:
        file.truncate(33 * 256 + 3600 * 32 * 256 * 3)
    tracemalloc.start()
    count = sum(len(chunk.samples) for chunk in open_recording(path).chunks())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 3600 * 256
    assert peak < 50e6 < path.stat().st_size


@settings(max_examples=100)
@given(
    st.sampled_from(["edf/edfplusd_gap_every_record.edf", "xdf/minimal.xdf", "csv/openbci_v6.txt", "csv/muse_lsl.csv"]),
    st.lists(st.tuples(st.integers(0, 3999), st.sampled_from(b"\0\x01\x08\x14\xff\n -.,019e<")), max_size=8),
    st.integers(0, 16_000),
)
@pytest.mark.filterwarnings("error")
def test_any_damage_gives_samples_or_one_message(tmp_path_factory, name, changes, lost):
    data = bytearray(sample(name)[0].read_bytes()[:16_000])
    for at, byte in changes:
        data[at % len(data)] = byte
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(data[: len(data) - lost * len(data) // 16_000])
    with suppress(InputError):
        is_hypnogram(path)
        read_hypnogram(path)
    with suppress(InputError):
        stored = open_stored(path)
        for values, rate_hz in zip(every_sample(stored), stored.rates_hz, strict=False):
            assert len(values) == round(stored.duration_s * rate_hz)
        microvolts(open_recording(path))
