"""Receivers on loopback that keep the documented limits and answers of real services."""

import json
import socketserver
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

NTFY_PRIORITIES = {"min": 1, "low": 2, "default": 3, "high": 4, "max": 5}


class PushServices:
    """ntfy at ``/``, Gotify at ``/message``, Pushover at ``/1/messages.json``, and Discord under ``/api/webhooks``.

    Each message that is taken is kept as a dictionary with its ``text`` and ``priority``, and for ntfy its ``topic``.
    """

    def __init__(self):
        self.taken = []
        self.forbidden_topics = set()
        services = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"])).decode()
                status, answer = services._answer(self.path, self.headers, body)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def on(self, topic):
        return [message for message in self.taken if message.get("topic") == topic]

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, path, headers, body):
        if path == "/1/messages.json":
            fields = dict(parse_qsl(body))
            if len(fields["message"]) > 1024 or len(fields["title"]) > 250:
                return 400, {"status": 0, "errors": ["message cannot be longer than 1024 characters"]}
            return self._take(text=fields["message"], priority=int(fields.get("priority", 0)))
        fields = json.loads(body)
        if path.startswith("/api/webhooks"):
            if len(fields["content"]) > 2000:
                return 400, {"code": 50035, "message": "Invalid Form Body"}
            return self._take(text=fields["content"], priority=None)
        if path == "/message":
            return self._take(text=fields["message"], priority=fields["priority"])
        if fields["topic"] in self.forbidden_topics:
            return 403, {"code": 40301, "http": 403, "error": "forbidden"}
        if len(fields["message"].encode()) > 4096:
            return 413, {"code": 41303, "http": 413, "error": "JSON body too large"}
        priority = NTFY_PRIORITIES[headers.get("X-Priority", "default")]
        return self._take(text=fields["message"], priority=priority, topic=fields["topic"])

    def _take(self, **message):
        self.taken.append(message)
        return 200, {"status": 1}


class Mqtt5Broker:
    """Answers CONNECT and a PUBLISH of QoS 1 as MQTT 5 lays down, with the reason codes that a test sets."""

    def __init__(self, *, connect_reason=0, publish_reason=0, most_bytes=2**20):
        self.versions = []
        self.published = []
        broker = self

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                broker.versions.append(self.packet()[6])
                maximum_packet_size = b"\x27" + most_bytes.to_bytes(4)
                self.wfile.write(bytes([0x20, 8, 0, connect_reason, 5]) + maximum_packet_size)
                if len(publish := self.packet()) > 2:
                    topic_end = 2 + int.from_bytes(publish[:2])
                    if publish_reason < 0x80:
                        broker.published.append((publish[2:topic_end].decode(), json.loads(publish[topic_end + 3 :])))
                    self.wfile.write(b"\x40\x03" + publish[topic_end : topic_end + 2] + bytes([publish_reason]))
                    self.packet()

            def packet(self):
                """Without its fixed header."""
                self.rfile.read(1)
                length = 0
                for shift in (0, 7, 14, 21):
                    byte = int.from_bytes(self.rfile.read(1))
                    length |= (byte & 0x7F) << shift
                    if byte < 0x80:
                        break
                return self.rfile.read(length)

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
