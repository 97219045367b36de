"""The default variant: two components a window, vertical and horizontal gaze, described by what eyes do.

ICA splits an eye's signal over its components differently each time, which blurs any feature of a single one. So
those whose scalp maps look like the eyes are summed again, along the two directions in which eyes can turn.
"""

import numpy as np
from scipy import ndimage, signal, stats

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.ocular.components import Components
from hypnowatch_models.ocular.ica import Decomposition, decompose
from hypnowatch_models.ocular.scalp import Scalp
from hypnowatch_models.ocular.window import RATE_HZ, Window

WEIGHTS = {"horizontal": 9.0, "peak": 1.5, "step": 1.0, "drift": 0.7, "size": 0.7, "likeness": 0.2}
"""The features, and how much each counts in a distance. The first keeps the two directions apart."""
MAX_COMPONENTS = 16
FAINT_LIKENESS = 0.3
"""A component whose map is less like the eyes than this counts for less, down to nothing."""
REMOVABLE_LIKENESS = 0.75
UNKNOWN_LIKENESS = 0.7
"""Where no positions are known: between what is usual for clean windows and for ocular ones."""
QUIET_UV = 2.0
_DRIFT_FILTER = signal.butter(1, 0.5, "highpass", fs=RATE_HZ, output="sos")


class GazeComponents:
    """Follows one recording: each window's ICA takes in the past as well, and starts from the one before."""

    def __init__(self) -> None:
        self._previous: dict[tuple[str, ...], Decomposition] = {}

    def describe(self, window: Window) -> Components:
        steady = signal.sosfiltfilt(_DRIFT_FILTER, window.eeg, axis=0)
        ica = decompose(steady[::2], MAX_COMPONENTS, self._previous.get(window.labels))
        self._previous = {window.labels: ica}
        sources = ica.unmixing @ window.eeg.T
        scalp = Scalp.of(window.labels)
        if scalp:
            likeness = scalp.likeness(ica.mixing)
            traces = (scalp.gaze(ica.mixing) * np.minimum(likeness / FAINT_LIKENESS, 1)) @ sources
            # Eyes that have just moved one way may move the other way next.
            rows = [np.flatnonzero(likeness > REMOVABLE_LIKENESS)] * 2
        else:
            traces, rows = _largest_two(ica, sources, steady)
        return Components(
            names=("vertical", "horizontal"),
            features=np.array([_features(trace, window, scalp, horizontal=n == 1) for n, trace in enumerate(traces)]),
            traces=traces[:, window.own],
            decomposition=ica,
            made_of=tuple(tuple(row.tolist()) for row in rows),
        )


def _largest_two(ica: Decomposition, sources: Floats, steady: Floats) -> tuple[Floats, list[Ints]]:
    """Without positions, take the two largest slow components for the eyes, and the more skewed for vertical."""
    slow = ndimage.gaussian_filter1d(ica.unmixing @ steady.T, _samples(0.05), axis=1)
    peaks_uv = np.ptp(ica.mixing, axis=0)
    two = np.resize(np.argsort(-slow.std(axis=1) * peaks_uv)[:2], 2)
    skew = stats.skew(slow[two], axis=1)
    order = np.argsort(-np.abs(skew))
    scales = np.copysign(peaks_uv[two], skew)[order] * [1.0, 0.5]  # a horizontal map spans both signs
    return sources[two[order]] * scales[:, None], [two[[n]] for n in order]


def _features(trace: Floats, window: Window, scalp: Scalp | None, *, horizontal: bool) -> list[float]:
    """The window's best blink, saccade and slow movement, each relative to the trace's usual activity."""
    smooth = _smoothed(trace, 0.02)
    level = _smoothed(trace, 0.06)
    slow = _smoothed(trace, 0.15)
    # A blink is higher than both its sides. A saccade is a quick step that lasts, unlike a wave of theta.
    peaks = np.minimum(smooth - _later(smooth, -0.22), smooth - _later(smooth, 0.22))
    quick = _change(smooth, 0.08)
    lasting = _change(level, 0.26)
    steps = np.where(quick * lasting > 0, np.minimum(np.abs(quick), np.abs(lasting)), 0.0)
    drifts = np.abs(_change(slow, 1.0))
    sizes_uv = np.maximum([measure[window.own].max() for measure in (peaks, steps, drifts)], 1.0)
    usual_uv = np.hypot(np.median(np.abs(quick)), QUIET_UV)
    peak, step, drift = np.log(sizes_uv / usual_uv)
    likeness = UNKNOWN_LIKENESS
    if scalp:
        own = ndimage.gaussian_filter1d(window.eeg[window.own], _samples(0.04), axis=0)
        movement = level[window.own] - level[window.own].mean()
        scalp_map = own.T @ movement[:, None]
        likeness = float(scalp.likeness(scalp_map)[0])
    return [float(horizontal), 0.0 if horizontal else peak, step, drift, np.log(sizes_uv.max()), likeness]


def _samples(seconds: float) -> int:
    return round(seconds * RATE_HZ)


def _smoothed(trace: Floats, seconds: float) -> Floats:
    smoothed: Floats = ndimage.gaussian_filter1d(trace, _samples(seconds), mode="nearest")
    return smoothed


def _later(trace: Floats, seconds: float) -> Floats:
    return trace.take(np.arange(len(trace)) + _samples(seconds), mode="clip")


def _change(trace: Floats, seconds: float) -> Floats:
    return _later(trace, seconds / 2) - _later(trace, -seconds / 2)
