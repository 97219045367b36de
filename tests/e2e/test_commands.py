import socket

import edfio
import pytest

from tests.support.amplifier import Amplifier
from tests.support.processes import hypnowatch, json_lines, refusal
from tests.support.receivers import HttpReceiver
from tests.support.signals import LABELS, RATE_HZ, sleeper, write_edf


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", "missing.edf"], "missing.edf: No such file"),
        (["score", "junk.edf"], "junk.edf"),
        (["score", "night.edf", "--stager", "nonesuch"], "There is no stager 'nonesuch'"),
        (["score", "night.edf", "--stager", "junk.edf"], "Give a file that `hypnowatch train` wrote"),
        (["score", "night.edf", "--clean", "soap"], "clean: Input should be 'default'"),
        (["replay", "night.edf", "--speed", "0"], "--speed is 0"),
        (["serve", "--config", "missing.toml"], "Cannot read the configuration missing.toml"),
        (["watch", "ftp://127.0.0.1"], "is not the address of a service"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, arguments, message):
    (tmp_path / "junk.edf").write_bytes(bytes(range(256)) * 4)
    write_edf(tmp_path / "night.edf", sleeper(30))
    assert message in refusal(hypnowatch(*arguments, cwd=tmp_path))


def test_a_port_in_use_gets_one_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = hypnowatch("demo", "--no-browser", "--port", taken.getsockname()[1])
    assert "is in use. Stop what is using it, or choose another with --port" in refusal(result)


def test_score_reads_bdf_in_millivolts_at_mixed_rates(tmp_path):
    samples = sleeper(90) / 1000
    signals = [
        edfio.BdfSignal(samples[::step, n], RATE_HZ / step, label=LABELS[n], physical_dimension="mV")
        for n, step in [(1, 1), (3, 2), (4, 2)]
    ]
    edfio.Bdf(signals).write(tmp_path / "night.bdf")
    notice, *events = json_lines(hypnowatch("score", tmp_path / "night.bdf", "--json"))
    assert "EMG" in notice["message"]
    assert [(event["seq"], event["epoch"], event["t"]) for event in events] == [(2, 0, 30), (3, 1, 60), (4, 2, 90)]
    assert (events[0]["bed"], events[0]["channels"]) == ("night", ["C4-M1", "E1-M2", "E2-M2"])
    assert "3 epochs of 30 s" in hypnowatch("score", tmp_path / "night.bdf").stdout


def test_doctor_passes_what_is_ready_and_names_what_is_not(tmp_path, opened):
    sound, loose, pager = Amplifier(), Amplifier(), opened(HttpReceiver())
    loose.flat = {"C4-M1"}
    settings = f'nights.min_free_gb = 0\n[[notify]]\nwebhook = "http://{pager.address}"\nsecret = "key"'
    (tmp_path / "c.toml").write_text(f'port = 0\ndata_dir = "d"\n{settings}')
    with sound.running(speed=10), loose.running(speed=10):
        result = hypnowatch("doctor", "--config", tmp_path / "c.toml", "--lsl", sound.name, "--lsl", loose.name)
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["ok", "ok", "ok", "ok", "FAIL", "ok"]
    assert "Check these electrodes: 'C4-M1: flat'" in result.stdout
    assert (result.returncode, len(pager.taken)) == (1, 1)
