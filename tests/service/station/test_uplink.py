from hypnowatch.station.uplink import _machine_id
from hypnowatch.store.folder import DataFolder


def test_a_machine_that_cannot_write_its_id_still_has_one_that_lasts(tmp_path):
    (tmp_path / "file").touch()
    unwritable = DataFolder(tmp_path / "file" / "data")
    assert _machine_id(unwritable, "east") == _machine_id(unwritable, "east") != _machine_id(unwritable, "west")
