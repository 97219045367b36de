"""BrainFlow's own synthetic and playback boards, and its real Cyton driver on a pseudo-terminal."""

import os
import select
import signal
import sys
import threading
import time
import tty
from contextlib import suppress

import numpy as np
import psutil
import pytest

from hypnowatch.config.loading import BedConfig, load_config, validated
from hypnowatch.errors import InputError
from hypnowatch.sources.brainflow import source
from hypnowatch.sources.brainflow.boards import choose_board, read_description
from hypnowatch.sources.opening import open_source
from tests.support.lsl import Listener, leads
from tests.support.processes import until

CYTON_LABELS = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(source, "RETRY_S", 0.2)


def drivers(of=None):
    found = []
    for child in psutil.Process(of).children():
        with suppress(psutil.Error):
            found += [child] * ("hypnowatch.sources.brainflow.driver" in child.cmdline())
    return found


def play(path, board, *, rate_hz, width, time_row, counts, eeg_uv, kept, stamps=None):
    """A bed that plays a file as BrainFlow writes it."""
    rows = np.zeros((len(eeg_uv), width))
    rows[:, 0] = counts
    rows[:, 1 : 1 + eeg_uv.shape[1]] = eeg_uv
    # Stamped on arrival, in bursts that are longer than the losses.
    rows[:, time_row] = 1.7e9 + (np.arange(len(rows)) // 24 + 1) * 24 / rate_hz if stamps is None else stamps
    np.savetxt(path, rows[kept], delimiter="\t", fmt="%.6f")
    return Listener(brainflow=board, brainflow_file=str(path))


def test_the_synthetic_board_gives_its_channels_at_its_rate_and_is_marked_as_simulated():
    with Listener(brainflow="synthetic") as bed:
        bed.until(lambda: bed.received > 300)
    layout = bed.layout
    assert (layout.rate_hz, len(layout.leads), layout.channels[1].label) == (250, 16, "C3")
    assert {channel.sensor for channel in layout.channels[16:]} == {"motion", "pleth", "skin", "temperature"}
    assert all(chunk.simulated for chunk in bed.chunks)
    assert drivers() == []


@pytest.mark.parametrize(
    ("board", "rate_hz", "width", "time_row", "count", "lost"),
    [
        ("cyton", 250, 24, 22, lambda n: n % 256, range(254, 257)),
        ("CYTON_DAISY_BOARD", 125, 32, 30, lambda n: 2 * n % 256, range(100, 101)),
        ("ganglion", 200, 15, 13, lambda n: 100 + n // 2 % 100, range(198, 202)),
        ("muse-s", 256, 8, 6, lambda n: (65_520 + n // 12) % 65_536, range(180, 204)),
    ],
)
def test_lost_packets_are_found_to_the_sample_by_the_counter(tmp_path, board, rate_hz, width, time_row, count, lost):
    eeg_uv = leads(1.5, 4, rate_hz)
    numbers = np.arange(len(eeg_uv))
    kept = np.delete(numbers, lost)
    shape = {"rate_hz": rate_hz, "width": width, "time_row": time_row}
    with play(tmp_path / "raw.csv", board, counts=count(numbers), eeg_uv=eeg_uv, kept=kept, **shape) as bed:
        bed.until(lambda: bed.received == len(kept))
    np.testing.assert_allclose(bed.samples[:, :4], eeg_uv[kept], atol=1e-5)
    assert (bed.layout.rate_hz, bed.gaps_s) == (rate_hz, [pytest.approx(len(lost) / rate_hz)])
    assert len(bed.said("Packets were lost")) == 1


def test_a_loss_of_more_than_one_turn_of_the_counter_is_found_by_the_times(tmp_path):
    numbers = np.arange(750)
    kept = np.delete(numbers, range(200, 500))
    shape = {"rate_hz": 250, "width": 24, "time_row": 22, "stamps": 1.7e9 + numbers / 250}
    with play(tmp_path / "raw.csv", "cyton", counts=numbers % 256, eeg_uv=leads(3, 8, 250), kept=kept, **shape) as bed:
        bed.until(lambda: bed.received == len(kept))
    assert sum(bed.gaps_s) == pytest.approx(1.2)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["crashes", "hangs"])
def test_a_driver_that_fails_is_reported_and_replaced_and_the_gap_is_marked(blow, monkeypatch):
    monkeypatch.setattr(source, "SILENCE_S", 1.0)
    monkeypatch.setattr(source, "RELEASE_S", 0.2)
    with Listener(brainflow="synthetic") as bed:
        bed.until(lambda: bed.received)
        (driver,) = drivers()
        driver.send_signal(blow)
        bed.until(lambda: bed.source.trouble)
        bed.until(lambda: not driver.is_running() and bed.source.trouble is None and bed.gaps_s)
        assert bed.said("The synthetic board is connected")


class SerialCyton:
    """Speaks enough of the Cyton's serial protocol for BrainFlow's own driver."""

    UV_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)

    def __init__(self, port):
        self._main, self._end = os.openpty()
        tty.setraw(self._end)
        port.symlink_to(os.ttyname(self._end))
        self.commands = b""
        self.is_on = True
        self.counts = (leads(4, 8, 250) / self.UV_PER_COUNT).round().astype(int)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        started_s = None
        sent = 0
        while not self._stop.is_set():
            command = os.read(self._main, 64) if select.select([self._main], [], [], 0.02)[0] else b""
            self.commands += command
            if not self.is_on or command == b"s":
                started_s = None
            elif command == b"b":
                started_s = time.monotonic()
                sent = 0
            elif command:
                os.write(self._main, b"OpenBCI V3 8-16 channel$$$")
            while started_s and sent < (time.monotonic() - started_s) * 250:
                values = b"".join(int(n).to_bytes(3, signed=True) for n in self.counts[sent % len(self.counts)])
                os.write(self._main, bytes([0xA0, sent % 256]) + values + bytes(6) + b"\xc0")
                sent += 1

    def close(self):
        self._stop.set()
        self._thread.join()
        os.close(self._main)
        os.close(self._end)


def test_a_cyton_is_awaited_read_in_microvolts_and_rejoined_after_it_was_switched_off(tmp_path, opened, monkeypatch):
    monkeypatch.setattr(source, "SILENCE_S", 1.5)
    port = tmp_path / "dongle"
    with Listener(brainflow=f"cyton@{port}", brainflow_commands=["8"]) as bed:
        bed.says("Its port cannot be opened")
        cyton = opened(SerialCyton(port))
        bed.until(lambda: bed.received >= 100)
        assert [channel.label for channel in bed.layout.channels[:8]] == CYTON_LABELS
        np.testing.assert_allclose(bed.samples[:100, :8], cyton.counts[:100] * cyton.UV_PER_COUNT, atol=1e-3)
        assert b"8" in cyton.commands.partition(b"b")[0]
        assert (bed.source.trouble, bed.chunks[0].simulated, len(bed.said("whatever is wired"))) == (None, False, 1)

        cyton.is_on = False
        bed.says("sends no data")
        cyton.is_on = True
        bed.until(lambda: bed.source.trouble is None and sum(bed.gaps_s) > 1.5)
    until(lambda: cyton.commands.endswith(b"s"))


def test_a_dead_mastoid_is_still_an_electrode_after_a_restart(tmp_path):
    numbers = np.arange(250)
    labels = {"Fp1": {"label": "M1"}, "Fp2": {"label": "M2"}}
    memory = None
    for gain in (1, 0):
        rows = np.zeros((250, 24))
        rows[:, 0] = numbers
        rows[:, 1:9] = leads(1, 8, 250) * [gain, *[1] * 7]
        rows[:, 22] = 1.7e9 + numbers / 250
        np.savetxt(tmp_path / "raw.csv", rows, delimiter="\t")
        with Listener(
            brainflow="cyton", brainflow_file=str(tmp_path / "raw.csv"), channels=labels, memory=memory
        ) as bed:
            bed.until(lambda: bed.received == 250)
        memory = bed.memory
    assert bed.alarms == [("flat", "M1")]


def test_settings_that_do_not_fit_the_board_are_the_beds_trouble():
    with Listener(brainflow="synthetic", channels={"X9": {"role": "eog"}}) as bed:
        assert "names 'X9', but the channels are 'Fz'" in bed.says("The synthetic board cannot be used")
        assert drivers() == []


def test_inputs_that_are_not_eeg_get_their_roles_from_the_description():
    description = {"eeg_channels": [3], "emg_channels": [1, 2], "eog_channels": [2], "ecg_channels": [4]}
    description |= {"sampling_rate": 250, "num_rows": 6, "timestamp_channel": 5, "package_num_channel": 0}
    rows = read_description(choose_board(BedConfig(brainflow="galea@192.0.2.1")), description)
    assert {row: channel.label for row, channel in rows.channels.items()} == {3: "", 2: "EOG", 1: "EMG", 4: "ECG"}


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        ("cyton@COM3", {"serial_port": "COM3"}),
        ("0@/dev/ttyUSB0", {"serial_port": "/dev/ttyUSB0"}),
        ("Muse 2@00:55:DA:B0:06:D6", {"mac_address": "00:55:DA:B0:06:D6"}),
        ("muse_s@MuseS-1A2B", {"serial_number": "MuseS-1A2B"}),
        ("cyton_wifi@192.0.2.7:6677", {"ip_address": "192.0.2.7", "ip_port": 6677}),
    ],
)
def test_the_place_of_a_board_is_told_by_its_form(text, parameters):
    assert choose_board(BedConfig(brainflow=text)).parameters == parameters


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"brainflow": "cytn"}, "Did you mean cyton"),
        ({"brainflow": "muse_s"}, "Say which muse_s board is this bed's"),
        ({"brainflow": "STREAMING_BOARD"}, "streaming board is not supported"),
        ({"brainflow": "playback_file"}, "give the file as brainflow_file"),
        ({"brainflow": "cyton_wifi@999.0.2.7"}, "not the address of one device"),
        ({"brainflow": "cyton", "brainflow_port": "usb"}, "give a serial port"),
        ({"brainflow": "cyton@COM3", "brainflow_port": "COM4"}, "given twice"),
        ({"brainflow": "cyton", "lsl": "x"}, "one source"),
        ({"lsl": "x", "brainflow_port": "COM4"}, "has no effect"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(settings, message):
    with pytest.raises(InputError, match=message):
        choose_board(validated(BedConfig, settings, where="c.toml"))


def test_without_the_extra_the_remedy_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow.board_shim", None)
    with pytest.raises(InputError, match=r"pip install \"hypnowatch\[brainflow\]\""):
        open_source(BedConfig(brainflow="synthetic"), print)


def test_boards_of_one_kind_are_beds_of_different_names_and_a_file_is_beside_the_configuration(tmp_path):
    beds = ['brainflow = "cyton@COM3"', 'brainflow = "cyton@/dev/ttyUSB1"', 'brainflow="cyton"\nbrainflow_file="a.csv"']
    (tmp_path / "c.toml").write_text("".join(f"[[beds]]\n{bed}\n" for bed in beds))
    beds = load_config(tmp_path / "c.toml").beds
    assert [bed.bed_name for bed in beds] == ["cyton COM3", "cyton ttyUSB1", "cyton"]
    assert beds[2].brainflow_file == str(tmp_path / "a.csv")


def test_serve_drives_a_board_and_the_driver_does_not_outlive_it(start):
    service = start("serve", "--brainflow", "synthetic")
    until(lambda: service.bed()["state"] == "live")
    assert (service.bed()["name"], service.bed()["simulated"]) == ("synthetic", True)
    (driver,) = drivers(of=service.popen.pid)
    service.kill()
    until(lambda: not driver.is_running() or driver.status() == psutil.STATUS_ZOMBIE)
