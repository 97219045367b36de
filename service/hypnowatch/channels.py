"""From what a stream or a file says of its channels to their roles and their scale in microvolts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from hypnowatch.errors import InputError
from hypnowatch.settings import Settings
from hypnowatch.signals import Channel, Layout, Role, listing
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.electrodes import scalp_sites, words

_UV_PER_UNIT = {
    **dict.fromkeys(("v", "volt", "volts"), 1e6),
    **dict.fromkeys(("mv", "millivolt", "millivolts"), 1e3),
    **dict.fromkeys(("uv", "µv", "μv", "microvolt", "microvolts"), 1.0),
    **dict.fromkeys(("nv", "nanovolt", "nanovolts"), 1e-3),
}
_ROLE_WORDS: tuple[tuple[Role, re.Pattern[str]], ...] = (
    ("other", re.compile(r"(IMP|TRIG|STATUS|STIM|MARKER|TIME|ACC|GYRO|AUX|BATT|E[CK]G|RESP|TEMP).*|.*COUNTER")),
    ("eog", re.compile(r"[HVLR]?EOG.*|[LR]OC|E[12]|(LEFT|RIGHT)?EYE")),
    ("emg", re.compile(r"EMG.*|CHIN.*|(SUB)?MENT(AL|ALIS)|LEG")),
    ("eeg", re.compile(r"EEG\d*|M[12]")),
)
_ROLE_OF_TYPE: dict[str, Role] = {"eeg": "eeg", "exg": "eeg", "eog": "eog", "emg": "emg"}


class Override(Settings):
    """What the user says of one channel, in place of what its source says."""

    role: Role | None = None
    unit: str | None = None
    label: str | None = Field(None, min_length=1, max_length=80)

    @field_validator("unit")
    @classmethod
    def _is_voltage(cls, unit: str | None) -> str | None:
        if unit is not None and uv_per_unit(unit) is None:
            raise ValueError("choose V, mV, uV or nV")
        return unit


class Montage(Settings):
    """What the user says of a source's channels."""

    channels: dict[str, Override] = {}
    """By label, or by position counted from 1."""


@dataclass(frozen=True, kw_only=True)
class Declared:
    """A channel as its source describes it. Anything may be blank."""

    label: str = ""
    type: str = ""
    unit: str = ""
    range: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Interpretation:
    """How a source's channels are used."""

    channels: tuple[Channel, ...]
    scales: tuple[float, ...]
    """What each column is multiplied by."""
    assumptions: tuple[str, ...]

    def layout(self, rate_hz: float) -> Layout:
        return Layout(rate_hz=rate_hz, channels=self.channels)

    def to_microvolts(self, samples: NDArray[Any]) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            samples_uv: Floats = samples * self._scales
        return samples_uv

    @cached_property
    def _scales(self) -> Floats:
        return np.array(self.scales)


def uv_per_unit(unit: str) -> float | None:
    """How many microvolts a unit is, or None if it is no voltage."""
    return _UV_PER_UNIT.get(unit.strip().lower())


def guess_role(channel: Declared) -> Role:
    """Go by the label first: senders give the type ``EEG`` to counters and triggers too."""
    if channel.unit.strip() and uv_per_unit(channel.unit) is None:
        return "other"
    for role, pattern in _ROLE_WORDS:
        if any(pattern.fullmatch(word) for word in words(channel.label)):
            return role
    return "eeg" if scalp_sites(channel.label) else _ROLE_OF_TYPE.get(channel.type.strip().lower(), "other")


def interpret(declared: Sequence[Declared], montage: Montage | None = None) -> Interpretation:
    """Decide on every channel."""
    overrides = montage.channels if montage else {}
    labels = _distinct([channel.label.strip() or f"ch{n}" for n, channel in enumerate(declared, 1)])
    keys = [label if label in overrides else str(n) for n, label in enumerate(labels, 1)]
    if strangers := [key for key in overrides if key not in keys]:
        raise InputError(
            f"[beds.channels] names {listing(strangers)}, but the channels are {listing(labels)}. "
            "Use one of those labels, or a position counted from 1."
        )
    channels, scales, unitless = [], [], []
    for source, source_label, key in zip(declared, labels, keys, strict=True):
        override = overrides.get(key, Override())
        label, unit = override.label or source_label, override.unit or source.unit
        role = override.role or guess_role(Declared(label=label, type=source.type, unit=unit))
        if role == "other":
            channels.append(Channel(label=label, role=role, unit=unit))
            scales.append(1.0)
            continue
        scale = uv_per_unit(unit)
        if scale is None:
            scale = 1.0
            unitless.append(label)
        range_uv = (source.range[0] * scale, source.range[1] * scale) if source.range else None
        channels.append(Channel(label=label, role=role, range_uv=range_uv))
        scales.append(scale)
    assumptions = (f"No unit is declared for {listing(unitless)}: taken as microvolts.",) if unitless else ()
    return Interpretation(channels=tuple(channels), scales=tuple(scales), assumptions=assumptions)


def _distinct(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return distinct
