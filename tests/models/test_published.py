from dataclasses import replace
from itertools import compress

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter, resample_poly

from hypnowatch_models.catalogue import BUILT_IN, build, load_model
from hypnowatch_models.fitting import within_person
from hypnowatch_models.published import ar, leads, perceptron, spectral, wavelets
from hypnowatch_models.published.autoregression import ORDER, Bank, yule_walker
from hypnowatch_models.published.examples import Example, Examples, gather
from hypnowatch_models.published.mlp import Design
from hypnowatch_models.staging import MERGED_STAGES, Epoch
from tests.support import data

TIME_S = np.arange(3000) / 100
SEEDS = st.integers(0, 10**6)


def sine(hz):
    return np.sin(2 * np.pi * hz * TIME_S)


def real_epochs(count):
    return data.signal("sleep/nights/dynamo.edf")[0][: count * 3000].reshape(count, -1)


def process(coefficients, rng, samples=1000):
    return lfilter([1], [1, *np.negative(coefficients)], rng.normal(size=samples))[:, None]


def two_stage_bank(rng, *, refined=False):
    segments = [process(c, rng) for c in 200 * [[1.2, -0.5]] + 200 * [[0.4, 0.3]]]
    return Bank.fit(segments, np.repeat([0, 1], 200), refined=refined)


def test_yule_walker_matches_the_textbook_solution():
    x = real_epochs(1)[0] - real_epochs(1)[0].mean()
    r = np.correlate(x, x, "full")[len(x) - 1 :][: ORDER + 1] / len(x)
    expected = solve_toeplitz(r[:-1], r[1:])
    _, coefficients, covariance = yule_walker([x[:, None]])
    np.testing.assert_allclose(coefficients[0], expected, atol=1e-3)
    assert covariance.item() == pytest.approx(r[0] - expected @ r[1:], rel=1e-3)


def test_vector_yule_walker_finds_which_lead_drives_which():
    rng = np.random.default_rng(0)
    driver = process([0.6], rng, 50_000)[:, 0]
    follower = 0.8 * np.roll(driver, 2) + 0.5 * rng.normal(size=len(driver))
    mean, coefficients, covariance = yule_walker([np.column_stack([driver + 7, follower])])
    expected = np.zeros((2, 2 * ORDER))
    expected[0, 0], expected[1, 2] = 0.6, 0.8
    np.testing.assert_allclose(coefficients, expected, atol=0.03)
    np.testing.assert_allclose([*mean, *covariance.diagonal()], [7, 0, 1, 0.25], atol=0.04)


def test_the_misfit_is_the_papers_statistic():
    rng = np.random.default_rng(0)
    bank, x = two_stage_bank(rng), process([0.9], rng, 60)[:, 0]
    for k, misfit in enumerate(bank.judge(x[:, None])[0]):
        m, a, s = bank.models.mean[k, 0], bank.models.coefficients[k, 0], 1 / bank.models.whitening[k, 0, 0]
        terms = [(x[t] - m - sum(a[j - 1] * (x[t - j] - m) for j in range(1, 11))) ** 2 for t in range(10, 60)]
        assert 50 * misfit == pytest.approx(sum(terms) / (2 * s**2))


@pytest.mark.parametrize("refined", [False, True])
def test_ar_names_its_own_stages_and_no_stage_for_anything_else(refined):
    rng = np.random.default_rng(0)
    bank = two_stage_bank(rng, refined=refined)
    own = [bank.probabilities(process([0.4, 0.3], rng)) for _ in range(200)]
    assert np.mean([shares is not None and shares[1] > 0.9 for shares in own]) > 0.95
    assert bank.probabilities(process([-0.9], rng)) is None
    assert bank.probabilities(np.zeros((1000, 1))) is None


def test_the_refined_rule_reaches_the_papers_error_where_the_papers_rule_does_not():
    segments = [ar.standardised(epoch[:, None]) for epoch in real_epochs(167)]
    stages = data.scored_stages("dynamo")
    test = within_person(stages, np.random.default_rng(0))

    def error(*, refined):
        bank = Bank.fit(list(compress(segments, ~test)), stages[~test], refined=refined)
        answers = [bank.probabilities(segment) for segment in compress(segments, test)]
        return np.mean([a is None or a.argmax() != stage for a, stage in zip(answers, stages[test], strict=True)])

    assert error(refined=True) <= 0.15 < error(refined=False)


def test_several_people_are_learnt_in_the_shares_of_a_night_and_one_person_as_recorded():
    stages = np.repeat([0, 2, 4], [70, 20, 10])
    rows = {number: Example(epoch[:, None]) for number, epoch in enumerate(real_epochs(100))}
    anna, ben = (Examples(person=person, rows=rows, stages=stages, leads=frozenset()) for person in ("anna", "ben"))
    examples, targets, learnt = gather([anna], np.random.default_rng(0))
    assert (np.bincount(targets).tolist(), learnt) == ([70, 20, 10], ["W", "N2", "R"])
    assert examples[0] is rows[0]
    examples, targets, _ = gather([anna, ben], np.random.default_rng(0))
    assert np.bincount(targets).tolist() == [40, 70, 40]
    assert len({example.segment.std() for example in examples}) == 150


def test_the_spectral_stager_reads_alpha_against_the_epoch_before():
    design, memory = Design(kind="spectral-mlp"), {}
    epochs = (Epoch(rate_hz=100.0, eeg={"C4": size * sine(10) + sine(2)}, eog={}) for size in (1, 3))
    assert [design.example(epoch, "C4", memory).alpha_change for epoch in epochs] == pytest.approx([0, np.log(9)])


def test_priors_decide_between_stages_that_look_alike():
    rng = np.random.default_rng(0)
    segment = process([0.5], rng)
    bank = replace(
        Bank.fit([segment] * 40, np.repeat([0, 1], [10, 30]), refined=False), bounds=np.array([[0, 9], [0, 9]])
    )
    assert bank.probabilities(segment).argmax() == 1


def test_vector_ar_hears_what_no_single_lead_does_and_falls_back_when_one_is_lost():
    first, second = process([0.6], np.random.default_rng(0), 2 * 60 * 3000).reshape(2, 60, -1)
    stages = np.tile([0, 2], 30)
    mixed = second + (stages - 1)[:, None] * first  # the two leads are in phase in N2, and opposed in W
    night = [Epoch(rate_hz=100.0, eeg={"C3": a, "C4": b}, eog={}) for a, b in zip(first, mixed, strict=True)]
    trainer = ar.ArTrainer(vector=("C3", "C4"))
    file = trainer.fit([trainer.prepare("", night[:50], stages[:50])], np.random.default_rng(0), lambda share: None)
    stager = build(file).stager()
    verdicts = [stager.stage(epoch) for epoch in night[50:]]
    assert [(v.stage, v.channels) for v in verdicts] == [("W", ("C3", "C4")), ("N2", ("C3", "C4"))] * 5
    assert stager.stage(replace(night[20], eeg={"C4": mixed[20]})).channels == ("C4",)


def test_every_shipped_ar_model_is_stable():
    for (coefficients,) in load_model("ar").file.arrays["lead 0.coefficients"]:
        assert np.abs(np.roots([1, *-coefficients])).max() < 1


def test_the_spectral_features_of_known_waves():
    signal = 4 * sine(2) + 2 * sine(6) + sine(10) + 3 * sine(20) + 5 * sine(12.5) + 1
    row = spectral.features(signal, alpha_change=np.log(0.25))
    np.testing.assert_allclose(np.exp(row[:4]), [8, 2, 0.5, 4.5])
    np.testing.assert_allclose(row[4:8], np.array([8, 2, 0.5, 4.5]) / 15)
    np.testing.assert_allclose(np.exp(row[8:12]), [4, 0.25, np.abs(signal).mean(), signal.std()])
    moments = [1 / signal.std(), stats.skew(signal), np.log(stats.kurtosis(signal, fisher=False))]
    np.testing.assert_allclose(row[12:], moments, atol=1e-12)
    night = spectral.with_next_alpha(np.array([row, spectral.features(2 * signal, 0.0)]))
    assert night.shape == (2, 16)
    np.testing.assert_allclose(np.exp(night[:, -1]), [0.25, 1])


@given(SEEDS)
def test_packets_are_those_of_the_library_in_frequency_order(seed):
    signal = np.random.default_rng(seed).normal(size=512)
    expected = pywt.WaveletPacket(signal, "db2", "periodization", maxlevel=7).get_level(7, order="freq")
    np.testing.assert_allclose(wavelets.packets(signal, "db2"), [node.data for node in expected], atol=1e-12)


@pytest.mark.parametrize(("hz", "band"), [(2, "delta"), (6, "theta"), (10, "alpha"), (18, "beta 1"), (29, "beta 2")])
def test_a_wave_has_its_wavelet_energy_in_its_band(hz, band):
    row = wavelets.features(sine(hz))
    assert len(row) == len(wavelets.NAMES) == 14
    assert list(wavelets.BANDS_HZ)[row[:6].argmax()] == band
    assert np.exp(row[6]) == pytest.approx(0.5, rel=0.02)


def test_the_wavelet_band_pass_keeps_the_band_and_nothing_else():
    kept = sine(3) + sine(20)
    error = wavelets.band_pass(kept + 100 + sine(45)) - kept
    assert error[300:-300].std() < 0.03


@given(SEEDS)
def test_the_marquardt_equations_hold_the_true_jacobian(seed):
    rng = np.random.default_rng(seed)
    features, wanted = rng.normal(size=(9, 3)), rng.normal(size=(9, 2))
    net = perceptron.Perceptron.untrained(features, 4, 2, rng)
    curvature, gradient = perceptron.normal_equations(net, features, wanted)
    outputs = net.layers(features)[2]
    nudged = [perceptron.moved(net, step).layers(features)[2] for step in 1e-7 * np.eye(len(gradient))]
    jacobian = ((nudged - outputs) / 1e-7).reshape(len(gradient), -1)
    np.testing.assert_allclose(curvature, jacobian @ jacobian.T, atol=1e-4)
    np.testing.assert_allclose(gradient, jacobian @ (outputs - wanted).ravel(), atol=1e-4)


@pytest.mark.parametrize("fit", [perceptron.fit_by_descent, perceptron.fit_by_marquardt])
def test_both_trainings_learn_what_no_straight_line_can(fit):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(500, 2))
    targets = (features.prod(axis=1) > 0).astype(int)
    net = fit(features[:300], targets[:300], 2, rng, lambda share: None)
    assert np.mean(net.probabilities(features[300:]).argmax(axis=1) == targets[300:]) > 0.88


def test_the_wavelet_stager_is_14_12_4_and_keeps_its_merged_class_merged():
    model = load_model("wavelet-mlp")
    assert (model.network.hidden.shape, model.network.out.shape) == ((14 + 1, 12), (12 + 1, 4))
    verdicts = [model.stager().stage(Epoch(rate_hz=100.0, eeg={"C4": e}, eog={})) for e in real_epochs(167)[-30:]]
    assert {tuple(verdict.probabilities) for verdict in verdicts} == {MERGED_STAGES}
    assert "N1/R" in {verdict.stage for verdict in verdicts}


@pytest.mark.parametrize("name", BUILT_IN[1:])
def test_a_published_stager_reads_any_rate_and_steps_over_a_hole(name):
    slow, fast, same = load_model(name).stager(), load_model(name).stager(), []
    for signal in real_epochs(100)[::2]:
        resampled = resample_poly(signal, 64, 25)
        resampled[2000:2200] = np.nan
        verdict = fast.stage(Epoch(rate_hz=256.0, eeg={"C4": resampled}, eog={}))
        same.append(verdict.stage == slow.stage(Epoch(rate_hz=100.0, eeg={"C4": signal}, eog={})).stage != "unknown")
    assert np.mean(same) >= 0.8


def test_the_lead_of_the_training_comes_first_and_then_a_central_one():
    montage = ["F4-M1", "C4-M1", "O2-M1"]
    assert [leads.preferred(montage, known) for known in (["O2-M1"], ["Pz-Oz"])] == ["O2-M1", "C4-M1"]
