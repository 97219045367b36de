"""A network with one sigmoid layer, and the two ways in which the papers train it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.errors import ModelError
from hypnowatch_models.metrics import best_temperature
from hypnowatch_models.probability import log_softmax, softmax

HIDDEN_SIZES = range(5, 51, 5)
RATE = 2.0
MOMENTUM = 0.8
DESCENT_STEPS = 300
MARQUARDT_STEPS = 60
PATIENCE = 6
_CHECKED_SHARE = 0.15
_FARTHEST_SD = 6.0


@dataclass(frozen=True, kw_only=True)
class Perceptron:
    """The last row of each layer is its bias."""

    centre: Floats
    spread: Floats
    hidden: Floats
    out: Floats

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats], *, inputs: int, classes: int) -> "Perceptron":
        units = arrays.get("hidden", np.empty(0)).size // (inputs + 1)
        shapes = {"centre": (inputs,), "spread": (inputs,), "hidden": (inputs + 1, units), "out": (units + 1, classes)}
        if {name: array.shape for name, array in arrays.items()} != shapes or arrays["spread"].min() <= 0:
            raise ModelError("its weights do not fit its network")
        return cls(**arrays)

    @classmethod
    def untrained(cls, features: Floats, units: int, classes: int, rng: Generator) -> "Perceptron":
        inputs = features.shape[1]
        return cls(
            centre=features.mean(axis=0),
            spread=np.maximum(features.std(axis=0), 1e-6),
            hidden=rng.normal(0, inputs**-0.5, (inputs + 1, units)),
            out=rng.normal(0, 0.1, (units + 1, classes)),
        )

    def arrays(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def layers(self, features: Floats) -> tuple[Floats, Floats, Floats]:
        """The z-scored inputs and the hidden values, each with a last column of ones, and the linear outputs."""
        inputs = _with_ones(np.clip((features - self.centre) / self.spread, -_FARTHEST_SD, _FARTHEST_SD))
        hidden = _with_ones(expit(inputs @ self.hidden))
        return inputs, hidden, hidden @ self.out

    def probabilities(self, features: Floats) -> Floats:
        probabilities: Floats = softmax(self.layers(features)[2])
        return probabilities


def fit_by_descent(
    features: Floats, targets: Ints, classes: int, rng: Generator, tick: Callable[[float], None]
) -> Perceptron:
    """Gradient descent with momentum, for each hidden size.

    The paper picks the size by the test error. Here a part of the training epochs does that.
    """
    learnt, checked = _split(len(targets), rng)
    wanted = np.eye(classes)[targets[learnt]]
    networks = []
    for units in HIDDEN_SIZES:
        net = Perceptron.untrained(features, units, classes, rng)
        hidden_step = np.zeros_like(net.hidden)
        out_step = np.zeros_like(net.out)
        for _ in range(DESCENT_STEPS):
            inputs, hidden, outputs = net.layers(features[learnt])
            error = (softmax(outputs) - wanted) / len(wanted)
            hidden_error = (error @ net.out.T * hidden * (1 - hidden))[:, :-1]
            hidden_step = MOMENTUM * hidden_step - RATE * (1 - MOMENTUM) * inputs.T @ hidden_error
            out_step = MOMENTUM * out_step - RATE * (1 - MOMENTUM) * hidden.T @ error
            net = replace(net, hidden=net.hidden + hidden_step, out=net.out + out_step)
        networks.append(net)
        tick(len(networks) / len(HIDDEN_SIZES))

    def likelihood(net: Perceptron) -> float:
        return float(log_softmax(net.layers(features[checked])[2])[range(len(checked)), targets[checked]].sum())

    return max(networks, key=likelihood)


def fit_by_marquardt(
    features: Floats, targets: Ints, classes: int, rng: Generator, tick: Callable[[float], None], *, units: int = 12
) -> Perceptron:
    """Levenberg-Marquardt on the squared error, stopped when a part of the training epochs no longer gains."""
    learnt, checked = _split(len(targets), rng)
    wanted = np.eye(classes)[targets]

    def error(net: Perceptron, rows: Ints) -> float:
        return float(((net.layers(features[rows])[2] - wanted[rows]) ** 2).sum())

    net = best = Perceptron.untrained(features, units, classes, rng)
    damping = 1.0
    steps_without_gain = 0
    for step in range(MARQUARDT_STEPS):
        curvature, gradient = normal_equations(net, features[learnt], wanted[learnt])
        before = error(net, learnt)
        while damping < 1e10:
            damped = curvature + damping * np.eye(len(gradient))
            trial = moved(net, np.linalg.solve(damped, -gradient).astype(np.float64))
            if error(trial, learnt) < before:
                net = trial
                damping = max(damping / 10, 1e-6)
                break
            damping *= 10
        steps_without_gain += 1
        if error(net, checked) < error(best, checked):
            best = net
            steps_without_gain = 0
        if steps_without_gain == PATIENCE:
            break
        tick((step + 1) / MARQUARDT_STEPS)
    tick(1.0)
    # Linear outputs are no probabilities. Scaling them moves no decision, and makes their softmax one.
    return replace(best, out=best.out / best_temperature(best.layers(features[checked])[2], targets[checked]))


def normal_equations(net: Perceptron, features: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """J'J and J'e, for the Jacobian J of the outputs by the hidden weights and then the output weights."""
    inputs, hidden, outputs = net.layers(features)
    slopes = (hidden * (1 - hidden))[:, :-1]
    size = net.hidden.size + net.out.size
    curvature = np.zeros((size, size))
    gradient = np.zeros(size)
    for output, selector in enumerate(np.eye(net.out.shape[1])):
        by_hidden = inputs[:, :, None] * (slopes * net.out[:-1, output])[:, None, :]
        by_out = hidden[:, :, None] * selector
        jacobian = np.hstack([by_hidden.reshape(len(inputs), -1), by_out.reshape(len(inputs), -1)])
        curvature += jacobian.T @ jacobian
        gradient += jacobian.T @ (outputs - wanted)[:, output]
    return curvature, gradient


def moved(net: Perceptron, step: Floats) -> Perceptron:
    hidden, out = np.split(step, [net.hidden.size])
    return replace(net, hidden=net.hidden + hidden.reshape(net.hidden.shape), out=net.out + out.reshape(net.out.shape))


def _split(count: int, rng: Generator) -> tuple[Ints, Ints]:
    order = rng.permutation(count)
    checked = max(round(_CHECKED_SHARE * count), 1)
    return order[checked:], order[:checked]


def _with_ones(values: Floats) -> Floats:
    return np.column_stack([values, np.ones(len(values))])
