import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch_models.catalogue import BUILT_IN, WEIGHTS, load_model
from hypnowatch_models.errors import ModelError
from hypnowatch_models.tables import Table


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_shipped_model_says_what_it_is(name):
    about = load_model(name).file.about
    assert about["features"]
    assert about["training"]["files"]
    assert sorted(person for fold in about["held_out"] for person in fold) == about["people"]
    assert 0 < about["figures"]["kappa"] < 1


@given(name=st.sampled_from(BUILT_IN[1:]), share=st.floats(0, 0.999), cut=st.booleans())
def test_a_damaged_file_is_refused_or_its_weights_are_intact(tmp_path_factory, name, share, cut):
    content = bytearray((WEIGHTS / f"{name}.npz").read_bytes())
    at = int(share * len(content))
    content[at] ^= 0x55
    path = tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(content[:at] if cut else content)
    try:
        outcome = dict(load_model(path).file.arrays)
    except ModelError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "hypnowatch train" in outcome
    else:
        np.testing.assert_equal(outcome, dict(load_model(name).file.arrays))


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_missing_or_misshapen_array_is_refused(tmp_path, name):
    file = load_model(name).file
    for key, array in list(file.arrays.items())[:6]:
        rest = {other: value for other, value in file.arrays.items() if other != key}
        for arrays in (rest, rest | {key: array[..., :-1]}):
            replace(file, arrays=arrays).save(tmp_path / "model.npz")
            with pytest.raises(ModelError, match=r"Cannot use .*model.npz: its .* do not fit"):
                load_model(tmp_path / "model.npz")


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ({"format_version": 2, "kind": "ar", "about": {}}, "has model format 2; this version reads 1"),
        ({"format_version": 1, "kind": "transformer", "about": {}}, "no stager of the kind 'transformer'"),
        ({"format_version": 1, "kind": "ar", "about": {"stages": ["W", "REM"]}}, "does not name the stages"),
        ({"format_version": 1, "kind": "ar", "about": []}, "is not a hypnowatch model"),
        ([], "is not a hypnowatch model"),
    ],
)
def test_a_wrong_description_is_refused(tmp_path, description, message):
    np.savez(tmp_path / "m.npz", **{"description.json": np.frombuffer(json.dumps(description).encode(), np.uint8)})
    with pytest.raises(ModelError, match=message):
        load_model(tmp_path / "m.npz")


def test_loading_runs_no_code(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "model.npz", first=np.array([Trap()]))
    with pytest.raises(ModelError, match="Cannot read"):
        load_model(tmp_path / "model.npz")
    assert not (tmp_path / "sprung").exists()


def test_a_failed_save_keeps_the_model_that_was_there(tmp_path):
    load_model("ar").file.save(tmp_path / "model.npz")
    (tmp_path / "model.npz.partial").symlink_to("/dev/full")
    with pytest.raises(ModelError, match="No space left"):
        load_model("wavelet-mlp").file.save(tmp_path / "model.npz")
    assert load_model(tmp_path / "model.npz").file.kind == "ar"


def test_a_table_knows_its_eeg_from_its_other_channels(tmp_path):
    channels = ["EMG submental", "C4-M1", "EOG E1-M2", "EOG horizontal"]
    log_power = np.arange(4.0)[None, :, None] * np.ones((2, 4, 5))
    log_power[1, 1, 3] = -np.inf
    np.savez(tmp_path / "t.npz", log_power=log_power, stage=[0, 2], channels=channels, subject="a")
    table = Table.load(tmp_path / "t.npz")
    np.testing.assert_equal(table.eeg, {"C4-M1": np.array([[1] * 5 + [np.nan] * 17, [np.nan] * 22])})
    assert (table.eyes == 3).all()


@pytest.mark.parametrize("wrong", [{"stage": [0, 5]}, {"stage": [0, 1.5]}, {"stage": 0}, {"channels": ["a", "b"]}])
def test_a_wrong_table_is_refused(tmp_path, wrong):
    right = {"log_power": np.zeros((2, 1, 5)), "stage": [0, 2], "channels": ["Cz"], "subject": "a"}
    np.savez(tmp_path / "t.npz", **right | wrong)
    with pytest.raises(ModelError, match="is not a band-power table"):
        Table.load(tmp_path / "t.npz")
