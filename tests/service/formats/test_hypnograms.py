import json
import shutil
from contextlib import suppress
from datetime import datetime
from itertools import groupby

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.formats.hypnograms import is_hypnogram, read_hypnogram
from hypnowatch_models.staging import STAGES
from tests.support.formats import SAVED_AS, sample, samples

NAMES = [*STAGES, "?"]


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("hypnograms") / "night.txt"

    def write(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def stages(path, **options):
    return " ".join(NAMES[stage] for stage in read_hypnogram(path, **options).stages)


@pytest.mark.parametrize("name", samples("hypnogram"))
def test_every_layout_reads_as_expected(name):
    path, expected = sample(name)
    found = stages(path).replace("?", "unscored").split()
    assert is_hypnogram(path)
    assert {stage: found.count(stage) for stage in expected["epochs"]} == expected["epochs"]


@pytest.mark.parametrize(
    "names",
    [
        ["madeup_profusion.xml", "madeup_nsrr.xml", "madeup_remlogic_cap.txt", "madeup_domino_german.txt"],
        ["madeup_profusion.xml", "madeup_dreams.txt", "madeup_visbrain.txt", "madeup_visbrain_stage_end.txt"],
        ["SN001_sleepscoring.edf", "derived_SN001_sleepscoring.txt"],
    ],
)
def test_one_scoring_in_several_layouts_gives_the_same_order(names):
    assert len({stages(sample(f"hypnograms/{name}")[0]) for name in names}) == 1


@pytest.mark.parametrize("name", [name for name in samples("hypnogram") if not name.endswith(("edf", "bdf"))])
def test_a_scoring_is_the_same_however_it_was_saved(tmp_path, name):
    path, _ = sample(name)
    for sidecar in (path.with_suffix(".json"), path.with_name(f"{path.stem}_description.txt")):
        with suppress(FileNotFoundError):
            shutil.copy(sidecar, tmp_path)
    text, expected = textfile.decode(path.read_bytes()).replace("\r", ""), stages(path)
    for way, save in SAVED_AS.items():
        if path.suffix != ".xml" or way not in ("title", "decimal commas"):
            (tmp_path / path.name).write_bytes(save(text))
            assert is_hypnogram(tmp_path / path.name), way
            assert stages(tmp_path / path.name) == expected, way


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Sleep stage W\nSleep stage 4\nSleep stage ?\nSleep stage R", "W N3 ? R"),
        ("Wake\nStage 1\nStage 2\nREM", "W N1 N2 R"),
        ("W\n1\n4\nR\n?", "W N1 N3 R ?"),
        ("W W N1 N2 N2 R", "W W N1 N2 N2 R"),
        ("0.000e+00\n4.000e+00\n-1.000e+00", "W R ?"),
        ("stage\n0\n2", "W N2"),
        (",stage\n0,W\n1,N2\n2,N2", "W N2 N2"),
        ("1,0\n2,2\n3,2\n4,4", "W N2 N2 R"),
        ("Epoch,Stage\n1,W\n2,N1\n4,N2", "W N1 ? N2"),
        ("0 60 W\n60 30 N1\n90 60 N2", "W W N1 N2 N2"),
        ("0\t60\tW\n60\t90\tN1", "W W N1"),
        ("stage,duration\nW,60\nN1,30", "W W N1"),
        ("onset,stage\n0,W\n90,N1\n120,N2", "W W W N1 N2"),
        ("onset,stage\n0,W\n30,W\n60,N1\n120,N2", "W W N1 ? N2"),
        ("Time (min),Stage\n0,W\n0.5,W\n1,N1", "W W N1"),
        ("onset,duration,stage\n60,30,N2\n0,60,W", "W W N2"),
        ("# epoch length: 20 s\nW\nW\nN1\nN1\nN2\nN2", "W N1 N1 N2"),
        ("# 1=Wake 2=REM 3=N1\n1\n2\n3", "W R N1"),
        ("Time,Stage\n11:59:30 PM,W\n12:00:00 AM,W\n12:00:30 AM,N1", "W W N1"),
        ("Time,Stage\n1/31/2020 23:59:30,W\n2/1/2020 00:00:00,N1", "W N1"),
        ("Time,Stage\n03/04/2020 23:59:30,W\n04/04/2020 00:00:00,N1", "W N1"),
        ("Time,Stage\n2020-10-25T02:59:30+02:00,W\n2020-10-25T02:00:00+01:00,N1", "W N1"),
        ("Time [hh:mm:ss]\tEvent\tDuration[s]\n23.59.30\tSLEEP-S0\t30\n00.00.00\tSLEEP-S4\t30", "W N3"),
        ("onset,duration,event\n0,30,W\n11,9,Artefact\n30,30,N1\n60,30,Artefact\n95,30,Movement", "W N1 ?"),
        ("onset\tduration\ttrial_type\n0\tn/a\tStage - W\n7\tn/a\t1\n30\tn/a\tStage - No Stage", "W ?"),
        ("onset\tduration\tvalue\n0\t30\t0\n30\t30\t4", "W R"),
        ("Époque de début,Heure,Événement,Durée\n1,23:00:00,Éveil,30\n2,23:00:30,N1,30", "W N1"),
        ("Start Epoch,End Epoch,Event,Duration\n1,2,Wake,60\n3,3,N1,30", "W W N1"),
        ("onset\tduration\tScoring1\n0\t30\t0\n30\t30\t2", "W N2"),
        ("epoch,stage_auto,stage\n0,W,N1\n1,W,N2", "N1 N2"),
    ],
)
def test_layouts_that_people_make_themselves(write, text, expected):

    assert is_hypnogram(write(text))
    assert stages(write(text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("onset,stage\n0,\n30,", "holds no sleep stages"),
        ("onset,stage\n#REF!,W\n30,W", "Line 2 of .* has '#REF!' as its onset"),
        ("stage", "holds no sleep stages"),
        ("0\n1\n2\n5", r"codes '5', whose meaning differs.*--codes"),
        ("W\nN1\nLight\nN2", r"'Light' for a stage, 60 s in.*--codes"),
        ("Vaken!x\nVaken!x\nN1\nN2\nN2\nN2", "'Vaken!x' for a stage"),
        ("onset,duration,event\n0,30,ƒveil\n30,30,N1", "'ƒveil' for a stage"),
        ("onset,duration,event\n0,30,W\n95,30,Sleep stage N", "'Sleep stage N' for a stage"),
        ("onset,duration,stage\n0,60,W\n30,30,N1", "two stages for the time 30 s in"),
        ("onset,duration,stage\n0,30,W\nsoon,30,N1", "Line 3 of .* has 'soon' as its onset"),
        ("onset,duration,stage\n0,1e9,W", "days, and the limit is 14"),
        ("onset,duration,stage\n0,-30,W", "ends before it begins"),
        ("onset,duration,value\n0.3,0,1\n2.9,0,1\n4.4,0,2\n9.1,0,1", "do not follow each other as scored epochs"),
        ("Time,Stage\n12:59:30,W\n01:00:00,W", "24-hour clock"),
        ("W,90\nN1,30\nN2,60", "does not say what its columns hold"),
        ("".join(f"{code}\n" * 30 for code in "0123212"), "epoch length = 1 s"),
        ("<a>" * 100, "nested more than 64 deep"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "defines entities"),
        ("<CMPStudyConfig><SleepStages><SleepStage>0", "is damaged"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_hypnogram(write(text))


def test_bare_codes_come_with_a_notice_and_can_be_given_other_meanings(write):
    path = write("0\n1\n2\n3\n4\n")
    assert stages(path) == "W N1 N2 N3 R"
    assert "0=W, 1=N1, 2=N2, 3=N3, 4=R. If they mean something else, give --codes" in read_hypnogram(path).notices[0]
    assert stages(path, codes="0=wake, 1=REM,2=N1,3=N2,4=?") == "W R N1 N2 ?"
    with pytest.raises(InputError, match="codes '4'"):
        read_hypnogram(path, codes="5=R")
    with pytest.raises(InputError, match="--codes has '4=deep'"):
        read_hypnogram(path, codes="4=deep")


@pytest.mark.parametrize(("name", "expected"), [("HypnogramR&K_1.txt", "N3 W"), ("HypnogramAASM_1.txt", "? W")])
def test_a_zero_in_dreams_is_stage_4_only_under_the_rules_that_have_one(tmp_path, name, expected):
    (tmp_path / name).write_text("[Hypnogram]\n" + "0\n" * 4 + "5\n" * 8)
    assert stages(tmp_path / name) == expected


def test_a_bids_sidecar_is_inherited_from_the_data_set(tmp_path):
    path = tmp_path / "sub-1/eeg/sub-1_task-sleep_events.tsv"
    path.parent.mkdir(parents=True)
    path.write_text("onset\tduration\tvalue\n60\t30\t1\n90\t30\t2\n")
    levels = {"1": "Wakefulness", "2": {"Description": "REM sleep"}}
    (tmp_path / "task-sleep_events.json").write_text(json.dumps({"value": {"Levels": levels}}))
    assert (stages(path), read_hypnogram(path).offset_s) == ("W R", 60)


def test_clock_times_are_tied_to_a_recording_by_the_time_of_day(write):
    hypnogram = read_hypnogram(write("00:01:00,000; Wake\n00:01:30,000; N1"))
    assert hypnogram.offset_from(datetime(2020, 3, 14, 23, 50).astimezone()) == 660


def test_stages_are_read_from_among_a_recordings_own_annotations(tmp_path):
    notes = [(30, 60, "Sleep stage W"), (41.5, None, "1"), (90, 30, "Sleep stage 3"), (120, None, "Lights on")]
    signal = edfio.EdfSignal(np.arange(15_000.0), 100, label="C4-M1")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(*note) for note in notes]).write(tmp_path / "night.edf")
    assert not is_hypnogram(tmp_path / "night.edf")
    assert (stages(tmp_path / "night.edf"), read_hypnogram(tmp_path / "night.edf").offset_s) == ("W W N3", 30)


@given(
    st.lists(st.sampled_from(NAMES), min_size=2, max_size=40),
    st.sampled_from([",", ";", "\t"]),
    st.integers(1, 86_399),
    st.sampled_from(list(SAVED_AS)),
)
def test_any_night_is_read_back_from_runs_with_clock_times(write, night, delimiter, at_s, way):
    rows = [["Start", "Dauer [s]", "Stadium"]]
    for name, run in groupby(night):
        duration_s = 30 * len(list(run))
        rows.append([f"{at_s // 3600 % 24:02}:{at_s // 60 % 60:02}:{at_s % 60:02}", f"{duration_s:.1f}", name])
        at_s += duration_s
    assert stages(write(SAVED_AS[way]("\n".join(map(delimiter.join, rows))))) == " ".join(night)


CELLS = [
    "W",
    "N2",
    "?",
    "0",
    "4",
    "9",
    "-1",
    "30",
    "1e9",
    "1e400",
    "nan",
    "0,5",
    "onset",
    "end",
    "duration",
    "stage",
    "event",
    "epoch",
    "date",
    "23:59:30",
    "1/2/2020",
    '"',
    "#",
    "é",
]


@settings(max_examples=150)
@given(st.lists(st.lists(st.sampled_from([*CELLS, ""]), max_size=4), max_size=6), st.sampled_from(",;\t "))
def test_any_text_gives_stages_or_one_message(write, rows, delimiter):
    path = write("\n".join(map(delimiter.join, rows)))
    with suppress(InputError):
        is_hypnogram(path)
        assert set(stages(path).split()) <= set(NAMES)
