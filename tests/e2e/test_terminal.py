import os
import pty
import subprocess
import sys
import termios

import httpx
import pytest
import tomli_w

from tests.support.amplifier import Amplifier
from tests.support.processes import HYPNOWATCH, PATIENCE_S, until
from tests.support.receivers import HttpReceiver, free_port, listening
from tests.support.signals import sleeper


class PausedTerminal:
    """A pseudo-terminal whose output is stopped, as by Ctrl-S."""

    def __init__(self):
        self._screen, self.device = pty.openpty()
        termios.tcflow(self.device, termios.TCOOFF)

    def resume_and_read_until(self, text):
        termios.tcflow(self.device, termios.TCOON)
        shown = b""
        while text.encode() not in shown:
            shown += os.read(self._screen, 65536)
        return shown.decode()

    def close(self):
        os.close(self._screen)
        os.close(self.device)


@pytest.fixture
def terminal(opened):
    return opened(PausedTerminal())


def test_a_paused_terminal_stops_neither_the_bed_nor_a_notifier_and_is_reported(terminal, opened, tmp_path):
    receiver = opened(HttpReceiver("failing"))
    amplifier = Amplifier()
    port = free_port()
    settings = {
        "port": port,
        "data_dir": "data",
        "beds": [{"lsl": amplifier.name}],
        "notify": [{"name": "desk", "webhook": f"http://{receiver.address}", "secret": "key"}],
    }
    (tmp_path / "c.toml").write_text(tomli_w.dumps(settings))

    def failing():
        channels = httpx.get(f"http://127.0.0.1:{port}/api/v1/service", trust_env=False, timeout=PATIENCE_S)
        return [channel["name"] for channel in channels.json()["channels"] if channel["failure"]]

    with subprocess.Popen([HYPNOWATCH, "serve", "--config", tmp_path / "c.toml"], stderr=terminal.device) as service:
        try:
            until(lambda: listening(port))
            amplifier.send(sleeper(25) * [1, 0, 1, 1, 1, 1])
            until(lambda: failing() == ["desk", "the terminal"])
            receiver.mood = "well"
            until(lambda: any("C4-M1" in body["text"] for body in receiver.bodies()))
            assert "The dashboard is at" in terminal.resume_and_read_until("Cannot deliver to desk")
            until(lambda: not failing())
        finally:
            service.kill()


FLOOD = """
import os, sys
from hypnowatch.cli.terminal import TerminalLog

TerminalLog()
for number in range(20_000):
    os.write(2, b"a line from a library written in C\\n")
print("not blocked", flush=True)
sys.stdin.read()
"""


def test_a_library_that_floods_a_paused_terminal_is_not_blocked_and_the_loss_is_stated(terminal):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": terminal.device}
    with subprocess.Popen([sys.executable, "-c", FLOOD], **pipes) as process:
        assert process.stdout.readline() == b"not blocked\n"
        shown = terminal.resume_and_read_until("lines of the log were dropped")
    assert 1000 <= shown.count("written in C") < 20_000
