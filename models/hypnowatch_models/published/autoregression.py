"""The decision rule of Bezruk and others: one autoregressive model a stage, and no stage if none of them fits.

A segment is (samples, channels). With one channel this is the paper's rule; with more it is their proposed vector AR.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.errors import ModelError
from hypnowatch_models.metrics import best_temperature
from hypnowatch_models.probability import softmax

ORDER = 10
PASSING_SHARE = 0.99
"""Of a stage's own training segments, this many make it a candidate."""


def yule_walker(segments: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
    """Fit one model to many segments. Return its mean, its (channels, ORDER * channels) and its innovation covariance.

    The biased autocovariance is used, since that always gives a stable model.
    """
    samples = sum(len(segment) for segment in segments)
    mean = np.sum([segment.sum(axis=0, dtype=np.float64) for segment in segments], axis=0) / samples
    lagged = np.zeros((ORDER + 1, len(mean), len(mean)))
    for segment in segments:
        centred = segment - mean
        lagged += [centred[lag:].T @ centred[: len(centred) - lag] / samples for lag in range(ORDER + 1)]
    lagged[0] += 1e-6 * np.diag(np.diag(lagged[0]))  # two leads may be copies of each other
    toeplitz = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in range(ORDER)] for i in range(ORDER)])
    ahead = np.hstack(list(lagged[1:]))
    coefficients = np.linalg.solve(toeplitz, ahead.T).T
    return mean, coefficients, lagged[0] - coefficients @ ahead.T


@dataclass(frozen=True, kw_only=True)
class Bank:
    """The models of all stages for one set of channels. The first axis of each array is the stage."""

    mean: Floats
    coefficients: Floats
    whitening: Floats
    """The inverse Cholesky factor of the innovation covariance: 1 / s for one channel."""
    bounds: Floats
    """The least and the greatest :meth:`misfit` of a candidate. A flat line fits too well to be one."""
    log_prior: Floats
    temperature: Floats
    """Samples are not independent evidence. Dividing the cost by this moves no decision, and tempers its certainty."""

    @classmethod
    def fit(cls, segments: Sequence[Floats], targets: Ints) -> "Bank":
        """``targets`` count the stages from 0, and each stage must have segments."""
        counts = np.bincount(targets)
        models = [yule_walker(list(compress(segments, targets == k))) for k in range(len(counts))]
        mean, coefficients, covariance = (np.array(part) for part in zip(*models, strict=True))
        bank = cls(
            mean=mean,
            coefficients=coefficients,
            whitening=np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.float64),
            bounds=np.empty((len(counts), 2)),
            log_prior=np.log(counts / counts.sum()),
            temperature=np.ones(1),
        )
        misfits = np.array([bank.misfit(segment) for segment in segments])
        tail = (1 - PASSING_SHARE) / 2
        bounds = np.array([np.quantile(misfits[targets == k, k], [tail, 1 - tail]) for k in range(len(counts))])
        costs = np.array([bank.cost(misfit, len(segment)) for misfit, segment in zip(misfits, segments, strict=True)])
        return replace(bank, bounds=bounds, temperature=np.array([best_temperature(-costs, targets)]))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats], *, stages: int, channels: int) -> "Bank":
        shapes = {
            "mean": (stages, channels),
            "coefficients": (stages, channels, ORDER * channels),
            "whitening": (stages, channels, channels),
            "bounds": (stages, 2),
            "log_prior": (stages,),
            "temperature": (1,),
        }
        if {name: array.shape for name, array in arrays.items()} != shapes:
            raise ModelError("its arrays do not fit an autoregressive stager")
        if min(arrays["temperature"].min(), arrays["whitening"].diagonal(axis1=1, axis2=2).min()) <= 0:
            raise ModelError("its variances are not all positive")
        return cls(**arrays)

    def arrays(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def misfit(self, segment: Floats) -> Floats:
        """The paper's K of each stage, over the number of samples predicted: half the squared, whitened innovation."""
        taps, offsets = self._filters
        recent = sliding_window_view(segment, ORDER + 1, axis=0)[:, :, ::-1].transpose(0, 2, 1)
        innovations = taps @ recent.reshape(len(recent), -1).T.astype(np.float64) - offsets
        misfit: Floats = (innovations**2).sum(axis=(1, 2)) / (2 * len(recent))
        return misfit

    def cost(self, misfit: Floats, samples: int) -> Floats:
        """K + (L - 10) ln s - ln prior: the negative log posterior, but for a constant."""
        log_sd = -np.log(self.whitening.diagonal(axis1=1, axis2=2)).sum(axis=1)
        cost: Floats = (samples - ORDER) * (misfit + log_sd) - self.log_prior
        return cost

    def probabilities(self, segment: Floats) -> Floats | None:
        """Shared among the candidate stages. With no candidate there are none."""
        misfit = self.misfit(segment)
        candidates = (self.bounds[:, 0] <= misfit) & (misfit <= self.bounds[:, 1])
        if not candidates.any():
            return None
        probabilities: Floats = softmax(
            np.where(candidates, -self.cost(misfit, len(segment)), -np.inf) / self.temperature
        )
        return probabilities

    @cached_property
    def _filters(self) -> tuple[Floats, Floats]:
        """What turns the latest ORDER + 1 samples, the newest first, into whitened innovations."""
        stages, channels = self.mean.shape
        now = np.broadcast_to(np.eye(channels), (stages, channels, channels))
        taps = self.whitening @ np.concatenate([now, -self.coefficients], axis=2)
        return taps, taps @ np.tile(self.mean, ORDER + 1)[:, :, None]
