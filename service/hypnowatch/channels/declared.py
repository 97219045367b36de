"""A channel as its source describes it, and the ways in which sources write units."""

import re
from dataclasses import dataclass

# A bare power of ten is MNE's way. "Â" is what a micro sign becomes in UTF-8 that was read as Latin-1.
_UV_PER_UNIT = {
    re.compile(r"v|volts?|0"): 1e6,
    re.compile(r"mv|millivolts?|(1e|10\^)?-0?3v?"): 1e3,
    re.compile(r"(u|mu|â?µ|μ|micro)v(olts?)?|(1e|10\^)?-0?6v?"): 1.0,
    re.compile(r"nv|nanovolts?|(1e|10\^)?-0?9v?"): 1e-3,
}
_NO_UNIT = {"", "-", "?", "n/a", "na", "none", "unknown"}


@dataclass(frozen=True, kw_only=True)
class Declared:
    """Anything may be blank."""

    label: str = ""
    type: str = ""
    unit: str = ""
    range: tuple[float, float] | None = None
    """In the same numbers as the samples."""
    scale: float = 1.0
    """How many units one count is, where the samples are counts."""


def uv_per_unit(unit: str) -> float | None:
    """How many microvolts a unit is, or None if it is not a voltage."""
    spelling = _spelling(unit)
    return next((uv for pattern, uv in _UV_PER_UNIT.items() if pattern.fullmatch(spelling)), None)


def is_blank(unit: str) -> bool:
    return _spelling(unit) in _NO_UNIT


def _spelling(unit: str) -> str:
    return re.sub(r"[\s_()\[\]]", "", unit.lower())
