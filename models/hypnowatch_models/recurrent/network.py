"""Two dense layers, a GRU and a dense head. One definition serves numpy (live) and jax (training)."""

from collections.abc import Mapping
from typing import Any

from hypnowatch_models.recurrent.features import WIDTH
from hypnowatch_models.staging import STAGES

Array = Any  # of numpy or of jax
Weights = Mapping[str, Array]


def shapes(units: int) -> dict[str, tuple[int, ...]]:
    """The shape of each weight of a network with this many units a layer."""
    layers = {
        "first": (WIDTH, units),
        "second": (units, units),
        "drive": (units, 3 * units),
        "recur": (units, 3 * units),
        "head": (2 * units, units),
        "out": (units, len(STAGES)),
    }
    return {**layers, **{f"{name}_bias": shape[1:] for name, shape in layers.items()}}


def encode(weights: Weights, inputs: Array) -> tuple[Array, Array]:
    """Return an epoch's code, and what that code feeds to the gates of the memory."""
    code = _relu(_dense(weights, "second", _relu(_dense(weights, "first", inputs))))
    return code, _dense(weights, "drive", code)


def remember(weights: Weights, state: Array, drive: Array) -> Array:
    """Advance the memory by one epoch."""
    tanh, units = state.__array_namespace__().tanh, state.shape[-1]
    echo = _dense(weights, "recur", state)
    gates = 0.5 + 0.5 * tanh((drive[..., : 2 * units] + echo[..., : 2 * units]) / 2)
    reset, keep = gates[..., :units], gates[..., units:]
    return keep * state + (1 - keep) * tanh(drive[..., 2 * units :] + reset * echo[..., 2 * units :])


def log_probabilities(weights: Weights, code: Array, state: Array) -> Array:
    xp = state.__array_namespace__()
    logits = _dense(weights, "out", _relu(_dense(weights, "head", xp.concat([code, state], axis=-1))))
    logits = logits - logits.max(axis=-1, keepdims=True)
    return logits - xp.log(xp.exp(logits).sum(axis=-1, keepdims=True))


def _dense(weights: Weights, layer: str, values: Array) -> Array:
    return values @ weights[layer] + weights[f"{layer}_bias"]


def _relu(values: Array) -> Array:
    return values * (values > 0)
