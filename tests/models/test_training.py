from hypnowatch_models.catalogue import load_model
from hypnowatch_models.metrics import Agreement
from hypnowatch_models.tables import Table
from tests.support import data
from tests.support.processes import hypnowatch


def test_the_command_trains_a_model_that_stages_a_stranger(tmp_path):
    nights = sorted(data.shared("data/sleep/bandpower").glob("*.npz"))
    result = hypnowatch("train", *nights[2:14], "--out", tmp_path / "model.npz", "--steps", 80)
    assert result.returncode == 0, result.stderr
    stranger, stager = Table.load(nights[0]), load_model(tmp_path / "model.npz").stager()
    staged = data.indices([stager.stage_powers({"Fpz-Cz": power[0]}).stage for power in stranger.log_power])
    assert Agreement.between(stranger.stages, staged).kappa > 0.5
