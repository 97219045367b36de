"""Two dense layers, a GRU and a dense head. One definition serves numpy (live) and jax (training).

Weights may have a leading axis of members: the values then have it too, and an ensemble runs in one pass.
"""

from collections.abc import Mapping
from typing import Any

from hypnowatch_models.recurrent.features import WIDTH
from hypnowatch_models.staging import STAGES

Array = Any  # of numpy or of jax
Weights = Mapping[str, Array]


def shapes(units: int) -> dict[str, tuple[int, int]]:
    """The shape of each weight of a network with this many units a layer."""
    layers = {
        "first": (WIDTH, units),
        "second": (units, units),
        "drive": (units, 3 * units),
        "recur": (units, 3 * units),
        "head": (2 * units, units),
        "out": (units, len(STAGES)),
    }
    return {**layers, **{f"{name}_bias": (1, shape[1]) for name, shape in layers.items()}}


def encode(weights: Weights, inputs: Array, dropout: Array = (1, 1)) -> tuple[Array, Array]:
    """Return an epoch's code, and what that code feeds to the gates of the memory."""
    hidden = _relu(_dense(weights, "first", inputs)) * dropout[0]
    code = _relu(_dense(weights, "second", hidden)) * dropout[1]
    return code, _dense(weights, "drive", code)


def remember(weights: Weights, state: Array, drive: Array) -> Array:
    """Advance the memory by one epoch."""
    tanh, units = state.__array_namespace__().tanh, state.shape[-1]
    echo = _dense(weights, "recur", state)
    gates = 0.5 + 0.5 * tanh((drive[..., : 2 * units] + echo[..., : 2 * units]) / 2)
    reset, keep = gates[..., :units], gates[..., units:]
    return keep * state + (1 - keep) * tanh(drive[..., 2 * units :] + reset * echo[..., 2 * units :])


def summarise(weights: Weights, code: Array, state: Array) -> Array:
    return _relu(_dense(weights, "head", state.__array_namespace__().concat([code, state], axis=-1)))


def logits(weights: Weights, summary: Array) -> Array:
    return _dense(weights, "out", summary)


def _dense(weights: Weights, layer: str, values: Array) -> Array:
    return values @ weights[layer] + weights[f"{layer}_bias"]


def _relu(values: Array) -> Array:
    return values * (values > 0)
