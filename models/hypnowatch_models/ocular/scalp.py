"""Where electrodes lie on the head, and how strongly the eyes reach them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hypnowatch_dsp.arrays import Floats, Ints
from hypnowatch_models.electrodes import numbered_by_cap, wiring
from hypnowatch_models.ocular.limits import MIN_CHANNELS

_ROWS = {
    "FP": 4,
    "AF": 3,
    "F": 2,
    "FT": 1,
    "FC": 1,
    "T": 0,
    "C": 0,
    "TP": -1,
    "CP": -1,
    "P": -2,
    "PO": -3,
    "O": -4,
    "I": -5,
}
_SITE = re.compile(rf"({'|'.join(_ROWS)})(Z|10|[1-9])")
_MASTOIDS = {"M1": "TP9", "M2": "TP10"}
_EYES = np.array([[-0.33, 0.75, -0.45], [0.33, 0.75, -0.45]])


def position(site: str) -> Floats | None:
    """A 10-10 site on the unit sphere: x to the right, y to the nose, z up. Fpz, T7 and Oz lie on the equator."""
    match = _SITE.fullmatch(_MASTOIDS.get(site, site.upper()))
    if not match:
        return None
    row = _ROWS[match[1]]
    number = 0 if match[2] == "Z" else int(match[2])
    # Each row is an arc from the midline to its end at the side of the head. Odd numbers are on the left.
    tilt = math.radians(22.5 * row)
    azimuth = math.radians(90 - 18 * max(row, -4))
    side = -1 if number % 2 else 1
    middle = np.array([0.0, math.sin(tilt), math.cos(tilt)])
    end = np.array([side * math.sin(azimuth), math.cos(azimuth), min(middle[2], 0.0)])
    share = min(number, 1) if abs(row) >= 4 else (number + 1) // 2 / 4
    arc = math.acos(middle @ end / math.hypot(*end))
    point: Floats = math.sin((1 - share) * arc) * middle + math.sin(share * arc) * end
    return point / math.hypot(*point)


def _field(point: Floats) -> Floats:
    """The potential of the eyes' dipoles turning up, and turning left."""
    offsets = point - _EYES
    gradient = (offsets / np.linalg.norm(offsets, axis=1, keepdims=True) ** 3).sum(axis=0)
    return np.array([gradient[2], -gradient[0]])


@dataclass(frozen=True)
class Scalp:
    """The part of a montage whose positions are known."""

    placed: Ints
    """Its columns."""
    fields: Floats
    """(placed, 2): how each sees vertical and horizontal gaze, where Fp1 and F7 would see 1."""
    centring: Floats
    """Removes the common reference from a map over ``placed``, since its position is unknown."""

    @classmethod
    def of(cls, labels: Sequence[str]) -> "Scalp | None":
        """None if too few of the labels name 10-10 sites."""
        return _scalp(tuple(labels))

    def gaze(self, maps: Floats) -> Floats:
        """The vertical and horizontal gaze, as (2, maps), that best explains each column of (channels, maps)."""
        gaze: Floats = np.linalg.pinv(self.centring @ self.fields, rcond=0.05) @ maps[self.placed]
        return gaze

    def likeness(self, maps: Floats) -> Floats:
        """The share of each map's power that the eyes can explain."""
        explained = np.square(self.centring @ self.fields @ self.gaze(maps)).sum(axis=0)
        share: Floats = explained / (np.square(self.centring @ maps[self.placed]).sum(axis=0) + 1e-12)
        return share


@lru_cache(maxsize=64)
def _scalp(labels: tuple[str, ...]) -> Scalp | None:
    cap_numbers = numbered_by_cap(labels)
    placed = []
    fields = []
    common = []
    for column, label in enumerate(labels):
        wired = wiring(label)
        if not wired or label in cap_numbers:
            continue
        points = [position(site) for site in wired if site]
        found = [_field(point) for point in points if point is not None]
        if found and len(found) == len(points):
            placed.append(column)
            fields.append(found[0] - sum(found[1:]))
            common.append(float(wired.against is None))
    if len(placed) < MIN_CHANNELS:
        return None
    fp1, f7 = (_field(np.asarray(position(site))) for site in ("Fp1", "F7"))
    centring = np.eye(len(placed)) - np.outer(common, common) / max(sum(common), 1)
    return Scalp(np.array(placed), np.array(fields) / [fp1[0], f7[1]], centring)
