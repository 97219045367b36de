"""The decision rule of Bezruk and others: autoregressive models of each stage, and no stage if none of them fits.

A segment is (samples, channels). With one channel this is the paper's rule; with more it is their proposed vector AR.

The refined rule makes half as many errors. It differs from the paper's in three ways:

- A stage has several models. Wake with alpha is unlike wake with muscle, and one model of both fits neither.
- Segments are tapered, and given a floor of white noise. Otherwise the fit is spent on the band above the low-pass
  filter, which holds only leakage from the segment's ends.
- The size of the innovations is estimated for each segment. Otherwise that one number outweighs the spectrum's shape.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import compress

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.errors import ModelError
from hypnowatch_models.metrics import best_temperature
from hypnowatch_models.probability import softmax

ORDER = 10
PASSING_SHARE = 0.99
"""Of a stage's own training segments, this many make it a candidate."""
_VARIANTS = 8
_SEGMENTS_A_VARIANT = 6
_REGROUPINGS = 5
_TAPER_SHARE = 0.01
_NOISE_FLOOR = 0.003  # as a variance, for segments whose own is one
_MARGIN = 2.0
"""The log bounds are widened by this over the root of the number of segments, since a few show too narrow a range."""


def yule_walker(segments: Sequence[Floats], noise_floor: float = 0.0) -> tuple[Floats, Floats, Floats]:
    """Fit one model to many segments. Return its mean, its (channels, ORDER * channels) and its innovation covariance.

    The biased autocovariance is used, since that always gives a stable model.
    """
    samples = sum(len(segment) for segment in segments)
    mean = np.sum([segment.sum(axis=0, dtype=np.float64) for segment in segments], axis=0) / samples
    lagged = np.zeros((ORDER + 1, len(mean), len(mean)))
    for segment in segments:
        centred = segment - mean
        lagged += [centred[lag:].T @ centred[: len(centred) - lag] / samples for lag in range(ORDER + 1)]
    lagged[0] += np.diag(noise_floor + 1e-6 * np.diag(lagged[0]))  # never zero: two leads may be copies of each other
    toeplitz = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in range(ORDER)] for i in range(ORDER)])
    ahead = np.hstack(list(lagged[1:]))
    coefficients = np.linalg.solve(toeplitz, ahead.T).T
    return mean, coefficients, lagged[0] - coefficients @ ahead.T


def moments(segment: Floats, noise_floor: float = 0.0) -> Floats:
    """The mean products of the latest ORDER + 1 samples, newest first, and a one. Any model's fit follows from it."""
    count = len(segment) - ORDER
    recent = np.vstack([*(segment[ORDER - lag :][:count].T for lag in range(ORDER + 1)), np.ones(count)])
    products: Floats = recent @ recent.T / count
    products[:-1, :-1] += noise_floor * np.eye(len(products) - 1)
    return products


@dataclass(frozen=True, kw_only=True)
class Predictors:
    """Some autoregressive models. The first axis of each array is the model."""

    mean: Floats
    coefficients: Floats
    whitening: Floats
    """The inverse Cholesky factor of the innovation covariance: 1 / s for one channel."""

    @classmethod
    def fit(cls, groups: Sequence[Sequence[Floats]], noise_floor: float) -> "Predictors":
        """One model for each group of segments."""
        fitted = [yule_walker(group, noise_floor) for group in groups]
        mean, coefficients, covariance = (np.array(part) for part in zip(*fitted, strict=True))
        whitening = np.linalg.inv(np.linalg.cholesky(covariance)).astype(np.float64)
        return cls(mean=mean, coefficients=coefficients, whitening=whitening)

    def misfit(self, products: Floats) -> Floats:
        """The paper's K of each model over the number of samples predicted, from the :func:`moments` of segments."""
        misfit: Floats = np.tensordot(products, self._quadratic_forms, axes=((-2, -1), (1, 2))) / 2
        return misfit

    def cost(self, misfit: Floats, *, refined: bool) -> Floats:
        """The negative log likelihood of one sample, but for a constant."""
        channels = self.mean.shape[1]
        log_sd = -np.log(self.whitening.diagonal(axis1=1, axis2=2)).sum(axis=1)
        cost: Floats = log_sd + (channels / 2 * np.log(misfit) if refined else misfit)
        return cost

    @cached_property
    def _quadratic_forms(self) -> Floats:
        """What turns :func:`moments` into the mean square of the whitened innovations."""
        models, channels = self.mean.shape
        now = np.broadcast_to(np.eye(channels), (models, channels, channels))
        taps = self.whitening @ np.concatenate([now, -self.coefficients], axis=2)
        offsets = taps @ np.tile(self.mean, ORDER + 1)[:, :, None]
        filters = np.concatenate([taps, -offsets], axis=2)
        forms: Floats = filters.transpose(0, 2, 1) @ filters
        return forms


@dataclass(frozen=True, kw_only=True)
class Bank:
    """The models of all stages for one set of channels."""

    refined: bool
    models: Predictors
    """Stage by stage, with as many variants for each."""
    bounds: Floats
    """(stages, 2): the least and the greatest misfit of a candidate. A flat line fits too well to be one."""
    log_prior: Floats
    temperature: Floats
    """Samples are not independent evidence. Dividing the cost by this moves no decision, and tempers its certainty."""

    @classmethod
    def fit(cls, segments: Sequence[Floats], targets: Ints, *, refined: bool) -> "Bank":
        """``targets`` count the stages from 0, and each stage must have segments."""
        counts = np.bincount(targets)
        by_stage = [list(compress(segments, targets == stage)) for stage in range(len(counts))]
        if refined:
            models = Predictors.fit([group for own in by_stage for group in _variants(own)], _NOISE_FLOOR)
        else:
            models = Predictors.fit(by_stage, 0.0)
        bank = cls(
            refined=refined,
            models=models,
            bounds=np.empty((len(counts), 2)),
            log_prior=np.log(counts / counts.sum()),
            temperature=np.ones(1),
        )
        misfits, costs = np.array([bank.judge(segment) for segment in segments]).transpose(1, 0, 2)
        tail = (1 - PASSING_SHARE) / 2
        bounds = np.array([np.quantile(misfits[targets == k, k], [tail, 1 - tail]) for k in range(len(counts))])
        if refined:
            bounds *= np.exp(np.outer(_MARGIN / np.sqrt(counts), [-1, 1]))
        return replace(bank, bounds=bounds, temperature=np.array([best_temperature(-costs, targets)]))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats], *, stages: int, channels: int, refined: bool) -> "Bank":
        count = stages * _VARIANTS if refined else stages
        shapes = {
            "mean": (count, channels),
            "coefficients": (count, channels, ORDER * channels),
            "whitening": (count, channels, channels),
            "bounds": (stages, 2),
            "log_prior": (stages,),
            "temperature": (1,),
        }
        if {name: array.shape for name, array in arrays.items()} != shapes:
            raise ModelError("its arrays do not fit an autoregressive stager")
        if min(arrays["temperature"].min(), arrays["whitening"].diagonal(axis1=1, axis2=2).min()) <= 0:
            raise ModelError("its variances are not all positive")
        return cls(
            refined=refined,
            models=Predictors(**{field.name: arrays[field.name] for field in fields(Predictors)}),
            bounds=arrays["bounds"],
            log_prior=arrays["log_prior"],
            temperature=arrays["temperature"],
        )

    def arrays(self) -> dict[str, Floats]:
        of_models = {field.name: getattr(self.models, field.name) for field in fields(Predictors)}
        return of_models | {"bounds": self.bounds, "log_prior": self.log_prior, "temperature": self.temperature}

    def judge(self, segment: Floats) -> tuple[Floats, Floats]:
        """The misfit of each stage's best model, and its negative log posterior: K + (L - 10) ln s - ln prior."""
        stages = np.arange(len(self.log_prior))
        misfits = self.models.misfit(moments(segment, _NOISE_FLOOR if self.refined else 0.0))
        costs = (len(segment) - ORDER) * self.models.cost(misfits, refined=self.refined).reshape(len(stages), -1)
        best = costs.argmin(axis=1)
        return misfits.reshape(costs.shape)[stages, best], costs[stages, best] - self.log_prior

    def probabilities(self, segment: Floats) -> Floats | None:
        """Shared among the candidate stages. With no candidate there are none."""
        misfit, cost = self.judge(segment)
        candidates = (self.bounds[:, 0] <= misfit) & (misfit <= self.bounds[:, 1])
        if not candidates.any():
            return None
        return softmax(np.where(candidates, -cost, -np.inf) / self.temperature)


def _variants(segments: list[Floats]) -> list[list[Floats]]:
    """Split one stage's segments as k-means would: fit a model to each group, and move each segment to its best.

    Returns the groups tapered. With few segments there are fewer groups, which are repeated.
    """
    tapered = [_tapered(segment) for segment in segments]
    products = np.array([moments(segment, _NOISE_FLOOR) for segment in segments])

    def grouped(labels: Ints) -> list[list[Floats]]:
        return [list(compress(tapered, labels == label)) for label in np.unique(labels)]

    count = min(max(len(segments) // _SEGMENTS_A_VARIANT, 1), _VARIANTS)
    channels = segments[0].shape[1]
    smoothness = products[:, 0, channels] / products[:, 0, 0]
    groups = grouped(smoothness.argsort().argsort() * count // len(segments))
    for _ in range(_REGROUPINGS):
        models = Predictors.fit(groups, _NOISE_FLOOR)
        groups = grouped(models.cost(models.misfit(products), refined=True).argmin(axis=1))
    return [groups[variant % len(groups)] for variant in range(_VARIANTS)]


def _tapered(segment: Floats) -> Floats:
    position = np.arange(len(segment))
    from_end = np.minimum(position, position[::-1])
    tapered: Floats = segment * np.minimum(from_end / (_TAPER_SHARE * len(segment)), 1.0)[:, None]
    return tapered
