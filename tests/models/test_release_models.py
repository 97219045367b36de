"""Models and stager memory that release 0.1 wrote."""

import json

import numpy as np
import pytest

from hypnowatch_models.catalogue import BUILT_IN, build, load_model
from hypnowatch_models.recurrent.training import RecurrentTrainer
from hypnowatch_models.staging import Epoch
from hypnowatch_models.tables import Table
from tests.support import data

RELEASED = data.ROOT / "tests/fixtures/models-0.1"


def dynamo():
    return data.signal("sleep/nights/dynamo.edf")[0][: 167 * 3000].reshape(167, -1)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_model_gives_the_probabilities_that_it_gave_then(name):
    signals, stager = dynamo(), load_model(RELEASED / f"{name}.npz").stager()
    verdicts = []
    for n in range(60):
        eeg = {"C4-M1": signals[n], "O2-M1": signals[n - 1]}
        verdicts.append(stager.stage(Epoch(rate_hz=100.0, eeg=eeg, eog={"EOG horizontal": signals[n - 2]})))
    expected = json.loads((RELEASED / "probabilities.json").read_text())[name]
    for verdict, then in zip(verdicts[9::10], expected, strict=True):
        assert (verdict.probabilities and list(verdict.probabilities.values())) == pytest.approx(then, abs=1e-4)


def test_a_default_model_can_still_be_fine_tuned():
    start = load_model(RELEASED / "default.npz")
    table = Table.load(data.shared("data/sleep/bandpower/SC4001.npz"))
    table.stages[table.stages == 3] = 2  # a laboratory that never scores N3
    tuned = build(RecurrentTrainer(steps=20, start=start).fit([table], np.random.default_rng(0), lambda share: None))
    before, after = (model.stager().advance(table.eeg).argmax(axis=1) for model in (start, tuned))
    assert tuned.file.kind == start.file.kind
    assert np.sum(after == 3) < np.sum(before == 3) / 2


def test_a_night_that_the_release_began_goes_on_without_warming_up_again():
    stored = json.loads((RELEASED / "memory.json").read_text())  # after 80 epochs
    stager = load_model("default").stager({name: np.array(values) for name, values in stored.items()})
    verdicts = [stager.stage(Epoch(rate_hz=100.0, eeg={"C4-M1": signal}, eog={})) for signal in dynamo()[80:]]
    assert not any(verdict.warming_up for verdict in verdicts)
    assert np.mean(data.indices([verdict.stage for verdict in verdicts]) == data.scored_stages("dynamo")[80:]) > 0.8
