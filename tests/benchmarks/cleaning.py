"""Every cleaning method beside padasip's NLMS and MNE's EOG regression, on real sleep with real artefact added."""

import time
from functools import partial
from typing import get_args

import mne
import numpy as np
import padasip

from hypnowatch_dsp.cleaning import Cleaner, Columns, Method
from hypnowatch_dsp.spectra import SLEEP_BANDS_HZ
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.metrics import Agreement
from hypnowatch_models.staging import STAGES, Epoch
from tests.support import data
from tests.support.mixtures import COLUMNS, LABELS, bedside, cleaned, mixture

NIGHTS = ("ucddb018", "dynamo")  # the stager has seen neither
EYES, MUSCLE = {"eyes": 0.2}, {"muscle": 0.5}
HEAVY = {"eyes": 0.4, "muscle": 1.0}
BANDS = dict(zip(("delta", "theta", "alpha", "sigma", "beta"), SLEEP_BANDS_HZ, strict=True))


def padasip_nlms(signal, rate_hz, columns):
    """Ungated, with the taps, step and floor of our published NLMS."""
    references = signal[:, [*columns.eog, *columns.emg]]
    taps = np.hstack([np.pad(references, ((lag, 0), (0, 0)))[: len(signal)] for lag in range(4)])
    result = signal.copy()
    for lead in columns.eeg:
        nlms = padasip.filters.FilterNLMS(taps.shape[1], mu=0.5 / rate_hz, eps=400, w="zeros")
        result[:, lead] = nlms.run(signal[:, lead], taps)[1]
    return result


def mne_regression(signal, rate_hz, columns):
    """Fitted to the whole recording, so not causal."""
    kinds = ["eeg" if n in columns.eeg else "eog" if n in columns.eog else "misc" for n in range(signal.shape[1])]
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(signal.T.copy(), mne.create_info(len(kinds), rate_hz, kinds)).set_eeg_reference([])
        return mne.preprocessing.EOGRegression().fit(raw).apply(raw).get_data().T


def ours(method, signal, rate_hz, columns):
    return cleaned(signal, rate_hz, method, columns)


METHODS = {f"`{method}`": partial(ours, method) for method in get_args(Method)}
METHODS |= {"padasip NLMS": padasip_nlms, "MNE regression": mne_regression}


def kappa(mixtures, results):
    """Of the default stager on the EEG alone: the added EOG says nothing of the night's own stages."""
    staged = []
    for mixed, eeg in zip(mixtures, results, strict=True):
        stager = load_model("default").stager()
        for epoch in eeg.reshape(len(mixed.stages), -1):
            staged.append(stager.stage(Epoch(rate_hz=mixed.rate_hz, eeg={LABELS[0]: epoch}, eog={})).stage)
    return Agreement.between(np.concatenate([mixed.stages for mixed in mixtures]), data.indices(staged)).kappa


def run(clean, **artefact):
    mixtures = [mixture(night, **artefact) for night in NIGHTS]
    return mixtures, [clean(mixed.filtered(), mixed.rate_hz, COLUMNS)[:, 0] for mixed in mixtures]


def removed(mixtures, results):
    return f"{min(mixed.removed_db(eeg) for mixed, eeg in zip(mixtures, results, strict=True)):.1f}"


def kept(mixtures, results, stage):
    pairs = list(zip(mixtures, results, strict=True))
    return " ".join(f"{100 * np.mean([m.kept(eeg, stage, band) for m, eeg in pairs]):.0f}" for band in BANDS.values())


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main():
    heads = ["Method", "Eyes, dB", "Muscle, dB", *STAGES, "Kappa, no artefact", "Kappa, heavy artefact"]
    row(*heads, "Real bursts, %", "Real slow eye movements, %")
    row(*["---"] * (len(heads) + 2))
    for name, clean in METHODS.items():
        both = run(clean, **EYES, **MUSCLE)
        row(
            name,
            *(removed(*run(clean, **artefact)) for artefact in (EYES, MUSCLE)),
            *(kept(*both, stage) for stage in STAGES),
            *(f"{kappa(*run(clean, **artefact)):.3f}" for artefact in ({}, HEAVY)),
            *(" ".join(f"{100 * share:.0f}" for share in shares) for shares in bedside(clean)),
        )
    print(f"\nUnder each stage: power kept in {', '.join(BANDS)}, in %, with both artefacts.\n")

    default = METHODS["`default`"]
    print(f"Blinks in phase at both eyes: {removed(*run(default, blinks=0.3))} dB")
    single = run(lambda signal, rate_hz, _: default(signal, rate_hz, Columns(eeg=(0,), other_eog=(1,))), **EYES)
    print(f"A single EOG: {removed(*single)} dB, and in N3 {kept(*single, 'N3')} %")

    signal, seconds = mixture(**EYES, **MUSCLE).filtered(), []
    for process in (Cleaner("default", COLUMNS, 100).process, lambda signal: padasip_nlms(signal, 100, COLUMNS)):
        began = time.process_time()
        process(signal)
        seconds.append(time.process_time() - began)
    print(f"The default takes 1/{seconds[1] / seconds[0]:.0f} of padasip's time")
