"""Each known connector, imitated by a real outlet, is monitored without any configuration."""

import re
import sys
import time
from dataclasses import dataclass, field

import numpy as np
import pytest

from hypnowatch.sources.lsl.connection import describe
from hypnowatch.sources.lsl.discovery import visible_streams
from hypnowatch.sources.lsl.network import LOOPBACK
from tests.support import data
from tests.support.amplifier import unique_name
from tests.support.lsl import Listener, Outlet, leads, standard
from tests.support.processes import Process

MUSE = "TP9,AF7,AF8,TP10"
EMOTIV = "AF3,T7,Pz,T8,AF4"
SMARTING = "Fp1,Fp2,F3,F4,C3,C4,P3,P4,O1,O2,F7,F8,T7,T8,P7,P8,Fz,Cz,Pz,M1,M2,AFz,CPz,POz"


def numbered(prefix, count, first=1):
    return ",".join(f"{prefix}{n}" for n in range(first, first + count))


@dataclass
class Row:
    connector: str
    outlet: dict
    watched: str
    per_uv: float = 1.0
    offset_uv: float = 0.0
    chunk: int = 0
    """Of a sender that stamps when it pushes; 0 for even stamps."""
    unit_s: float = 0.0
    """Of a sender that stamps in Unix time."""
    staged: str = ""
    says: list[str] = field(default_factory=list)


ROWS = {
    "OpenBCI GUI": Row(
        "OpenBCI GUI",
        {"channels": [], "name": "obci_eeg1-{}", "count": 8, "rate_hz": 250, "source_id": "openbcigui"},
        numbered("ch", 8),
        offset_uv=60_000,
        chunk=10,
        says=["No label is given", "taken as microvolts"],
    ),
    "BrainFlow, once a second": Row(
        "an unknown connector",
        {"channels": [], "kind": "EXG", "count": 4, "rate_hz": 200, "format": "double64"},
        numbered("ch", 4),
        chunk=200,
    ),
    "BrainFlow, labelled": Row(
        "OpenBCI BrainFlow script",
        {
            "channels": [{"label": "C3"}, {"label": "C4"}],
            "name": "OpenBCIEEG-{}",
            "rate_hz": 250,
            "source_id": "OpenBCIEEG",
        },
        "C3,C4",
        chunk=25,
    ),
    "OpenBCI_LSL": Row(
        "OpenBCI_LSL",
        {
            "channels": standard("Fp1,Fp2,C3,C4,T5"),
            "name": "openbci_eeg-{}",
            "rate_hz": 125,
            "source_id": "openbci_eeg_id77",
        },
        "Fp1,Fp2,C3,C4,T5",
        chunk=1,
        says=["same labels whatever is wired"],
    ),
    "muse-lsl": Row(
        "muse-lsl",
        {
            "channels": standard(f"{MUSE},Right AUX"),
            "name": "Muse-{}",
            "rate_hz": 256,
            "source_id": "Muse00:55:DA:B0:06:D6",
        },
        MUSE,
        unit_s=1,
        says=["Unix time in seconds"],
    ),
    "BlueMuse": Row(
        "BlueMuse",
        {
            "channels": standard(f"{MUSE},Secondary Timestamp (Base),Secondary Timestamp (Remainder)"),
            "name": "{} (00:55:da:b0:06:d6) EEG",
            "rate_hz": 256,
            "format": "double64",
        },
        MUSE,
        unit_s=1,
    ),
    "Mentalab": Row(
        "Mentalab explorepy",
        {
            "channels": [{"name": f"ch{n}", "unit": "uV", "type": "ExG"} for n in (1, 2)],
            "name": "{}_ExG",
            "kind": "ExG",
        },
        "ch1,ch2",
        chunk=16,
    ),
    "BrainAmp, raw at 5000 Hz": Row(
        "BrainAmp",
        {
            "channels": standard("C3,C4", scaling_factor="0.1") + standard("triggerStream", unit="code"),
            "name": "BrainAmpSeries-{}",
            "rate_hz": 5000,
            "format": "int16",
        },
        "C3,C4",
        per_uv=10,
        chunk=100,
    ),
    "BrainAmp, scaled": Row(
        "BrainAmp", {"channels": standard("C4", scaling_factor="0.1"), "name": "BrainAmpSeries-{}"}, "C4", chunk=8
    ),
    "LiveAmp": Row(
        "LiveAmp",
        {
            "channels": standard("Fz,Cz,AUX_1")
            + standard("ACC_X,ACC_Y,ACC_Z", unit="milliGs")
            + standard("SampleCounter,DeviceTrigger,Markers", unit=""),
            "name": "LiveAmpSN-{}",
            "rate_hz": 500,
        },
        "Fz,Cz",
        chunk=10,
    ),
    "actiCHamp": Row(
        "actiCHamp", {"channels": standard("Cz,AUX1,Markers"), "name": "actiCHamp-{}", "rate_hz": 1000}, "Cz", chunk=50
    ),
    "ANT eego": Row(
        "ANT eego",
        {"channels": standard("Ch0,Ch1,Ch2"), "name": "eegoSports {}", "rate_hz": 500, "source_id": "eegoSports_17"},
        "Ch0,Ch1,Ch2",
        per_uv=1e-6,
        chunk=20,
        says=["sends volts"],
    ),
    "BioSemi": Row(
        "BioSemi",
        {
            "channels": standard("Trig1", type="Trigger")
            + standard(numbered("A", 8))
            + standard("EX1,EX2", type="EXG")
            + standard("AUX1", type="AUX"),
            "name": "BioSemi-{}",
            "rate_hz": 512,
        },
        numbered("A", 8),
        offset_uv=-12_000,
        chunk=16,
        says=["subtracts no reference", "'EX1', 'EX2'"],
    ),
    "Unicorn": Row(
        "g.tec Unicorn", {"channels": [], "kind": "Data", "count": 17, "rate_hz": 250}, numbered("EEG ", 8), chunk=1
    ),
    "Unicorn, split": Row(
        "g.tec Unicorn",
        {"channels": [], "name": "Unicorn{}_EEG", "count": 8, "rate_hz": 250},
        numbered("ch", 8),
        chunk=1,
    ),
    "g.USBamp": Row("g.tec g.USBamp", {"channels": standard("C3,C4"), "name": "g.USBamp-{}"}, "C3,C4", chunk=8),
    "MNE-LSL": Row(
        "MNE-LSL player",
        {
            "channels": standard("C4", type="eeg", unit="0")
            + standard("STI 014", type="stim", unit="0")
            + standard("X1", type="misc", unit="0")
            + standard("X2", type="ecg", unit="-6"),
            "kind": "",
            "format": "double64",
            "source_id": "MNE-LSL",
        },
        "C4",
        per_uv=1e-6,
    ),
    "Cognionics": Row(
        "Cognionics",
        {"channels": standard("F3,F4,ACC8,Packet Counter,TRIGGER"), "rate_hz": 500, "source_id": "Cognionics_C3"},
        "F3,F4",
        chunk=4,
    ),
    "Smarting": Row(
        "Smarting",
        {
            "channels": [{"label": label} for label in SMARTING.split(",")],
            "name": "Android_EEG_{}",
            "count": 27,
            "rate_hz": 250,
        },
        SMARTING,
        offset_uv=100_000,
        staged="F3-M2,F4-M1,C3-M2,C4-M1,O1-M2,O2-M1",
    ),
    "NIC": Row(
        "Neuroelectrics NIC",
        {"channels": [{"name": "Cz", "unit": "nanovolts"}], "name": "{}-EEG", "rate_hz": 500, "parent": None},
        "Cz",
        per_uv=1000,
    ),
    "NIC, silent on nanovolts": Row(
        "Neuroelectrics NIC",
        {"channels": [{"name": "Cz", "unit": "microvolts"}], "name": "{}-EEG", "rate_hz": 500, "parent": None},
        "Cz",
        per_uv=1000,
        says=["can only be nanovolts"],
    ),
    "EmotivPRO": Row(
        "EmotivPRO",
        {
            "channels": standard(f"Timestamp,Counter,Interpolate,{EMOTIV},HardwareMarker,Markers"),
            "name": "EmotivDataStream-EEG-{}",
            "rate_hz": 128,
        },
        EMOTIV,
        offset_uv=4200,
    ),
    "a Windows program": Row(
        "an unknown connector", {"channels": standard("C4", unit=b"\xb5V"), "kind": "signal"}, "C4", unit_s=1e-3
    ),
}


@pytest.fixture(scope="module")
def outlets():
    """All made at once, so that one round of discovery finds them."""
    outlets = {name: Outlet(**row.outlet) for name, row in ROWS.items()}
    yield outlets
    outlets.clear()


def stamps_of(row, outlet, count):
    stamps = outlet.stamps(count)
    if row.chunk:
        stamps += np.repeat(np.random.default_rng(0).uniform(0, 0.015, count), row.chunk)[:count]
    return (stamps - stamps[0] + time.time()) / row.unit_s if row.unit_s else stamps


@pytest.mark.parametrize("name", ROWS)
def test_a_connector_needs_no_configuration(outlets, name):
    row, outlet = ROWS[name], outlets[name]
    watched = row.watched.split(",")
    labels = [channel.get("label") for channel in row.outlet["channels"]]
    first = labels.index(watched[0]) if watched[0] in labels else 0
    eeg_uv = leads(31, len(watched), outlet.rate_hz) + row.offset_uv
    values = np.zeros((len(eeg_uv), outlet.count))
    values[:, first : first + len(watched)] = eeg_uv * row.per_uv
    for column, channel in enumerate(row.outlet["channels"]):
        if channel.get("type") == "ecg":  # a flat one would have an alarm of its own
            values[:, column] = eeg_uv[:, 0]
    with Listener(outlet.name) as bed:
        bed.hear(outlet, values, stamps_of(row, outlet, len(values)))
    (found,) = [info for info in visible_streams() if info.name() == outlet.name]
    assert describe(found).connector.name == row.connector
    assert list(bed.monitor.lead_states()) == watched
    np.testing.assert_allclose(bed.samples[:, bed.layout.leads], eeg_uv, atol=0.11)
    assert (bed.alarms, bed.gaps_s) == ([], [])
    assert bed.stages[0].channels == tuple((row.staged or row.watched).split(","))
    assert [len(bed.said(text)) for text in row.says] == [1] * len(row.says)


def test_a_muse_that_clips_at_its_limit_is_railed(outlets):
    outlet, values = outlets["muse-lsl"], leads(3, 5, 256)
    values[256:, 0] = 999.5
    values[:256, 0] += 700
    with Listener(outlet.name) as bed:
        assert bed.hear(outlet, values).alarms == [("railed", "TP9")]


def test_the_packets_that_cognionics_fills_in_are_gaps(outlets):
    outlet, values = outlets["Cognionics"], leads(10, 5, 500)
    values[1000:1500] = np.tile(values[996:1000], (125, 1))
    with Listener(outlet.name) as bed:
        bed.join(outlet)
        outlet.send(values)
        bed.until(lambda: bed.monitor.t >= 10)
    assert (bed.gaps_s, bed.received, bed.alarms) == ([pytest.approx(1)], 4500, [])


def test_the_openbci_guis_spectrum_is_not_taken_for_eeg():
    spectrum = Outlet([], count=125, rate_hz=250, source_id="openbcigui")
    with Listener(spectrum.name) as bed:
        assert "There is no EEG" in bed.says("cannot be used")
        assert bed.said("its other outlets say EEG too")
        assert not spectrum.connected


PLAYER = """
import sys, time
import mne
from mne_lsl.player import PlayerLSL

raw = mne.io.read_raw_edf(sys.argv[1], infer_types=True, verbose="error").crop(0, 60).load_data(verbose="error")
PlayerLSL(raw, chunk_size=10, name=sys.argv[2]).start()
time.sleep(200)
"""


def test_mne_lsls_own_player(tmp_path, started):
    """In a process of its own, since it brings another liblsl. That one must obey the loopback configuration too."""
    name, config = unique_name(), tmp_path / "lsl_api.cfg"
    config.write_text(LOOPBACK)  # with liblsl's log left on
    recording = data.shared("data/psg/rsleep_subject1.edf")
    player = Process(tmp_path, "-c", PLAYER, recording, name, program=sys.executable, env={"LSLAPICFG": str(config)})
    started.append(player)
    player.says(re.escape(f"Configuration loaded from {config}"))
    with Listener(name) as bed:
        bed.until(lambda: bed.received >= 600)
    roles = [(channel.label, channel.role) for channel in bed.layout.channels]
    assert roles[3:4] + roles[6:7] + roles[9:] == [
        ("C4-M1", "eeg"),
        ("E1-M2", "eog"),
        ("Chin2-F", "emg"),
        ("ECG", "other"),
    ]
    heard_uv = bed.chunks[0].samples[:10, 3]
    stored_uv, _ = data.signal("psg/rsleep_subject1.edf", "EEG C4-M1")
    assert (
        np.abs(np.lib.stride_tricks.sliding_window_view(stored_uv, len(heard_uv)) - heard_uv).max(axis=1).min() < 1e-6
    )
    assert (bed.alarms, bed.gaps_s) == ([], [])
