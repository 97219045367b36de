"""Real servers on loopback for alarms to be delivered to."""

import json
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.processes import until


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class HttpReceiver:
    """``mood`` is ``well``, ``failing`` or ``hanging``."""

    def __init__(self, mood="well"):
        self.mood, self.moods_met, self.taken = mood, [], []
        self._closing = threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body, mood = self.rfile.read(int(self.headers.get("Content-Length", 0))), receiver.mood
                receiver.moods_met.append(mood)
                if mood == "hanging":
                    receiver._closing.wait()
                    return
                if mood == "well":
                    receiver.taken.append((self.headers, body))
                self.send_response(200 if mood == "well" else 500)
                self.end_headers()

            do_GET = do_POST  # noqa: N815

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def bodies(self):
        return [json.loads(body) for _, body in self.taken]

    def close(self):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()


_BROKER = """
import asyncio, json, sys
from amqtt.broker import Broker

async def main(port, log):
    broker = Broker({"listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
                     "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}})
    forward = broker._broadcast_message
    async def noting(session, topic, data, *more, **options):
        with open(log, "a") as file:
            print(json.dumps([topic, json.loads(bytes(data))]), file=file)
        await forward(session, topic, data, *more, **options)
    broker._broadcast_message = noting
    await broker.start()
    await asyncio.Event().wait()

asyncio.run(main(*sys.argv[1:]))
"""


class MqttBroker:
    """amqtt in its own process. It notes what is published, so no subscriber has to race a restart."""

    def __init__(self, folder):
        self.port, self._log = free_port(), folder / "published.txt"
        self._log.touch()
        self.start()

    def start(self):
        self._process = subprocess.Popen([sys.executable, "-c", _BROKER, str(self.port), self._log])
        until(lambda: listening(self.port))

    def published(self):
        return [json.loads(line) for line in self._log.read_text().splitlines(keepends=True) if line.endswith("\n")]

    def close(self):
        self._process.kill()
        self._process.wait()
