"""Two dense layers, a GRU and a dense head. One definition serves numpy (live) and jax (training).

For hindsight, a second GRU runs from the end of the night backwards, and a second head reads both.
Weights may have a leading axis of members: the values then have it too, and an ensemble runs in one pass.
"""

from collections.abc import Mapping
from typing import Any

from hypnowatch_models.staging import STAGES

Array = Any  # of numpy or of jax
Weights = Mapping[str, Array]
LIVE = ""
HINDSIGHT = "hindsight_"
"""What the names of each part's layers begin with."""


def shapes(width: int, units: int, *, hindsight: bool) -> dict[str, tuple[int, int]]:
    """The shape of each weight of a network with this many inputs, and this many units a layer."""
    layers = {"first": (width, units), "second": (units, units)}
    head_inputs = {LIVE: 2 * units, HINDSIGHT: 3 * units} if hindsight else {LIVE: 2 * units}
    for part, inputs in head_inputs.items():
        layers[f"{part}drive"] = (units, 3 * units)
        layers[f"{part}recur"] = (units, 3 * units)
        layers[f"{part}head"] = (inputs, units)
        layers[f"{part}out"] = (units, len(STAGES))
    return {**layers, **{f"{name}_bias": (1, shape[1]) for name, shape in layers.items()}}


def has_hindsight(weights: Weights) -> bool:
    return f"{HINDSIGHT}out" in weights


def encode(weights: Weights, inputs: Array, dropout: Array = (1, 1)) -> Array:
    """The code of each epoch, which depends on no other epoch."""
    hidden = _relu(_dense(weights, "first", inputs)) * dropout[0]
    return _relu(_dense(weights, "second", hidden)) * dropout[1]


def gate_inputs(weights: Weights, part: str, code: Array) -> Array:
    return _dense(weights, f"{part}drive", code)


def advance_gru(weights: Weights, part: str, state: Array, from_input: Array) -> Array:
    """The state after one more epoch, given that epoch's :func:`gate_inputs`."""
    tanh = state.__array_namespace__().tanh
    units = state.shape[-1]
    from_state = _dense(weights, f"{part}recur", state)
    gates = 0.5 + 0.5 * tanh((from_input[..., : 2 * units] + from_state[..., : 2 * units]) / 2)
    reset = gates[..., :units]
    keep = gates[..., units:]
    candidate = tanh(from_input[..., 2 * units :] + reset * from_state[..., 2 * units :])
    return keep * state + (1 - keep) * candidate


def summarise(weights: Weights, part: str, code: Array, *states: Array) -> Array:
    return _relu(_dense(weights, f"{part}head", code.__array_namespace__().concat([code, *states], axis=-1)))


def logits(weights: Weights, part: str, summary: Array) -> Array:
    return _dense(weights, f"{part}out", summary)


def _dense(weights: Weights, layer: str, values: Array) -> Array:
    return values @ weights[layer] + weights[f"{layer}_bias"]


def _relu(values: Array) -> Array:
    return values * (values > 0)
