import json
import shutil
from contextlib import suppress
from datetime import datetime, time, timedelta
from itertools import groupby

import edfio
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch.errors import InputError
from hypnowatch.formats import textfile
from hypnowatch.formats.hypnograms import is_hypnogram, read_hypnogram
from hypnowatch_models.staging import STAGES
from tests.support.formats import SAVED_AS, awkward, sample, samples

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
        ("Epoch,Position,Stage,Arousal score\n1,R,0,1\n2,L,2,0", "W N2"),
        ("Epoch,Stage,Events\n1,0,Awake\n2,2,\n3,4,REM", "W N2 R"),
        ("epoch,stage,stage name,stage confidence\n1,7,Wake,1\n2,9,REM,2", "W R"),
        ("1,R,0\n2,R,2\n3,L,2\n4,R,3", "W N2 N2 N3"),
        ("1,W,L Out,B\n2,W,,B\n3,N1,,R\n4,N2,Awake,R\n5,N2,,R", "W W N1 N2 N2"),
        ("W,2\nN1,1\nN2,3", "W N1 N2"),
        ("0,0,30\n30,2,30\n60,2,30", "W N2 N2"),
        ("0 30 W\n0 12 arousal\n30 30 N1\n41 9 apnoea\n60 30 N2", "W N1 N2"),
        ("0 Wake\n30 Stage 1\n60 Sleep stage 2\n90 Movement time\n120 Stage 2", "W N1 N2 ? N2"),
        ("Start Time   Sleep Stage\n23:00:00     Wake\n23:00:30     Stage 2", "W N2"),
        ('onset,stage,note\n0,W,"one\n\n# two ""2""\nN3"\n30,N1,5" lead\n60,N2,6" lead', "W N1 N2"),
        ("onset,stage,note\n0,W,a; b\n30,N1,c; d\n60,N2,e; f", "W N1 N2"),
        ("onset,duration,event\n0,30,Sleep stage N2\n30,30,REM\n60,30,Sleep stage N2\n65,10,awake", "N2 R N2"),
        ("class\tstart\tstop\nW\t0\t+60\nspindle\tsoon\t.\nN1\t60\t...\nN2\t120\t150", "W W N1 N1 N2"),
        ("class\tinstance\tstart\tstop\nSleepStage\twake\te:1\te:2\nSleepStage\tNREM2\te:3\t.", "W W N2"),
        ("class\tstart\tstop\nW\t14-03-20-23:59:30\t15-03-20-00:00:00\nR\t15-03-20-00:00:00\t+30", "W R"),
        ("class\tstart\tstop\nW\t0+00:00:00\t0+00:00:30\nL\t0+00:00:30\t+30\nN3\t60\t90", "W ? N3"),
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
        ("epoch,Scorer 1,Scorer 2\n1,W,W\n2,N1,N2", "several columns .*'Scorer 1', 'Scorer 2'.*--scorer"),
        ("1,0,1\n2,2,3\n3,2,3\n4,4,2", "several columns .*'column 2', 'column 3'"),
        ("Wake 0\nN1 1\nN2 2\nREM 4\nN3 3", "lists each stage once"),
        ("Anna,Ben\nW,W\nN1,N2", "several columns .*'Anna', 'Ben'"),
        ("1,W,W\n2,N1,N2", "several columns .*'column 2', 'column 3'"),
        ("S\nS\nL\nR\nR", "holds body positions"),
        ("1,S\n2,S\n3,L\n4,R", "holds no sleep stages"),
        ("1,X\n2,W\n3,W\n4,N1", "'X' for a stage in 'column 2', 0 s in"),
        ("Epoch,Stage\n1,W\n2,X", "'X' for a stage in 'Stage'"),
        ("class\tstart\tstop\nW\tsoon\t30", "Line 2 of .* runs from 'soon' to '30'"),
        ("<Study><Stage>W</Stage></Study>", r"XML in a layout that hypnowatch does not read \(its root is <study>"),
        ("<a>" * 100, "nested more than 64 deep"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "defines entities"),
        ("<CMPStudyConfig><SleepStages><SleepStage>0", "is damaged"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_hypnogram(write(text))


@pytest.mark.parametrize(
    "name",
    [
        "position_before_stage_no_headings.csv",
        "position_with_supine_no_headings.csv",
        "events_column_awake_and_arousals.csv",
        "epoch_stage_flag.txt",
        "stage_and_flag.txt",
        "remlogic_event_in_movement_epoch.txt",
        "luna.annot",
        "alice.rml",
        "wonambi.xml",
        "note_with_line_break.csv",
        "aligned_stage_words.txt",
        "own_export_short_night.csv",
        "note_awake_in_export.edf",
    ],
)
def test_stages_are_found_beside_positions_flags_events_and_notes(name):
    path, expected = awkward(name)
    found = stages(path).replace("?", "unscored").split()
    assert {stage: found.count(stage) for stage in expected["epochs"]} == expected["epochs"]
    assert is_hypnogram(path) == (expected.get("kind") == "hypnogram")


def test_a_hypnogram_that_is_cut_short_says_so():
    with pytest.raises(InputError, match="is truncated"):
        read_hypnogram(awkward("hypnogram_cut_short.edf")[0])


BESIDE = {
    "Position": lambda n: "SLRRU"[n // 2 % 5],
    "Flag": lambda n: str(n % 3 // 2),
    "Events": lambda n: ["", "Awake", "", "AR", ""][n % 5],
    "HR": lambda n: str(58 + n % 7),
}


@settings(max_examples=60)
@given(st.permutations([*BESIDE, "Stage"]), st.lists(st.sampled_from(STAGES), min_size=8, max_size=30), st.booleans())
def test_no_order_of_other_columns_is_taken_for_the_stages(write, order, night, headed):
    night = ["W", *night, "N2"]
    columns = {**BESIDE, "Stage": night.__getitem__}
    rows = [[str(n + 1), *(columns[name](n) for name in order)] for n in range(len(night))]
    text = "\n".join(map(",".join, [["Epoch", *order]] * headed + rows))
    assert stages(write(text)) == " ".join(night)


def test_one_of_several_scorers_can_be_chosen(write):
    path = write("epoch,Scorer 1,Scorer 2\n1,W,W\n2,N1,N2")
    assert [stages(path, scorer=scorer) for scorer in ("scorer 1", "Scorer 2", "3")] == ["W N1", "W N2", "W N2"]
    with pytest.raises(InputError, match=r"--scorer is 'Anna', but the columns of .* are 'epoch', 'Scorer 1'"):
        read_hypnogram(path, scorer="Anna")
    with pytest.raises(InputError, match="holds no sleep stages"):
        read_hypnogram(write("epoch,stage"), scorer="stage")


def wonambi_rater(name, night):
    epochs = (
        f"<epoch><epoch_start>{30 * n}</epoch_start><epoch_end>{30 * n + 30}</epoch_end><stage>{stage}</stage></epoch>"
        for n, stage in enumerate(night.split())
    )
    return f'<rater name="{name}"><stages>{"".join(epochs)}</stages></rater>'


def test_wonambi_raters_who_differ_are_not_chosen_between(write):
    first, unused = wonambi_rater("A", "Wake NREM2 Artefact"), wonambi_rater("new", "Unknown Unknown Unknown")
    assert stages(write(f"<annotations>{unused}{first}</annotations>")) == "W N2 ?"
    path = write(f"<annotations>{first}{wonambi_rater('B', 'Wake NREM1 REM')}</annotations>")
    with pytest.raises(InputError, match=r"several scorings: 'A', 'B'\. Choose one with --scorer"):
        read_hypnogram(path)
    assert stages(path, scorer="B") == "W N1 R"


@pytest.mark.parametrize(("by_hand", "expected"), [("Stage4", "W N3 N3"), ("NotScored", "R R R")])
def test_alice_gives_a_persons_staging_or_says_that_it_is_the_machines(write, by_hand, expected):
    first = "Wake" if by_hand == "Stage4" else "NotScored"
    path = write(
        "<PatientStudy><Sessions><Session><Duration>95</Duration></Session></Sessions>"
        '<MachineStaging><NeuroRKStaging><Stage Type="REM" Start="0"/></NeuroRKStaging></MachineStaging>'
        f'<UserStaging><NeuroRKStaging><Stage Type="{first}" Start="0"/><Stage Type="{by_hand}" Start="30"/>'
        "</NeuroRKStaging></UserStaging></PatientStudy>"
    )
    assert stages(path) == expected
    assert any("the machine's own" in notice for notice in read_hypnogram(path).notices) == (by_hand == "NotScored")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        [["Epoch", "Stage", "SpO2", "Events", "BPOS"], [1, "W", 96.5, "L Out", "B"], [2, "N2", 95, None, "R"]],
        [["Night of 14 March"], [], ["Time", "Stage", "Note"], [time(23, 59, 30), "W", "a\nb"], [time(0, 0), "N2"]],
        [["Start", "Stage"], [datetime(2020, 3, 14, 23, 59, 30), 0], [datetime(2020, 3, 15), 2.0]],  # noqa: DTZ001
        [["Stage", "Duration"], ["W", timedelta(seconds=30)], ["N2", timedelta(seconds=30)]],
        [[None, "W"], [None, "N2"]],
    ],
)
def test_a_workbook_is_read_like_a_table(tmp_path, rows):
    path = workbook(tmp_path / "night.xlsx", About=[["Scored by", "A"]], Stages=rows)
    assert is_hypnogram(path)
    assert stages(path) == "W N2"


def test_formatted_rows_at_the_very_end_of_a_sheet_do_not_count(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "night.xlsx", A=[["W"], ["N2"]]))
    book["A"].cell(2**20, 1).number_format = "0.0"
    book.save(tmp_path / "night.xlsx")
    assert stages(tmp_path / "night.xlsx") == "W N2"


def test_other_names_in_a_luna_file_are_refused_until_they_are_explained(write):
    path = write("class\tstart\tstop\nW\t0\t30\nDeep\t30\t60\narousal\t41\t47")
    with pytest.raises(InputError, match="'Deep' for a stage"):
        read_hypnogram(path)
    assert stages(path, codes="Deep=N3") == "W N3"


def test_of_a_workbooks_sheets_a_summary_is_passed_over_and_two_scorings_are_not(tmp_path):
    summary = [["Stage", "Minutes"], ["W", 10], ["N2", 10]]
    first, second = ([["W"]] * 20 + [[stage]] * 20 for stage in ("N2", "N3"))
    assert len(read_hypnogram(workbook(tmp_path / "a.xlsx", Summary=summary, A=first)).stages) == 40
    path = workbook(tmp_path / "b.xlsx", A=first, B=second)
    with pytest.raises(InputError, match="several scorings: 'A', 'B'"):
        read_hypnogram(path)
    assert stages(path, scorer="B").endswith("N3")


@given(st.integers(100, 4000), st.booleans())
def test_a_damaged_workbook_gives_stages_or_one_message(tmp_path_factory, at, cut):
    path = workbook(tmp_path_factory.getbasetemp() / "damaged.xlsx", A=[["W"], ["N2"]])
    data = path.read_bytes()
    path.write_bytes(data[:at] if cut else data[:at] + b"\xff" + data[at + 1 :])
    with suppress(InputError):
        assert stages(path) == "W N2"


@pytest.mark.parametrize("note", ["awake", "REM", "Sleep stage W", "7", "N3 (nurse)"])
@pytest.mark.parametrize("stage", ["N2", "?"])
def test_a_note_in_an_edf_is_never_a_stage(tmp_path, note, stage):
    annotations = [(0, 30, f"Sleep stage {stage}"), *((at_s, None, note) for at_s in (0, 5, 30, 44))]
    edfio.Edf([], annotations=[edfio.EdfAnnotation(*entry) for entry in annotations]).write(tmp_path / "night.edf")
    assert stages(tmp_path / "night.edf") == stage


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
    "R",
    "L",
    "class",
    "start",
    "stop",
    "e:1",
    "...",
]


@settings(max_examples=150)
@given(st.lists(st.lists(st.sampled_from([*CELLS, ""]), max_size=4), max_size=6), st.sampled_from(",;\t "))
def test_any_text_gives_stages_or_one_message(write, rows, delimiter):
    path = write("\n".join(map(delimiter.join, rows)))
    with suppress(InputError):
        is_hypnogram(path)
        assert set(stages(path).split()) <= set(NAMES)
