"""What a reviewer adds to a night, and what the exports then say."""

import io
import shutil

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from hypnowatch.config.loading import Config
from hypnowatch.core.actions import Correction
from hypnowatch.core.edits import Edit
from hypnowatch.errors import InputError
from hypnowatch.formats.hypnograms import read_hypnogram
from hypnowatch.live.ward import Ward
from tests.support.bedside import Bedside
from tests.support.signals import sleeper, span

SCORED = ["W", "W", "W", "N1", "N2", "W", "N2", "R", "W", "W"]
EDITS = st.one_of(
    st.fixed_dictionaries({"action": st.just("note"), "text": st.text(min_size=1), "at_s": st.integers(0, 300)}),
    st.fixed_dictionaries({"action": st.just("sleeper"), "code": st.sampled_from(["S2", "S3"])}),
    st.fixed_dictionaries(
        {"action": st.just("lights"), "state": st.sampled_from(["off", "on"]), "at_s": st.integers(0, 300)}
    ),
)


class Review:
    """A stored night behind a ward without beds."""

    def __init__(self, data_dir):
        self.ward = Ward(Config(data_dir=data_dir))
        self.night = self.ward.nights()[0].id

    def edit(self, action, **fields):
        return self.ward.edit(self.night, TypeAdapter(Edit).validate_python({"action": action, **fields}), "scorer 1")

    def score(self, epoch, stage):
        self.ward.correct(self.night, Correction(epoch=epoch, stage=stage), "scorer 1")

    def export(self, suffix):
        return b"".join(self.ward.export(self.night, suffix, 1)[1])

    def save(self, path):
        path.write_bytes(self.export(path.suffix[1:]))
        return path

    def table(self):
        return pd.read_csv(io.BytesIO(self.export("csv")))


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """Five minutes, scored as ``SCORED``. Lights off was forgotten, and lights on was pressed at 270 s."""
    data_dir = tmp_path_factory.mktemp("data")
    bedside = Bedside(data_dir)
    samples = sleeper(300)
    bedside.act("sleeper", code="S1")
    bedside.feed(samples[span(0, 270)])
    bedside.act("lights", state="on")
    bedside.feed(samples[span(270, 300)])
    bedside.act("end_night")
    bedside.stop()
    review = Review(data_dir)
    for epoch, stage in enumerate(SCORED):
        review.score(epoch, stage)
    return data_dir


@pytest.fixture
def review(recorded, tmp_path):
    return Review(shutil.copytree(recorded, tmp_path / "data"))


def test_a_forgotten_lights_off_is_put_right_and_yasa_then_agrees_with_the_report(review):
    import yasa

    assert review.ward.figures(review.night).sleep_latency_min == 1.5
    review.edit("lights", state="off", at_s=10)
    review.edit("lights", state="off", at_s=65)
    figures = review.ward.figures(review.night)
    assert (figures.in_bed_min, figures.sleep_latency_min) == (3.5, 0.5)
    assert (figures.wake_after_onset_min, figures.wake_after_onset_aasm_min) == (0.5, 1.0)

    table = review.table()
    theirs = yasa.Hypnogram(table.loc[table["in_bed"], "stage"].tolist()).sleep_statistics()
    assert [theirs[name] for name in ("TIB", "TST", "SOL", "WASO")] == [3.5, figures.asleep_min, 0.5, 0.5]
    assert table["notes"].str.contains("Lights off", na=False).tolist() == [epoch == 2 for epoch in range(10)]


def test_giving_the_machines_stage_confirms_it_and_unscorable_is_no_stage(review):
    machine = review.table()["machine"]
    review.score(0, machine[0])
    review.score(1, "N3" if machine[1] != "N3" else "N2")
    review.score(2, "unknown")
    table = review.table()
    assert table["confirmed_by"].fillna("")[:3].tolist() == ["scorer 1", "", ""]
    assert table["corrected_by"].fillna("")[:3].tolist() == ["", "scorer 1", "scorer 1"]
    assert table["stage"][2] == "UNS"
    assert b"Confirmed by scorer 1" in review.export("edf")


def test_mne_leaves_out_an_artefact_but_not_an_arousal_or_a_note(review, tmp_path):
    review.edit("mark", kind="artefact", at_s=100, duration_s=4)
    review.edit("mark", kind="arousal", at_s=150, duration_s=5)
    review.edit("note", text="bad dream", at_s=200)
    raw = mne.io.read_raw(review.save(tmp_path / "night.edf"), verbose="error")
    left_out = np.isnan(raw.get_data(reject_by_annotation="NaN", verbose="error")[0])
    assert (raw.times[left_out][0], left_out.sum() / raw.info["sfreq"]) == (100, 4)
    found = {(each["onset"], each["duration"], each["description"]) for each in raw.annotations}
    assert found >= {(150, 5, "Arousal (scorer 1)"), (200, 0, "Note: bad dream (scorer 1)")}


@pytest.mark.parametrize("suffix", ["edf", "csv"])
def test_a_note_never_reads_back_as_a_stage(review, tmp_path, suffix):
    for at_s, text in enumerate(["awake", "REM", "Sleep stage N3", "N3"]):
        review.edit("note", text=text, at_s=120 + 30 * at_s)
    before = read_hypnogram(review.save(tmp_path / f"night.{suffix}"))
    assert before.stages.tolist() == [["W", "N1", "N2", "N3", "R"].index(stage) for stage in SCORED]


def test_undoing_every_edit_in_any_order_gives_the_night_as_it_was(review):
    def record():
        return review.export("csv"), review.ward.nights()[0].sleeper

    untouched = record()

    @given(st.lists(EDITS, min_size=1, max_size=3), st.randoms())
    def check(edits, random):
        seqs = [review.edit(**edit) for edit in edits]
        assert record() != untouched
        random.shuffle(seqs)
        for seq in seqs:
            review.edit("undo", seq=seq)
        assert record() == untouched

    check()


def test_an_edit_that_cannot_be_true_is_refused(review):
    seq = review.edit("note", text="once", at_s=0)
    review.edit("undo", seq=seq)
    with pytest.raises(InputError, match="undone already"):
        review.edit("undo", seq=seq)
    with pytest.raises(InputError, match="no note, mark or sleeper code"):
        review.edit("undo", seq=2)
    with pytest.raises(InputError, match="ends at 300 s"):
        review.edit("mark", kind="arousal", at_s=301, duration_s=3)
