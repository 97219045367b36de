"""Decides how each channel of a source is used, and says what that rests on."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hypnowatch.channels.declared import Declared, uv_per_unit
from hypnowatch.channels.derivations import Electrodes, is_reference
from hypnowatch.channels.montage import EVERY_CHANNEL, Montage, Override
from hypnowatch.channels.roles import guess_role, guess_roles, is_explained
from hypnowatch.core.signals import Channel, Derivation, Layout, listing
from hypnowatch.errors import InputError
from hypnowatch_dsp.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Interpretation:
    """How a source's channels are used."""

    channels: tuple[Channel, ...]
    scales: tuple[float, ...]
    """What each column is multiplied by."""
    assumptions: tuple[str, ...]
    montage: Montage = field(default_factory=Montage)
    stated_units: frozenset[str] = frozenset()
    """The labels of the leads whose unit or scale the user gave, which is never doubted."""

    @cached_property
    def derivations(self) -> tuple[Derivation, ...]:
        return Electrodes(self.channels, self.montage.reference).derivations(self.montage.derivations)

    def layout(self, rate_hz: float) -> Layout:
        return Layout(rate_hz=rate_hz, channels=self.channels, derivations=self.derivations)

    def only(self, columns: Sequence[int]) -> "Interpretation":
        """The same for some of the channels, in the order given."""
        return replace(
            self, channels=tuple(self.channels[n] for n in columns), scales=tuple(self.scales[n] for n in columns)
        )

    def to_microvolts(self, samples: NDArray[Any]) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            samples_uv: Floats = samples * self._scales
        return samples_uv

    @cached_property
    def _scales(self) -> Floats:
        return np.array(self.scales)


def interpret(declared: Sequence[Declared], montage: Montage | None = None) -> Interpretation:
    """Decide on every channel."""
    montage = montage or Montage()
    labels = _distinct([channel.label.strip() or f"ch{n}" for n, channel in enumerate(declared, 1)])
    overrides = _overrides(labels, montage)
    sources = [
        replace(source, unit=override.unit or ("uV" if override.scale and not _is_voltage(source) else source.unit))
        for source, override in zip(declared, overrides, strict=True)
    ]
    channels, scales = [], []
    for source, source_label, override, guess in zip(sources, labels, overrides, guess_roles(sources), strict=True):
        label = override.label or source_label
        role = override.role or (guess_role(replace(source, label=label)) if override.label else guess)
        if role == "other" or is_reference(label, montage.reference):
            channels.append(Channel(label=label, role="other", unit=source.unit))
            scales.append(1.0)
        else:
            scale = (uv_per_unit(source.unit) or 1.0) * (override.scale or source.scale)
            range_uv = (source.range[0] * scale, source.range[1] * scale) if source.range else None
            channels.append(Channel(label=label, role=role, range_uv=range_uv))
            scales.append(scale)
    found = Interpretation(
        channels=tuple(channels),
        scales=tuple(scales),
        assumptions=(),
        montage=montage,
        stated_units=frozenset(c.label for c, o in zip(channels, overrides, strict=True) if o.unit or o.scale),
    )
    return replace(found, assumptions=tuple(_assumptions(found, sources, overrides)))


def _overrides(labels: list[str], montage: Montage) -> list[Override]:
    keys = [label if label in montage.channels else str(n) for n, label in enumerate(labels, 1)]
    # Where the labels are numbers themselves, a key is a label and no position.
    keys = [key if key == label or key not in labels else "" for key, label in zip(keys, labels, strict=True)]
    if strangers := [key for key in montage.channels if key not in (*keys, EVERY_CHANNEL)]:
        raise InputError(
            f"[beds.channels] names {listing(strangers)}, but the channels are {listing(labels)}. "
            "Use one of those labels, or a position counted from 1, and name each channel once."
        )
    return [montage.override(key) for key in keys]


def _assumptions(found: Interpretation, sources: list[Declared], overrides: list[Override]) -> Iterator[str]:
    unlabelled, unitless, left_out = [], [], []
    for channel, source, override in zip(found.channels, sources, overrides, strict=True):
        guessed = not (override.role or is_reference(channel.label, found.montage.reference))
        source = replace(source, label=override.label or source.label)
        if channel.role == "other":
            if guessed and not is_explained(source):
                left_out.append(channel.label)
            continue
        if guessed and not source.label.strip():
            unlabelled.append(channel.label)
        if not _is_voltage(source):
            unitless.append(channel.label)
    if unlabelled:
        yield (
            f"No label is given for {listing(unlabelled)}: used as the source's type says. "
            'Name them by position under [beds.channels]: 1 = { label = "C4-M1" }.'
        )
    if left_out:
        yield (
            f"Not used, for want of a known label or a unit of voltage: {listing(left_out)}. To use one, give it "
            'a label, role or unit under [beds.channels]: POSITION = { label = "Chin", unit = "uV" }.'
        )
    if unitless:
        yield f"No unit is declared for {listing(unitless)}: taken as microvolts."
    formed = [signal.label for signal in found.derivations if signal.reference is not None]
    if formed and found.montage.derivations is None:
        yield f"The leads are taken to share one reference, so {listing(formed)} are formed. Set derivations to choose."


def _is_voltage(source: Declared) -> bool:
    return uv_per_unit(source.unit) is not None


def _distinct(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return distinct
