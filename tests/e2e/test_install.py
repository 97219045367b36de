"""The package as a user installs it: outside the checkout, with its weights and its pages."""

import re
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support.data import ROOT
from tests.support.processes import first


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_when_installed(source, tmp_path, start):
    home = tmp_path / "environment"
    venv.create(home)
    if source == "wheel":
        pip("wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT)
    package = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    pip("--python", home / "bin" / "python", "install", "--no-deps", package)
    # The dependencies are borrowed. A folder named in a .pth file does not bring the checkout's own .pth along.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    demo = start("demo", "--no-browser", "--speed", 100, program=home / "bin" / "hypnowatch")
    with demo.events(types="stage") as events:
        assert first(events)["probabilities"]
    assets = re.findall(r'(?:src|href)="(static/[^"]+)"', demo.http.get("/").text)
    assert {demo.http.get(f"/{asset}").status_code for asset in assets} == {200}
    assert demo.interrupt() == 0
