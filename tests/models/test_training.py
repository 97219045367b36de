from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch_models.fitting import split
from hypnowatch_models.recurrent import features, sequences
from hypnowatch_models.tables import Table
from tests.support import data


@given(
    st.lists(st.sampled_from("abcdefgh"), min_size=2).filter(lambda people: len(set(people)) > 1), st.integers(0, 99)
)
def test_each_person_is_held_out_once_with_all_of_their_nights(people, seed):
    folds = split(people, [np.zeros(3, dtype=int)] * len(people), np.random.default_rng(seed))
    assert sorted(person for fold in folds for person in fold.people) == sorted(set(people))
    for fold in folds:
        assert 0 < len(fold.people) < len(set(people))
        assert [mask.tolist() for mask in fold.held_out] == [[person in fold.people] * 3 for person in people]


def test_of_one_person_three_tenths_of_each_stage_are_held_out():
    stages = np.repeat([-1, 0, 2, 4], [10, 100, 50, 10])
    (fold,) = split(["a"], [stages], np.random.default_rng(0))
    assert np.bincount(stages[fold.held_out[0]]).tolist() == [30, 0, 15, 0, 3]


@given(st.integers(1, 300), st.integers(0, 300), st.sampled_from([[0], [1], [0, 1, 2]]), st.integers(0, 99))
def test_any_night_gives_finite_sequences_and_no_lesson_without_eeg(epochs, lost, columns, seed):
    night = Table.load(data.shared("data/sleep/spectral/SC4001.npz"))
    measures = night.measures[:epochs, columns]
    measures[:lost] = np.nan
    channels = tuple(night.channels[n] for n in columns)
    table = replace(night, channels=channels, measures=measures, stages=night.stages[:epochs])
    inputs, stages = sequences.draw_batch([table], features, 4, np.random.default_rng(seed))
    assert np.isfinite(inputs).all()
    assert (stages[inputs[..., features.PRESENT] == 0] == -1).all()
