"""Training sequences: real nights, varied as other laboratories' electrodes, amplifiers and habits would vary them."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_dsp.spectra import SLEEP_BANDS_HZ
from hypnowatch_models import waveform
from hypnowatch_models.electrodes import is_posterior
from hypnowatch_models.recurrent.features import POWERS, FeatureSet
from hypnowatch_models.staging import NO_STAGE, STAGES
from hypnowatch_models.tables import BANDS, MEASURES, Table

LENGTH = 96
_LONGEST_PAST = 900  # the baselines have forgotten what lies further back
_WAKE = STAGES.index("W")
_NEW_A_BATCH = 12
_KEPT = 2048

_LOG_HZ = np.log(np.mean([*SLEEP_BANDS_HZ, *waveform.MEAN_POWER_BANDS_HZ, *waveform.WAVELET_BANDS_HZ], axis=1))
_BANDS_TO_POWERS = np.array([np.interp(_LOG_HZ, _LOG_HZ[:BANDS], band) for band in np.eye(BANDS)])
"""Spreads a change of the five bands over all the measures of power, by their frequencies."""
_FASTEST = np.flatnonzero(np.log(30) < _LOG_HZ)
_SLOWEST = np.flatnonzero(np.log(1) > _LOG_HZ)


def batches(
    tables: Sequence[Table], features: FeatureSet, size: int, rng: Generator
) -> Iterator[tuple[NDArray[np.float32], Ints]]:
    """Yield batches for ever. Drawing a sequence costs as much as learning from it, so each is used a few times."""
    inputs = np.zeros((LENGTH, _KEPT, features.WIDTH), np.float32)
    stages = np.full((LENGTH, _KEPT), NO_STAGE)
    for drawn in count(_NEW_A_BATCH, _NEW_A_BATCH):
        new = np.arange(drawn - _NEW_A_BATCH, drawn) % _KEPT
        inputs[:, new], stages[:, new] = draw_batch(tables, features, _NEW_A_BATCH, rng)
        chosen = np.concatenate([new, rng.integers(min(drawn, _KEPT), size=size - _NEW_A_BATCH)])
        yield inputs.take(chosen, axis=1), stages[:, chosen]


def draw_batch(tables: Sequence[Table], features: FeatureSet, size: int, rng: Generator) -> tuple[Floats, Ints]:
    """Return inputs of (LENGTH, size, features) and their stages."""
    inputs = np.zeros((LENGTH, size, features.WIDTH))
    stages = np.full((LENGTH, size), NO_STAGE)
    for column in range(size):
        table = tables[int(rng.integers(len(tables)))]
        order = _draw_order(table.stages, rng)[-_LONGEST_PAST:]
        drawn = _draw_inputs(table, order, features, rng)
        inputs[: len(drawn), column] = drawn
        stages[: len(drawn), column] = np.where(drawn[:, features.PRESENT], table.stages[order[-LENGTH:]], NO_STAGE)
    return inputs, stages


def _draw_order(stages: Ints, rng: Generator) -> Ints:
    """Choose the epochs of a recording: a stretch to learn from, and the past that its features look back on.

    Public nights mostly begin 30 minutes before sleep. A network that could rely on that would fail on a real night.
    """
    night = np.arange(len(stages))
    if rng.random() < 0.04:
        # Some recordings hold only two stages, joined end to end. That must not come to mean wake or N3.
        spliced = night[np.isin(stages, [_WAKE, rng.choice([2, 2, 3, 4])])]
        night = spliced if len(spliced) else night
    kind = rng.random()
    if kind < 0.22:  # switched on at any moment
        return night[rng.integers(max(len(night) - LENGTH, 1)) :][:LENGTH]
    onset = int(np.argmax(stages[night] > _WAKE))
    if kind < 0.35:
        night = night[rng.integers(len(night) // 2 + 1) :]
    elif kind < 0.55 and onset:  # hours awake first: walk back and forth through the opening wake
        there_and_back = np.concatenate([night[:onset], night[:onset][::-1]])
        night = np.concatenate([np.resize(there_and_back, rng.integers(360))[::-1], night])
    else:
        night = night[rng.integers(onset + 1) :]
    return night[: max(LENGTH, rng.integers(LENGTH // 2, len(night) + LENGTH // 2))]


def _draw_inputs(table: Table, order: Ints, features: FeatureSet, rng: Generator) -> Floats:
    """The network's input for the last ``LENGTH`` epochs of ``order``, from a montage drawn at random."""
    main, second = _draw_montage(table, order, rng)
    main = _on_other_amplifier(main, rng)
    if rng.random() < 0.3:  # blinks and movement during hook-up
        opening_wake = int(np.argmax(table.stages[order] != _WAKE))
        _add_slow_artefact(main, slice(min(opening_wake, rng.integers(2, 50))), rng.uniform(2, 7), rng)
    if rng.random() < 0.08:  # sweat that is too mild for the lead to count as poor
        start = max(len(order) - int(rng.integers(LENGTH)), 0)
        _add_slow_artefact(main, slice(start, start + rng.integers(5, 60)), rng.uniform(-1, 1), rng)
    front = [features.eeg_features(main, features.new_eeg_baseline(), LENGTH)]
    back = []
    eyes = []
    if second is not None:
        back.append(features.eeg_features(_on_other_amplifier(second, rng), features.new_eeg_baseline(), LENGTH))
    if table.eyes is not None and rng.random() < 0.6:
        eog = _on_other_amplifier(table.eyes[order], rng)
        eyes.append(features.eye_features(eog, features.new_eye_baseline(), LENGTH))
    return features.network_input(front, back, eyes, min(len(order), LENGTH))


def _draw_montage(table: Table, order: Ints, rng: Generator) -> tuple[Floats, Floats | None]:
    """The measures of a main lead, and perhaps those of a posterior one."""
    leads = {label: lead for label, lead in table.eeg.items() if np.isfinite(lead[:, 0]).any()} or table.eeg
    back = [lead for label, lead in leads.items() if is_posterior(label)]
    front = [lead for label, lead in leads.items() if not is_posterior(label)]
    if not front or (back and rng.random() < 0.1):
        return back[rng.integers(len(back))][order], None
    main = front[rng.integers(len(front))][order]
    if not back:
        return main, None
    if rng.random() < 0.22:  # as in a table of band powers alone
        main[:, BANDS:] = np.nan
    second = back[rng.integers(len(back))][order]
    keep_second = rng.random() < 0.5
    if rng.random() < 0.5:  # a derivation between the two, as C4-M1 is
        towards_back = np.nan_to_num(second[:, :BANDS] - main[:, :BANDS])
        towards_back -= towards_back.mean()  # their gains are unknown
        main[:, :POWERS] += rng.uniform(0, 0.6 if keep_second else 0.9) * towards_back @ _BANDS_TO_POWERS
    return main, second if keep_second else None


def _on_other_amplifier(measures: Floats, rng: Generator) -> Floats:
    """A lead on another head and amplifier, whose contact drifts and now and then is lost."""
    epochs = len(measures)
    swing = measures - _mean_of_present(measures)
    contrast = np.diag(np.expm1(rng.normal(0, 0.15) + rng.normal(0, 0.08, BANDS)))
    contrast += rng.normal(0, 0.05, (BANDS, BANDS))
    response = rng.normal(0, 0.2, BANDS) + rng.normal(0.04, 0.18) * (np.arange(BANDS) - 2)
    drift = np.outer(np.arange(epochs) / 1000, rng.normal(0, 0.15) + rng.normal(0, 0.08, BANDS))
    change = swing[:, :BANDS] @ contrast + response + drift + _draw_log_gain(epochs, rng)[:, None]
    varied = measures.copy()
    if measures.shape[1] == MEASURES:
        varied[:, :POWERS] += change @ _BANDS_TO_POWERS
        varied[:, BANDS:POWERS] += rng.normal(0, 0.06, POWERS - BANDS)
        varied[:, POWERS:] += rng.normal(0, 0.05, MEASURES - POWERS)
        # A filter leaves less of the swing at either end of the spectrum.
        for edge in (_FASTEST, _SLOWEST):
            varied[:, edge] -= rng.uniform(0, 0.7) ** 2 * swing[:, edge]
    else:
        varied += change
    varied[-LENGTH:] += rng.normal(0, 0.03, varied[-LENGTH:].shape)
    if rng.random() < 0.08:
        start = rng.integers(epochs)
        varied[start : start + rng.integers(1, 120)] = np.nan
    return varied


def _draw_log_gain(epochs: int, rng: Generator) -> Floats:
    """In log power. Most amplifiers are calibrated, but some are not, and a child's EEG is several times as large."""
    calibrated = rng.random() < 0.8
    log_gain = np.full(epochs, rng.normal(0, 0.4) if calibrated else rng.uniform(-3.0, 3.6))
    if rng.random() < 0.15:  # an electrode is put back, or someone changes the gain
        log_gain[rng.integers(epochs) :] += rng.normal(0, 1.2)
    if rng.random() < 0.04:  # and changes it back
        start = rng.integers(epochs)
        log_gain[start : start + rng.integers(2, 60)] += rng.normal(0, 2.5)
    return log_gain


def _add_slow_artefact(measures: Floats, epochs: slice, log_size: float, rng: Generator) -> None:
    """Add power that comes in bursts and falls steeply with frequency. Its size is relative to the lead's mean."""
    spoilt = measures[epochs]
    bursts = rng.normal(0, rng.uniform(0.1, 1), (len(spoilt), 1))
    fall = rng.uniform(1, 3.5) * (_LOG_HZ - _LOG_HZ.min())
    artefact = _mean_of_present(measures)[:POWERS] + log_size + bursts - fall
    rise = np.log1p(np.exp(artefact - spoilt[:, :POWERS]))
    spoilt[:, :POWERS] += rise
    # Bursts lower the entropy of the wavelet levels that they reach.
    spoilt[:, POWERS:] -= rng.uniform(0, 0.5) * np.tanh(rise[:, -len(waveform.WAVELET_BANDS_HZ) :])


def _mean_of_present(measures: Floats) -> Floats:
    present = measures[np.isfinite(measures[:, 0])]
    mean: Floats = present.sum(axis=0) / max(len(present), 1)
    return mean
