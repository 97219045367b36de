"""The service and the simulated IntelliVue, each in its own process."""

import random
from contextlib import ExitStack
from functools import partial
from itertools import takewhile

import pytest

from hypnowatch_models.metrics import Agreement
from tests.support import data
from tests.support.intellivue import null_modem
from tests.support.processes import first, hypnowatch, refusal

LISTENING = r"IntelliVue is at (\S+) "


def line_noise(rng, received):
    """Flips a bit in about every 100,000 bytes."""
    spoilt = bytearray(received)
    if rng.random() < len(spoilt) / 100_000:
        spoilt[rng.randrange(len(spoilt))] ^= 0x10
    return bytes(spoilt)


@pytest.mark.parametrize("link", ["udp", "serial"])
def test_a_real_night_over_a_bad_line(start, link):
    night = data.shared("data/sleep/nights/ucddb018.edf")
    noise = partial(line_noise, random.Random(0))
    with ExitStack() as stack:
        listen, port = stack.enter_context(null_modem(noise)) if link == "serial" else ("127.0.0.1:0", None)
        monitor = start("simulate-intellivue", night, "--listen", listen, "--speed", 100_000, "--mishaps", 0.01)
        address = monitor.says(LISTENING)[1]
        service = start("serve", "--intellivue", port or address)
        with service.events(bed=port or address, after=0) as events:
            seen = list(takewhile(lambda event: event.get("epoch") != 821, events))
    staged = data.indices([event["stage"] for event in seen if event["type"] == "stage"])
    assert len(staged) == 821
    assert Agreement.between(data.scored_stages("ucddb018")[:821], staged).kappa >= 0.75
    assert (staged < 0).mean() < 0.03  # an epoch with many holes is not staged
    assert any("not from a sleeper" in event.get("message", "") for event in seen)
    assert [event for event in seen if event["type"] == "alarm" and event["priority"] == "high"] == []


def test_a_lead_comes_off_and_the_monitor_is_replaced(start, tmp_path):
    monitor = start("simulate-intellivue", "--listen", "localhost:0", "--speed", 1000)
    address = monitor.says(LISTENING)[1]
    (tmp_path / "c.toml").write_text(f'[[beds]]\nname = "a"\nintellivue = "{address}"\nchannels.EEG2.label = "C4-M1"\n')
    service = start("serve", "--config", tmp_path / "c.toml")
    with service.events(bed="a", after=0) as events:
        alarm = first(events, type="alarm", state="escalated")
        assert (alarm["channel"], alarm["since"]) == ("C4-M1", pytest.approx(360, abs=1))
        monitor.interrupt()
        lost = first(events, kind="signal_lost")
        assert service.bed()["message"].startswith(f"IntelliVue at {address}: It ")
        start("simulate-intellivue", "--listen", address, "--speed", 1000)
        first(events, id=lost["id"], state="cleared")
    assert service.interrupt() == 0
    assert f"Receiving from the IntelliVue at {address}" in service.output


def test_a_bis_module_with_old_labels_is_read_and_its_fault_rings(start):
    options = ["--waves", "EEG L,EEG R", "--old-labels", "--fault", "bisx-disconnected@100", "--speed", 1000]
    address = start("simulate-intellivue", "--listen", "127.0.0.1:0", *options).says(LISTENING)[1]
    with start("serve", "--intellivue", address).events(bed=address, after=0) as events:
        assert first(events, type="stage")["stage"] != "unknown"
        alarm = first(events, type="alarm", state="escalated")
    assert (alarm["kind"], alarm["since"]) == ("floating", pytest.approx(100, abs=3))


def test_the_simulator_refuses_a_port_that_is_not_there(tmp_path):
    assert "Choose another with --listen" in refusal(hypnowatch("simulate-intellivue", "--listen", tmp_path / "tty"))
