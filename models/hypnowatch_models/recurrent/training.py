"""Fitting the network with jax, which the ``train`` extra installs."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.recurrent import features, network, sequences
from hypnowatch_models.recurrent.network import Array, Weights
from hypnowatch_models.staging import NO_STAGE
from hypnowatch_models.tables import Table

UNITS = 64
STEPS = 3000
_BATCH = 32


def fit(
    tables: Sequence[Table], *, seed: int = 0, steps: int = STEPS, on_step: Callable[[], None] = lambda: None
) -> dict[str, Floats]:
    """Return the weights of a network fitted to scored nights. The same seed gives the same weights."""
    rng = np.random.default_rng(seed)
    weights = {name: jnp.asarray(_initial(shape, rng)) for name, shape in network.shapes(UNITS).items()}
    rate = optax.warmup_cosine_decay_schedule(0.0, 3e-3, steps // 20, steps, 1e-5)
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(rate, weight_decay=0.1))

    @jax.jit
    def step(weights: Weights, state: Any, inputs: Array, stages: Array) -> tuple[Any, Any]:
        updates, state = optimiser.update(jax.grad(_loss)(weights, inputs, stages), state, weights)
        return optax.apply_updates(weights, updates), state

    state = optimiser.init(weights)
    for _ in range(steps):
        inputs, stages = sequences.draw_batch(tables, _BATCH, rng)
        weights, state = step(weights, state, inputs.astype(np.float32), stages.astype(np.int32))
        on_step()
    return {name: np.asarray(array, dtype=np.float64) for name, array in weights.items()}


def _initial(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    return rng.normal(0, shape[0] ** -0.5, shape) if len(shape) == 2 else np.zeros(shape)


def _loss(weights: Weights, inputs: Array, stages: Array) -> Array:
    def advance(state: Array, epoch: tuple[Array, Array]) -> tuple[Array, Array]:
        drive, usable = epoch
        # As live, an epoch without EEG leaves the memory as it was.
        state = jnp.where(usable[:, None], network.remember(weights, state, drive), state)
        return state, state

    code, drive = network.encode(weights, inputs)
    _, states = jax.lax.scan(advance, jnp.zeros(code.shape[1:]), (drive, features.has_eeg(inputs)))
    log_probabilities = network.log_probabilities(weights, code, states)
    right = jnp.take_along_axis(log_probabilities, jnp.maximum(stages, 0)[..., None], axis=-1)[..., 0]
    scored = stages != NO_STAGE
    return -(right * scored).sum() / jnp.maximum(scored.sum(), 1)
