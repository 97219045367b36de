import json
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from hypnowatch.analysis.study import drawing, evaluation
from hypnowatch.analysis.study.evaluation import Staged
from hypnowatch.cli import app
from hypnowatch.errors import InputError
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.errors import ModelError
from hypnowatch_models.staging import MERGED_STAGES
from tests.support import data
from tests.support.processes import hypnowatch, json_lines, refusal


@pytest.fixture
def run(capsys):
    """A command in this process, which spares each test the seconds that importing takes."""

    def run(*arguments):
        app([str(argument) for argument in arguments], standalone_mode=False)
        return capsys.readouterr()

    return run


def night(name):
    return data.shared(f"data/sleep/nights/{name}.edf")


def tables(count):
    return sorted(data.shared("data/sleep/bandpower").glob("*.npz"))[:count]


def test_evaluate_gives_every_figure_and_a_picture(tmp_path):
    (result,) = json_lines(hypnowatch("evaluate", night("dynamo"), "--json", "--compare", "--plot", tmp_path / "n.svg"))
    assert (result["epochs"], result["unknown_share"], result["trained_on"]) == (167, 0, [])
    assert [sum(row.values()) for row in result["confusion"].values()] == [2, 7, 95, 37, 26]
    assert result["accuracy"] == sum(row[name] for name, row in result["confusion"].items()) / 167
    assert min(result["kappa"], result["f1"]["N2"], result["inputs"]["raw"]["kappa"]) > 0.75
    assert list(result["inputs"]) == ["raw", "filtered", "cleaned"]
    assert {"Scorer", "Stager"} <= set(ElementTree.parse(tmp_path / "n.svg").getroot().itertext())


def test_evaluate_gives_the_same_in_several_processes(run, monkeypatch):
    arguments = "evaluate", night("dynamo"), night("SC4001_onset"), *tables(1), "--json"
    alone = run(*arguments).out
    monkeypatch.setattr(evaluation, "_EPOCHS_WORTH_PROCESSES", 0)
    monkeypatch.setattr(evaluation, "usable_cores", lambda: 2)
    assert run(*arguments).out == alone


def test_evaluate_says_when_classes_are_merged_and_when_the_model_knows_the_sleeper(run):
    out, err = run("evaluate", night("dynamo"), "--stager", "wavelet-mlp")
    assert "does not tell REM from N1" in out
    assert [line.split()[0] for line in out.splitlines()[5:9]] == list(MERGED_STAGES)
    assert "trained on people of these names, so the result is too good: 'dynamo'" in err


def test_evaluate_takes_codes_and_a_hypnogram_of_any_name(run, tmp_path):
    (tmp_path / "second scorer.txt").write_text("\n".join(str(9 - stage) for stage in data.scored_stages("dynamo")))
    options = "--hypnogram", tmp_path / "second scorer.txt", "--codes", "9=W,8=N1,7=N2,6=N3,5=R"
    assert run("evaluate", night("dynamo"), "--json", *options).out == run("evaluate", night("dynamo"), "--json").out


def test_evaluate_takes_one_of_several_scorers(run, tmp_path):
    stages = night("dynamo").with_suffix(".txt").read_text().split()
    rows = [f"{number},W,{stage}\n" for number, stage in enumerate(stages, 1)]
    (tmp_path / "two.csv").write_text("epoch,Anna,Ben\n" + "".join(rows))
    options = "--hypnogram", tmp_path / "two.csv", "--scorer", "Ben"
    assert run("evaluate", night("dynamo"), "--json", *options).out == run("evaluate", night("dynamo"), "--json").out


def test_evaluate_adds_the_final_hypnogram_to_the_live_figures(run):
    live = json.loads(run("evaluate", *tables(1), "--json").out)
    both = json.loads(run("evaluate", *tables(1), "--json", "--final").out)
    final = both.pop("final")
    assert both == live
    assert (final["epochs"], final["yasa"]) == (live["epochs"], False)
    assert final["confusion"] != live["confusion"]
    assert "staged with hindsight and without YASA" in run("evaluate", *tables(1), "--final").out


def test_evaluate_uses_only_the_named_channels_of_a_table(run, tmp_path):
    stored = dict(np.load(tables(1)[0]))
    np.savez(tmp_path / "SC4001.npz", **stored | {"log_power": stored["log_power"][:, :1], "channels": ["EEG Fpz-Cz"]})
    named = run("evaluate", *tables(1), "--channels", "Fpz-Cz").out
    assert named == run("evaluate", tmp_path).out != run("evaluate", *tables(1)).out


def test_hypnograms_are_drawn_stage_by_stage():
    probabilities = np.vstack([np.eye(4)[[0, 1, 1, 2]], np.full(4, np.nan)])
    staged = Staged(
        name="<b>\x1b", classes=MERGED_STAGES, scored=np.array([0, 0, 1, 2, 3]), probabilities=probabilities
    )
    rows = [line.partition("|")[2] for line in drawing.as_text(staged, 80, "#") if "|" in line]
    assert rows == ["##", "  #", "   #", "    #", "#", " ##", "   #", "", "    #"]
    picture = ElementTree.fromstring(drawing.as_svg([staged]))
    assert picture[1].text.startswith("<b>?: kappa")
    differences = [part.get("d") for part in picture if part.get("stroke-width")][-1]
    assert [bar.split()[0] for bar in differences.split("M")[1:]] == ["300.0", "810.0"]


@pytest.mark.parametrize(
    "stager",
    [["ar"], ["ar", "--paper-rule"], ["spectral-mlp"], ["wavelet-mlp"], ["wavelet-mlp", "--wavelet-band-pass"]],
)
def test_a_published_stager_is_trained_and_used(run, tmp_path, stager):
    model, again = tmp_path / "model.npz", tmp_path / "again.npz"
    out, err = run("train", night("SC4001_onset"), "--out", model, "--stager", *stager)
    assert "With one person, 30 %" in out
    assert "almost no R" in out
    assert "Training: " in err
    about = load_model(model).file.about
    assert (about["figures"]["epochs"], about["people"]) == (39, ["SC400"])
    assert about["figures"]["kappa"] > 0.6
    assert about.get("wavelet_band_pass", False) == ("--wavelet-band-pass" in stager)
    assert about.get("refined", False) == (stager == ["ar"])
    run("train", night("SC4001_onset"), "--out", again, "--stager", *stager)
    np.testing.assert_equal(load_model(again).file.arrays, load_model(model).file.arrays)
    assert "132 epochs" in run("score", night("SC4001_onset"), "--stager", model).out


def test_the_default_is_cross_validated_on_tables_and_recordings_together(run, tmp_path):
    nights = *tables(3), night("SC4001_onset")
    out, _ = run("train", *nights, "--cross-validate", "--steps", 80, "--out", tmp_path / "model.npz")
    model = load_model(tmp_path / "model.npz")
    assert (model.members, sorted(model.file.about["held_out"])) == (2, [["SC400"], ["SC401"]])
    assert model.file.about["figures"]["epochs"] == 132 + sum((np.load(path)["stage"] >= 0).sum() for path in tables(3))
    assert model.file.about["figures"]["kappa"] > 0.3
    assert "Tested on 2 people held out" in out
    assert "does not beat the shipped model" in out


def test_a_person_who_is_held_out_leaves_no_trace_in_the_model(run, tmp_path):
    run("train", night("dynamo"), night("SC4001_onset"), "--stager", "ar", "--out", tmp_path / "two.npz")
    two = load_model(tmp_path / "two.npz").file
    assert (two.about["held_out"], two.about["people"]) == ([["SC400"]], ["dynamo"])
    out, _ = run("train", night("dynamo"), "--stager", "ar", "--cross-validate", "--out", tmp_path / "one.npz")
    np.testing.assert_equal(two.arrays, load_model(tmp_path / "one.npz").file.arrays)
    assert "was itself trained on 1 of those tested, which favours it" in out


def test_fine_tuning_learns_a_laboratorys_habit(run, tmp_path):
    for path in tables(6):  # a laboratory that never scores N3
        stored = dict(np.load(path))
        np.savez(tmp_path / path.name, **stored | {"stage": np.where(stored["stage"] == 3, 2, stored["stage"])})
    (tmp_path / "models").mkdir()
    start, tuned = tmp_path / "models/start.model", tmp_path / "models/tuned.model"
    load_model("default").member(0).file.save(start)
    out, _ = run("train", tmp_path, "--fine-tune", "--stager", start, "--steps", 40, "--out", tuned)
    assert f"The new model beats {start}" in out
    assert load_model(tuned).file.about["training"]["fine_tuned"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("evaluate nowhere.edf", "There is no nowhere.edf"),
        ("evaluate empty", "There is no scored night in empty"),
        ("evaluate n.txt", "n.txt is not a recording with a hypnogram"),
        ("evaluate t.npz --stager ar", "holds only band powers"),
        ("evaluate t.npz --compare", "--compare needs the signals"),
        ("evaluate t.npz --channels EOG", "There is no EEG among 'EOG horizontal'"),
        ("evaluate n.edf --channels O2", "has no channel 'O2'"),
        ("evaluate n.edf --stager t.npz", "is not a hypnowatch model"),
        ("evaluate n.edf --plot n.edf", "--plot writes SVG"),
        ("evaluate n.edf t.npz --hypnogram n.txt", "belongs to one recording"),
        ("train t.npz --out m.npz --stager wavelet-mlp", "holds only band powers"),
        ("train n.edf --out t.npz", "t.npz exists and is not a model"),
        ("train n.edf --out missing/m.npz", "There is no folder missing"),
        ("train n.edf --out empty", "empty is a folder"),
        ("train n.edf --out m.npz --stager forest", "There is no stager 'forest' to train"),
        ("train n.edf --out m.npz --stager ar --fine-tune", "Only the default stager is fine-tuned"),
        ("train n.edf --out m.npz --paper-rule", "Add --stager ar"),
        ("train n.edf --out m.npz --wavelet-band-pass", "Add --stager wavelet-mlp"),
        ("train n.edf --out m.npz --stager ar --hypnogram awake.txt", "in two stages at least"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(run, tmp_path, monkeypatch, arguments, message):
    for source, name in (
        (night("dynamo"), "n.edf"),
        (night("dynamo").with_suffix(".txt"), "n.txt"),
        (*tables(1), "t.npz"),
    ):
        shutil.copyfile(source, tmp_path / name)
    (tmp_path / "awake.txt").write_text("W\n" * 100)
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path)
    with pytest.raises((InputError, ModelError), match=message):
        run(*arguments.split())
    assert not (tmp_path / "m.npz").exists()


def test_a_refusal_is_one_line():
    assert "Choose default, ar, spectral-mlp, wavelet-mlp" in refusal(hypnowatch("evaluate", ".", "--stager", "yasa"))
