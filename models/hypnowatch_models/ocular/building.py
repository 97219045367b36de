"""From windows with labelled events to cases, by hierarchical clustering."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.ocular.components import Components
from hypnowatch_models.ocular.library import Case, scales
from hypnowatch_models.ocular.limits import WINDOW_S, Kind, Variant
from hypnowatch_models.ocular.window import RATE_HZ

MERGE_DISTANCE = 0.6
"""Cases of one kind that all lie within this distance of each other are kept as one."""
DOUBTFUL_DISTANCE = 1.0
"""A blink or saccade this near to a clean case would raise false marks. Slow movements are too scarce to drop."""
MAX_CLUSTERED = 4000
"""Cases are clustered this many at a time, since linkage takes quadratic memory."""
_SLACK_S = 0.01


class Label(NamedTuple):
    """An event, or with the kind ``eeg`` a clean span. Time that has no label is unknown."""

    start_s: float
    end_s: float
    kind: Kind

    def covers(self, start_s: float) -> bool:
        return self.start_s - _SLACK_S <= start_s and start_s + WINDOW_S <= self.end_s + _SLACK_S

    def describes(self, start_s: float) -> bool:
        """Whether it applies to the window that begins then."""
        if self.kind == "eeg":
            return self.covers(start_s)
        end_s = start_s + WINDOW_S
        is_brief = self.end_s - self.start_s < WINDOW_S - _SLACK_S
        if is_brief:
            middle_s = (self.start_s + self.end_s) / 2
            return start_s <= middle_s < end_s
        overlap_s = min(self.end_s, end_s) - max(self.start_s, start_s)
        return overlap_s > 0.7 * WINDOW_S


def window_cases(
    components: Components, variant: Variant, labels: Sequence[Label], *, recording: str, start_s: float
) -> list[Case]:
    """The cases of one window, given the labels that describe it."""
    events = [label for label in labels if label.kind != "eeg"]
    kinds: dict[int, Kind] = dict.fromkeys(range(len(components.names)), "eeg")
    if events and variant == "published":
        kinds |= _by_clusters(components, events, start_s)
    elif events:
        # The other direction is known to be still only if a label covers the whole window.
        if not any(event.covers(start_s) for event in events):
            kinds.clear()
        kinds |= _by_direction(components, events)
    return [
        Case(
            name=f"{recording}, {start_s:g} s, {components.names[n]}",
            variant=variant,
            kind=kind,
            features=tuple(components.features[n].round(3).tolist()),
        )
        for n, kind in kinds.items()
    ]


def _by_direction(components: Components, events: list[Label]) -> dict[int, Kind]:
    """Blinks are vertical and saccades are taken to be horizontal. A slow movement is whichever is larger."""
    present = {event.kind for event in events}
    if present == {"eye_movement"}:
        vertical_uv, horizontal_uv = components.traces.std(axis=1)
        is_horizontal = 2 * horizontal_uv > vertical_uv  # F7 against F8 sees twice the trace
        return {int(is_horizontal): "eye_movement"}
    by_direction: tuple[Kind, ...] = ("blink", "saccade")
    return {n: kind for n, kind in enumerate(by_direction) if kind in present}


def _by_clusters(components: Components, events: list[Label], start_s: float) -> dict[int, Kind]:
    """Split the components in two, as published, and give those that are ocular their kind.

    The paper labels its clusters by eye. Here the component that moves most during an event takes its kind, and so
    does the rest of its cluster if that is the smaller one.
    """
    features = components.features
    slow = ndimage.gaussian_filter1d(components.traces, 0.03 * RATE_HZ, axis=1)
    clusters = np.arange(len(features))
    if len(features) > 2:
        standard = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
        clusters = fcluster(linkage(standard, "complete", "correlation"), 2, "maxclust")
    followers: dict[int, Kind] = {}
    leaders: dict[int, Kind] = {}
    for event in events:
        first, last = (round((t - start_s) * RATE_HZ) for t in (event.start_s - 0.05, event.end_s + 0.05))
        leader = int(np.ptp(slow[:, max(first, 0) : last], axis=1).argmax())
        leaders[leader] = event.kind
        members = np.flatnonzero(clusters == clusters[leader])
        if 2 * len(members) < len(clusters):
            followers |= dict.fromkeys(members.tolist(), event.kind)
    return followers | leaders


def condensed(cases: Sequence[Case]) -> list[Case]:
    """Cluster the cases of each variant and kind by complete linkage, and keep the most central of each cluster."""
    cases = _without_doubtful(cases)
    groups: dict[tuple[Variant, Kind, int], list[int]] = defaultdict(list)
    for n, case in enumerate(cases):
        groups[case.variant, case.kind, n // MAX_CLUSTERED].append(n)
    kept = []
    for (variant, _, _), members in groups.items():
        spread = scales(np.array([case.features for case in cases if case.variant == variant]), variant)
        points = np.array([cases[n].features for n in members]) * spread
        kept += [members[n] for n in _cluster_centres(points)]
    return [cases[n] for n in sorted(kept)]


def _cluster_centres(points: Floats) -> list[int]:
    if len(points) == 1:
        return [0]
    clusters = fcluster(linkage(points, "complete", "cityblock"), MERGE_DISTANCE, "distance")
    centres = []
    for cluster in np.unique(clusters):
        members = np.flatnonzero(clusters == cluster)
        distances = cdist(points[members], points[members], "cityblock")
        centres.append(int(members[distances.sum(axis=1).argmin()]))
    return centres


def _without_doubtful(cases: Sequence[Case]) -> list[Case]:
    defaults = [case for case in cases if case.variant == "default"]
    clean = [case.kind == "eeg" for case in defaults]
    if not any(clean):
        return list(cases)
    features = np.array([case.features for case in defaults])
    points = features * scales(features, "default")
    distances = KDTree(points[clean]).query(points, p=1)[0]
    near = {case for case, distance in zip(defaults, distances, strict=True) if distance <= DOUBTFUL_DISTANCE}
    return [case for case in cases if case not in near or case.kind not in ("blink", "saccade")]
