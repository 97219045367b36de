import json
import socket
import threading
from contextlib import closing
from itertools import islice

import pytest
import uvicorn
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from hypnowatch.client import Client
from hypnowatch.config.loading import Config
from hypnowatch.errors import InputError
from hypnowatch.events import NoticeEvent
from hypnowatch.live.ward import Ward
from hypnowatch.web import sockets
from hypnowatch.web.accounts import Accounts
from hypnowatch.web.app import create_app
from tests.support.amplifier import Amplifier
from tests.support.processes import first, until
from tests.support.signals import LABELS, sleeper

FLAT = [1, 0, 1, 1, 1, 1]


def test_filters_resumption_and_open_alarms(start):
    amplifier, other = Amplifier(), Amplifier()
    service = start("serve", "--lsl", amplifier.name, "--lsl", other.name)
    with service.events(bed=amplifier.name) as events:
        other.send(sleeper(31))
        amplifier.send(sleeper(61) * FLAT)
        seen = [next(events)]
        while seen[-1].get("epoch") != 1:
            seen.append(next(events))
    assert [(event["bed"], event["seq"]) for event in seen] == [(amplifier.name, n + 1) for n in range(len(seen))]

    with service.events(bed=amplifier.name, after=2) as events:
        assert list(islice(events, len(seen) - 2)) == seen[2:]
    with service.events(bed=amplifier.name, types="alarm") as events:
        urgent = next(events)
        assert (urgent["state"], urgent["kind"]) == ("escalated", "flat")
        assert service.http.post(f"/api/v1/alarms/{urgent['id']}/acknowledge").status_code == 200
        assert first(events, id=urgent["id"])["state"] == "acknowledged"
    assert service.http.post("/api/v1/alarms/none/acknowledge").status_code == 404

    for _ in range(2):
        service.act("next_night")
        amplifier.send(sleeper(31))
        until(lambda: service.bed()["t"] == 31)
    with service.events(bed=amplifier.name, night=seen[0]["night"], after=len(seen), types="night") as events:
        assert [event["state"] for event in islice(events, 4)] == ["ended", "started", "ended", "started"]

    for query in ({"after": 3}, {"bed": "none"}, {"bed": other.name, "after": "x"}):
        with pytest.raises(ConnectionClosed, match="1008"), service.events(**query) as events:
            next(events)


def test_watch_and_the_client_go_through_a_restart_without_a_gap_or_a_repeat(start):
    amplifier = Amplifier()
    service = start("serve", "--lsl", amplifier.name)
    watch = start("watch", service.url, "--json")
    watch.says("Watching")
    amplifier.send(sleeper(5) * FLAT)
    watch.says('"raised"')
    client = Client(service.url)
    alarms = client.alarms(amplifier.name)
    raised = next(alarms)
    service.kill()
    watch.says("NOT LIVE")
    until(lambda: not amplifier.connected)

    watch.popen.send_signal(19)  # stopped, so that it misses what comes next
    service = start("serve", "--lsl", amplifier.name, port=service.port)
    amplifier.send(sleeper(25) * FLAT)
    assert next(alarm for alarm in alarms if alarm.id == raised.id).state == "escalated"
    client.acknowledge(raised.id)
    amplifier.send(sleeper(10))
    assert [next(alarm for alarm in alarms if alarm.id == raised.id).state for _ in range(2)] == [
        "acknowledged",
        "cleared",
    ]
    watch.popen.send_signal(18)
    watch.says('"cleared"[^\n]*"flat"')
    printed = [json.loads(line.strip("\a")) for line in watch.output.splitlines() if "{" in line]
    assert [a["state"] for a in printed if a["id"] == raised.id] == ["raised", "escalated", "acknowledged", "cleared"]
    with pytest.raises(InputError, match="no bed of that name"):
        next(client.alarms("none"))


def test_a_subscriber_that_stops_reading_is_dropped_and_holds_up_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(sockets, "SEND_TIMEOUT_S", 1.0)
    config = Config(data_dir=tmp_path)
    ward = Ward(config)
    app = create_app(ward, list, config, Accounts(ward.folder), None)
    server = uvicorn.Server(uvicorn.Config(app, lifespan="off", log_config=None, timeout_graceful_shutdown=1))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        url = f"ws://127.0.0.1:{listener.getsockname()[1]}/api/v1/events"
        options = {"proxy": None, "compression": None, "close_timeout": 0}
        with connect(url, max_queue=1, **options), connect(url, **options) as reader:
            until(lambda: len(ward.bus._listeners) == 2)
            for seq in range(400):
                ward.bus.publish([NoticeEvent(t=0, seq=seq, message=100_000 * "x")])
                assert json.loads(reader.recv(30))["seq"] == seq
            until(lambda: len(ward.bus._listeners) == 1)
        server.should_exit = True
        thread.join()


def test_the_client_adds_notes_and_markers_and_follows_the_signal(start):
    amplifier = Amplifier()
    service = start("serve", "--lsl", amplifier.name)
    client = Client(service.url)
    with pytest.raises(InputError, match="Nothing is being recorded"):
        client.mark(amplifier.name, "too early")
    amplifier.send(sleeper(10))
    until(lambda: service.bed()["t"] == 10)
    client.note(amplifier.name, "Tone test")
    client.mark(amplifier.name, "tone 1")
    with service.events(bed=amplifier.name, after=0) as events:
        assert first(events, type="note")["text"] == "Tone test"
        marker = first(events, type="marker")
    assert (marker["text"], marker["at_s"] >= 10) == ("tone 1", True)
    with closing(client.signal(amplifier.name)) as frames:
        frame = next(frames)
    assert [channel.label for channel in frame.channels] == LABELS
    assert (frame.t, len(frame.cleaned[0]) / frame.rate_hz) == (0, pytest.approx(9.25, abs=0.5))
    with pytest.raises(InputError, match="no bed of that name"):
        next(client.signal("absent"))
