import json

import pytest
from typer.testing import CliRunner

from hypnowatch.analysis.casebook import read_labels
from hypnowatch.cli import app
from hypnowatch.errors import InputError
from hypnowatch_models.errors import ModelError
from hypnowatch_models.ocular.building import Label
from tests.support import data, eyes, signals
from tests.support.processes import hypnowatch, json_lines


def run(*arguments):
    """In this process, which spares loading the ICA for each call."""
    output = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout
    return [json.loads(line) for line in output.splitlines() if line.startswith("{")]


@pytest.fixture
def recording(tmp_path):
    return signals.write_edf(tmp_path / "cap.edf", eyes.cap()[12 * 160 : 40 * 160], eyes.TEN_TWENTY, 160)


def test_each_window_has_a_line_and_one_without_sound_leads_is_not_called_clean(tmp_path):
    samples = eyes.cap()[: 37 * 160]
    samples[5 * 160 : 10 * 160] = 0
    lines = json_lines(
        hypnowatch("ocular", signals.write_edf(tmp_path / "a.edf", samples, eyes.TEN_TWENTY, 160), "--json")
    )
    assert [(line["start_s"], line["end_s"]) for line in lines] == [(3 * n, 3 * n + 3) for n in range(12)]
    assert (lines[2]["kinds"], lines[2]["reason"]) == (None, "fewer than 6 good EEG leads")
    assert (lines[5]["kinds"], lines[7]["kinds"][0]) == ([], "blink")
    assert lines[7]["cases"][0].endswith("vertical")


def test_too_few_channels_are_refused():
    with pytest.raises(InputError, match=r"at least 6 EEG channels .* only 'EEG"):
        run("ocular", data.shared("data/semisim/eeg_n2.edf"))


@pytest.mark.parametrize("variant", ["default", "published"])
def test_a_library_is_built_from_ones_own_recording(tmp_path, recording, variant):
    (tmp_path / "events.csv").write_text("file,start_s,end_s,kind\ncap.edf,0,9,clean\ncap.edf,23.1,23.4,blink\n")
    run("cases", tmp_path / "events.csv", "--out", tmp_path / "own.json")
    lines = run("ocular", recording, "--json", "--cases", tmp_path / "own.json", "--variant", variant)
    assert [line["kinds"] for line in (*lines[:3], lines[7])] == [[], [], [], ["blink"]]
    assert lines[7]["cases"][0].startswith("cap, 2")


def test_corrections_change_the_windows_that_they_name(tmp_path, recording):
    table, own = tmp_path / "corrections.csv", tmp_path / "own.json"
    before = [line["kinds"] for line in run("ocular", recording, "--json")]
    assert (before[1], "blink" in before[7]) == ([], True)
    for row, library in (("3,6,saccade", "default"), ("21,24,clean", own)):
        table.write_text(f"start_s,end_s,kind\n{row}\n")
        run("cases", table, "--recording", recording, "--add-to", library, "--out", own)
    after = [line["kinds"] for line in run("ocular", recording, "--json", "--cases", own)]
    assert (after[1], after[7]) == (["saccade"], [])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("cap.edf,1,2,wink", r"Line 2 .* 'wink'"),
        ("cap.edf,2,1,blink", "the earlier first"),
        ("cap.edf,2000,2300,blink", "lasts 28 s"),
        ("other.edf,1,2,blink", "Cannot read"),
        ("cap.edf\0,1,2,blink", "control character"),
        (",1,2,blink", "name no file"),
        ("cap.edf,1,2,clean", "gave no case"),
        ("cap.edf,1,2,blink", "both ocular and clean"),
        ("", "lists no events"),
    ],
)
def test_bad_events_are_refused_and_nothing_is_written(tmp_path, recording, row, cause):
    (tmp_path / "events.csv").write_text(f"file,start_s,end_s,kind\n{row}\n")
    with pytest.raises((InputError, ModelError), match=cause):
        run("cases", tmp_path / "events.csv", "--out", tmp_path / "own.json")
    assert {path.name for path in tmp_path.iterdir()} == {"cap.edf", "events.csv"}


def test_a_library_is_not_overwritten_unasked(tmp_path):
    (tmp_path / "own.json").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        run("cases", tmp_path / "events.csv", "--out", tmp_path / "own.json")


def test_a_spreadsheets_table_is_read(tmp_path):
    (tmp_path / "events.csv").write_text(
        "Night 4\r\nKind;Start (s);End (s)\r\nEye movement;1,5;12,25\r\n;;\r\n", "utf-16"
    )
    assert read_labels(tmp_path / "events.csv") == {"": [Label(1.5, 12.25, "eye_movement")]}
