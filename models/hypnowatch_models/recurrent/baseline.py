"""What one lead remembers of the night, so that each epoch can be read against it and the lead's gain drops out.

The main baseline is that of non-REM sleep. Each epoch counts towards it by its spindle evidence: the power at
12-16 Hz over that at 16-30 Hz. Wake and artefact score low, so the hook-up fades from it as soon as sleep begins,
and it does not depend on how much of the night was spent awake.
"""

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.kernels import kernel
from hypnowatch_models.tables import BANDS

COUNT, SLEEP, MEAN, FLOOR, PREVIOUS, SMOOTH, SPREAD, LOG_WEIGHT = range(8)
"""The rows of a baseline, which has a column for each measure."""
VIEWS = 5
"""Of each measure: less ``SLEEP``, ``MEAN``, ``FLOOR`` and ``PREVIOUS``, and then its ``SPREAD``."""

_SLEEP_EPOCHS = 360
_MEAN_EPOCHS = 180
_FLOOR_EPOCHS = 330
_SMOOTH_EPOCHS = 5
_LARGEST_SHARE = 0.2  # of the sleep baseline that one epoch can take
_LARGEST_RISE = 1.5  # above the mean that counts towards it. Artefact only ever adds power
_USUAL_SWING = 0.25  # all bands move together by this much without any change of gain
_GAIN_FOLLOWING = 0.2


def new_baseline(measures: int) -> Floats:
    return np.zeros((LOG_WEIGHT + 1, measures))


@kernel
def compare(values: Floats, evidence: Floats, baseline: Floats, powers: int) -> tuple[Floats, Floats]:
    """Read a lead's (epochs, measures) against its baseline, which is updated. NaN is passed over, and gives zeros.

    ``evidence`` is the log weight of each epoch in the sleep baseline. The first ``powers`` measures move with the
    gain. Returns the (epochs, measures, ``VIEWS``), and the number of epochs seen up to each.
    """
    epochs, measures = values.shape
    views = np.zeros((epochs, measures, VIEWS))
    seen = np.zeros(epochs)
    for epoch in range(epochs):
        if not np.isfinite(values[epoch, 0]):
            continue
        count = baseline[COUNT, 0] + 1
        share = _take_share(baseline, evidence[epoch], count)
        if count > _SMOOTH_EPOCHS and powers:
            like_sleep = min(share * min(count, _SLEEP_EPOCHS), 1.0)
            _follow_gain(values[epoch], baseline, powers, _GAIN_FOLLOWING * like_sleep)
        for measure in range(measures):
            if np.isfinite(values[epoch, measure]):
                _add(values[epoch, measure], baseline, measure, share)
                for view in range(VIEWS - 1):
                    views[epoch, measure, view] = values[epoch, measure] - baseline[SLEEP + view, measure]
                views[epoch, measure, -1] = baseline[SPREAD, measure]
                baseline[PREVIOUS, measure] = values[epoch, measure]
        seen[epoch] = count
    return views, seen


@kernel
def _take_share(baseline: Floats, evidence: float, count: float) -> float:
    """Add an epoch's weight to the fading sum of all weights, and return its share of that sum."""
    if count == 1:
        baseline[LOG_WEIGHT, 0] = evidence
        return 1.0
    earlier = baseline[LOG_WEIGHT, 0] - 1 / _SLEEP_EPOCHS
    share = min(1 / (1 + np.exp(earlier - evidence)), max(_LARGEST_SHARE, 1 / count))
    baseline[LOG_WEIGHT, 0] = earlier - np.log1p(-share)
    return float(share)


@kernel
def _follow_gain(values: Floats, baseline: Floats, powers: int, rate: float) -> None:
    """Move the levels after a step of gain. That shifts every band alike, which no stage of non-REM sleep does."""
    least = np.inf
    most = -np.inf
    for band in range(BANDS):
        least = min(least, values[band] - baseline[SLEEP, band])
        most = max(most, values[band] - baseline[SLEEP, band])
    rise = max(least - _USUAL_SWING, 0.0)
    fall = min(most + _USUAL_SWING, 0.0)
    for measure in range(powers):
        baseline[SLEEP, measure] += rate * (rise + fall)
        baseline[MEAN, measure] += rate * (rise + fall)
        baseline[FLOOR, measure] += rate * rise  # it falls by itself


@kernel
def _add(value: float, baseline: Floats, measure: int, sleep_share: float) -> None:
    levels = baseline[:, measure]
    levels[COUNT] += 1
    if levels[COUNT] == 1:
        for level in range(SLEEP, SMOOTH + 1):
            levels[level] = value
    levels[SLEEP] += sleep_share * (value - levels[SLEEP])
    levels[MEAN] += min(value - levels[MEAN], _LARGEST_RISE) / min(levels[COUNT], _MEAN_EPOCHS)
    deviation = min(abs(value - levels[SLEEP]), _LARGEST_RISE)
    levels[SPREAD] += (deviation - levels[SPREAD]) / min(levels[COUNT], _SLEEP_EPOCHS)
    levels[SMOOTH] += (value - levels[SMOOTH]) / min(levels[COUNT], _SMOOTH_EPOCHS)
    levels[FLOOR] = min(levels[SMOOTH], levels[FLOOR] + (levels[SMOOTH] - levels[FLOOR]) / _FLOOR_EPOCHS)
