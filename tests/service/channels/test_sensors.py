"""The labels of real polysomnography systems and public data sets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.channels import Declared, Montage, detect_channels, interpret
from hypnowatch.core.monitor import Monitor
from hypnowatch.sources.files import open_recording
from tests.support import data
from tests.support.lsl import leads
from tests.support.signals import RATE_HZ, of_type

SENSORS = {
    "ecg": "ECG,EKG2,ECG II,EEG EKG1-REF,ECG1-ECG2",
    "airflow": "Therm,Nasal,PTAF,Airflow,Nasal Pressure,Resp oro-nasal,nas_pres,CPAP Flow,Cannula,NEW AIR,EEG Therm",
    "effort": "Thor,THOR RES,Abdo,EEG Abd,Chest,Effort THO,RIP Sum,Resp,ribcage,Thorax",
    "snore": "Mic,Snore,Snoring,Sound",
    "pressure": "CPAP,EEG Press,IPAP,Pes,Mask Pressure",
    "co2": "EtCO2,TcCO2,Capnography",
    "spo2": "SpO2,SaO2,O2 Sat,Saturation,OSAT",
    "pleth": "Pleth,PPG1,Pulse Waveform",
    "pulse": "HR,H.R.,Pulse,Heart Rate,PR,PulseRate",
    "position": "Pos,Position,Body Position,PosAngle",
    "leg": "LAT,RAT,Tib L,LAT1-LAT2,PLMl,Jambe droite",
    "motion": "ACC_X,Gyroscope Z,Activity,MOT.Q0",
    "temperature": "Temp rectal,Temperature",
    "skin": "GSR,EDA",
    "light": "Light",
    "device": "CQ_AF3,EQ.O1,POW.T7.Theta,Delta_TP9,HSI_AF7,C4-M1 (Imp),ECG Imp,Status,Ticks,PHOTIC-REF",
}
NOT_LEADS = [(label, sensor) for sensor, labels in SENSORS.items() for label in labels.split(",")]


def typed_eeg(labels, **montage):
    return interpret([Declared(label=label, type="EEG", unit="uV") for label in labels], Montage(**montage))


def roles(labels):
    return " ".join(channel.role for channel in typed_eeg(labels.split(",")).channels)


@pytest.mark.parametrize("beside", ["C4-M1", "Ch1"])
def test_other_sensors_are_known_and_are_no_leads_whatever_their_type(beside):
    found = typed_eeg([beside, *(label for label, _ in NOT_LEADS)])
    assert [(channel.label, channel.sensor) for channel in found.channels[1:]] == NOT_LEADS
    assert (found.layout(256).leads, found.assumptions) == ((0,), ())


@pytest.mark.parametrize("label", ["cchin_l", "Cchin", "rchin_c", "LChin", "EEG Chin2", "Menton"])
def test_chin_leads_as_data_sets_name_them(label):
    assert [(channel.role, channel.sensor) for channel in typed_eeg(["C4", label]).channels[1:]] == [("emg", None)]


@pytest.mark.parametrize("label", ["Left Leg", "lleg_r", "EMG LAT", "EMG Tibialis"])
def test_a_leg_that_is_called_leg_or_emg_is_a_lead_and_is_known_as_a_leg(label):
    assert [(channel.role, channel.sensor) for channel in typed_eeg(["C4", label]).channels[1:]] == [("emg", "leg")]


@pytest.mark.parametrize("kind", ["EEG", ""], ids=["a stream", "a file"])
@pytest.mark.parametrize("label", ["X7", "Ch4", "EEG Spare", "DC3", "EEG 26-REF"])
def test_beside_recognised_eeg_an_unknown_label_is_ignored_and_named(label, kind):
    found = interpret([Declared(label=name, type=kind, unit="uV") for name in ("C4-M1", label)])
    assert found.channels[1].role == "other"
    assert found.assumptions[0].startswith(f"Ignoring {label!r}")


@pytest.mark.parametrize(
    "labels",
    [
        "Ch0,Ch1",
        "Forehead,M1",
        "EEG Spare",
        "EEG,EEG(sec)",
        "EEG 1,EEG 32",
        "C4-M1,EEG2,EEG L,EEG central",
        "Cz,FFC1h,AFp2,PPO9h,FpzCz,O2,T5,POz",
    ],
)
def test_these_are_all_eeg(labels):
    assert set(roles(labels).split()) == {"eeg"}


def test_the_user_can_make_a_lead_of_any_channel():
    found = typed_eeg(["C4", "X7", "LAT"], channels={"X7": {"role": "eeg"}, "LAT": {"role": "emg"}})
    assert [channel.role for channel in found.channels] == ["eeg", "eeg", "emg"]


def test_a_type_names_the_sensor_where_the_label_does_not():
    assert interpret([Declared(label="X2", type="ecg")]).channels[0].sensor == "ecg"


def test_an_unnamed_tick_count_is_no_lead():
    values = np.column_stack([leads(1), 86_400_000 + 8 * np.arange(RATE_HZ)])
    found = detect_channels(typed_eeg(["", ""]), values, RATE_HZ)
    assert [(channel.role, channel.sensor) for channel in found.channels] == [("eeg", None), ("other", "device")]


@given(st.lists(st.sampled_from([label for label, _ in NOT_LEADS]), unique=True), st.randoms())
def test_other_sensors_in_any_order_leave_the_signals_as_they_are(others, random):
    labels = ["C3", "C4", "A1", "A2", "LOC", "Chin", *others]
    random.shuffle(labels)
    signals = typed_eeg(labels).layout(256).signals
    assert {signal.label for signal in signals} == {"C3-M2", "C4-M1", "E1-M2", "Chin"}


@pytest.mark.parametrize(
    ("name", "signals"),
    [
        ("contact_quality_channels", "AF3 O1"),
        ("eeg_prefix_on_everything", "EEG C3-M2"),
        ("lone_mastoid_cle", "C3-M2 C4-M2 EOG Left Horiz EOG Right Horiz"),
        ("centre_chin", "C3_M2 E1 E2 cchin_l Cchin"),
    ],
)
def test_files_as_public_data_sets_write_them(name, signals):
    recording = open_recording(data.shared(f"data/formats/awkward/{name}.edf"))
    assert " ".join(signal.label for signal in recording.layout.signals) == signals
    monitor = Monitor()
    assert not of_type([event for chunk in recording.chunks() for event in monitor.feed(chunk)], "alarm")
