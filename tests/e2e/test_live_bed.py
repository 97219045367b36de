import json
from itertools import islice

import numpy as np

from hypnowatch_models.metrics import Agreement
from tests.support import data
from tests.support.amplifier import Amplifier, unique_name
from tests.support.processes import first, hypnowatch, json_lines, until
from tests.support.signals import LABELS, sleeper


def test_a_real_night_replayed_over_lsl_gives_what_score_gives(start):
    night, name = data.shared("data/sleep/nights/ucddb018.edf"), unique_name()
    service = start("serve", "--lsl", name)
    with service.events(types="stage") as events:
        start("replay", night, "--name", name, "--speed", 2000)
        live = list(islice(events, 822))
    scored = [event for event in json_lines(hypnowatch("score", night, "--json")) if event["type"] == "stage"]

    def essence(stages):
        return [(event["epoch"], event["t"], event["stage"], event.get("probabilities")) for event in stages]

    assert essence(live) == essence(scored)
    staged = data.indices([event["stage"] for event in live])
    assert Agreement.between(data.scored_stages("ucddb018"), staged).kappa >= 0.78


def test_a_bed_waits_goes_live_is_lost_and_rejoins(start):
    name, other = unique_name(), Amplifier()
    service = start("serve", "--lsl", name)
    assert service.http.get("/healthz").status_code == 200
    service.says(f"Waiting for the LSL stream '{name}'. Visible: ")
    assert (service.bed()["state"], other.connected) == ("waiting", False)

    with service.events() as events:
        amplifier = Amplifier(name)
        amplifier.send(sleeper(40))
        night = first(events, type="stage", epoch=0)["night"]
        with amplifier.running():
            until(lambda: service.bed()["state"] == "live")
            assert [(lead["label"], lead["state"]) for lead in service.bed()["channels"]] == [(n, "ok") for n in LABELS]
        amplifier.close()
        lost = first(events, kind="signal_lost")
        assert (lost["state"], lost["channel"]) == ("raised", None)
        assert (service.bed()["state"], service.bed()["stage"]) == ("lost", None)

        successor = Amplifier(name, source_id="another", origin_s=amplifier.origin_s + 120)
        successor.send(sleeper(30))
        assert "Rejoined" in first(events, type="notice", night=night)["message"]
        assert first(events, type="stage", epoch=3)["stage"] == "unknown"
        assert first(events, id=lost["id"], state="cleared")["t"] >= 125
        assert first(events, type="stage", epoch=4)["stage"] != "unknown"


def test_a_twin_is_never_taken_for_the_lost_stream(start):
    own = Amplifier()
    service = start("serve", "--lsl", own.name)
    with own.running():
        until(lambda: service.bed()["state"] == "live")
        twin, since = Amplifier(own.name), service.bed()["t"]
        until(lambda: service.bed()["t"] > since + 5)
    own.close()
    service.says("is not the one that this bed had")
    assert not twin.connected


def test_the_configuration_overrides_roles_and_units(start, tmp_path):
    amplifier = Amplifier(labels=["A", "B"], unit="microvolts")
    (tmp_path / "c.toml").write_text(
        f'[[beds]]\nname = "Bed/1"\nlsl = "{amplifier.name}"\n'
        'channels.A = { label = "C4-M1", unit = "V" }\nchannels.2 = { role = "other" }\n'
    )
    service = start("serve", "--config", tmp_path / "c.toml")
    with service.events(bed="Bed/1") as events:
        amplifier.send(sleeper(31)[:, :2] * [1e-6, 0])
        assert first(events, type="stage")["channels"] == ["C4-M1"]
    with service.socket("beds/Bed%2F1/signal") as socket:
        frame = json.loads(socket.recv(30))
    assert frame["channels"] == [{"label": "C4-M1", "role": "eeg"}]
    assert 5 < np.std(frame["cleaned"][0]) < 50


def test_a_stream_without_eeg_gets_one_message_with_the_remedy(start):
    amplifier = Amplifier(labels=["ECG", "Chin"])
    service = start("serve", "--lsl", amplifier.name)
    service.says("There is no EEG among the channels 'ECG', 'Chin'")
    assert 'role = "eeg"' in service.bed()["message"]
    assert service.interrupt() == 0
    assert service.output.count("There is no EEG") == 1


def test_watch_prints_alarms(start):
    amplifier = Amplifier()
    service = start("serve", "--lsl", amplifier.name)
    watch = start("watch", service.url)
    watch.says("Watching")
    amplifier.send(sleeper(30) * [1, 0, 1, 1, 1, 1])
    watch.says(r"raised .* C4-M1 is flat.*\n.*URGENT .* C4-M1 is flat.*\n\a")
    watch.interrupt()


def test_streams_shows_how_each_channel_would_be_used():
    amplifier = Amplifier(labels=["C4-M1", "LOC", "Counter"])
    lines = hypnowatch("streams").stdout.partition(amplifier.name)[2].splitlines()
    assert [line.split()[1:3] for line in lines[1:4]] == [["C4-M1", "eeg"], ["LOC", "eog"], ["Counter", "other"]]


def test_a_live_bed_marks_eye_artefact(start, tmp_path):
    recording, name = data.shared("data/ocular/mmi_s003_r01.edf"), unique_name()
    (tmp_path / "c.toml").write_text(f'[[beds]]\nlsl = "{name}"\nocular = true\nocular_remove = true')
    service = start("serve", "--config", tmp_path / "c.toml")
    with service.events(types="ocular") as events:
        start("replay", recording, "--name", name, "--speed", 5)
        assert next(event for event in events if "blink" in event["kinds"])["cases"]
    with service.socket(f"beds/{name}/signal") as socket:
        assert "ocular components" in json.loads(socket.recv(60))["cleaning"]["eeg"][0]
