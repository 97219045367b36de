"""Decides how each channel of a source is used, and says what that rests on."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hypnowatch.channels.declared import Declared, uv_per_unit
from hypnowatch.channels.derivations import Electrodes, is_reference
from hypnowatch.channels.montage import EVERY_CHANNEL, Montage, Override
from hypnowatch.channels.roles import guess_role, guess_roles, needs_mention
from hypnowatch.channels.sensors import sensor_of
from hypnowatch.core.advice import Advised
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
    """What was guessed, for the user."""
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
    sources = [_with_stated_unit(source, override) for source, override in zip(declared, overrides, strict=True)]
    channels = []
    scales = []
    for source, source_label, override, guess in zip(sources, labels, overrides, guess_roles(sources), strict=True):
        label = override.label or source_label
        if override.label:
            guess = guess_role(replace(source, label=label))
        role = override.role or guess
        sensor = sensor_of(label)
        if role == "other" or is_reference(label, montage.reference):
            channels.append(
                Channel(label=label, role="other", unit=source.unit, sensor=sensor or sensor_of(source.type))
            )
            scales.append(1.0)
        else:
            scale = (uv_per_unit(source.unit) or 1.0) * (override.scale or source.scale)
            range_uv = (source.range[0] * scale, source.range[1] * scale) if source.range else None
            channels.append(
                Channel(label=label, role=role, range_uv=range_uv, sensor=sensor if role == "emg" else None)
            )
            scales.append(scale)
    stated = [override.unit or override.scale for override in overrides]
    found = Interpretation(
        channels=tuple(channels),
        scales=tuple(scales),
        assumptions=(),
        montage=montage,
        stated_units=frozenset(channel.label for channel in compress(channels, stated)),
    )
    return replace(found, assumptions=tuple(_assumptions(found, sources, overrides)))


def _with_stated_unit(source: Declared, override: Override) -> Declared:
    if override.unit:
        return replace(source, unit=override.unit)
    if override.scale and not _is_voltage(source):
        return replace(source, unit="uV")
    return source


def _overrides(labels: list[str], montage: Montage) -> list[Override]:
    keys = [_key(label, position, labels, montage) for position, label in enumerate(labels, 1)]
    if unknown := [key for key in montage.channels if key not in (*keys, EVERY_CHANNEL)]:
        raise InputError(
            Advised(
                f"The configuration names {listing(unknown)}, but the channels are {listing(labels)}.",
                "Under [beds.channels], use one of those labels or a position counted from 1, once for each channel.",
            )
        )
    return [montage.override(key) for key in keys]


def _key(label: str, position: int, labels: list[str], montage: Montage) -> str:
    """The key under which the user may have described a channel."""
    # Where labels are numbers themselves, a key means the label and not the position.
    return label if label in montage.channels or str(position) in labels else str(position)


def _assumptions(found: Interpretation, sources: list[Declared], overrides: list[Override]) -> Iterator[str]:
    unlabelled = []
    unitless = []
    ignored = []
    for channel, source, override in zip(found.channels, sources, overrides, strict=True):
        guessed = not (override.role or is_reference(channel.label, found.montage.reference))
        source = replace(source, label=override.label or source.label)
        if channel.role == "other":
            if guessed and needs_mention(source):
                ignored.append(channel.label)
            continue
        if guessed and not source.label.strip():
            unlabelled.append(channel.label)
        if not _is_voltage(source):
            unitless.append(channel.label)
    if unlabelled:
        yield Advised(
            f"No label is given for {listing(unlabelled)}: used as the source's type says.",
            'Name them by position under [beds.channels]: 1 = { label = "C4-M1" }.',
        )
    if ignored:
        yield Advised(
            f"Ignoring {listing(ignored)}: no known label, or no voltage unit.",
            "To use one, give it a label, role or unit under [beds.channels]: "
            'POSITION = { label = "Chin", unit = "uV" }.',
        )
    if unitless:
        yield f"No unit is declared for {listing(unitless)}: taken as microvolts."
    formed = [signal.label for signal in found.derivations if signal.reference is not None]
    if formed and found.montage.derivations is None:
        yield Advised(
            f"The leads are assumed to share one reference, so {listing(formed)} are formed.",
            "Set derivations to choose others.",
        )


def _is_voltage(source: Declared) -> bool:
    return uv_per_unit(source.unit) is not None


def _distinct(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return distinct
