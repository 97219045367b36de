import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import pdist
from sklearn.metrics import mutual_info_score

from hypnowatch_dsp.design import sleep_band
from hypnowatch_dsp.spatial import SpatialCanceller
from hypnowatch_models.errors import ModelError
from hypnowatch_models.ocular import ica, measures
from hypnowatch_models.ocular.building import condensed
from hypnowatch_models.ocular.library import Case, Library, as_json, load_cases
from hypnowatch_models.ocular.scalp import Scalp
from hypnowatch_models.ocular.window import Window
from tests.support import eyes
from tests.support.mixtures import live_filter

SIX = ["Fp1", "Fp2", "F7", "F8", "C3", "O2"]


def case(kind, *features, name="a"):
    return Case(name=name, variant="published", kind=kind, features=(*features, *[0] * (8 - len(features))))


@given(st.integers(0, 1000), st.integers(100, 300))
def test_sample_entropy_agrees_with_scipy(seed, count):
    x = np.random.default_rng(seed).normal(size=count).cumsum()
    threes = sliding_window_view(x, 3)
    two, three = ((pdist(threes[:, :m], "chebyshev") <= 0.2 * x.std()).sum() for m in (2, 3))
    assert measures.sample_entropy(x, 0.2 * x.std()) == pytest.approx(-np.log(three / two))


def test_the_eight_features_of_known_signals():
    noise = np.random.default_rng(0).normal(size=(2, 3000))
    sources = np.array([10 * np.sin(0.3 * np.arange(3000)), noise[0], noise[1].cumsum()])
    sine, white, walk = (dict(zip(measures.NAMES, row, strict=True)) for row in measures.eight_features(sources))
    assert [sine[name] for name in measures.NAMES[2:6]] == pytest.approx([-1.5, np.log(50), 0.3, 1], abs=0.01)
    assert (white["hurst"], walk["hurst"], white["sample_entropy"]) == pytest.approx((0.55, 1, 2.2), abs=0.1)


def test_mutual_information_agrees_with_scikit_learn():
    sources = np.random.default_rng(0).normal(size=(3, 300)).cumsum(axis=0)
    bins = [np.digitize(row, np.quantile(row, np.arange(1, 6) / 6)) for row in sources]
    expected = [[mutual_info_score(a, b) for a in bins] for b in bins]
    np.testing.assert_allclose(measures.mutual_information(sources), expected)


@given(st.integers(0, 100), st.integers(1, 6))
def test_ica_finds_as_many_sources_as_the_rank_allows(seed, rank):
    rng = np.random.default_rng(seed)
    sources = rng.laplace(size=(3000, rank))
    eeg = sources @ np.linalg.qr(rng.normal(size=(8, 8)))[0][:rank]
    found = ica.decompose(eeg, 16, ica.decompose(rng.laplace(size=(300, 8)), 16))
    assert len(found.unmixing) == rank
    np.testing.assert_allclose(found.mixing @ found.unmixing @ eeg.T, eeg.T, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Picard did not converge")
def test_an_ica_that_cannot_converge_still_spans_the_data_and_a_warm_start_resumes_it(monkeypatch):
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(2000, 8))
    eeg = sources @ rng.normal(size=(8, 8))
    settled = ica.decompose(eeg, 8)
    assert np.abs(np.corrcoef(settled.unmixing @ eeg.T, sources.T)[:8, 8:]).max(axis=0).min() > 0.97
    monkeypatch.setattr(ica, "MAX_ITERATIONS", 1)
    cold, warm = ica.decompose(eeg, 8), ica.decompose(eeg, 8, settled)
    np.testing.assert_allclose(cold.mixing @ cold.unmixing, np.eye(8), atol=1e-6)
    assert np.abs(warm.unmixing @ settled.mixing).max(axis=1).min() > 0.99
    assert np.abs(cold.unmixing @ settled.mixing).max(axis=1).min() < 0.9


def test_the_dipole_model_explains_a_real_blink_on_any_reference():
    samples = eyes.cap("mmi_s003_r01.edf")
    peak = samples[:, 0].argmax()
    blink = (samples[peak] - samples[peak - 32])[:, None]
    scalp = Scalp.of(eyes.TEN_TWENTY)
    assert scalp.likeness(blink) > 0.75
    np.testing.assert_allclose(scalp.gaze(blink - blink[9]), scalp.gaze(blink))
    assert scalp.gaze(blink)[0, 0] == pytest.approx(blink[0, 0], rel=0.2)


@pytest.mark.parametrize("rate_hz", [100, 128, 250.5, 1000])
def test_a_window_is_alike_at_any_rate_offset_and_hum(rate_hz):
    t = np.arange(round(10 * rate_hz))[:, None] / rate_hz
    raw = 50 * np.sin(2 * np.pi * 2 * t) + 100_000 + 300 * np.sin(2 * np.pi * 50 * t) + np.zeros(6)
    window = Window.cut(raw, rate_hz, SIX, start=round(6 * rate_hz))
    np.testing.assert_allclose(window.eeg[window.own, 0], 50 * np.sin(2 * np.pi * np.arange(300) / 50), atol=1)


def test_a_window_bridges_a_lost_packet_drops_a_dead_lead_and_forgets_what_came_before_a_break():
    raw = np.random.default_rng(0).normal(0, 20, (1000, 8))
    raw[700:710], raw[200:300, 0], raw[650:750, 1], raw[:, 2] = np.nan, np.nan, np.nan, 7.0
    window = Window.cut(raw, 100, [*SIX, "Cz", "Pz"], start=600)
    assert (window.labels, window.start) == (("Fp1", "F8", "C3", "O2", "Cz", "Pz"), pytest.approx(300, abs=14))
    assert np.isfinite(window.eeg).all()
    assert Window.cut(raw[:, :7], 100, [*SIX, "Cz"], start=600) is None


def test_the_nearest_case_is_by_manhattan_distance_in_units_of_spread():
    library = Library([case("eeg", 0, 0), case("blink", 1000, 1)], "published")
    queries = np.array([case("eeg", 400, 0.7).features, case("eeg", 600, 0.3).features])
    assert [found.kind for found in library.nearest(queries)] == ["blink", "eeg"]


def test_clustering_keeps_the_middle_one_of_cases_that_are_alike():
    alike = [case("eeg", n / 100, name=str(n)) for n in range(3)]
    far, other_kind = case("eeg", 9), case("blink", 0.01)
    assert condensed([*alike, far, other_kind]) == [alike[1], far, other_kind]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_library_is_read_back_however_an_editor_saved_it(tmp_path, encoding):
    cases = (case("eeg", 1, name='Müller, "3 s"'), case("blink", 2))
    (tmp_path / "cases.json").write_text(as_json(cases).decode(), encoding)
    assert load_cases(str(tmp_path / "cases.json")) == cases


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "case format 2"),
        ({"format": "other"}, "not a case library"),
        ({"cases": [{"name": "a", "variant": "default", "kind": "eeg", "features": [1]}]}, "damaged"),
        ({"cases": []}, "both ocular and clean"),
    ],
)
def test_a_library_that_cannot_be_used_is_refused(tmp_path, change, cause):
    (tmp_path / "cases.json").write_text(json.dumps(json.loads(as_json([case("eeg")])) | change))
    with pytest.raises(ModelError, match=cause):
        Library(load_cases(str(tmp_path / "cases.json")), "default")


@pytest.mark.parametrize("lost", [False, True])
def test_a_spatial_filter_fades_in_and_out_when_it_expires_or_loses_a_lead(lost):
    leads = np.random.default_rng(0).normal(0, 20, (4000, 3))
    leads[1000:, 1] *= np.nan if lost else 1
    matrix, canceller = np.outer([1, 0.5, 0], [0.3, 0.2, 0.1]), SpatialCanceller(sleep_band(100), 3, 100)
    canceller.use(matrix)
    artefact = np.vstack([canceller.artefact(piece) for piece in np.split(leads, 100)])
    end = 1025 if lost else 3000
    opening = np.interp(np.arange(4000), [0, 50, end, end + 50], [0, 1, 1, 0])[:, None]
    np.testing.assert_allclose(artefact, opening * (np.nan_to_num(live_filter(leads, 100)) @ matrix), atol=1e-9)
