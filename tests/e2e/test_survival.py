import json
import random
import resource
import threading
from contextlib import closing, suppress

import numpy as np
from websockets.exceptions import ConnectionClosed

from hypnowatch.client import Client
from hypnowatch.store.folder import DataFolder
from tests.support.amplifier import Amplifier
from tests.support.processes import first, hypnowatch, refusal, until
from tests.support.signals import RATE_HZ, sleeper

KILLS = 10
SIGNAL = sleeper(120)[:, :2] * [1, 0]


def send_counted(amplifier, count):
    numbers = np.arange(amplifier.sent, amplifier.sent + count)
    amplifier.send(np.column_stack([SIGNAL.take(numbers, axis=0, mode="wrap"), numbers]))


def stored(service):
    folder = DataFolder(service.data_dir)
    (summary,) = folder.summaries()
    with folder.open(summary.id) as night:
        return list(night.blocks()), [json.loads(event.model_dump_json()) for event in night.events()]


def test_killed_at_random_moments_it_loses_under_2_s_and_repeats_nothing(start):
    rng, amplifier, received = random.Random(0), Amplifier(labels=["C4-M1", "O2-M1", "Counter"]), []

    def subscribe(socket):
        with suppress(ConnectionClosed):
            received.extend(map(json.loads, socket))

    for _ in range(KILLS):
        service = start("serve", "--lsl", amplifier.name)
        with service.socket(f"events?bed={amplifier.name}&after={received[-1]['seq'] if received else 0}") as socket:
            subscriber = threading.Thread(target=subscribe, args=(socket,))
            subscriber.start()
            began = amplifier.sent
            for _ in range(rng.randrange(1, 100)):
                send_counted(amplifier, rng.randrange(1, RATE_HZ // 2))
                # As in real time, the amplifier never gets ahead of what the service has taken in.
                until(lambda: service.bed()["flow"]["samples"] == amplifier.sent - began)  # noqa: B023
            send_counted(amplifier, 8)
            threading.Event().wait(rng.uniform(0, 0.08))
            service.kill()
            subscriber.join()
        assert amplifier.sent - 1 - stored(service)[0][-1].samples[-1, 2] <= 2 * RATE_HZ
        until(lambda: not amplifier.connected)
        amplifier.sent += rng.randrange(40 * RATE_HZ)  # what the amplifier sent to nobody

    blocks, events = stored(service)
    numbers = np.concatenate([block.samples[:, 2] for block in blocks])
    assert (np.diff(numbers) > 0).all()
    np.testing.assert_array_equal(numbers, np.concatenate([np.arange(block.start, block.stop) for block in blocks]))
    assert received == events[: len(received)]
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert [event["epoch"] for event in events if event["type"] == "stage"] == list(range(int(blocks[-1].end_s // 30)))
    assert len({event["id"] for event in events if event.get("channel") == "O2-M1"}) == 1


def test_on_a_full_disk_alarms_go_on_and_recording_resumes(start):
    amplifier = Amplifier(labels=["C4-M1", "O2-M1", "Counter"])
    service = start("serve", "--lsl", amplifier.name)
    with service.events() as events:
        send_counted(amplifier, 5 * RATE_HZ)
        first(events, kind="flat", state="raised")
        # No file of this process can grow past this, which is what a full disk looks like to it.
        resource.prlimit(service.popen.pid, resource.RLIMIT_FSIZE, (150_000, resource.RLIM_INFINITY))
        send_counted(amplifier, 60 * RATE_HZ)
        stopped = first(events, kind="recording_stopped", state="escalated")
        send_counted(amplifier, 30 * RATE_HZ)
        assert first(events, type="stage", epoch=2)["stage"] != "unknown"
        resource.prlimit(service.popen.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        cleared = first(events, id=stopped["id"], state="cleared")
    assert service.interrupt() == 0
    blocks, events = stored(service)
    np.testing.assert_array_equal(np.concatenate([block.samples[:, 2] for block in blocks]), np.arange(95 * RATE_HZ))
    assert events[cleared["seq"] - 1] == cleared


def test_a_disk_that_is_nearly_full_raises_an_alarm_before_the_night(start, tmp_path):
    (tmp_path / "c.toml").write_text("nights.min_free_gb = 1e9")
    service = start("serve", "--lsl", "absent", "--config", tmp_path / "c.toml")
    assert [alarm["kind"] for alarm in until(lambda: service.bed()["alarms"])] == ["disk_low"]
    second = hypnowatch("serve", "--lsl", "absent", "--port", 0, "--data-dir", service.data_dir)
    assert "Another hypnowatch is recording" in refusal(second)


def test_a_client_misses_no_alarm_when_the_service_is_killed_on_a_full_disk(start):
    amplifier = Amplifier()
    service = start("serve", "--lsl", amplifier.name)
    amplifier.send(sleeper(5))
    until(lambda: (nights := DataFolder(service.data_dir).summaries()) and nights[0].duration_s == 5)
    with closing(Client(service.url).alarms()) as alarms:
        resource.prlimit(service.popen.pid, resource.RLIMIT_FSIZE, (50_000, resource.RLIM_INFINITY))
        amplifier.send(sleeper(120))
        stopped = next(alarm for alarm in alarms if alarm.kind == "recording_stopped" and alarm.priority == "high")
        until(lambda: (stage := service.bed()["stage"]) and stage["epoch"] == 3)
        last_seq = service.bed()["seq"]
        service.kill()
        until(lambda: not amplifier.connected)
        service = start("serve", "--lsl", amplifier.name, port=service.port)
        amplifier.send(sleeper(30) * [1, 0, 1, 1, 1, 1])
        urgent = next(alarm for alarm in alarms if alarm.channel == "C4-M1" and alarm.state == "escalated")
        until(lambda: stopped.id not in [alarm["id"] for alarm in service.bed()["alarms"]])
    assert urgent.seq > last_seq
    assert service.interrupt() == 0
    _, events = stored(service)
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert [event["epoch"] for event in events if event["type"] == "stage"] == list(range(5))


def test_a_misspelt_stream_rings_and_is_not_healthy_until_the_bed_is_put_in_standby(start, tmp_path):
    (tmp_path / "c.toml").write_text("alarms.expect_signal_s = 1")
    arguments = ("serve", "--lsl", "absent", "--config", tmp_path / "c.toml")
    service = start(*arguments)
    until(
        lambda: [(alarm["kind"], alarm["state"]) for alarm in service.bed()["alarms"]] == [("signal_lost", "escalated")]
    )
    assert "hypnowatch_healthy 0" in service.http.get("/metrics").text
    service.act("end_night")
    assert service.interrupt() == 0
    service = start(*arguments)
    until(lambda: "hypnowatch_healthy 1" in service.http.get("/metrics").text)
    assert [service.bed()[key] for key in ("standby", "state", "alarms")] == [True, "waiting", []]
