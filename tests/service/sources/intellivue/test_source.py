"""The source on real ports, its settings, and the simulator's playing of recordings."""

import socket
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.config.loading import BedConfig, validated
from hypnowatch.config.monitor_address import Endpoint, monitor_address
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.sources.intellivue.messages import Association, ControlMessage, decode
from hypnowatch.sources.intellivue.simulator import SimulatedMonitor, cycles_of
from hypnowatch.sources.opening import open_source
from tests.support.processes import PATIENCE_S, until
from tests.support.signals import layout_of


@pytest.mark.parametrize(
    ("address", "parsed"),
    [
        ("127.0.0.2", Endpoint("127.0.0.2", 24105)),
        ("localhost:9", Endpoint("127.0.0.1", 9)),
        ("COM12", "COM12"),
        ("/dev/serial/by-id/usb-0:0", "/dev/serial/by-id/usb-0:0"),
    ],
)
def test_addresses(address, parsed):
    assert monitor_address(address) == parsed


@pytest.mark.parametrize("address", ["", "bed-4", "127.0.0.1:65536", "127.0.0.1:0", "127.1", "loop://", "0.0.0.0"])
def test_what_is_not_one_device_is_refused(address):
    with pytest.raises(InputError, match="Give the monitor's"):
        monitor_address(address)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"intellivue": "COM1", "lsl": "a"}, "one source, but lsl and intellivue are given"),
        ({"intellivue": "bed-4"}, "intellivue: 'bed-4' is neither an IP address nor a serial port"),
        ({"intellivue": "COM1", "intellivue_waves": ["EOG"]}, "no wave 'EOG'; choose among 'EEG1'"),
        ({"lsl": "a", "intellivue_waves": ["EEG"]}, "intellivue_waves has no effect on a bed whose source is lsl"),
    ],
)
def test_a_mistaken_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        validated(BedConfig, settings, where="here")


def udp_socket():
    port = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    port.bind(("127.0.0.1", 0))
    port.settimeout(PATIENCE_S)
    return port


def test_it_listens_to_its_own_monitor_alone_and_releases_it():
    notices = []
    with udp_socket() as monitor, udp_socket() as stranger:
        source = open_source(BedConfig(intellivue=f"127.0.0.1:{monitor.getsockname()[1]}"), notices.append)
        assert source.read(timeout_s=0) is None
        (release, client), (request, _) = monitor.recvfrom(2000), monitor.recvfrom(2000)
        assert (decode(release), decode(request)) == (ControlMessage.RELEASE, Association())

        stranger.sendto(Association(accepted=True, options=0).encode(), client)
        monitor.sendto(ControlMessage.REFUSE.encode(), client)
        until(lambda: source.read(timeout_s=0.01) or source.trouble)
        assert "refuses the connection" in notices[0]
        assert "central station, its export over the LAN is off" in notices[0]
        source.close()
        until(lambda: decode(monitor.recv(2000)) is ControlMessage.RELEASE)


def test_a_missing_serial_port_is_told_once_and_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr("hypnowatch.sources.intellivue.source.REOPEN_S", 0.0)
    notices = []
    with closing(open_source(BedConfig(intellivue=str(tmp_path / "ttyUSB0")), notices.append)) as source:
        assert [source.read(timeout_s=0) for _ in range(3)] == [None] * 3
        assert notices == [source.trouble]
        assert "No such file" in source.trouble
        (tmp_path / "ttyUSB0").write_text("kept")
        source.read(timeout_s=0)
        assert "Could not configure port" in source.trouble
    assert (tmp_path / "ttyUSB0").read_text() == "kept"


def test_the_simulator_is_silent_on_a_central_station():
    monitor = SimulatedMonitor(1)
    monitor.on_central_station = True
    assert monitor.answer(Association().encode(), "client", 0.0) == []


def test_the_simulator_aborts_a_silent_client_and_refuses_a_second():
    monitor = SimulatedMonitor(1)
    assert monitor.answer(Association().encode(), "first", 0.0)[0] == Association(accepted=True)
    assert monitor.answer(Association().encode(), "second", 9.0) == [ControlMessage.REFUSE]
    assert monitor.answer(ControlMessage.RELEASE.encode(), "second", 9.0) == []
    assert monitor.due_messages(10.5) == [ControlMessage.ABORT]


@given(st.sampled_from([100, 125, 128, 256, 500, 199.9]), st.integers(300, 4000))
def test_a_recording_is_resampled_without_seams(rate_hz, size):
    layout, sine = layout_of(["C4-M1"], rate_hz), 50 * np.sin(2 * np.pi * 7 * np.arange(round(40 * rate_hz)) / rate_hz)
    chunks = [Chunk(layout, sine[at : at + size, None]) for at in range(0, len(sine), size)]
    played = np.vstack(list(cycles_of(layout, chunks)))[:, 0]
    assert np.isfinite(played).sum() == 5000
    np.testing.assert_allclose(played[50:4950], 50 * np.sin(2 * np.pi * 7 * np.arange(50, 4950) / 125), atol=0.2)


def test_a_gap_in_a_recording_is_played_as_invalid_samples():
    layout = layout_of(["C4-M1"], 125)
    chunks = [Chunk(layout, np.ones((128, 1))), Chunk(layout, np.ones((134, 1)), gap_s=2.0)]
    assert list(np.flatnonzero(np.isnan(np.vstack(list(cycles_of(layout, chunks)))))) == list(range(128, 378))
