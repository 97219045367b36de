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
from hypnowatch_models.recurrent.network import Array, Weights
from hypnowatch_models.recurrent.powers import Powers, tabulate
from hypnowatch_models.recurrent.stager import KIND, RecurrentModel
from hypnowatch_models.staging import NO_STAGE, STAGES, Epoch
from hypnowatch_models.tables import Table

UNITS = 64
MIN_STEPS, MAX_STEPS, EPOCHS_A_STEP = 300, 2000, 50
FINE_TUNING_STEPS = 100
_BATCH = 32
_DROPOUT = 0.15
_NEIGHBOURS = "neighbours"
"""A head for training only. Naming the stages before and after each epoch keeps the network from learning by heart."""
_NEIGHBOURS_WEIGHT = 0.3


@dataclass(frozen=True, kw_only=True)
class RecurrentTrainer:
    steps: int | None = None
    """By default, as many as the amount of data calls for."""
    start: RecurrentModel | None = None
    """A model to fine-tune, in place of random weights."""

    def prepare(self, person: str, epochs: Iterable[Epoch], stages: Ints) -> Table:
        return tabulate(person, map(Powers.of, epochs), stages)

    def fit(self, nights: Sequence[Table], rng: Generator, tick: Tick) -> ModelFile:
        if self.start:
            steps = self.steps or FINE_TUNING_STEPS
            starts = [{k: array[n] for k, array in self.start.weights.items()} for n in range(self.start.members)]
        else:
            scored = sum(int((night.stages != NO_STAGE).sum()) for night in nights)
            steps = self.steps or min(max(scored // EPOCHS_A_STEP, MIN_STEPS), MAX_STEPS)
            shapes = {**network.shapes(UNITS), _NEIGHBOURS: (UNITS, 2 * len(STAGES))}
            starts = [{name: _initial(name, shape, rng) for name, shape in shapes.items()}]
        begin, step = _optimiser(steps, fine_tuning=self.start is not None)
        members = []
        for done, weights in enumerate(starts):
            state, units = begin(weights), len(weights["second"])
            for number, (inputs, stages) in enumerate(islice(sequences.batches(nights, _BATCH, rng), steps)):
                # One mask for a whole sequence, so that what the memory holds is not torn up at every epoch.
                dropout = (rng.random((3, _BATCH, units)) >= _DROPOUT) / np.float32(1 - _DROPOUT)
                weights, state = step(weights, state, inputs, stages, dropout)
                tick((done + (number + 1) / steps) / len(starts))
            members.append(weights)
        arrays = {name: np.array([np.atleast_2d(m[name]) for m in members], float) for name in network.shapes(UNITS)}
        return ModelFile(kind=KIND, arrays=arrays, about={"features": features.DESCRIPTION, "steps": steps})


def _initial(name: str, shape: tuple[int, int], rng: Generator) -> Floats:
    """Biases are flat, which is how Muon knows to leave them to Adam."""
    return np.zeros(shape[1]) if name.endswith("_bias") else rng.normal(0, shape[0] ** -0.5, shape)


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


def _loss(weights: Weights, inputs: Array, stages: Array, dropout: Array) -> Array:
    def advance(state: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        drive, usable = epoch
        # As live, an epoch without EEG leaves the memory as it was.
        state = jnp.where(usable[:, None], network.remember(weights, state, drive), state)
        return state, state

    code, drive = network.encode(weights, inputs, dropout)
    _, states = jax.lax.scan(advance, jnp.zeros(code.shape[1:]), (drive, features.has_eeg(inputs)))
    summary = network.summarise(weights, code, states * dropout[2])
    loss = _cross_entropy(network.logits(weights, summary), stages)
    if _NEIGHBOURS in weights:
        before, after = jnp.split(summary @ weights[_NEIGHBOURS], 2, axis=-1)
        loss += _NEIGHBOURS_WEIGHT * (_cross_entropy(before[1:], stages[:-1]) + _cross_entropy(after[:-1], stages[1:]))
    return loss


def _cross_entropy(logits: Array, stages: Array) -> Array:
    wanted = jax.nn.one_hot(stages, len(STAGES))  # all zeros for an unscored epoch
    return -(wanted * jax.nn.log_softmax(logits)).sum() / jnp.maximum(wanted.sum(), 1)
