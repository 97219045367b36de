"""Every figure of docs/accuracy.md: the four stagers and YASA, on people whom they have not seen."""

import time
import warnings
from dataclasses import replace

import numpy as np

from hypnowatch.analysis.study.evaluation import agreement, figures, stage_night
from hypnowatch.analysis.study.nights import Reading, open_night
from hypnowatch.analysis.study.pairing import find_pairs
from hypnowatch.analysis.study.training import Plan, train
from hypnowatch_models.catalogue import BUILT_IN, load_model
from hypnowatch_models.fitting import within_person
from hypnowatch_models.metrics import Agreement
from hypnowatch_models.published import ar, mlp, perceptron, spectral
from hypnowatch_models.published.autoregression import Bank
from hypnowatch_models.published.leads import RATE_HZ
from hypnowatch_models.staging import NO_STAGE, STAGES, Epoch
from tests.support import data, strangers
from tests.support.signals import sleeper
from tests.support.strangers import EOG, FPZ, PZ

MONTAGES = {"Fpz-Cz, Pz-Oz, EOG": (FPZ, PZ, EOG), "Fpz-Cz, EOG": (FPZ, EOG), "Fpz-Cz": (FPZ,), "Pz-Oz": (PZ,)}
STRANGERS = ("ucddb018", "dynamo")
SEGMENTS_S = (0.5, 1, 2, 5, 10, 20, 30)
SPLITS = 3


def main():
    nights = {night.path.stem: night for night in scored("nights")}
    cross_validation()
    other_laboratories(nights)
    clinic(scored("wake_deep"))
    papers_protocol(nights)
    error_by_length(nights)
    cost()


def cross_validation():
    nights, starts = [], []
    for name, channels in MONTAGES.items():
        whole = figures(strangers.whole_nights(channels))
        f1 = ", ".join(f"{f1:.2f}" for f1 in whole["f1"].values())
        nights.append([name, whole["kappa"], f"{whole['accuracy']:.1%}", whole["calibration_error"], f1])
        early = agreement(strangers.from_random_starts(channels, starts_a_night=10))
        wake, night = map(agreement, strangers.after_hours_awake(channels))
        starts.append([name, early.kappa, night.kappa, f"{wake.accuracy:.1%}"])
    table("Default stager, five-fold by person", ["Channels", "Kappa", "Accuracy", "Calibration error", "F1"], nights)
    table("Hard starts", ["Channels", "First 30 min", "After 3 h awake", "Of those 3 h, staged W"], starts)


def other_laboratories(nights):
    default = [stage_night(nights[name], [load_model("default")]) for name in STRANGERS]
    rows = [["default", *(agreement(staged).kappa for staged in default)]]
    for stager in BUILT_IN[1:]:
        staged = {s.name: s for s in trained(nights.values(), stager=stager, cross_validate=True)}
        rows.append([f"{stager}, trained on the other two", *(agreement([staged[name]]).kappa for name in STRANGERS)])
    rows += map(list, zip(("YASA, whole night", "YASA, only the past"), *map(yasa_kappas, STRANGERS), strict=True))
    table("Kappa in other laboratories", ["Stager", *STRANGERS], rows)
    pooled = figures([staged for (staged,) in default])
    print(
        f"Default on both: calibration error {pooled['calibration_error']:.3f}, unknown {pooled['unknown_share']:.1%}\n"
    )


def clinic(nights):
    models = [load_model(name) for name in BUILT_IN]
    results = map(agreement, zip(*(stage_night(night, models) for night in nights), strict=True))
    rows = [[name, f"{a.accuracy:.1%}", f"{a.unknown_share:.1%}"] for name, a in zip(BUILT_IN, results, strict=True)]
    table(f"Shipped weights on the wake and N3 of {len(nights)} patients", ["Stager", "Accuracy", "Unknown"], rows)


def papers_protocol(nights):
    plans = {name: {"stager": name} for name in BUILT_IN[1:]}
    plans["wavelet-mlp, db20 band-pass"] = {"stager": "wavelet-mlp", "wavelet_band_pass": True}
    rows = []
    for title, plan in plans.items():
        splits = ([trained([nights[name]], seed=seed, **plan)[0] for seed in range(SPLITS)] for name in STRANGERS)
        rows.append([title, *(both(agreement(staged)) for staged in splits)])
    rows.append(
        ["spectral-mlp, all 16 features (not live)", *(both(looking_ahead(nights[name])) for name in STRANGERS)]
    )
    table(f"Within one person, 70/30, {SPLITS} splits: accuracy (kappa)", ["Stager", *STRANGERS], rows)


def looking_ahead(night):
    examples = mlp.Design(kind=mlp.SPECTRAL).prepare(night.person, night.epochs(), night.stages)
    features, stages = spectral.with_next_alpha(np.array([*examples.rows.values()])), night.stages[[*examples.rows]]
    confusion = 0
    for rng in map(np.random.default_rng, range(SPLITS)):
        test = within_person(stages, rng)
        network = perceptron.fit_by_descent(features[~test], stages[~test], len(STAGES), rng, lambda share: None)
        confusion += Agreement.between(stages[test], network.probabilities(features[test]).argmax(axis=1)).confusion
    return Agreement(confusion)


def error_by_length(nights):
    rows = [[name, *(f"{error:.2f}" for error in ar_errors(nights[name], SEGMENTS_S))] for name in STRANGERS]
    table("Error of ar by segment length, within one person", ["Night", *(f"{s} s" for s in SEGMENTS_S)], rows)


def ar_errors(night, lengths_s):
    """Each epoch gives one segment, from its middle."""
    examples = ar.ArTrainer().prepare(night.person, night.epochs(), night.stages)
    stages = night.stages[[*examples.rows]]
    splits = [within_person(stages, np.random.default_rng(seed)) for seed in range(SPLITS)]
    for length_s in lengths_s:
        size, wrong = round(length_s * RATE_HZ), []
        segments = [row[max(len(row) - size, 0) // 2 :][:size] for row in examples.rows.values()]
        segments = [ar.standardised(segment + 1e-9 * np.arange(len(segment))[:, None]) for segment in segments]
        for test in splits:
            bank = Bank.fit([segments[n] for n in np.flatnonzero(~test)], stages[~test])
            for n in np.flatnonzero(test):
                shares = bank.probabilities(segments[n])
                wrong.append((NO_STAGE if shares is None else shares.argmax()) != stages[n])
        yield np.mean(wrong)


def yasa_kappas(name):
    """On the whole night, and with its smoothing and scaling redone at each epoch from the epochs up to it.

    YASA's zero-phase filter still sees a few seconds ahead, which is in its favour.
    """
    import mne
    import pandas as pd
    import yasa
    from sklearn.preprocessing import robust_scale

    signal_uv, rate_hz = data.signal(f"sleep/nights/{name}.edf")
    raw = mne.io.RawArray(signal_uv[None] * 1e-6, mne.create_info(["C4"], rate_hz, "eeg"), verbose=False)
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        staging = yasa.SleepStaging(raw, eeg_name="C4")
        whole, classifier = staging.get_features(), staging._load_model("auto")
    plain = whole[[column for column in whole if not column.endswith("_norm") and column != "time_hour"]]

    def newest(past):
        centred = past.rolling(15, center=True, min_periods=1, win_type="triang").mean()
        row = {**past.iloc[-1], "time_hour": (len(past) - 1) / 120, "time_norm": float(len(past) > 1)}
        for suffix, smooth in (("_c7min_norm", centred), ("_p2min_norm", past.rolling(4, min_periods=1).mean())):
            row |= zip(past.columns + suffix, robust_scale(smooth.to_numpy(), quantile_range=(5, 95))[-1], strict=True)
        return row

    causal = pd.DataFrame([newest(plain[: epoch + 1]) for epoch in range(len(plain))])[whole.columns]
    np.testing.assert_allclose(causal.iloc[-1], whole.iloc[-1], rtol=1e-3, atol=1e-3)  # at the end, the past is all
    staged = (data.indices(classifier.predict(features[classifier.feature_name_])) for features in (whole, causal))
    return [Agreement.between(data.scored_stages(name), stages).kappa for stages in staged]


def cost():
    front, centre, back, left, right, _ = np.ascontiguousarray(sleeper(30).T)
    eeg = {"F4-M1": front, "C4-M1": centre, "O2-M1": back, "F3-M2": front, "C3-M2": centre, "O1-M2": back}
    six = Epoch(rate_hz=256.0, eeg=eeg, eog={"E1-M2": left, "E2-M2": right})
    rows = []
    for name in BUILT_IN:
        rows.append([name])
        for epoch in (replace(six, eeg={"C4-M1": centre}, eog={}), six):
            stager, began = load_model(name).stager(), time.process_time()
            for _ in range(200):
                stager.stage(epoch)
            rows[-1].append(f"{(time.process_time() - began) * 5:.2f}")
    table("Milliseconds an epoch at 256 Hz", ["Stager", "1 EEG", "6 EEG, 2 EOG"], rows)


def scored(folder):
    return [open_night(pair, Reading(), print) for pair in find_pairs([data.shared(f"data/sleep/{folder}")], print)]


def trained(nights, **plan):
    return train(list(nights), Plan(**plan), lambda title: lambda share: None).new


def both(result):
    return f"{result.accuracy:.0%} ({result.kappa:.2f})"


def table(title, heads, rows):
    print(f"{title}\n")
    for row in (heads, ["---"] * len(heads), *rows):
        print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row), "|")
    print(flush=True)
