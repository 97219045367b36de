import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.analysis.study.evaluation import agreement, figures
from hypnowatch_models.catalogue import BUILT_IN, load_model
from hypnowatch_models.metrics import Agreement, answers
from hypnowatch_models.recurrent.measuring import EpochMeasures, tabulate
from hypnowatch_models.staging import STAGES, Epoch
from tests.support import data, strangers
from tests.support.signals import layout_of, monitor_events, of_type
from tests.support.strangers import EOG, FPZ, PZ


def monitored(signal_uv, rate_hz):
    return of_type(monitor_events(signal_uv, layout_of(["EEG"], rate_hz)), "stage")


@cache
def dynamo(gain=1.0, offset_uv=0.0):
    signal, rate_hz = data.signal("sleep/nights/dynamo.edf")
    return monitored(gain * signal[: 60 * 3000] + offset_uv, rate_hz)


def epochs(count):
    signal = data.signal("sleep/nights/dynamo.edf")[0][: count * 3000]
    return [Epoch(rate_hz=100.0, eeg={"C4-M1": piece}, eog={}) for piece in signal.reshape(count, -1)]


@pytest.mark.parametrize(("channels", "kappa"), [((FPZ, PZ, EOG), 0.78), ((FPZ,), 0.755)])
def test_cross_validated_agreement_and_calibration(channels, kappa):
    result = figures(strangers.whole_nights(channels))
    assert result["epochs"] == 154_007
    assert result["kappa"] >= kappa
    assert result["calibration_error"] <= 0.05


def test_tables_of_band_powers_alone_are_still_staged_well():
    nights = strangers.nights(strangers.BANDS_ONLY)[::5]
    assert agreement([strangers.stage(table, model, (FPZ, PZ, EOG)) for table, model in nights]).kappa >= 0.75


def test_hindsight_does_better_than_live():
    live, final = (
        agreement([strangers.stage(table, model, (FPZ,), final=final) for table, model in strangers.nights()[::10]])
        for final in (False, True)
    )
    assert final.kappa > live.kappa


def test_the_wake_and_deep_sleep_of_patients_who_were_held_out():
    assert agreement(strangers.staged_recordings("wake_deep")).accuracy >= 0.85


def test_people_who_are_up_and_about_are_not_asleep():
    result = agreement(strangers.staged_recordings("daytime"))
    assert result.accuracy + result.unknown_share >= 0.95


def test_hook_up_a_step_of_gain_and_large_eeg_do_not_spoil_the_night():
    kappas = {}
    for name, signal_uv in strangers.spoilt_nights().items():
        staged = data.indices([event.stage for event in monitored(signal_uv, 128.0)])
        kappas[name] = Agreement.between(data.scored_stages("ucddb018"), staged).kappa
    assert len(kappas) == 5
    assert min(kappas.values()) >= kappas["untouched"] - 0.04, kappas


def test_every_person_was_held_out_from_exactly_one_network():
    file = load_model("default").file
    assert sorted(person for fold in file.about["held_out"] for person in fold) == list(file.texts("people"))
    assert len(file.about["held_out"]) == len(file.arrays["first"]) == 5


@pytest.mark.parametrize("night", ["ucddb018", "dynamo"])
def test_other_laboratories(night):
    staged = data.indices([event.stage for event in monitored(*data.signal(f"sleep/nights/{night}.edf"))])
    result = Agreement.between(data.scored_stages(night), staged)
    assert result.kappa >= 0.82
    assert result.unknown_share <= 0.02
    assert result.f1["N2"] >= 0.85  # which training on recordings without any N2 must not cost


def test_a_start_in_the_middle_of_sleep():
    assert agreement(strangers.from_random_starts((FPZ,), starts_a_night=2)).kappa > 0.65


def test_three_hours_awake_are_wake_and_do_not_spoil_the_night():
    wake, night = map(agreement, strangers.after_hours_awake((FPZ,), every=4))
    assert wake.accuracy > 0.9
    assert night.kappa > 0.72


@pytest.mark.parametrize(("gain", "offset_uv"), [(-1, 0), (1, 5000)])
def test_offset_and_polarity_change_nothing(gain, offset_uv):
    for event, expected in zip(dynamo(gain, offset_uv), dynamo(), strict=True):
        assert event.probabilities == pytest.approx(expected.probabilities, abs=0.002)


@pytest.mark.parametrize("gain", [0.3, 3])
def test_an_uncalibrated_amplifier_changes_few_stages(gain):
    assert np.mean([event.stage == usual.stage for event, usual in zip(dynamo(gain), dynamo(), strict=True)]) >= 0.9


def test_lights_off_starts_the_baseline_afresh_until_the_sleeper_has_slept():
    model, night = load_model("default"), epochs(60)
    lights_off = replace(night[-1], lights_off=True)
    early, late, without = model.stager(), model.stager(), model.stager()
    for epoch in night[:10]:
        early.stage(epoch)
    for epoch in night[:-1]:
        late.stage(epoch)
        without.stage(epoch)
    assert early.stage(lights_off) == model.stager().stage(night[-1])
    assert late.stage(lights_off) == without.stage(night[-1])


def test_the_first_ten_minutes_of_a_lead_are_warming_up():
    assert [event.warming_up for event in dynamo()] == [True] * 20 + [False] * 40
    stager = load_model("default").stager()
    for epoch in epochs(25):
        stager.stage(epoch)
    other = {"C3-M2": epoch.eeg["C4-M1"]}
    assert stager.stage(Epoch(rate_hz=100.0, eeg=other, eog={})).warming_up
    assert not stager.stage(Epoch(rate_hz=100.0, eeg=epoch.eeg | other, eog={})).warming_up


def test_staging_carries_on_while_leads_come_and_go():
    scored, staged = [], []
    for table, model in strangers.nights()[::10]:
        hour = np.arange(len(table.stages))[:, None] // 120
        eeg = {label: np.where(hour % 3 == n, np.nan, table.eeg[label]) for n, label in enumerate((FPZ, PZ))}
        staged += [*answers(model.stager().advance(eeg, np.where(hour % 2, np.nan, table.eyes)))]
        scored += [*table.stages]
    result = Agreement.between(np.array(scored), np.array(staged))
    assert result.kappa > 0.7
    assert result.unknown_share == 0


def test_a_table_is_staged_as_its_epochs_are_one_by_one():
    model, night = load_model("default"), epochs(40)
    table = tabulate("", map(EpochMeasures.of, night), np.zeros(40, dtype=int))
    live = model.stager()
    one_by_one = [live.stage(epoch).as_row(STAGES) for epoch in night]
    np.testing.assert_allclose(one_by_one, model.stager().advance(table.eeg), atol=1e-4)


@given(st.sampled_from(BUILT_IN), st.integers(0, 7))
def test_a_stager_carries_on_exactly_from_its_memory(name, crash):
    model, night = load_model(name), epochs(9)
    stager = model.stager()
    for epoch in night[:crash]:
        stager.stage(epoch)
    memory = stager.memory()
    assert sum(array.nbytes for array in memory.values()) < 6000
    assert all(array.dtype == np.float64 for array in memory.values())
    expected = [stager.stage(epoch) for epoch in night[crash:]]
    assert list(map(model.stager(memory).stage, night[crash:])) == expected


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_memory_that_does_not_fit_is_forgotten(name):
    model, (epoch,) = load_model(name), epochs(1)
    foreign = {"state": np.ones(64), "lead C4-M1": np.full((7, 5), np.nan), "eyes": np.ones(2), "other": np.ones(1)}
    assert model.stager(foreign).stage(epoch) == model.stager().stage(epoch)


def test_loading_it_imports_nothing_heavy():
    code = "import sys; from hypnowatch_models.catalogue import load_model; load_model('default'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in modules
    assert not {"sklearn", "pywt", "jax"} & set(modules)
