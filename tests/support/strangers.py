"""The shipped default stager on people whom it has not seen.

Each of its five networks was trained without a fifth of the people, and the model file says which. Staging every
person with that one network is five-fold cross-validation, with no training to wait for.
"""

import runpy
from functools import cache

import numpy as np

from hypnowatch.analysis.study.evaluation import Staged, stage_night
from hypnowatch.analysis.study.nights import Reading, open_night
from hypnowatch.analysis.study.pairing import find_pairs
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.staging import STAGES
from hypnowatch_models.tables import Table
from tests.support import data

FPZ, PZ, EOG = "EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"
HOME, HOSPITAL, BANDS_ONLY = "spectral/SC*", "spectral/ST*", "bandpower/*"
HALF_AN_HOUR, THREE_HOURS = 60, 360


@cache
def networks():
    """For each person, the network that never saw them."""
    model = load_model("default")
    members = [model.member(number) for number in range(model.members)]
    return {person: members[number] for number, fold in enumerate(model.file.about["held_out"]) for person in fold}


@cache
def nights(pattern=HOME):
    """Each table, with the network that never saw its sleeper."""
    folder, _, files = pattern.partition("/")
    tables = map(Table.load, sorted(data.shared(f"data/sleep/{folder}").glob(f"{files}.npz")))
    return [(table, networks()[table.person]) for table in tables]


def recordings(folder):
    return [open_night(pair, Reading(), print) for pair in find_pairs([data.shared(f"data/sleep/{folder}")], print)]


def staged_recordings(folder):
    return [stage_night(night, [networks()[night.person]])[0] for night in recordings(folder)]


def stage(table, model, channels, order=slice(None), *, final=False):
    eeg = {label: measures[order] for label, measures in table.eeg.items() if label in channels}
    eyes = table.eyes[order] if EOG in channels else None
    probabilities = model.stage_with_hindsight(eeg, eyes) if final else model.stager().advance(eeg, eyes)
    return Staged(name=table.person, classes=STAGES, scored=table.stages[order], probabilities=probabilities)


def whole_nights(channels, pattern=HOME, *, final=False):
    return [stage(table, model, channels, final=final) for table, model in nights(pattern)]


def from_random_starts(channels, *, starts_a_night):
    """The first half hour after being switched on at a moment between the first sleep and the last."""
    rng, staged = np.random.default_rng(0), []
    for table, model in nights():
        first, *_, last = np.flatnonzero(table.stages > 0)
        for start in rng.integers(first, last - HALF_AN_HOUR, starts_a_night):
            staged.append(stage(table, model, channels, slice(start, start + HALF_AN_HOUR)))
    return staged


def after_hours_awake(channels, *, every=1):
    """Each night after three hours of that sleeper's own wake, from all over the night. Returns both parts."""
    wakes, rests = [], []
    for table, model in nights()[::every]:
        order = np.concatenate([np.resize(np.flatnonzero(table.stages == 0), THREE_HOURS), range(len(table.stages))])
        staged, opening = stage(table, model, channels, order), np.arange(len(order)) < THREE_HOURS
        wakes.append(staged.only(opening))
        rests.append(staged.only(~opening))
    return wakes, rests


def spoilt_nights():
    """``ucddb018`` as it is, and with each trouble that the reference data adds to a whole night."""
    signal_uv, _ = data.signal("sleep/nights/ucddb018.edf")
    centred = signal_uv - signal_uv.mean()
    troubles = runpy.run_path(str(data.shared("spoil.py")))["WHOLE_NIGHT"]
    return {"untouched": centred} | {trouble.__name__: trouble(centred).clip(-3000, 3000) for trouble in troubles}
