"""The eight published features of a component."""

import numpy as np
from scipy import stats

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.kernels import kernel

NAMES = (
    "sample_entropy",
    "hurst",
    "kurtosis",
    "log_activity",
    "mobility",
    "complexity",
    "information_mean",
    "information_sd",
)
_BINS = 6


def eight_features(sources: Floats) -> Floats:
    """Turn (components, samples) in microvolts into (components, 8). None may be constant."""
    slope = np.diff(sources)
    mobility = slope.std(axis=1) / sources.std(axis=1)
    count = len(sources)
    information = np.zeros((1, 1))
    if count > 1:
        with_others = ~np.eye(count, dtype=bool)
        information = mutual_information(sources)[with_others].reshape(count, -1)
    return np.column_stack(
        [
            [sample_entropy(np.ascontiguousarray(source), 0.2 * source.std()) for source in sources],
            hurst(sources),
            stats.kurtosis(sources, axis=1),
            np.log(sources.var(axis=1)),
            mobility,
            np.diff(slope).std(axis=1) / (slope.std(axis=1) + 1e-12) / mobility,
            information.mean(axis=1),
            information.std(axis=1),
        ]
    )


@kernel
def sample_entropy(x: Floats, tolerance: float) -> float:
    """With m = 2: how seldom stretches that match for two samples match for a third. No match counts as one."""
    two = three = 0
    for i in range(len(x) - 2):
        for j in range(i + 1, len(x) - 2):
            if abs(x[i] - x[j]) <= tolerance and abs(x[i + 1] - x[j + 1]) <= tolerance:
                two += 1
                three += int(abs(x[i + 2] - x[j + 2]) <= tolerance)
    return float(np.log(max(two, 1) / max(three, 1)))


def hurst(sources: Floats) -> Floats:
    """The slope of the rescaled range against length, over the whole, halves, quarters and so on down to 16 samples."""
    count, samples = sources.shape
    lengths = [samples >> k for k in range(samples.bit_length()) if samples >> k >= 16]
    ranges = []
    for length in lengths:
        pieces = sources[:, : samples // length * length].reshape(count, -1, length)
        walks = (pieces - pieces.mean(axis=2, keepdims=True)).cumsum(axis=2)
        ranges.append(((np.ptp(walks, axis=2) + 1e-12) / (pieces.std(axis=2) + 1e-12)).mean(axis=1))
    slopes: Floats = np.polyfit(np.log(lengths), np.log(ranges), 1)[0]
    return slopes


def mutual_information(sources: Floats) -> Floats:
    """Between each two rows, in nats, from histograms with equally filled bins."""
    count, samples = sources.shape
    bins = sources.argsort(axis=1).argsort(axis=1) * _BINS // samples
    members = (bins[:, None] == np.arange(_BINS)[:, None]).reshape(count * _BINS, samples).astype(np.float64)
    joint = members @ members.T / samples
    single = members.mean(axis=1)
    terms = joint * np.log(np.maximum(joint, 1e-12) / np.outer(single, single))
    information: Floats = terms.reshape(count, _BINS, count, _BINS).sum(axis=(1, 3))
    return information
