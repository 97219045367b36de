"""Real nats-server processes on loopback."""

import shutil
import signal
import subprocess
import sys
from pathlib import Path

from tests.support.processes import until
from tests.support.receivers import free_port, listening

NATS_SERVER = shutil.which("nats-server", path=Path(sys.executable).parent) or "nats-server"


class NatsServer:
    def __init__(self, folder, *arguments):
        self.port = free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        store = folder / f"nats-{self.port}"
        self._command = [NATS_SERVER, "-js", "-a", "127.0.0.1", "-p", str(self.port), "-sd", store, *arguments]
        self.start()

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        until(lambda: listening(self.port))

    def reload(self):
        self._process.send_signal(signal.SIGHUP)

    def close(self):
        self._process.kill()
        self._process.wait()


def cluster(folder, size=3):
    """By server name."""
    routes = [f"nats://127.0.0.1:{free_port()}" for _ in range(size)]
    return {
        f"n{n}": NatsServer(
            folder, "-n", f"n{n}", "--cluster_name", "test", "--cluster", route, "--routes", ",".join(routes)
        )
        for n, route in enumerate(routes)
    }
