import os
import subprocess
import sys

import pytest

SOURCES = {
    "__init__.py": "",
    "limits.py": "LIMIT = 10",
    "inner.py": """
from hypnowatch_dsp.kernels import kernel
from .limits import LIMIT

@kernel
def scaled(x):
    return 2 * x + LIMIT
""",
    "outer.py": """
from hypnowatch_dsp.kernels import kernel
from example import (
    inner,
)

@kernel
def result(x):
    return inner.scaled(x)
""",
    "unrelated.py": "NAME = 1",
}
PROGRAM = """
import example.unrelated
from example.outer import result
print(result(1), "cached" if result.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    (tmp_path / "example").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "example" / name).write_text(source)
    return tmp_path / "example"


def run(package):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package.parent / "cache")}
    command = [sys.executable, "-B", "-c", PROGRAM]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).strip()


def edit(path, old, new):
    """Keep the size and the time of change, as some installers do."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_the_cache_is_used_until_a_source_that_the_kernel_depends_on_changes(package):
    assert run(package) == "12 compiled"
    edit(package / "unrelated.py", "1", "2")
    assert run(package) == "12 cached"
    edit(package / "inner.py", "2 * x", "3 * x")
    assert run(package) == "13 compiled"
    edit(package / "limits.py", "10", "20")
    assert run(package) == "23 compiled"
