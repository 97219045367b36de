"""Independent components by Picard, of data that may be short, rank-deficient or too Gaussian to converge."""

import warnings
from dataclasses import dataclass

import numpy as np
from picard import picard

from hypnowatch_dsp.arrays import Floats, Ints

RANK_TOLERANCE = 1e-5
"""A direction with less than this share of the strongest one's variance is rounding, or a bridge of gel."""
MAX_ITERATIONS = 60

# Live data often has no single answer, and the last iterate is used then. `catch_warnings` is not safe in a thread.
warnings.filterwarnings("ignore", message="Picard did not converge")


@dataclass(frozen=True)
class Decomposition:
    unmixing: Floats
    """(components, channels), giving sources of unit variance."""
    mixing: Floats
    """(channels, components): each component's scalp map, in microvolts."""

    def projection(self, components: Ints) -> Floats:
        """The matrix that turns (samples, channels) into the part that these components make."""
        return (self.mixing[:, components] @ self.unmixing[components]).T


def decompose(eeg: Floats, max_components: int, previous: Decomposition | None = None) -> Decomposition:
    """Find the components of (samples, channels), starting from ``previous`` if that is given."""
    eeg = eeg - eeg.mean(axis=0)
    variances, directions = np.linalg.eigh(eeg.T @ eeg / len(eeg))
    rank = int(np.count_nonzero(variances > max(RANK_TOLERANCE * variances[-1], 1e-6)))
    count = min(rank, max_components)
    scales = np.sqrt(variances[::-1][:count])
    directions = directions[:, ::-1][:, :count]
    whitening = (directions / scales).T
    colouring = directions * scales
    rotation = np.eye(count)
    if previous and count and previous.unmixing.shape[1] == eeg.shape[1]:
        # The nearest rotation of the new principal components to the old sources.
        guess = np.vstack([previous.unmixing @ colouring, np.zeros((count, count))])[:count]
        left, _, right = np.linalg.svd(guess)
        rotation = left @ right
    if count > 1:
        rotation = _rotate(whitening @ eeg.T, rotation)
    return Decomposition(rotation @ whitening, colouring @ rotation.T)


def _rotate(white: Floats, start: Floats) -> Floats:
    try:
        rotation: Floats = picard(
            white, whiten=False, w_init=start, max_iter=MAX_ITERATIONS, tol=3e-3, check_fun=False
        )[1]
    except (np.linalg.LinAlgError, ValueError):
        return start
    return rotation if np.isfinite(rotation).all() else start
