"""Fitting the network with jax, which the ``train`` extra installs."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.fitting import Tick
from hypnowatch_models.modelfile import ModelFile
from hypnowatch_models.recurrent import features, network, sequences
from hypnowatch_models.recurrent.features import FeatureSet
from hypnowatch_models.recurrent.measuring import EpochMeasures, tabulate
from hypnowatch_models.recurrent.network import HINDSIGHT, LIVE, Array, Weights
from hypnowatch_models.recurrent.stager import RecurrentModel
from hypnowatch_models.staging import NO_STAGE, STAGES, Epoch
from hypnowatch_models.tables import Table

UNITS = 64
MIN_STEPS = 300
MAX_STEPS = 4400
EPOCHS_A_STEP = 35
FINE_TUNING_STEPS = 100
_BATCH = 32
_DROPOUT = 0.1
_NEIGHBOURS = "neighbours"
"""A head for training only. Naming the stages before and after each epoch keeps the network from learning by heart."""
_NEIGHBOURS_WEIGHT = 0.3
_HINDSIGHT_WEIGHT = 0.5


@dataclass(frozen=True, kw_only=True)
class RecurrentTrainer:
    steps: int | None = None
    """By default, as many as the amount of data calls for."""
    start: RecurrentModel | None = None
    """A model to fine-tune, in place of random weights."""

    def prepare(self, person: str, epochs: Iterable[Epoch], stages: Ints) -> Table:
        return tabulate(person, map(EpochMeasures.of, epochs), stages)

    def fit(self, nights: Sequence[Table], rng: Generator, tick: Tick) -> ModelFile:
        feature_set: FeatureSet = features
        if self.start:
            feature_set = self.start.features
            steps = self.steps or FINE_TUNING_STEPS
            starts = [{k: array[n] for k, array in self.start.weights.items()} for n in range(self.start.members)]
        else:
            scored = sum(int((night.stages != NO_STAGE).sum()) for night in nights)
            steps = self.steps or min(max(scored // EPOCHS_A_STEP, MIN_STEPS), MAX_STEPS)
            starts = [_random_weights(rng)]
        begin, step = _optimiser(steps, fine_tuning=self.start is not None)
        members = []
        for done, weights in enumerate(starts):
            state = begin(weights)
            units = len(weights["second"])
            for number, (inputs, stages) in enumerate(
                islice(sequences.batches(nights, feature_set, _BATCH, rng), steps)
            ):
                # One mask for a whole sequence, so that what the memory holds is not torn up at every epoch.
                dropout = (rng.random((3, _BATCH, units)) >= _DROPOUT) / np.float32(1 - _DROPOUT)
                weights, state = step(weights, state, inputs, inputs[..., feature_set.PRESENT], stages, dropout)
                tick((done + (number + 1) / steps) / len(starts))
            members.append(weights)
        names = [name for name in members[0] if name != _NEIGHBOURS]
        arrays = {name: np.array([np.atleast_2d(member[name]) for member in members], float) for name in names}
        about = {"features": feature_set.DESCRIPTION, "steps": steps}
        return ModelFile(kind=feature_set.KIND, arrays=arrays, about=about)


def _random_weights(rng: Generator) -> dict[str, Floats]:
    """Biases are flat, which is how Muon knows to leave them to Adam."""
    shapes = {**network.shapes(features.WIDTH, UNITS, hindsight=True), _NEIGHBOURS: (UNITS, 2 * len(STAGES))}
    return {
        name: np.zeros(outputs) if name.endswith("_bias") else rng.normal(0, inputs**-0.5, (inputs, outputs))
        for name, (inputs, outputs) in shapes.items()
    }


@cache
def _optimiser(steps: int, *, fine_tuning: bool) -> tuple[Callable[..., Any], Callable[..., tuple[Any, Any]]]:
    """How to begin, and how to take a step. Compiling the step takes seconds, so the folds share it."""
    if fine_tuning:
        rule = optax.adam(optax.warmup_cosine_decay_schedule(0.0, 5e-4, steps // 10, steps))
    else:
        rate = optax.warmup_cosine_decay_schedule(0.0, 6e-3, steps // 20, steps, 1e-5)
        rule = optax.contrib.muon(rate, weight_decay=0.2, consistent_rms=0.2)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), rule)

    def step(weights: Weights, state: Any, *batch: Array) -> tuple[Any, Any]:
        updates, state = optimiser.update(jax.grad(_loss)(weights, *batch), state, weights)
        return optax.apply_updates(weights, updates), state

    return optimiser.init, jax.jit(step)


def _loss(weights: Weights, inputs: Array, usable: Array, stages: Array, dropout: Array) -> Array:
    code = network.encode(weights, inputs, dropout)
    past = _gru_states(weights, LIVE, code, usable) * dropout[2]
    summary = network.summarise(weights, LIVE, code, past)
    loss = _cross_entropy(network.logits(weights, LIVE, summary), stages)
    if _NEIGHBOURS in weights:
        before, after = jnp.split(summary @ weights[_NEIGHBOURS], 2, axis=-1)
        loss += _NEIGHBOURS_WEIGHT * (_cross_entropy(before[1:], stages[:-1]) + _cross_entropy(after[:-1], stages[1:]))
    if network.has_hindsight(weights):
        future = _gru_states(weights, HINDSIGHT, code, usable) * dropout[2]
        summary = network.summarise(weights, HINDSIGHT, code, past, future)
        loss += _HINDSIGHT_WEIGHT * _cross_entropy(network.logits(weights, HINDSIGHT, summary), stages)
    return loss


def _gru_states(weights: Weights, part: str, code: Array, usable: Array) -> Array:
    def advance(state: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        from_input, has_eeg = epoch
        # As live, an epoch without EEG leaves the state as it was.
        state = jnp.where(has_eeg[:, None], network.advance_gru(weights, part, state, from_input), state)
        return state, state

    epochs = network.gate_inputs(weights, part, code), usable
    return jax.lax.scan(advance, jnp.zeros(code.shape[1:]), epochs, reverse=part == HINDSIGHT)[1]


def _cross_entropy(logits: Array, stages: Array) -> Array:
    wanted = jax.nn.one_hot(stages, len(STAGES))  # all zeros for an unscored epoch
    return -(wanted * jax.nn.log_softmax(logits)).sum() / jnp.maximum(wanted.sum(), 1)
