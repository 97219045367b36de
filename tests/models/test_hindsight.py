from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch_models.catalogue import load_model
from hypnowatch_models.hindsight.night import Hindsight, doubtful_epochs, smoothed
from hypnowatch_models.hindsight.yasa_opinion import YasaOpinion
from hypnowatch_models.metrics import answers
from hypnowatch_models.staging import Epoch, Verdict
from tests.support import data

SEEDS = st.integers(0, 10**6)


def dynamo():
    signals = data.signal("sleep/nights/dynamo.edf")[0][: 167 * 3000].reshape(167, -1)
    return [Epoch(rate_hz=100.0, eeg={"C4-M1": signal}, eog={}) for signal in signals]


def final(model, epochs, *, with_yasa=False):
    hindsight, stager = Hindsight(model, with_yasa=with_yasa), model.stager()
    for number, epoch in enumerate(epochs):
        hindsight.add(number, epoch, stager.stage(epoch))
    return hindsight.finish(len(epochs))


@given(SEEDS)
def test_smoothing_is_the_sum_over_every_path(seed):
    evidence = np.random.default_rng(seed).uniform(0.01, 1, (4, 3))
    expected = np.zeros((4, 3))
    for path in product(range(3), repeat=4):
        changes = np.count_nonzero(np.diff(path))
        expected[range(4), path] += evidence[range(4), path].prod() * 0.125**changes * 0.75 ** (3 - changes)
    np.testing.assert_allclose(smoothed(evidence), expected / expected.sum(axis=1, keepdims=True))


@given(SEEDS, st.integers(0, 300))
def test_doubtful_epochs_are_few_and_less_sure_than_all_others(seed, epochs):
    probabilities = np.random.default_rng(seed).dirichlet(np.full(5, 0.2), epochs)
    probabilities[::7] = np.nan
    doubtful = doubtful_epochs(probabilities)
    confidence = probabilities.max(axis=1)
    assert list(doubtful) == sorted(set(doubtful))
    assert len(doubtful) == min(epochs // 20, np.sum(confidence < 0.6))
    assert not (np.delete(confidence, doubtful) < confidence[doubtful].max(initial=0)).any()


@pytest.mark.parametrize("name", ["default", "ar", "wavelet-mlp"])
def test_an_unknown_epoch_stays_unknown_and_no_other_becomes_so(name):
    epochs = dynamo()[:30]
    epochs[0] = epochs[11] = epochs[29] = replace(epochs[0], eeg={})
    probabilities = final(load_model(name), epochs).probabilities
    assert np.flatnonzero(answers(probabilities) < 0).tolist() == [0, 11, 29]
    assert probabilities[1:11].sum(axis=1) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("epochs", [0, 3])
def test_a_night_without_eeg_has_a_final_hypnogram_of_unknown(epochs):
    result = final(load_model("default"), [Epoch(rate_hz=100.0, eeg={}, eog={})] * epochs, with_yasa=True)
    assert answers(result.probabilities).tolist() == [-1] * epochs
    assert not result.with_yasa


def test_a_later_epoch_changes_an_earlier_one():
    model, epochs = load_model("default"), dynamo()
    cut_short, whole = (final(model, night).probabilities[:40] for night in (epochs[:40], epochs))
    assert np.abs(cut_short - whole).max() > 0.005


def test_a_lead_that_was_not_trusted_live_has_no_part():
    model, epochs = load_model("default"), dynamo()
    hindsight, stager = Hindsight(model, with_yasa=False), model.stager()
    for number, epoch in enumerate(epochs[:30]):
        with_other_lead = replace(epoch, eeg={**epoch.eeg, "C3-M2": epochs[-number].eeg["C4-M1"]})
        hindsight.add(number, with_other_lead, stager.stage(epoch))
    np.testing.assert_array_equal(hindsight.finish(30).probabilities, final(model, epochs[:30]).probabilities)


def test_a_stager_that_names_only_the_stage_keeps_its_runs():
    hindsight, stages = Hindsight(load_model("ar"), with_yasa=False), ["W", "W", "N2", "N2", "N2", "R"]
    for number, stage in enumerate(stages):
        hindsight.add(number, dynamo()[0], Verdict(stage=stage))
    assert answers(hindsight.finish(6).probabilities).tolist() == data.indices(stages).tolist()


def test_yasa_reads_eog_and_chin_and_passes_over_an_epoch_that_lacks_them():
    epochs = dynamo()[60:130]
    eog = np.resize(data.signal("psg/rsleep_subject1.edf", "EOG E1-M2")[0][::2], (70, 3000))
    emg = np.resize(data.signal("psg/rsleep_subject1.edf", "EMG Chin1-F")[0][::2], (70, 3000))
    alone, with_all = YasaOpinion(), YasaOpinion()
    for number, epoch in enumerate(epochs):
        alone.add(epoch)
        with_all.add(epoch if number == 5 else replace(epoch, eog={"E1-M2": eog[number]}, emg={"Chin": emg[number]}))
    from_eeg, from_all = alone.probabilities(), with_all.probabilities()
    assert np.mean(answers(from_eeg) == data.scored_stages("dynamo")[60:130]) > 0.6
    assert np.flatnonzero(np.isnan(from_all[:, 0])).tolist() == [5]
    assert np.nanmax(np.abs(from_all - from_eeg)) > 0.1


def test_yasa_is_not_asked_about_a_short_night_or_a_posterior_lead():
    short, posterior = YasaOpinion(), YasaOpinion()
    for epoch in dynamo():
        posterior.add(replace(epoch, eeg={"O2-M1": epoch.eeg["C4-M1"]}))
    for epoch in dynamo()[:59]:
        short.add(epoch)
    assert short.probabilities() is None
    assert posterior.probabilities() is None
