import shutil
from datetime import date, time

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.analysis import scoring
from hypnowatch.analysis.study.evaluation import agreement, stage_night
from hypnowatch.analysis.study.nights import Reading, choose, open_night, skip
from hypnowatch.analysis.study.pairing import find_pairs
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.sources.files import open_recording
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.recurrent.measuring import EpochMeasures, tabulate
from hypnowatch_models.staging import STAGES
from hypnowatch_models.tables import Table
from tests.support import data
from tests.support.signals import RATE_HZ, layout_of, of_type, sleeper, write_edf


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()


def opened(path, notices=None, **reading):
    (pair,) = find_pairs([path], print)
    return open_night(pair, Reading(**reading), print if notices is None else notices.append)


def write_eeg(path, signal_uv, **options):
    signal = edfio.EdfSignal(signal_uv, 100, label="EEG C4-M1", physical_dimension="uV")
    edfio.Edf([signal], **options).write(path)
    return path


def write_scoring(path, onset_s, stages):
    annotations = [edfio.EdfAnnotation(onset_s + 30 * n, 30, f"Sleep stage {STAGES[s]}") for n, s in enumerate(stages)]
    edfio.Edf([], annotations=annotations).write(path)


@pytest.mark.parametrize(
    ("recording", "hypnogram", "person"),
    [
        ("anna.edf", "anna.txt", "anna"),
        ("Anna_night2.EDF", "anna_night2.CSV", "Anna"),
        ("SC4012E0-PSG.edf", "SC4012EC-Hypnogram.edf", "SC401"),
        ("ST7041J0-PSG.edf", "ST7041JO-Hypnogram.edf", "ST704"),
        ("SN001.edf", "SN001_sleepscoring.edf", "SN001"),
        ("SN002.edf", "SN002_sleepscoring.txt", "SN002"),
        ("shhs1-200001.edf", "shhs1-200001-nsrr.xml", "shhs1-200001"),
        ("p7.edf", "p7.edf.XML", "p7"),
        ("sub-12_ses-2_task-sleep_eeg.edf", "sub-12_ses-2_task-sleep_events.tsv", "sub-12"),
    ],
)
def test_recordings_find_their_hypnograms_and_their_people(tmp_path, recording, hypnogram, person):
    touch(tmp_path, recording, hypnogram, "SC4011EH-Hypnogram.edf", "README.txt", f"._{recording}")
    for paths in ([tmp_path], [tmp_path / recording], [tmp_path / hypnogram, tmp_path / recording, tmp_path]):
        (pair,) = find_pairs(paths, pytest.fail)
        assert (pair.path.name, pair.hypnogram.name, pair.person) == (recording, hypnogram, person)


def test_a_recording_without_a_hypnogram_is_told_of_in_a_folder_and_refused_by_name(tmp_path):
    touch(tmp_path, "anna/psg.edf", "anna/psg.txt", "ben/psg.edf", "ben/psg.txt", "unscored.edf")
    notices = []
    assert [pair.person for pair in find_pairs([tmp_path], notices.append)] == ["anna/psg", "ben/psg"]
    assert notices == [f"{tmp_path}/unscored.edf has no hypnogram beside it, and is left out."]
    with pytest.raises(InputError, match=r"name its hypnogram as unscored\.txt"):
        find_pairs([tmp_path / "unscored.edf"], print)


def test_a_real_sleep_edf_pair(tmp_path):
    shutil.copy(data.shared("data/formats/edf/sleepedf_5min.edf"), tmp_path / "SC4001E0-PSG.edf")
    shutil.copy(data.shared("data/formats/hypnograms/SC4001EC-Hypnogram.edf"), tmp_path)
    notices = []
    night = opened(tmp_path, notices)
    assert (night.person, night.stages.tolist()) == ("SC400", [0] * 10)
    assert any("2640 scored epochs" in notice for notice in notices)
    table = tabulate(night.person, map(EpochMeasures.of, night.epochs()), night.stages)
    assert table.channels == ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal")
    assert agreement(stage_night(night, [load_model("default")])).accuracy >= 0.9


def test_a_recording_gives_the_measures_that_the_shipped_model_was_trained_on():
    night = opened(data.shared("data/sleep/nights/SC4001_onset.edf"))
    ours = tabulate(night.person, map(EpochMeasures.of, night.epochs()), night.stages)
    theirs = Table.load(data.shared("data/sleep/spectral/SC4001.npz"))
    assert (ours.person, ours.stages.tolist()) == (theirs.person, theirs.stages[:132].tolist())
    assert (ours.log_power[:, 0] - theirs.log_power[:132, 0]).std(axis=0).max() < 0.1
    assert (ours.measures[:, 0] - theirs.measures[:132, 0]).std(axis=0).max() < 0.3  # ours is filtered


@pytest.mark.parametrize("name", ["SN001_sleepscoring.edf", "derived_SN001_sleepscoring.txt"])
def test_a_real_hmc_scoring_is_laid_on_its_recording(tmp_path, name):
    shutil.copy(data.shared(f"data/formats/hypnograms/{name}"), tmp_path / name.removeprefix("derived_"))
    scoring = edfio.read_edf(data.shared("data/formats/hypnograms/SN001_sleepscoring.edf"))
    expected = [a.text.split()[-1] for a in scoring.annotations if a.text.startswith("Sleep stage")][:40]
    signal = data.signal("sleep/nights/dynamo.edf")[0][: 40 * 3000]
    write_eeg(tmp_path / "SN001.edf", signal, starttime=scoring.starttime)
    assert [STAGES[stage] for stage in opened(tmp_path).stages] == expected


@pytest.mark.parametrize("late_s", [0, 17, 60, 77, -13, -60])
def test_epochs_lie_where_the_scorers_do(tmp_path, late_s):
    signal, stages = data.signal("sleep/nights/dynamo.edf")[0][: 12 * 3000], np.arange(12) % 5
    lead_in = signal[::-1][: max(late_s, 0) * 100]
    write_eeg(tmp_path / "night.edf", np.concatenate([lead_in, signal[max(-late_s, 0) * 100 :]]))
    write_scoring(tmp_path / "night-Hypnogram.edf", late_s, stages)
    night = opened(tmp_path)
    scored = [
        (stage, e.eeg["EEG C4-M1"]) for stage, e in zip(night.stages, night.epochs("raw"), strict=True) if stage >= 0
    ]
    assert len(scored) == 12 + min(late_s // 30, 0)
    assert [stage for stage, _ in scored] == stages[-len(scored) :].tolist()
    np.testing.assert_allclose(np.concatenate([e for _, e in scored]), signal[-3000 * len(scored) :], atol=0.05)


def test_a_hypnogram_with_clock_times_is_laid_by_them(tmp_path):
    signal = data.signal("sleep/nights/dynamo.edf")[0][: 6 * 3000]
    recording = edfio.Recording(startdate=date(2020, 3, 1))
    write_eeg(tmp_path / "n.edf", signal, starttime=time(23, 58, 30), recording=recording)
    (tmp_path / "n.csv").write_text("Time,Stage\n23:59:30,N2\n00:00:00,N3\n00:00:30,R\n")
    assert opened(tmp_path).stages.tolist() == [-1, -1, 2, 3, 4]


def test_the_wake_margin_cuts_recordings_and_tables():
    whole = opened(data.shared("data/sleep/nights/SC4001_onset.edf"))
    cut = opened(whole.path, wake_margin_min=5)
    assert cut.stages.tolist() == whole.stages[50:].tolist()
    np.testing.assert_equal(dict(next(cut.epochs("raw")).eeg), dict(list(whole.epochs("raw"))[50].eeg))
    table = opened(data.shared("data/sleep/bandpower/SC4001.npz"), wake_margin_min=5)
    assert table.stages[:80].tolist() == cut.stages[:80].tolist()


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(1, 300)), min_size=1, max_size=6), st.integers(0, 2000))
def test_skipping_keeps_every_later_sample_in_its_place(pieces, skipped):
    layout, chunks, position = layout_of(["Cz"], 100), [], 0
    for gap, size in pieces:
        chunks.append(Chunk(layout, np.arange(position + gap, position + gap + size)[:, None], gap_s=gap / 100))
        position += gap + size
    position, kept = skipped, []
    for chunk in skip(chunks, skipped / 100):
        position += round(chunk.gap_s * 100)
        assert chunk.samples[:, 0].tolist() == list(range(position, position + len(chunk.samples)))
        position += len(chunk.samples)
        kept += chunk.samples[:, 0].tolist()
    assert kept == [n for chunk in chunks for n in chunk.samples[:, 0] if n >= skipped]


def test_a_study_stages_exactly_as_the_live_monitor_does(tmp_path):
    samples = sleeper(300)
    samples[40 * RATE_HZ : 100 * RATE_HZ, :3] = 0
    write_edf(tmp_path / "night.edf", samples)
    (tmp_path / "night.txt").write_text("W\n" * 10)
    (staged,) = stage_night(opened(tmp_path), [load_model("default")])
    live = of_type(scoring.score(open_recording(tmp_path / "night.edf")), "stage")
    expected = [list(event.probabilities.values()) if event.probabilities else [np.nan] * 5 for event in live]
    np.testing.assert_allclose(staged.probabilities, expected, atol=1e-4)
    assert agreement([staged]).unknown_share == 0.2


def test_raw_filtered_and_cleaned_input_differ_as_they_should(tmp_path):
    samples = sleeper(90)
    eyes = 300 * np.sin(2 * np.pi * 0.9 * np.arange(len(samples)) / RATE_HZ)
    write_edf(tmp_path / "night.edf", samples + np.outer(eyes, [0.4, 0, 0, 1, -1, 0]) + 500)
    (tmp_path / "night.txt").write_text("W\nW\nW\n")
    raw, filtered, cleaned = (list(opened(tmp_path).epochs(name))[2] for name in ("raw", "filtered", "cleaned"))
    assert [e.eeg["F4-M1"].mean() for e in (raw, filtered)] == pytest.approx([500, 0], abs=5)
    assert cleaned.eeg["F4-M1"].std() < 0.5 * filtered.eeg["F4-M1"].std()
    alone = list(opened(tmp_path, channels=("f4",)).epochs())[2]
    assert (list(alone.eeg), list(alone.eog)) == (["F4-M1"], [])
    np.testing.assert_allclose(alone.eeg["F4-M1"], filtered.eeg["F4-M1"])  # an EOG that is left out cleans nothing


def test_channels_are_named_as_people_write_them():
    labels = ["EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal", "C4-A1"]
    assert choose(["fpz-cz", "EOG", "C4-M1"], labels, where="x") == ("EEG Fpz-Cz", "EOG horizontal", "C4-A1")
    with pytest.raises(InputError, match=r"x has no channel 'Cz'\. Choose from 'EEG Fpz-Cz'"):
        choose(["Cz"], labels, where="x")


def test_epochs_in_a_gap_count_as_unknown_and_those_after_it_keep_their_place(tmp_path):
    shutil.copy(data.shared("data/formats/edf/derived_edfplusd_eeg.edf"), tmp_path / "night.edf")
    (tmp_path / "night.txt").write_text("W\n" * 10)
    (staged,) = stage_night(opened(tmp_path), [load_model("default")])
    assert (len(staged.scored), np.flatnonzero(staged.staged == -1).tolist()) == (10, [3, 4, 7, 8])


def test_a_recording_may_hold_its_own_stages(tmp_path):
    annotations = [edfio.EdfAnnotation(0, 60, "Sleep stage N2"), edfio.EdfAnnotation(60, 30, "Sleep stage R")]
    write_eeg(tmp_path / "night.edf", data.signal("sleep/nights/dynamo.edf")[0][:9000], annotations=annotations)
    assert opened(tmp_path).stages.tolist() == [2, 2, 4]
