"""A sender that keeps its outlet and changes its address, as when a laptop goes from cable to Wi-Fi."""

import re
import select
import socket
import sys
import threading
from contextlib import suppress

from hypnowatch.sources.lsl.network import LOOPBACK
from tests.support.amplifier import unique_name
from tests.support.lsl import Listener
from tests.support.processes import Process

SENDER = """
import sys, time
import numpy as np, pylsl

outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "EEG", 1, 100, "float32", "laptop"))
print(outlet.get_info().as_xml(), flush=True)
while True:
    outlet.push_chunk(np.random.default_rng().normal(0, 20, (10, 1)).astype("float32"))
    time.sleep(0.1)
"""
SEARCHED_PORTS = range(16572, 16572 + 128)
# Out of reach of our discovery, so that the sender is found only through the relay.
HIDDEN = LOOPBACK.replace("[ports]", "[ports]\nBasePort = 17572\nMulticastPort = 17571")


class Relay:
    """Answers searches for an outlet from one loopback address, and passes connections to that address on."""

    def __init__(self, xml, address):
        self._outlet_port = int(re.search(r"<v4data_port>(\d+)", xml)[1])
        self._server = socket.create_server((address, 0))
        self._xml = xml.replace(f"<v4data_port>{self._outlet_port}", f"<v4data_port>{self._server.getsockname()[1]}")
        self._answers = socket.socket(type=socket.SOCK_DGRAM)
        self._answers.bind((address, 0))
        self._searches = socket.socket(type=socket.SOCK_DGRAM)
        for port in reversed(SEARCHED_PORTS):
            with suppress(OSError):
                self._searches.bind(("127.0.0.1", port))
                break
        self._peers = {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        while not self._stop.is_set():
            for ready in select.select([self._searches, self._server, *self._peers], [], [], 0.05)[0][:1]:
                if ready is self._searches:
                    self._answer()
                elif ready is self._server:
                    inlet = self._server.accept()[0]
                    outlet = socket.create_connection(("127.0.0.1", self._outlet_port))
                    self._peers |= {inlet: outlet, outlet: inlet}
                else:
                    self._pass_on(ready)

    def _answer(self):
        query = self._searches.recv(4096)
        if query.startswith(b"LSL:shortinfo"):
            port, query_id = query.split()[-2:]
            self._answers.sendto(query_id + b"\r\n" + self._xml.encode(), ("127.0.0.1", int(port)))

    def _pass_on(self, end):
        with suppress(OSError):
            if data := end.recv(65536):
                self._peers[end].sendall(data)
                return
        other = self._peers.pop(end)
        del self._peers[other]
        end.close()
        other.close()

    def close(self):
        self._stop.set()
        self._thread.join()
        for end in (self._server, self._answers, self._searches, *self._peers):
            end.close()


def test_a_sender_whose_address_changes_is_rejoined(tmp_path, started, opened):
    name = unique_name()
    (tmp_path / "hidden.cfg").write_text(HIDDEN)
    sender = Process(tmp_path, "-c", SENDER, name, program=sys.executable, env={"LSLAPICFG": f"{tmp_path}/hidden.cfg"})
    started.append(sender)
    xml = sender.says(r"(?s)<\?xml.*</info>")[0]
    cable = opened(Relay(xml, "127.0.0.2"))
    with Listener(name) as bed:
        bed.until(lambda: bed.received)
        opened(Relay(xml, "127.0.0.3"))
        cable.close()
        bed.says("Rejoined")
