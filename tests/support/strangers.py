"""The shipped default stager on people whom it has not seen.

Each of its five networks was trained without a fifth of the people, and the model file says which. Staging every
person with that one network is five-fold cross-validation, with no training to wait for.
"""

from functools import cache

import numpy as np

from hypnowatch.analysis.study.evaluation import Staged
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.staging import STAGES
from hypnowatch_models.tables import Table
from tests.support import data

FPZ, PZ, EOG = "EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal"
HALF_AN_HOUR, THREE_HOURS = 60, 360


@cache
def nights():
    """Each table, with the network that never saw its sleeper."""
    model = load_model("default")
    members = [model.member(number) for number in range(model.members)]
    blind = {person: members[number] for number, fold in enumerate(model.file.about["held_out"]) for person in fold}
    tables = map(Table.load, sorted(data.shared("data/sleep/bandpower").glob("*.npz")))
    return [(table, blind[table.person]) for table in tables]


def stage(table, model, channels, order):
    eeg = {label: power[order] for label, power in table.eeg.items() if label in channels}
    probabilities = model.stager().advance(eeg, table.eyes[order] if EOG in channels else None)
    return Staged(name=table.person, classes=STAGES, scored=table.stages[order], probabilities=probabilities)


def whole_nights(channels):
    return [stage(table, model, channels, slice(None)) for table, model in nights()]


def from_random_starts(channels, *, starts_a_night):
    """The first half hour after being switched on at a moment between the first sleep and the last."""
    rng, staged = np.random.default_rng(0), []
    for table, model in nights():
        first, *_, last = np.flatnonzero(table.stages > 0)
        for start in rng.integers(first, last - HALF_AN_HOUR, starts_a_night):
            staged.append(stage(table, model, channels, slice(start, start + HALF_AN_HOUR)))
    return staged


def after_hours_awake(channels):
    """Each night after three hours of that sleeper's own wake, from all over the night. Returns both parts."""
    wakes, rests = [], []
    for table, model in nights():
        order = np.concatenate([np.resize(np.flatnonzero(table.stages == 0), THREE_HOURS), range(len(table.stages))])
        staged, opening = stage(table, model, channels, order), np.arange(len(order)) < THREE_HOURS
        wakes.append(staged.only(opening))
        rests.append(staged.only(~opening))
    return wakes, rests
