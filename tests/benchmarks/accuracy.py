"""Every figure of docs/accuracy.md: the four stagers and YASA, on people whom they have not seen."""

import time
import warnings
from dataclasses import replace

import numpy as np

from hypnowatch.analysis.study.evaluation import agreement, figures, stage_night, stage_with_hindsight
from hypnowatch.analysis.study.training import Plan, train
from hypnowatch_models.catalogue import BUILT_IN, build, load_model
from hypnowatch_models.fitting import within_person
from hypnowatch_models.hindsight.night import doubtful_epochs
from hypnowatch_models.metrics import Agreement
from hypnowatch_models.published import ar, mlp, perceptron, spectral
from hypnowatch_models.published.autoregression import Bank
from hypnowatch_models.staging import NO_STAGE, STAGES, Epoch
from hypnowatch_models.waveform import RATE_HZ
from tests.support import data, strangers
from tests.support.signals import layout_of, monitor_events, of_type, sleeper
from tests.support.strangers import BANDS_ONLY, EOG, FPZ, HOME, HOSPITAL, PZ

MONTAGES = {"Fpz-Cz, Pz-Oz, EOG": (FPZ, PZ, EOG), "Fpz-Cz, EOG": (FPZ, EOG), "Fpz-Cz": (FPZ,), "Pz-Oz": (PZ,)}
STRANGERS = ("ucddb018", "dynamo")
SEGMENTS_S = (1, 2, 5, 10, 20, 30)
SPLITS = 3
N2, N3 = STAGES.index("N2"), STAGES.index("N3")


def main():
    nights = {night.path.stem: night for night in strangers.recordings("nights")}
    cross_validation()
    hard_starts()
    other_laboratories(nights)
    spoilt_nights()
    clinic_and_daytime()
    published_on_strangers(nights)
    papers_protocol(nights)
    error_by_length(nights)
    cost()


def cross_validation():
    trials = [(f"Home, {name}", channels, HOME) for name, channels in MONTAGES.items()]
    trials.append(("Hospital, Fpz-Cz", (FPZ,), HOSPITAL))
    trials += [(f"Band powers alone, {name}", MONTAGES[name], BANDS_ONLY) for name in ("Fpz-Cz, Pz-Oz, EOG", "Fpz-Cz")]
    rows, doubts = [], []
    for name, channels, pattern in trials:
        live = figures(strangers.whole_nights(channels, pattern))
        final = strangers.whole_nights(channels, pattern, final=True)
        f1 = ", ".join(f"{f1:.2f}" for f1 in live["f1"].values())
        accuracy = f"{live['accuracy']:.1%}"
        rows.append([name, live["kappa"], accuracy, live["calibration_error"], f1, agreement(final).kappa])
        doubts.append([name, *doubtful(final)])
    heads = ["Nights and channels", "Kappa", "Accuracy", "Calibration error", "F1", "Final kappa"]
    table("Default stager, five-fold by person", heads, rows)
    table("Doubtful epochs", ["Nights and channels", "Marked", "Wrong among them", "Wrong among all"], doubts)


def doubtful(nights):
    marked = agreement([n.only(np.isin(range(len(n.scored)), doubtful_epochs(n.probabilities))) for n in nights])
    whole = agreement(nights)
    return f"{marked.epochs / whole.epochs:.1%}", f"{1 - marked.accuracy:.0%}", f"{1 - whole.accuracy:.0%}"


def hard_starts():
    rows = []
    for name, channels in MONTAGES.items():
        early = agreement(strangers.from_random_starts(channels, starts_a_night=10))
        wake, night = map(agreement, strangers.after_hours_awake(channels))
        rows.append([name, early.kappa, night.kappa, f"{wake.accuracy:.1%}"])
    table("Hard starts", ["Channels", "First 30 min", "After 3 h awake", "Of those 3 h, staged W"], rows)


def other_laboratories(nights):
    model = load_model("default")
    live = [stage_night(nights[name], [model])[0] for name in STRANGERS]
    rows = [["default, live", *(agreement([night]).kappa for night in live)]]
    for title, with_yasa in (("default, final", False), ("default, final with YASA", True)):
        final = [stage_with_hindsight(nights[name], model, with_yasa=with_yasa) for name in STRANGERS]
        rows.append([title, *(agreement([night]).kappa for night in final)])
    rows += map(list, zip(("YASA, whole night", "YASA, only the past"), *map(yasa_kappas, STRANGERS), strict=True))
    table("Kappa in other laboratories", ["Stager", *STRANGERS], rows)
    pooled = figures(live)
    print(f"Live on both: calibration error {pooled['calibration_error']:.3f}, unknown {pooled['unknown_share']:.1%}")
    print(f"N2 found: {', '.join(f'{found(agreement([night]), N2):.0%}' for night in live)}")
    halves = []
    for name in STRANGERS:
        epochs, stages = list(nights[name].epochs()), nights[name].stages
        for start in range(0, len(stages) - strangers.HALF_AN_HOUR, strangers.HALF_AN_HOUR):
            span, stager = slice(start, start + strangers.HALF_AN_HOUR), model.stager()
            halves.append(Agreement.between(stages[span], data.indices(stager.stage(e).stage for e in epochs[span])))
    together = Agreement(sum(half.confusion for half in halves))
    print(
        f"{len(halves)} half-hours, each begun afresh: kappa {together.kappa:.3f}, N3 found {found(together, N3):.0%}\n"
    )


def spoilt_nights():
    rows = []
    for name, signal_uv in strangers.spoilt_nights().items():
        events = monitor_events(signal_uv, layout_of(["C4-M1"], 128.0))
        staged = data.indices(event.stage for event in of_type(events, "stage"))
        result = Agreement.between(data.scored_stages("ucddb018"), staged)
        urgent = {event.id for event in of_type(events, "alarm") if event.priority == "high"}
        rows.append([name, result.kappa, f"{found(result, N3):.0%}", str(len(urgent))])
    table("ucddb018 with the troubles of real nights", ["Trouble", "Kappa", "N3 found", "Urgent alarms"], rows)


def clinic_and_daytime():
    rows = []
    for folder in ("wake_deep", "daytime"):
        result = agreement(strangers.staged_recordings(folder))
        rows.append([folder, str(result.epochs), f"{result.accuracy:.1%}", f"{result.unknown_share:.1%}"])
    table("Default stager, each person held out", ["Recordings", "Epochs", "Right", "Unknown"], rows)


def published_on_strangers(nights):
    everyone = [*nights.values(), *strangers.recordings("wake_deep")]
    rows = []
    for name, trainer in zip(BUILT_IN[1:], (ar.ArTrainer(), *(mlp.Design(kind=k) for k in BUILT_IN[2:])), strict=True):
        prepared = [trainer.prepare(night.person, night.epochs(), night.stages) for night in everyone]
        rows.append([name])
        for stranger in STRANGERS:
            others = [night for night in prepared if night.person != stranger]
            model = build(trainer.fit(others, np.random.default_rng(0), lambda share: None))
            rows[-1].append(agreement(stage_night(nights[stranger], [model])).kappa)
    table("Kappa of the published stagers, trained on the other 13 people", ["Stager", *STRANGERS], rows)


def papers_protocol(nights):
    plans = {name: {"stager": name} for name in BUILT_IN[1:]}
    plans["ar, the paper's rule"] = {"stager": "ar", "paper_rule": True}
    plans["wavelet-mlp, db20 band-pass"] = {"stager": "wavelet-mlp", "wavelet_band_pass": True}
    rows = []
    for title, plan in plans.items():
        splits = ([trained(nights[name], seed=seed, **plan) for seed in range(SPLITS)] for name in STRANGERS)
        rows.append([title, *(both(agreement(staged)) for staged in splits)])
    rows.append(
        ["spectral-mlp, all 16 features (not live)", *(both(looking_ahead(nights[name])) for name in STRANGERS)]
    )
    table(f"Within one person, 70/30, {SPLITS} splits: accuracy (kappa)", ["Stager", *STRANGERS], rows)


def looking_ahead(night):
    design = mlp.Design(kind=mlp.SPECTRAL)
    examples = design.prepare(night.person, night.epochs(), night.stages)
    features = spectral.with_next_alpha(np.array([design.features(example) for example in examples.rows.values()]))
    stages = night.stages[[*examples.rows]]
    confusion = 0
    for rng in map(np.random.default_rng, range(SPLITS)):
        test = within_person(stages, rng)
        network = perceptron.fit_by_descent(features[~test], stages[~test], len(STAGES), rng, lambda share: None)
        confusion += Agreement.between(stages[test], network.probabilities(features[test]).argmax(axis=1)).confusion
    return Agreement(confusion)


def error_by_length(nights):
    rows = []
    for name in STRANGERS:
        for rule, refined in (("the paper's", False), ("refined", True)):
            rows.append([name, rule, *(f"{error:.2f}" for error in ar_errors(nights[name], refined=refined))])
    table("Error of ar by segment length, within one person", ["Night", "Rule", *(f"{s} s" for s in SEGMENTS_S)], rows)


def ar_errors(night, *, refined):
    """Each epoch gives one segment, from its middle."""
    examples = ar.ArTrainer().prepare(night.person, night.epochs(), night.stages)
    stages = night.stages[[*examples.rows]]
    epochs = [example.segment for example in examples.rows.values()]
    splits = [within_person(stages, np.random.default_rng(seed)) for seed in range(SPLITS)]
    for length_s in SEGMENTS_S:
        size, wrong = round(length_s * RATE_HZ), []
        segments = [epoch[max(len(epoch) - size, 0) // 2 :][:size] for epoch in epochs]
        segments = [ar.standardised(segment + 1e-9 * np.arange(len(segment))[:, None]) for segment in segments]
        for test in splits:
            bank = Bank.fit([segments[n] for n in np.flatnonzero(~test)], stages[~test], refined=refined)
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


def trained(night, **plan):
    return train([night], Plan(**plan), lambda title: lambda share: None).new[0]


def found(result, stage):
    """The share of the scorer's epochs of a stage that were given it."""
    return result.confusion[stage, stage] / result.confusion[stage].sum()


def both(result):
    return f"{result.accuracy:.0%} ({result.kappa:.2f})"


def table(title, heads, rows):
    print(f"{title}\n")
    for row in (heads, ["---"] * len(heads), *rows):
        print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row), "|")
    print(flush=True)
