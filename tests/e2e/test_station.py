import asyncio
import io
import json
import signal
from contextlib import suppress
from itertools import islice
from urllib.parse import quote

import edfio
import nats
import pytest
import tomli_w
import trustme
from nats.js.errors import NotFoundError

from hypnowatch.config.nats import NatsSettings
from hypnowatch.core.alarms import AlarmRules
from hypnowatch.live.bus import EventBus
from hypnowatch.station import protocol
from hypnowatch.station.downlink import Downlink
from hypnowatch.station.link import Link
from hypnowatch.station.roster import Roster
from hypnowatch.station.station import HELD_EVENTS
from hypnowatch.store.folder import bed_key
from tests.support.amplifier import Amplifier
from tests.support.brokers import NatsServer, cluster
from tests.support.processes import PATIENCE_S, first, until
from tests.support.receivers import HttpReceiver
from tests.support.signals import sleeper

FLAT = [1, 0, 1, 1, 1, 1]


class Bedside:
    """A machine with one bed. Every machine calls its bed the same."""

    def __init__(self, start, folder, machine, url, **nats_settings):
        self.amplifier = Amplifier()
        self.name = f"Bed 1 @ {machine}"
        self._start = start
        self._config = folder / f"{machine}.toml"
        settings = {
            "data_dir": machine,
            "alarms": {"lost_after_s": 60},
            "nats": {"url": url, "machine": machine, **nats_settings},
            "beds": [{"name": "Bed 1", "lsl": self.amplifier.name}],
        }
        self._config.write_text(tomli_w.dumps(settings))
        self.start()

    def start(self):
        self.service = self._start("serve", "--config", self._config)

    def lose_a_lead_and_mend_it(self):
        before = self.service.bed()["flow"]["samples"]
        self.amplifier.send(sleeper(30) * FLAT)
        self.amplifier.send(sleeper(30))
        until(
            lambda: (
                (bed := self.service.bed())["flow"]["samples"] == before + 60 * 256
                and bed["stage"]
                and bed["stage"]["t"] >= bed["t"] - 30
            )
        )

    def same_at(self, station):
        """Whether the station has all of its events, once and in order."""
        count = self.service.bed()["seq"]
        until(lambda: beds(station).get(self.name, {}).get("seq", 0) >= count)
        with self.service.events(bed="Bed 1", after=0) as own, station.events(bed=self.name, after=0) as theirs:
            relayed = (event for event in theirs if event["bed"] == self.name)
            return [event | {"bed": self.name} for event in islice(own, count)] == list(islice(relayed, count))


def beds(station):
    return {bed["name"]: bed for bed in station.beds()}


def nats_failure(service):
    channels = service.http.get("/api/v1/service").json()["channels"]
    return next(channel["failure"] for channel in channels if channel["name"] == "NATS")


def on_nats(url, work):
    async def connected():
        async with await nats.connect(url) as client:
            return await work(client)

    return asyncio.run(connected())


def test_broker_bedside_and_station_are_killed_in_turn_and_nothing_is_lost(start, opened, tmp_path):
    broker = opened(NatsServer(tmp_path))
    machines = [Bedside(start, tmp_path, name, broker.url) for name in "abc"]
    station = start("station", "--nats", broker.url)
    for machine in machines:
        machine.lose_a_lead_and_mend_it()
    assert all(machine.same_at(station) for machine in machines)

    with station.events(types="alarm") as alarms:
        broker.close()
        for machine in machines:
            machine.lose_a_lead_and_mend_it()
        lost = first(alarms, kind="nats_lost", priority="high")
        assert {bed["state"] for bed in station.beds()} == {"lost"}
        broker.start()
        first(alarms, id=lost["id"], state="cleared")

        machines[0].service.kill()
        assert first(alarms, kind="machine_silent", priority="high")["message"].startswith("a is silent")
        pause = {"action": "pause", "duration_s": 60}
        refused = station.http.post(f"/api/v1/beds/{quote(machines[0].name)}/actions", json=pause)
        assert (refused.status_code, "a did not answer" in refused.json()["detail"]) == (503, True)

    station.kill()
    machines[1].lose_a_lead_and_mend_it()
    station = start("station", "--nats", broker.url)
    until(lambda: [alarm["kind"] for alarm in beds(station)[machines[0].name]["alarms"]] == ["machine_silent"])
    machines[0].start()
    machines[0].lose_a_lead_and_mend_it()
    assert all(machine.same_at(station) for machine in machines)


def test_a_restart_needs_only_the_saved_view_and_old_events_come_from_the_stream_or_the_bedside(
    start, opened, tmp_path
):
    broker, pager = opened(NatsServer(tmp_path)), opened(HttpReceiver())
    machine = Bedside(start, tmp_path, "a", broker.url)
    machine.amplifier.send(sleeper(30 * 2 * HELD_EVENTS) * FLAT)
    until(lambda: (machine.service.bed()["stage"] or {}).get("epoch") == 2 * HELD_EVENTS - 1)
    machine.service.act("sleeper", code="S1")
    until(lambda: machine.service.bed()["sleeper"])
    own = machine.service.bed()

    async def has_arrived(client):
        with suppress(NotFoundError):
            last = await client.jetstream().get_last_msg(protocol.STREAM, f"{protocol.LOG}.*.{bed_key('Bed 1')}")
            return json.loads(last.data)["seq"] == own["seq"]

    async def is_saved(client):
        with suppress(NotFoundError):
            return await (await client.jetstream().object_store(protocol.SNAPSHOTS)).list()

    until(lambda: on_nats(broker.url, has_arrived))
    station = start("station", "--nats", broker.url)
    until(lambda: on_nats(broker.url, is_saved))
    machine.service.popen.send_signal(signal.SIGSTOP)
    with station.events(bed=machine.name, after=0) as events:
        relayed = (event for event in events if event["bed"] == machine.name)
        assert [event["seq"] for event in islice(relayed, own["seq"])] == list(range(1, own["seq"] + 1))
    machine.service.popen.send_signal(signal.SIGCONT)
    hypnograms = station.http.get("/api/v1/hypnograms").json()[machine.name]
    station.kill()

    on_nats(broker.url, lambda client: client.jetstream().purge_stream(protocol.STREAM))
    (tmp_path / "desk.toml").write_text(f'[[notify]]\nwebhook = "http://{pager.address}"\nsecret = "key"')
    station = start("station", "--nats", broker.url, "--config", tmp_path / "desk.toml")
    assert station.http.get("/api/v1/hypnograms").json()[machine.name] == hypnograms
    assert [alarm["id"] for alarm in station.bed()["alarms"]] == [alarm["id"] for alarm in own["alarms"]]
    assert until(pager.bodies)[0]["events"][0]["id"] == own["alarms"][0]["id"]
    until(lambda: station.bed()["state"] == "live")
    assert machine.same_at(station)


def test_two_stations_page_once_and_act_on_the_bedside(start, opened, tmp_path):
    broker, pager = opened(NatsServer(tmp_path)), opened(HttpReceiver())
    machine = Bedside(start, tmp_path, "a", broker.url)
    tier = {"name": "desk", "webhook": f"http://{pager.address}", "secret": "key", "beds": ["Bed 1"], "after_s": 1}
    (tmp_path / "desk.toml").write_text(tomli_w.dumps({"notify": [tier]}))
    stations = [start("station", "--nats", broker.url, "--config", tmp_path / "desk.toml") for _ in range(2)]
    station, path = stations[0], f"beds/{quote(machine.name)}"
    until(lambda: all(beds(each) for each in stations))

    machine.amplifier.send(sleeper(31) * FLAT)
    (alarm,) = until(pager.bodies)[0]["events"]
    station.http.post(f"/api/v1/alarms/{alarm['id']}/acknowledge").raise_for_status()
    station.act("pause", duration_s=600)
    until(lambda: [a["state"] for a in machine.service.bed()["alarms"]] == ["acknowledged"])
    assert machine.service.bed()["paused_s"] > 0

    (night,) = station.http.get("/api/v1/nights").json()
    base = f"/api/v1/nights/{night['id']}"
    (delivery,) = until(lambda: [e for e in station.http.get(f"{base}/events").json() if e["type"] == "delivery"])
    assert (delivery["notifier"], delivery["alarms"]) == ("desk (station)", [alarm["id"]])
    station.http.post(f"{base}/corrections", json={"epoch": 0, "stage": "N3"}).raise_for_status()
    until(lambda: station.http.get(f"{base}/figures").json()["stage_min"]["N3"] == 0.5)
    assert edfio.read_edf(io.BytesIO(station.http.get(f"{base}/export.edf").content)).duration == 31
    assert len(station.http.get(f"{base}/epochs/0").json()["filtered"]) == 6

    machine.amplifier.send(sleeper(10))  # an alarm clears after 5 s of good signal
    until(lambda: len(pager.bodies()) >= 2)

    async def frames_within_a_second(client):
        inboxes = await client.subscribe("_INBOX.*")
        await asyncio.sleep(1)
        return inboxes.pending_bytes > 2000

    with machine.amplifier.running():
        assert not on_nats(broker.url, frames_within_a_second)
        with station.socket(f"{path}/signal") as socket:
            assert len(json.loads(socket.recv(30))["cleaned"]) == 6
            until(lambda: on_nats(broker.url, frames_within_a_second))
        until(lambda: not on_nats(broker.url, frames_within_a_second))
        with station.socket(f"{path}/samples") as socket:
            layout = json.loads(socket.recv(30))["layout"]
    night = f"/api/v1/nights/{station.bed()['night']}"
    assert station.http.get(f"{night}/epochs/0/samples").json()["layout"] == layout
    seq = station.http.post(f"{night}/edits", json={"action": "note", "text": "From afar", "at_s": 1}).json()["seq"]
    assert machine.service.http.get(f"{night}/events?after={seq - 1}").json()[0]["text"] == "From afar"

    machine.service.kill()
    until(lambda: len(pager.bodies()) >= 3)
    until(lambda: all(each.bed()["alarms"] for each in stations))
    until(
        lambda: not any(c["waiting"] for each in stations for c in each.http.get("/api/v1/service").json()["channels"])
    )
    assert [(event["kind"], event["state"]) for body in pager.bodies() for event in body["events"]] == [
        ("flat", "escalated"),
        ("flat", "cleared"),
        ("machine_silent", "escalated"),
    ]
    station.http.post(f"/api/v1/alarms/{station.bed()['alarms'][0]['id']}/acknowledge").raise_for_status()
    until(lambda: stations[1].bed()["alarms"][0]["state"] == "acknowledged")
    machine.start()
    until(lambda: any("Resolved: the station hears a again." in body["text"] for body in pager.bodies()))


def test_a_cluster_that_loses_its_leader_loses_no_alarm(start, opened, tmp_path):
    servers = {name: opened(server) for name, server in cluster(tmp_path).items()}
    urls = ",".join(server.url for server in servers.values())
    machine, station = Bedside(start, tmp_path, "a", urls), start("station", "--nats", urls)
    machine.lose_a_lead_and_mend_it()
    assert machine.same_at(station)
    stream = on_nats(servers["n0"].url, lambda client: client.jetstream().stream_info(protocol.STREAM))
    assert stream.config.num_replicas == 3

    with station.events(bed=machine.name, types="alarm") as alarms:
        machine.amplifier.send(sleeper(5))
        servers[stream.cluster.leader].close()
        machine.amplifier.send(sleeper(30) * FLAT)
        assert [first(alarms, kind="flat")["state"] for _ in range(2)] == ["raised", "escalated"]
    assert machine.same_at(station)


def test_messages_that_overtake_the_streams_status_are_read_once(opened, tmp_path, caplog):
    link, sent = Link(NatsSettings(url=opened(NatsServer(tmp_path)).url)), []
    link.start()
    link.submit(link.first_connection()).result()
    downlink, ask = Downlink(link, Roster(EventBus(), AlarmRules())), link.jetstream.stream_info

    def taken():
        return [record.args[0] for record in caplog.records if "not understood" in record.msg]

    async def overtaken(name):
        answer = await ask(name)
        if downlink.caught_up.is_set():
            sent.append((await link.jetstream.publish(f"{protocol.LOG}.a.b", b"?")).seq)
            await asyncio.to_thread(until, lambda: sent[-1] in taken())
        return answer

    link.jetstream.stream_info = overtaken
    link.spawn(downlink.run())
    until(lambda: len(taken()) >= 4)
    link.stop()
    assert taken()[:4] == [1, 2, 3, 4]


@pytest.mark.parametrize("password", ["right-password", "wrong-password"])
def test_credentials_and_tls(start, opened, tmp_path, password):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    secured = ["--tls", "--tlscert", pem, "--tlskey", pem, "--user", "ward", "--pass", "right-password"]
    url = opened(NatsServer(tmp_path, *secured)).url.replace("nats:", "tls:")
    service = Bedside(start, tmp_path, "a", url, user="ward", password=password, tls_ca="ca.pem").service
    expected = None if password == "right-password" else "it refuses the credentials"
    until(lambda: nats_failure(service) == expected)
    assert password not in service.output


def test_after_a_brief_password_mistake_on_the_server_both_sides_come_back(start, opened, tmp_path):
    def with_password(password):
        # The small limit makes traces, review and exports cross it, as those of 128 signals cross the usual 1 MB.
        return f"max_payload: 4096\nauthorization {{ user: ward, password: {password} }}"

    broker = opened(NatsServer(tmp_path, settings=with_password("right")))
    url = broker.url.replace("//", "//ward:right@")
    machine = Bedside(start, tmp_path, "a", url)
    station = start("station", "--nats", url)
    until(station.beds)

    with station.socket(f"beds/{quote(machine.name)}/signal") as traces:
        broker.reload(with_password("mistyped"))
        until(lambda: nats_failure(machine.service) == nats_failure(station) == "it refuses the credentials")
        broker.reload(with_password("right"))
        until(lambda: nats_failure(machine.service) is nats_failure(station) is None)
        machine.lose_a_lead_and_mend_it()
        assert len(json.loads(traces.recv(PATIENCE_S))["cleaned"]) == 6

    assert machine.same_at(station)
    station.act("note", text="The link is back.")
    for path in ("epochs/1", "export.csv"):
        here, there = (
            each.http.get(f"/api/v1/nights/{station.bed()['night']}/{path}") for each in (station, machine.service)
        )
        assert here.raise_for_status().content == there.content


def test_jetstream_is_not_blamed_for_missing_permissions(opened, tmp_path):
    users = 'users: [{ user: ward, password: right, permissions: { publish: { deny: "$JS.>" } } }]'
    broker = opened(NatsServer(tmp_path, settings=f"authorization {{ {users} }}"))
    link = Link(NatsSettings(url=broker.url, user="ward", password="right"))
    downlink = Downlink(link, Roster(EventBus(), AlarmRules()))
    link.start()
    link.spawn(downlink.run())
    until(lambda: downlink.failure != "not connected yet")
    link.stop()
    assert "does not permit this user" in downlink.failure


def test_a_machine_that_is_stopped_is_missed_unless_its_beds_are_in_standby(start, opened, tmp_path):
    broker = opened(NatsServer(tmp_path))
    in_standby, on_duty = (Bedside(start, tmp_path, name, broker.url) for name in "ab")
    station = start("station", "--nats", broker.url)
    in_standby.service.act("end_night")
    until(lambda: len(station.beds()) == 2 and beds(station)[in_standby.name]["standby"])
    in_standby.service.interrupt()
    on_duty.service.interrupt()
    until(lambda: beds(station)[on_duty.name]["alarms"])
    (alarm,) = station.http.get("/api/v1/service").json()["alarms"]
    assert (alarm["message"].startswith("b is silent"), list(beds(station))) == (True, [on_duty.name])
