"""The real command, in real processes."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote, urlencode

import httpx
from websockets.sync.client import connect

HYPNOWATCH = str(Path(sys.executable).with_name("hypnowatch"))
PATIENCE_S = float(os.environ.get("HYPNOWATCH_PATIENCE_S", 90))

# A shell's background job ignores Ctrl-C, and the commands that it starts would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def until(condition, timeout_s=PATIENCE_S):
    """Wait for a condition, and return its first true value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"still not true after {timeout_s} s"
        time.sleep(0.02)
    return value


def hypnowatch(*arguments, **options):
    return subprocess.run([HYPNOWATCH, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def json_lines(result):
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def refusal(result):
    """The one line with which a command refused its input."""
    assert result.returncode == 2, result.stderr
    assert result.stdout == ""
    (line,) = result.stderr.splitlines()
    return line


class Process:
    """A command that keeps running, with a home of its own and its output in a file."""

    def __init__(self, folder, *arguments, program=HYPNOWATCH, env=None):
        self._log = folder / f"output-{time.monotonic_ns()}.txt"
        homes = {"XDG_DATA_HOME": str(folder / "data"), "XDG_CONFIG_HOME": str(folder / "config")}
        with self._log.open("w") as log:
            self.popen = subprocess.Popen(
                [program, *map(str, arguments)],
                stdout=log,
                stderr=log,
                cwd=folder,
                env=os.environ | homes | (env or {}),
            )

    @property
    def output(self):
        return self._log.read_text()

    def says(self, pattern):
        def found():
            running = self.popen.poll() is None
            match = re.search(pattern, self.output)
            assert match or running, f"it ended with {self.popen.returncode}:\n{self.output}"
            return match

        return until(found)

    def interrupt(self):
        self.popen.send_signal(signal.SIGINT)
        return self.popen.wait(PATIENCE_S)

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Service(Process):
    """``serve``, ``demo`` or ``station``, on a free port unless one is given."""

    def __init__(self, folder, *arguments, port=0, **options):
        super().__init__(folder, *arguments, "--port", port, **options)
        try:
            self.url, port = self.says(r"(https?://\S+:(\d+))\s").groups()
        except BaseException:
            super().kill()
            raise
        self.port = int(port)
        self.data_dir = folder / "data" / "hypnowatch"
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=PATIENCE_S)

    def kill(self):
        super().kill()
        self.http.close()

    def beds(self):
        return self.http.get("/api/v1/beds").raise_for_status().json()

    def bed(self):
        return self.beds()[0]

    def act(self, action, **fields):
        bed = quote(self.bed()["name"], safe="")
        self.http.post(f"/api/v1/beds/{bed}/actions", json={"action": action, **fields}).raise_for_status()

    def socket(self, path, **options):
        return connect(f"ws{self.url.removeprefix('http')}/api/v1/{path}", proxy=None, max_size=None, **options)

    @contextmanager
    def events(self, **query):
        """An endless iterator over events."""
        with self.socket(f"events?{urlencode(query)}") as socket:
            yield iter(lambda: json.loads(socket.recv(PATIENCE_S)), None)


def first(events, **fields):
    return next(event for event in events if all(event.get(name) == value for name, value in fields.items()))
