"""Training sequences: real nights, varied as other laboratories' electrodes, amplifiers and habits would vary them."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.electrodes import is_across_eyes, is_posterior
from hypnowatch_models.recurrent import features
from hypnowatch_models.staging import NO_STAGE, STAGES
from hypnowatch_models.tables import Table

LENGTH = 128
_WAKE = STAGES.index("W")


def draw_batch(tables: Sequence[Table], size: int, rng: Generator) -> tuple[Floats, Ints]:
    """Return inputs of (LENGTH, size, features) and their stages."""
    inputs, stages = np.zeros((LENGTH, size, features.WIDTH)), np.full((LENGTH, size), NO_STAGE)
    for column in range(size):
        table = tables[int(rng.integers(len(tables)))]
        order = _draw_order(table.stages, rng)
        drawn = _draw_inputs(table.log_power[order], table.channels, rng)[-LENGTH:]
        inputs[: len(drawn), column] = drawn
        stages[: len(drawn), column] = np.where(features.has_eeg(drawn), table.stages[order[-LENGTH:]], NO_STAGE)
    return inputs, stages


def _draw_order(stages: Ints, rng: Generator) -> Ints:
    """Choose the epochs of a recording: a stretch to learn from, and the past that its features look back on.

    The tables all begin 30 minutes before sleep. A network that could rely on that would fail on a real night.
    """
    night = np.arange(len(stages))
    kind = rng.random()
    if kind < 0.2:  # switched on at any moment
        return night[rng.integers(max(len(night) - LENGTH, 1)) :][:LENGTH]
    onset = int(np.argmax(stages > _WAKE))
    if kind < 0.35:
        night = night[rng.integers(len(night) // 2 + 1) :]
    elif kind < 0.6 and onset:  # hours awake first: walk back and forth through the opening wake
        there_and_back = np.concatenate([night[:onset], night[:onset][::-1]])
        night = np.concatenate([np.resize(there_and_back, rng.integers(480))[::-1], night])
    else:
        night = night[rng.integers(onset + 1) :]
    return night[: max(LENGTH, rng.integers(LENGTH // 2, len(night) + LENGTH // 2))]


def _draw_inputs(log_power: Floats, channels: tuple[str, ...], rng: Generator) -> Floats:
    leads = dict(zip(channels, log_power.transpose(1, 0, 2), strict=True))
    eyes = [power[:, : features.EOG_BANDS] for label, power in leads.items() if is_across_eyes(label)]
    back = [power for label, power in leads.items() if is_posterior(label)]
    front = [power for label, power in leads.items() if not is_posterior(label) and not is_across_eyes(label)]
    main = (front or back)[rng.integers(len(front or back))]
    second = [back[rng.integers(len(back))]] if front and back else []
    keep_second = rng.random() < 0.5
    if second and rng.random() < 0.6:  # a derivation between the two, as C4-M1 is
        share = rng.uniform(0, 0.6 if keep_second else 1.0)
        main = (1 - share) * main + share * second[0]
    groups = [main], second if keep_second else [], eyes if rng.random() < 0.6 else []
    main_group, second_group, eye_group = ([_other_amplifier(lead, rng) for lead in group] for group in groups)
    return features.network_input(main_group, second_group, eye_group, epochs=len(log_power))


def _other_amplifier(log_power: Floats, rng: Generator) -> Floats:
    """The features of a lead with another frequency response and contrast, which now and then comes off."""
    bands = log_power.shape[1]
    centre = np.nanmean(log_power, axis=0)
    contrast = np.exp(rng.normal(0, 0.15) + rng.normal(0, 0.08, bands))
    response = rng.normal(0, 0.2, bands) + rng.normal(0, 0.15) * (np.arange(bands) - 2)
    varied = centre + response + contrast * (log_power - centre) + rng.normal(0, 0.04, log_power.shape)
    if rng.random() < 0.1:
        start = rng.integers(len(varied))
        varied[start : start + rng.integers(1, 120)] = np.nan
    return features.lead_features(varied, features.new_history(bands))
