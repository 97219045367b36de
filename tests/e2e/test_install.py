"""The package as a user installs it: outside the checkout, with its weights and its pages."""

import math
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import httpx
import pytest

from tests.support.data import ROOT
from tests.support.processes import Process, until

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


def build_wheel(source, folder):
    pip("wheel", "--no-deps", "--no-index", "--no-build-isolation", "--wheel-dir", folder, source)
    return next(folder.glob("*.whl"))


def while_running(process, condition):
    """Wait as long as it takes: a new install compiles every kernel, and a busy computer is slow at that."""

    def checked():
        assert process.popen.poll() is None, process.output
        return condition()

    return until(checked, timeout_s=math.inf)


@pytest.mark.timeout(3600)  # only against a hang
def test_the_demo_runs_when_installed(tmp_path, started):
    home = tmp_path / "environment"
    venv.create(home)
    pip("--python", home / "bin" / "python", "install", "--no-deps", "--no-index", build_wheel(ROOT, tmp_path))
    # The dependencies are borrowed. A folder named in a .pth file does not bring the checkout's own .pth along.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    arguments = ("demo", "--no-browser", "--speed", 30, "--port", 0)
    demo = Process(tmp_path, *arguments, program=home / "bin" / "hypnowatch", env={"PYTHONPATH": ""})
    started.append(demo)
    url = while_running(demo, lambda: re.search(r"(http://\S+:\d+)\s", demo.output))[1]
    with httpx.Client(base_url=url, trust_env=False, timeout=None) as http:
        while_running(demo, lambda: http.get("/api/v1/beds").json()[0]["flow"]["samples"])
        (bed,) = http.get("/api/v1/beds").json()
        assert bed["state"] == "live" or "not watched yet" in bed["message"]
        while_running(demo, lambda: (http.get("/api/v1/beds").json()[0]["stage"] or {}).get("probabilities"))
        assert "Compiling" in demo.output
        assert http.get("/api/v1/beds").json()[0]["flow"]["gaps"] == 0
        assets = re.findall(r'(?:src|href)="(static/[^"]+)"', http.get("/").text)
        assert {http.get(f"/{asset}").status_code for asset in assets} == {200}
    demo.popen.terminate()
    assert demo.popen.wait() == 0


@pytest.mark.timeout(3600)
def test_an_install_from_git_has_every_file_of_the_packages(tmp_path):
    listed = subprocess.check_output(["git", "ls-tree", "-r", "--name-only", "HEAD", *PACKAGES], cwd=ROOT, text=True)
    committed = {path.partition("/")[2] for path in listed.splitlines()}
    assert any(path.endswith(".npz") for path in committed)
    with zipfile.ZipFile(build_wheel(f"git+{ROOT.as_uri()}", tmp_path)) as wheel:
        assert committed <= set(wheel.namelist())


@pytest.fixture
def without_liblsl(tmp_path):
    """Settings under which pylsl fails as it does where its wheel has no library that loads."""
    (tmp_path / "liblsl.so").write_text("for another processor")
    return {"PYLSL_LIB": str(tmp_path / "liblsl.so")}


def test_without_liblsl_a_bed_with_another_source_is_served(start, tmp_path, without_liblsl):
    (tmp_path / "beds.toml").write_text('[[beds]]\ncsv = "export.csv"\n')
    assert start("serve", "--config", "beds.toml", env=without_liblsl).bed()["state"] == "waiting"


@pytest.mark.parametrize("command", [["serve", "--lsl", "x", "--port", "0"], ["streams"], ["demo", "--no-browser"]])
def test_without_liblsl_what_needs_it_gives_the_remedy(without_liblsl, tmp_path, started, command):
    process = Process(tmp_path, *command, env=without_liblsl)
    started.append(process)
    assert process.popen.wait() == 2
    assert "PYLSL_LIB" in process.output


def test_without_liblsl_the_doctor_names_it_and_checks_the_rest(start, without_liblsl):
    doctor = start("doctor", "--lsl", "x", "--port", 0, env=without_liblsl)
    assert doctor.popen.wait() == 1
    assert re.search(r"(?s)ok +Web service.*FAIL +x: LSL cannot be used", doctor.output)


@pytest.fixture
def script(tmp_path):
    """The names in ``run``, as if the clone were in an empty folder."""
    for name in ("run", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    return runpy.run_path(str(tmp_path / "run"))


def test_run_installs_nothing_more_after_the_tests_were_set_up(script, tmp_path, monkeypatch):
    commands = []
    monkeypatch.setattr(subprocess, "call", lambda command, cwd: commands.append(command))
    Path(script["program"]("python")).parent.mkdir(parents=True)
    for extra in ("", "", "train", "test", "", "train", "brainflow"):
        script["install"](extra)
    assert [command[-1] for command in commands] == [".", ".[train]", ".[test]"]
    assert all("--prefer-binary" in command for command in commands)

    (tmp_path / "pyproject.toml").write_text("changed")
    script["install"]("")
    assert len(commands) == 4


def test_run_installs_brainflow_only_for_a_board(script, tmp_path):
    (tmp_path / "beds.toml").write_text('[[beds]]\nbrainflow = "synthetic"\n')
    commands = [("--lsl", "x"), ("--brainflow", "synthetic"), ("--config", str(tmp_path / "beds.toml"))]
    assert [script["extra_for"]("serve", arguments) for arguments in commands] == ["", "brainflow", "brainflow"]


def test_every_dependency_has_a_lower_bound_to_test(script):
    pins = script["lower_bounds"]()
    assert len(pins) > len(PROJECT["project"]["dependencies"])
    assert [pin for pin in pins if not re.fullmatch(r"[\w.\[\]-]+==[\d.]+(;.*)?", pin)] == []


def test_the_windows_task_has_no_time_limit_and_restarts():
    task = ElementTree.parse(ROOT / "deploy" / "hypnowatch-task.xml")
    settings = {node.tag.partition("}")[2]: node.text for node in task.iterfind(".//{*}Settings//")}
    assert settings["ExecutionTimeLimit"] == "PT0S"
    assert settings["StopIfGoingOnBatteries"] == settings["DisallowStartIfOnBatteries"] == "false"
    assert (settings["Interval"], settings["MultipleInstancesPolicy"]) == ("PT1M", "IgnoreNew")
