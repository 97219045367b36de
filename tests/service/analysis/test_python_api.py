import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hypnowatch
from hypnowatch import InputError, SleepMonitor, open_night
from hypnowatch.channels import Declared, interpret
from tests.support.bedside import Bedside
from tests.support.signals import LABELS, RATE_HZ, layout_of, monitor_events, of_type, sleeper, span

ROOT = Path(__file__).parents[3]
RECORDED = ["C4", "E1", "M1", "M2", "Chin", "ECG", "SpO2"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Ten minutes, with lights off from 60 s to 540 s, a gap at 300 s and a note. Gives the file and its samples."""
    signals = sleeper(600)
    mastoids = 0.3 * signals[::-1, :2]
    samples = np.column_stack([signals[:, [1, 3]], mastoids, signals[:, 5], signals[:, 2], np.full(len(signals), 97)])
    units = {"ECG": "mV", "SpO2": "%"}
    layout = interpret([Declared(label=label, unit=units.get(label, "uV")) for label in RECORDED]).layout(RATE_HZ)
    bedside = Bedside(tmp_path_factory.mktemp("data"), alarms={"lost_after_s": 60})
    bedside.feed(samples[span(0, 60)], layout)
    bedside.act("lights", state="off")
    bedside.feed(samples[span(60, 300)], layout)
    bedside.act("note", text="Turned over")
    bedside.feed(samples[span(305, 540)], layout, gap_s=5)
    bedside.act("lights", state="on")
    bedside.feed(samples[span(540, 600)], layout)
    bedside.stop()
    return bedside.bed.night.spool.writer.path, samples


def test_importing_the_package_loads_nothing_heavy():
    code = "import hypnowatch, sys; print(hypnowatch.InputError, {'numba', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")
    assert hypnowatch.__all__ == ["InputError", "SleepMonitor", "open_night"]


def test_a_sleep_monitor_gives_the_events_of_a_live_bed_in_any_unit_and_pieces():
    samples = sleeper(90)
    samples[span(20, 60), 1] = 0
    monitor = SleepMonitor(LABELS, RATE_HZ, unit="V")
    events = [event for piece in np.array_split(samples * 1e-6, 31) for event in monitor.feed(piece)]
    expected = monitor_events(samples)
    assert [(e.type, e.t) for e in events] == [(e.type, round(e.t, 3)) for e in expected]
    assert [e.stage for e in of_type(events, "stage")] == [e.stage for e in of_type(expected, "stage")]
    assert [event.seq for event in events] == list(range(1, len(events) + 1))


@pytest.mark.parametrize(
    ("use", "remedy"),
    [
        (lambda: SleepMonitor("C4-M1", 256), "Give labels as a list"),
        (lambda: SleepMonitor(["C4-M1"], 50), "100 Hz or more"),
        (lambda: SleepMonitor(["C4-M1"], 256, unit="counts"), "Give V, mV"),
        (lambda: SleepMonitor(["ECG"], 256), "no EEG"),
        (lambda: SleepMonitor(["C4-M1"], 256, stager="best"), "no stager 'best'"),
        (lambda: SleepMonitor(["C4-M1"], 256, detect=["snore"]), "detect"),
        (lambda: SleepMonitor(LABELS, 256).feed(np.zeros((6, 100))), r"pass samples\.T"),
        (lambda: SleepMonitor(LABELS, 256).feed([["a"] * 6]), "not numbers"),
        (lambda: open_night("absent.sqlite"), "There is no file"),
        (lambda: open_night(__file__), "night"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(use, remedy):
    with pytest.raises(InputError, match=remedy):
        use()


def test_a_night_goes_into_mne_with_types_derivations_and_annotations(stored):
    path, samples = stored
    night = open_night(str(path))
    assert night.hypnogram == [event.stage for event in of_type(night.events, "stage")]
    raw = night.to_mne()
    assert dict(zip(raw.ch_names, raw.get_channel_types(), strict=True)) == {
        "C4-M1": "eeg",
        "E1-M2": "eog",
        "Chin": "emg",
        "ECG": "ecg",
        "SpO2": "misc",
    }
    data = raw.get_data()
    np.testing.assert_allclose(data[0, span(0, 300)], 1e-6 * (samples[:, 0] - samples[:, 2])[span(0, 300)])
    np.testing.assert_allclose(data[3:, -1], samples[-1, 5:] * [1e-3, 1])
    assert np.ptp(data[0, span(300, 305)]) == 0
    notes = {(a["description"], a["onset"], a["duration"]) for a in raw.annotations}
    assert {("BAD_gap", 300, 5), ("Turned over", 300, 0), (f"Sleep stage {night.hypnogram[3]}", 90, 30)} <= notes
    assert night.to_mne(derived=False).ch_names == RECORDED


def test_cropping_keeps_signal_and_hypnogram_in_step(stored):
    night = open_night(stored[0])
    raw = night.to_mne(crop_to_lights=True)
    np.testing.assert_array_equal(raw.get_data(), night.to_mne().get_data()[:, span(60, 540)])
    stages = [text.split()[-1] for text in raw.annotations.description if text.startswith("Sleep stage")]
    assert stages == night.hypnogram[night.in_bed]
    assert (raw.info["meas_date"] - night.started).total_seconds() == pytest.approx(60)


def test_a_night_whose_channels_changed_asks_which_part(tmp_path):
    bedside = Bedside(tmp_path)
    bedside.feed(sleeper(10))
    bedside.feed(sleeper(20)[:, :1], layout_of(["Cz"], RATE_HZ))
    bedside.stop()
    night = open_night(bedside.bed.night.spool.writer.path)
    with pytest.raises(InputError, match="Choose a part from 1 to 2"):
        night.to_mne()
    assert night.to_mne(part=2).get_data().shape == (1, 20 * RATE_HZ)


def test_a_night_of_the_first_release_opens():
    night = open_night(ROOT / "tests/fixtures/night-format-1.sqlite")
    assert len(night.hypnogram) == len(of_type(night.events, "stage")) > 0
    assert night.to_mne(part=1).n_times > 0


def example(containing):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    (block,) = [block for block in blocks if containing in block]
    return block


@pytest.mark.filterwarnings("ignore:::yasa", "ignore:::mne", "ignore:::mne_bids", "ignore:::pybv")
def test_the_manual_takes_a_night_into_mne_yasa_and_bids(stored, tmp_path, monkeypatch):
    (tmp_path / "night.sqlite").write_bytes(stored[0].read_bytes())
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example("import yasa") + example("mne_bids"), names)
    assert names["hypnogram"].sleep_statistics()["TIB"] == 8
    assert len(list(tmp_path.glob("study/sub-01/eeg/sub-01_task-sleep_eeg.*"))) >= 2


def test_the_manual_feeds_a_sleep_monitor(capsys):
    exec(example("SleepMonitor("), {"pieces": np.array_split(sleeper(60)[:, [1, 3, 5]], 9)})
    assert len(capsys.readouterr().out.splitlines()) == 2


def test_the_manual_stages_with_an_onnx_model(tmp_path):
    from onnx import TensorProto, helper, numpy_helper, save

    # A stand-in for a trained network: a linear layer that favours N2, and a softmax.
    weights = [
        numpy_helper.from_array(np.zeros((3000, 5), np.float32), "weights"),
        numpy_helper.from_array(np.float32([0, 0, 3, 0, 0]), "bias"),
    ]
    nodes = [
        helper.make_node("Gemm", ["eeg", "weights", "bias"], ["scores"]),
        helper.make_node("Softmax", ["scores"], ["p"]),
    ]
    ports = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, size])] for name, size in (("eeg", 3000), ("p", 5))
    ]
    model = helper.make_model(
        helper.make_graph(nodes, "stager", *ports, weights), opset_imports=[helper.make_opsetid("", 17)], ir_version=8
    )
    save(model, tmp_path / "stager.onnx")
    (tmp_path / "my_stager.py").write_text(example("onnxruntime"))
    events = SleepMonitor(LABELS, RATE_HZ, stager=f"{tmp_path}/my_stager.py:OnnxStager").feed(sleeper(30))
    assert (events[-1].stage, events[-1].probabilities["N2"]) == ("N2", pytest.approx(0.834, abs=1e-3))
