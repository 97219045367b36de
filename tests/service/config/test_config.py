import pytest

from hypnowatch.config.loading import load_config
from hypnowatch.errors import InputError
from tests.support.data import ROOT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prot = 1", "there is no setting prot. Did you mean port?"),
        ('[[beds]]\nlsl = "a"\nmains = 50', r"no setting beds\[1\].mains. Did you mean mains_hz?"),
        ('[[beds]]\nlsl = "a"\nmains_hz = 55', r"beds\[1\].mains_hz: Input should be 50 or 60"),
        ('[[beds]]\nlsl = "a"\nchannels.C4.unit = "kg"', "choose V, mV, uV or nV"),
        ('[[beds]]\nlsl = "a"\n[[beds]]\nlsl = "a"', "several beds are named 'a'"),
        ("[alarms]\nclear_after_s = nan", "alarms.clear_after_s"),
        ("version = 2", "version: Input should be 1"),
        ("port = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_reads_what_editors_write(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes('[[beds]]\r\nlsl = "a"\r\nname = "Bett Ü"\r\n'.encode(encoding))
    assert load_config(tmp_path / "c.toml").beds[0].bed_name == "Bett Ü"


@pytest.mark.parametrize("path", sorted((ROOT / "deploy").rglob("*.toml")), ids=lambda path: path.name)
def test_the_examples_are_valid(path):
    assert load_config(path).model_fields_set >= {"version"}


def test_paths_count_from_the_configurations_folder(tmp_path):
    (tmp_path / "c.toml").write_text(
        'data_dir = "d"\n[[beds]]\ncsv = "in/*.csv"\nstager = "ours.npz"\n[[beds]]\nlsl = "a"\nstager = "ar"'
    )
    config = load_config(tmp_path / "c.toml")
    assert [config.data_dir, config.beds[0].csv] == [tmp_path / "d", str(tmp_path / "in/*.csv")]
    assert [bed.stager for bed in config.beds] == [str(tmp_path / "ours.npz"), "ar"]
