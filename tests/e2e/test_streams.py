import re

from hypnowatch.config.loading import load_config
from tests.support.amplifier import unique_name
from tests.support.lsl import Listener, Outlet, leads, standard
from tests.support.processes import hypnowatch, refusal, until


def test_streams_shows_what_is_assumed_and_writes_a_configuration_that_works(tmp_path):
    channels = standard(["C4", "A1", 'x" }\\\n\x1b[[beds]]'])
    outlet = Outlet(channels, name='{} "ü"\\', source_id="openbci_eeg_id7")
    markers = Outlet(name=outlet.name, kind="Markers", format="string", rate_hz=0)
    result = hypnowatch("streams", outlet.name, "--write", tmp_path / "c.toml")
    assert result.returncode == 0, result.stderr
    for text in ("from OpenBCI_LSL", "Signals: C4-M1", "same labels whatever is wired", "It carries markers"):
        assert text in result.stdout
    assert "\x1b" not in result.stdout
    assert not outlet.connected
    assert not markers.connected

    written = (tmp_path / "c.toml").read_text("utf-8")
    assert [bed.lsl for bed in load_config(tmp_path / "c.toml").beds] == [outlet.name]
    (tmp_path / "c.toml").write_text(re.sub(r"(?m)^# (?=\w+ = )", "", written), "utf-8")
    (settings,) = load_config(tmp_path / "c.toml").beds
    assert (settings.mains_hz, len(settings.channels)) == (50, 3)
    with Listener(outlet.name, channels=settings.channels, derivations=settings.derivations) as bed:
        assert bed.hear(outlet, leads(30, 3)).stages[0].channels[0] == "C4-M1"

    assert "exists already" in refusal(hypnowatch("streams", outlet.name, "--write", tmp_path / "c.toml"))


def test_streams_listens_when_asked_and_finds_volts_and_the_reference(start, tmp_path):
    outlet = Outlet(standard("C4,M1"))
    streams = start("streams", outlet.name, "--listen", "--write", "c.toml")
    until(lambda: outlet.connected)
    outlet.send(leads(2, 2) * [1e-6, 0])
    streams.says("Wrote c.toml")
    assert re.search(r"(?s)C4 +eeg +V\n.*can only be volts", streams.output)
    assert '# reference = "M1"\n# derivations = ["C4-M1"]' in (tmp_path / "c.toml").read_text("utf-8")


def test_streams_says_what_to_check_when_a_name_is_not_there():
    assert "KnownPeers" in refusal(hypnowatch("streams", unique_name(), "--wait", 0.1))
