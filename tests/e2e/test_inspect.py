import json
import subprocess
import sys
import uuid

import pylsl
import pytest
from typer.testing import CliRunner

from hypnowatch.cli import app
from tests.support.formats import sample, samples
from tests.support.processes import PATIENCE_S, hypnowatch, json_lines, refusal, until


@pytest.mark.parametrize("name", samples("signal"))
def test_every_recording_is_described_as_expected(name):
    path, expected = sample(name)
    found = json.loads(CliRunner().invoke(app, ["inspect", str(path), "--json"], catch_exceptions=False).stdout)
    channels = found["channels"]
    assert (found["kind"], found["duration_s"]) == ("signal", pytest.approx(expected["duration_s"]))
    assert [channel["label"] for channel in channels] == expected["channels"]
    assert [channel["unit"] for channel in channels] == expected["units"]
    assert [channel["rate_hz"] for channel in channels] == pytest.approx(expected["rates_hz"])
    for figures in filter(None, (expected["first_channel"], expected.get("eeg_channel"))):
        channel = channels[expected["channels"].index(figures["label"])]
        figures = {key: value for key, value in figures.items() if key.startswith(("mean", "sd"))}
        assert {key: channel[key] for key in figures} == {
            key: value if value is None else pytest.approx(value, rel=1e-6, abs=1e-6) for key, value in figures.items()
        }


def test_a_hypnogram_is_json_on_standard_output_and_its_notice_is_not(tmp_path):
    (tmp_path / "night.txt").write_text("0\n0\n4\n-1\n")
    result = hypnowatch("inspect", tmp_path / "night.txt", "--json")
    epochs = {"W": 2, "N1": 0, "N2": 0, "N3": 0, "R": 1, "unscored": 1}
    assert json_lines(result) == [{"kind": "hypnogram", "epochs": epochs}]
    assert "is a hypnogram. Give the recording" in refusal(hypnowatch("replay", tmp_path / "night.txt"))
    assert "--codes" in result.stderr
    assert "N3      1   0:00:30   25%" in hypnowatch("inspect", tmp_path / "night.txt", "--codes", "4=N3").stdout


def test_a_truncated_recording_is_described_with_a_warning():
    result = hypnowatch("inspect", sample("edf/derived_truncated.edf")[0])
    assert result.stdout.startswith("EDF, 0:02:00 of signal, from 1989-04-24 16:13:00\n")
    assert result.stdout.splitlines()[2].split() == [
        "1",
        "EEG",
        "Fpz-Cz",
        "eeg",
        "100",
        "uV",
        "0.1644",
        "28.9252",
        "µV",
    ]
    assert "is truncated" in result.stderr


def test_a_table_without_times_is_replayed_once_its_rate_is_given(tmp_path, start):
    (tmp_path / "night.csv").write_text("C4-M1 (mV)\n" + "0.25\n-0.5\n" * 100)
    assert "give --rate" in refusal(hypnowatch("replay", tmp_path / "night.csv"))
    name = str(uuid.uuid4())
    start("replay", tmp_path / "night.csv", "--rate", 200, "--name", name).says("starts when a reader connects")
    (stream,) = until(lambda: pylsl.resolve_byprop("name", name, timeout=1))
    inlet = pylsl.StreamInlet(stream)
    assert (stream.nominal_srate(), [inlet.pull_sample(PATIENCE_S)[0] for _ in range(2)]) == (200, [[250], [-500]])


def test_reading_files_imports_nothing_slow():
    script = "import sys, hypnowatch.sources.files, hypnowatch.formats.hypnograms; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"pandas", "mne", "pyxdf", "scipy.signal"}.isdisjoint(modules)
