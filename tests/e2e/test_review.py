"""A recording is opened for review, corrected, and read back with its corrections."""

import httpx
import pytest

from hypnowatch.formats.hypnograms import read_hypnogram
from hypnowatch_models.staging import STAGES
from tests.support.formats import sample
from tests.support.processes import PATIENCE_S, Process, hypnowatch, refusal

ADDRESS = r"Review it at (\S+)/#night=([\w-]+)"


@pytest.fixture
def review(tmp_path):
    processes = []

    def review(path):
        processes.append(process := Process(tmp_path, "review", path, "--no-browser", "--data-dir", tmp_path / "data"))
        url, night = process.says(ADDRESS).groups()
        return process, f"{url}/api/v1/nights/{night}"

    yield review
    for process in processes:
        process.kill()


def test_a_recording_with_gaps_is_corrected_and_keeps_its_corrections(review, tmp_path):
    recording = sample("edf/derived_edfplusd_eeg.edf")[0]
    with httpx.Client(trust_env=False, timeout=PATIENCE_S) as http:
        process, night = review(recording)
        events = http.get(f"{night}/events").json()
        assert [len(event["stages"]) for event in events if event["type"] == "final"] == [10]
        stages = [event for event in events if event["type"] == "stage"]
        assert [event["epoch"] for event in stages if event["stage"] == "unknown"] == [3, 4, 7, 8]
        assert http.get(f"{night}/epochs/9").raise_for_status().json()
        assert stages[5]["stage"] != "N3"
        http.post(f"{night}/corrections", json={"epoch": 5, "stage": "N3"}).raise_for_status()
        assert process.interrupt() == 0

        _, night = review(recording)
        (tmp_path / "out.edf").write_bytes(http.get(f"{night}/export.edf").raise_for_status().content)
    assert read_hypnogram(tmp_path / "out.edf").stages[5] == STAGES.index("N3")
    assert len(list((tmp_path / "data" / "nights").glob("*.sqlite"))) == 1


def test_a_hypnogram_is_refused_and_nothing_is_stored(tmp_path):
    result = hypnowatch("review", sample("hypnograms/yasa_labels.txt")[0], "--data-dir", tmp_path / "data")
    assert "is a hypnogram" in refusal(result)
    assert not (tmp_path / "data").exists()
