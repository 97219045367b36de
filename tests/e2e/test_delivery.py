import hashlib
import hmac
import json
import socket
from urllib.parse import quote

import pylsl
import tomli_w

from tests.support.amplifier import Amplifier
from tests.support.processes import first, hypnowatch, refusal, until
from tests.support.receivers import HttpReceiver, MqttBroker
from tests.support.services import PushServices
from tests.support.signals import sleeper

BED = 'Bed #1/+ <b>"Ü"</b>\r\nX-Evil: 1'
SECRET = "s3cr3t-in-the-url"


def configure(folder, amplifier, bed=None, **settings):
    values = {"beds": [{"name": BED, "lsl": amplifier.name, **(bed or {})}], "alarms": {"lost_after_s": 60}, **settings}
    (folder / "c.toml").write_text(tomli_w.dumps(values))
    return folder / "c.toml"


def two_leads_off_and_back(amplifier):
    amplifier.send(sleeper(25) * [0, 0, 1, 1, 1, 1])
    amplifier.send(sleeper(25))


def story(bodies):
    return [(event["channel"], event["state"]) for body in bodies for event in body["events"]]


STORY = [(lead, state) for state in ("escalated", "cleared") for lead in ("F4-M1", "C4-M1")]


def channels(service):
    return {channel["name"]: channel for channel in service.http.get("/api/v1/service").json()["channels"]}


def test_a_webhook_that_fails_hangs_and_recovers_loses_nothing_and_delays_no_other(start, opened, tmp_path):
    moody, phone, amplifier = opened(HttpReceiver("failing")), opened(HttpReceiver()), Amplifier()
    notify = [
        {"name": "desk", "webhook": f"http://{moody.address}/{SECRET}", "secret": "key", "timeout_s": 1},
        {"name": "phone", "apprise": f"json://user:{SECRET}@{phone.address}/"},
    ]
    service = start("serve", "--config", configure(tmp_path, amplifier, notify=notify))
    amplifier.send(sleeper(25) * [0, 0, 1, 1, 1, 1])
    until(phone.bodies)
    amplifier.send(sleeper(25))

    until(lambda: "".join(body["message"] for body in phone.bodies()).count("Resolved: ") == 2)
    assert phone.bodies()[0]["title"] == f"URGENT: {BED}".replace("\r\n", "  ")
    assert "F4-M1 is flat" in phone.bodies()[0]["message"]
    assert "C4-M1 is flat" in phone.bodies()[0]["message"]
    until(lambda: channels(service)["desk"]["failure"] == "it answers with HTTP status 500")
    moody.mood = "hanging"
    until(lambda: channels(service)["desk"]["failure"] == "no answer within 1 s")
    assert SECRET not in service.http.get("/api/v1/service").text + service.http.get("/metrics").text
    moody.mood = "well"
    until(lambda: channels(service)["desk"]["waiting"] == 0)

    assert (story(moody.bodies()), moody.bodies()[0]["bed"]) == (STORY, BED)
    headers, body = moody.taken[0]
    signed = hmac.new(b"key", headers["X-Hypnowatch-Timestamp"].encode() + b"." + body, hashlib.sha256)
    assert (headers["X-Hypnowatch-Signature"], headers["X-Evil"]) == (f"sha256={signed.hexdigest()}", None)
    assert service.interrupt() == 0
    assert SECRET not in service.output
    assert "\nX-Evil" not in service.output
    assert not any(SECRET.encode() in path.read_bytes() for path in service.data_dir.rglob("*.sqlite"))


def test_an_mqtt_broker_that_restarts_gets_every_urgent_alarm(start, opened, tmp_path):
    broker, amplifier = opened(MqttBroker(tmp_path)), Amplifier()
    notify = [{"mqtt": f"mqtt://127.0.0.1:{broker.port}/lab"}]
    service = start("serve", "--config", configure(tmp_path, amplifier, notify=notify))
    two_leads_off_and_back(amplifier)
    until(
        lambda: len(story(body for _, body in broker.published())) == 4 and not channels(service)["mqtt 1"]["waiting"]
    )
    broker.close()
    two_leads_off_and_back(amplifier)
    until(lambda: channels(service)["mqtt 1"]["failure"])
    broker.start()
    until(lambda: story(body for _, body in broker.published()) == 2 * STORY)
    assert {topic for topic, _ in broker.published()} == {f"lab/{quote(BED, safe='')}/alarms"}


def deliveries(service, night):
    events = service.http.get(f"/api/v1/nights/{night}/events").json()
    return [(event["notifier"], event["state"]) for event in events if event["type"] == "delivery"]


def test_what_a_crash_kept_from_a_recipient_is_sent_after_the_restart_and_to_no_other(start, opened, tmp_path):
    services = opened(PushServices())
    services.forbidden_topics = {"broken"}
    amplifier = Amplifier()
    notify = [{"name": "phones", "apprise": f"ntfy://{services.address}/good/broken"}]
    config = configure(tmp_path, amplifier, {"name": "Bed 1"}, notify=notify)
    service = start("serve", "--config", config)

    amplifier.send(sleeper(25) * [1, 0, 1, 1, 1, 1])
    until(lambda: services.on("good"))
    earlier = service.bed()["night"]
    service.act("end_night")
    service.act("next_night")
    until(lambda: len(deliveries(service, earlier)) == 2)
    amplifier.send(sleeper(25) * [0, 0, 0, 1, 1, 1])
    tonight = until(lambda: service.bed()["alarms"])[0]["night"]
    until(lambda: deliveries(service, tonight))
    assert channels(service)["phones"]["failure"] == "recipient 2 of 2: it answers with HTTP status 403"
    assert [message["priority"] for message in services.on("good")] == [5, 2, 5]

    service.kill()
    services.forbidden_topics = set()
    service = start("serve", "--config", config)
    until(lambda: len(deliveries(service, earlier)) == 4 and len(deliveries(service, tonight)) == 2)
    missed, ringing = sorted(services.on("broken"), key=lambda message: message["priority"])
    assert (missed["text"].startswith("Missed alarm"), "C4-M1 is flat" in missed["text"]) == (True, True)
    assert (ringing["priority"], ringing["text"].count("M1")) == (5, 1)
    assert len(services.on("good")) == 3

    service.http.post(f"/api/v1/alarms/{service.bed()['alarms'][0]['id']}/acknowledge").raise_for_status()
    until(lambda: [alarm["state"] for alarm in service.bed()["alarms"]] == ["acknowledged"] * 3)
    report = service.http.get(f"/api/v1/nights/{tonight}/export.html").text
    assert [report.count(text) for text in ("M1 has probably come off", "recipient 1", "recipient 2")] == [1, 1, 1]


def test_a_filter_that_names_no_bed_is_refused(tmp_path):
    notify = [{"name": "phone", "apprise": "json://127.0.0.1:1", "beds": ["Bde 1"]}]
    (tmp_path / "c.toml").write_text(tomli_w.dumps({"beds": [{"name": "Bed 1", "lsl": "absent"}], "notify": notify}))
    for command in ("serve", "test-alert"):
        line = refusal(hypnowatch(command, "--config", tmp_path / "c.toml"))
        assert "'phone' is set to follow 'Bde 1', and there is no such bed. Did you mean 'Bed 1'?" in line


def test_the_test_alert_says_which_channels_work(opened, tmp_path):
    well, failing, amplifier = opened(HttpReceiver()), opened(HttpReceiver("failing")), Amplifier()
    notify = [{"apprise": f"json://{well.address}"}, {"webhook": f"http://{failing.address}/{SECRET}", "secret": "key"}]
    result = hypnowatch("test-alert", "--config", configure(tmp_path, amplifier, notify=notify))
    assert result.returncode == 1
    assert result.stdout.splitlines() == ["apprise 1: sent", "webhook 2: FAILED, it answers with HTTP status 500"]
    assert "This is a test" in well.bodies()[0]["message"]
    for bad in ({"apprise": f"nonesuch://{SECRET}"}, {"mqtt": f"http://{SECRET}"}):
        assert SECRET not in refusal(hypnowatch("test-alert", "--config", configure(tmp_path, amplifier, notify=[bad])))


def test_heartbeat_watchdog_and_markers(start, opened, tmp_path):
    receiver, amplifier = opened(HttpReceiver()), Amplifier()
    systemd = opened(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(f"\0{amplifier.name}")
    systemd.settimeout(60)
    bed, heartbeat = {"name": amplifier.name, "markers": True}, {"url": f"http://{receiver.address}", "every_s": 0.1}
    config = configure(tmp_path, amplifier, bed, heartbeat=heartbeat)
    start("serve", "--config", config, env={"NOTIFY_SOCKET": f"@{amplifier.name}"})
    inlet = pylsl.StreamInlet(
        pylsl.resolve_byprop("name", f"{amplifier.name} hypnowatch", timeout=60)[0], recover=False
    )
    inlet.open_stream(60)
    amplifier.send(sleeper(31) * [1, 0, 1, 1, 1, 1])
    markers = (json.loads(inlet.pull_sample(60)[0][0]) for _ in range(3))
    assert first(markers, type="alarm")["channel"] == "C4-M1"
    assert first(markers, type="stage")["epoch"] == 0
    assert b"WATCHDOG=1" in systemd.recv(100)
    until(lambda: len(receiver.taken) >= 2)
