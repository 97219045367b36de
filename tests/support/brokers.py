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
    def __init__(self, folder, *arguments, settings=""):
        self.port = free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        self._store = folder / f"nats-{self.port}"
        self._file = self._store.with_suffix(".conf")
        self._command = [NATS_SERVER, "-c", self._file, "-a", "127.0.0.1", "-p", str(self.port), *arguments]
        self._write(settings)
        self.start()

    def _write(self, settings):
        # In the file, because nats-server 2.9 turns JetStream off on a reload if a flag turned it on.
        self._file.write_text(f'jetstream {{ store_dir: "{self._store.as_posix()}" }}\n{settings}')

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        until(lambda: listening(self.port))

    def reload(self, settings):
        self._write(settings)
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
