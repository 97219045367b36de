import json
import signal

import pytest

from hypnowatch.analysis.parallel import in_processes
from tests.support.processes import hypnowatch, json_lines, refusal
from tests.support.signals import sleeper, write_edf


@pytest.fixture
def study(tmp_path):
    """Two nights of the same name, a hypnogram and a file that is no recording."""
    for person, samples in (("ann", sleeper(90)), ("bo", sleeper(120) * [1, 0, 1, 1, 1, 1])):
        (tmp_path / "study" / person).mkdir(parents=True)
        write_edf(tmp_path / "study" / person / "psg.edf", samples)
    write_edf(tmp_path / "study" / "ann" / "psg-Hypnogram.edf", sleeper(30))
    (tmp_path / "study" / "broken.edf").write_bytes(bytes(range(256)) * 4)
    return tmp_path / "study"


def test_a_folder_gives_one_table_and_a_bad_file_costs_only_itself(study, tmp_path):
    result = hypnowatch("score", study, "--report", tmp_path / "reports")
    _, ann, bo, broken, *_ = (line.split() for line in result.stdout.splitlines())
    assert [(row[0], row[1], row[-1]) for row in (ann, bo)] == [("ann_psg_1", "1.5", "0"), ("bo_psg_2", "2.0", "1")]
    assert broken == ["broken", "refused"]
    assert (result.returncode, "1 of 3 files could not be scored" in result.stderr) == (2, True)
    assert sorted(path.name for path in (tmp_path / "reports").iterdir()) == ["ann_psg_1.html", "bo_psg_2.html"]


def test_the_events_of_many_files_are_those_of_each(study):
    files = [study / "bo" / "psg.edf", study / "ann" / "psg.edf"]
    together = [json.dumps(event | {"bed": "psg"}) for event in json_lines(hypnowatch("score", *files, "--json"))]
    assert together == [
        json.dumps(event) for file in files for event in json_lines(hypnowatch("score", file, "--json"))
    ]


def test_what_would_fail_for_every_file_is_refused_once(study, tmp_path):
    assert "Give --report a folder" in refusal(hypnowatch("score", study, "--report", tmp_path / "r.html"))
    assert "There is no stager" in refusal(hypnowatch("score", study, "--stager", "nonesuch"))
    (tmp_path / "empty").mkdir()
    assert "There is no EDF" in refusal(hypnowatch("score", tmp_path / "empty"))


def test_a_process_that_is_killed_costs_only_its_own_item():
    harmless = signal.SIGINT  # the workers ignore it
    results = in_processes(signal.raise_signal, [harmless, signal.SIGKILL, harmless], if_killed=lambda _: "killed")
    assert list(results) == [None, "killed", None]
