"""Training sequences: real nights, varied as other laboratories' electrodes, amplifiers and habits would vary them."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.electrodes import is_posterior
from hypnowatch_models.recurrent import features
from hypnowatch_models.staging import NO_STAGE, STAGES
from hypnowatch_models.tables import Table

LENGTH = 128
_WAKE = STAGES.index("W")
_FRESH, _KEPT = 12, 1536


def batches(tables: Sequence[Table], size: int, rng: Generator) -> Iterator[tuple[NDArray[np.float32], Ints]]:
    """Yield batches for ever. Drawing a sequence costs as much as learning from it, so each is used a few times."""
    inputs, stages = np.zeros((LENGTH, _KEPT, features.WIDTH), np.float32), np.full((LENGTH, _KEPT), NO_STAGE)
    for drawn in count(_FRESH, _FRESH):
        fresh = np.arange(drawn - _FRESH, drawn) % _KEPT
        inputs[:, fresh], stages[:, fresh] = draw_batch(tables, _FRESH, rng)
        chosen = np.concatenate([fresh, rng.integers(min(drawn, _KEPT), size=size - _FRESH)])
        yield inputs.take(chosen, axis=1), stages[:, chosen]


def draw_batch(tables: Sequence[Table], size: int, rng: Generator) -> tuple[Floats, Ints]:
    """Return inputs of (LENGTH, size, features) and their stages."""
    inputs, stages = np.zeros((LENGTH, size, features.WIDTH)), np.full((LENGTH, size), NO_STAGE)
    for column in range(size):
        table = tables[int(rng.integers(len(tables)))]
        order = _draw_order(table.stages, rng)
        drawn = _draw_inputs(table, order, rng)
        inputs[: len(drawn), column] = drawn
        stages[: len(drawn), column] = np.where(features.has_eeg(drawn), table.stages[order[-LENGTH:]], NO_STAGE)
    return inputs, stages


def _draw_order(stages: Ints, rng: Generator) -> Ints:
    """Choose the epochs of a recording: a stretch to learn from, and the past that its features look back on.

    The tables all begin 30 minutes before sleep. A network that could rely on that would fail on a real night.
    """
    night = np.arange(len(stages))
    kind = rng.random()
    if kind < 0.3:  # switched on at any moment
        return night[rng.integers(max(len(night) - LENGTH, 1)) :][:LENGTH]
    onset = int(np.argmax(stages > _WAKE))
    if kind < 0.45:
        night = night[rng.integers(len(night) // 2 + 1) :]
    elif kind < 0.65 and onset:  # hours awake first: walk back and forth through the opening wake
        there_and_back = np.concatenate([night[:onset], night[:onset][::-1]])
        night = np.concatenate([np.resize(there_and_back, rng.integers(480))[::-1], night])
    else:
        night = night[rng.integers(onset + 1) :]
    return night[: max(LENGTH, rng.integers(LENGTH // 2, len(night) + LENGTH // 2))]


def _draw_inputs(table: Table, order: Ints, rng: Generator) -> Floats:
    """The network's input for the last ``LENGTH`` epochs of ``order``, from a montage drawn at random."""
    eeg, eyes = table.eeg, table.eyes
    back = [power for label, power in eeg.items() if is_posterior(label)]
    front = [power for label, power in eeg.items() if not is_posterior(label)]
    main = (front or back)[rng.integers(len(front or back))][order]
    second = [back[rng.integers(len(back))][order]] if front and back else []
    keep_second = rng.random() < 0.5
    if second and rng.random() < 0.6:  # a derivation between the two, as C4-M1 is
        share = rng.uniform(0, 0.6 if keep_second else 1.0)
        main = (1 - share) * main + share * second[0]
    gaze = [eyes[order, : features.EOG_BANDS]] if eyes is not None and rng.random() < 0.6 else []
    groups = [main], second if keep_second else [], gaze
    main_group, second_group, eye_group = ([_other_amplifier(lead, rng) for lead in group] for group in groups)
    return features.network_input(main_group, second_group, eye_group, epochs=min(len(order), LENGTH))


def _other_amplifier(log_power: Floats, rng: Generator) -> Floats:
    """The features of a lead on another head and amplifier, whose contact drifts and now and then is lost."""
    epochs, bands = log_power.shape
    sound = log_power[np.isfinite(log_power[:, 0])]
    centre = sound.sum(axis=0) / max(len(sound), 1)
    contrast = np.diag(np.exp(rng.normal(0, 0.18) + rng.normal(0, 0.1, bands))) + rng.normal(0, 0.06, (bands, bands))
    response = rng.normal(0, 0.2, bands) + rng.normal(0, 0.15) * (np.arange(bands) - 2)
    drift = np.outer(np.arange(epochs) / 1000, rng.normal(0, 0.15) + rng.normal(0, 0.08, bands))
    varied = (log_power - centre) @ contrast + (centre + response) + drift
    varied[-LENGTH:] += rng.normal(0, 0.04, varied[-LENGTH:].shape)
    if rng.random() < 0.1:
        start = rng.integers(epochs)
        varied[start:] += rng.normal(0, 0.2)  # an electrode that is put back has another gain
        varied[start : start + rng.integers(1, 120)] = np.nan
    return features.lead_features(varied, features.new_history(bands))[-LENGTH:]
