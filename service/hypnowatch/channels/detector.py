"""Checks what a source declared against its first samples: the unit, a counter among the leads, a mastoid of zeros."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from hypnowatch.channels.derivations import Electrodes
from hypnowatch.channels.interpretation import Interpretation
from hypnowatch.core.advice import Advised
from hypnowatch.core.signals import Channel, Sensor, listing
from hypnowatch_dsp.arrays import Floats
from hypnowatch_models.electrodes import wiring

WINDOWS_S = (0.1, 0.4, 0.8)
"""A healthy stream is recognised in the first window. Even the longest is over before a flat lead's alarm is due."""
LEAST_LIVE_UV = 2.0
"""A lead that moves less than this, peak to peak, carries no signal."""
LIVE_SPAN_V = (2e-6, 1e-2)
"""The peak to peak of a live lead in volts. As microvolts, these numbers are below any amplifier's noise."""
MUSCLE_SPAN_V = (3e-5, 5e-4)
"""One or two leads on a tense head can be white noise of this size. If it lasts, the lead check calls them floating."""
BEYOND_VOLTS = 5.0
"""A lead that reaches this number is not in volts: no amplifier has such a range."""
LEAST_SPAN_NV = 5000.0
_VOLTS = 1e6
_MICROVOLTS = 1.0
_NANOVOLTS = 1e-3
_UNIT_NAMES = {_VOLTS: "volts", _MICROVOLTS: "microvolts", _NANOVOLTS: "nanovolts"}
_ALPHA_FIRST_TEST = 0.01
_ALPHA_RETEST = 1e-9
"""The chance that white noise passes for a signal. Retests run every second, so they must be stricter."""
_LAGS = 6
_LEAST_SAMPLES = 8


class MastoidMemory(BaseModel, frozen=True):
    """What was decided about the mastoids. It outlasts a reconnection, or a dead one would pass for the reference."""

    electrodes: frozenset[str] = frozenset()
    """The labels of those that are watched, whatever they send from now on."""
    reference: str | None = None
    """The label of the one that has sent only zeros."""


class _Undecided(Enum):
    NEEDS_LONGER_WINDOW = auto()
    NO_EVIDENCE = auto()


@dataclass
class _UnitGroup:
    """Leads that declare the same unit, while that unit is in doubt."""

    declared_scale: float
    columns: list[int]
    scale: float


class ChannelDetector:
    """Holds samples back for a moment until it knows their scale, and then revises ``interpretation`` if it must.

    Leads that declare the same unit are judged together. One live lead proves the unit for all of them, so that a
    dead one beside it is never magnified.
    """

    def __init__(
        self,
        declared: Interpretation,
        rate_hz: float,
        *,
        maybe_nanovolts: bool = False,
        memory: MastoidMemory | None = None,
    ) -> None:
        self.interpretation = declared
        self.memory = memory or MastoidMemory()
        self._declared = declared
        self._window_sizes = [max(round(seconds * rate_hz), _LEAST_SAMPLES) for seconds in WINDOWS_S]
        self._maybe_nanovolts = maybe_nanovolts
        self._leads = [n for n, channel in enumerate(declared.channels) if channel.role != "other"]
        self._mastoids = {declared.channels[n].label: n for n in Electrodes(declared.channels).mastoids}
        self._scales = list(declared.scales)
        self._doubted = self._unit_groups()
        self._counters: list[int] = []
        self._held: NDArray[Any] = np.empty((0, len(declared.channels)))
        self._has_live_lead = False
        self._alpha = _ALPHA_FIRST_TEST
        self._faint_samples = 0  # in which a lead moved, but too little to be live
        if self._reference_column is not None:
            self._revise()

    def take(self, values: NDArray[Any], *, flush: bool = False) -> Floats:
        """Return in microvolts as many samples as are ready, oldest first."""
        if len(self._held):
            values = np.concatenate([self._held, values])
        ready = len(values)
        if not self._is_settled and not self._are_still_volts(values):
            with np.errstate(all="ignore"):
                ready = self._judge(values.astype(np.float64), flush=flush)
        reference = self._reference_column
        if reference is not None and values[:, reference].any():
            self.memory = MastoidMemory(electrodes=self.memory.electrodes.union(self._mastoids))
            self._revise()
        self._held = values[ready:]
        return self.interpretation.to_microvolts(values[:ready])

    @property
    def _is_settled(self) -> bool:
        return self._has_live_lead and not self._doubted

    @property
    def _is_faint(self) -> bool:
        return not self._has_live_lead and self._faint_samples > 2 * self._window_sizes[-1]

    @property
    def _doubted_columns(self) -> list[int]:
        return [n for group in self._doubted for n in group.columns]

    @property
    def _reference_column(self) -> int | None:
        """The mastoid that is assumed to be the reference. The user's own setting rules that out."""
        if self.memory.reference is None or self._declared.montage.reference is not None:
            return None
        return self._mastoids.get(self.memory.reference)

    def _unit_groups(self) -> list[_UnitGroup]:
        declared = self._declared
        unstated = [n for n in self._leads if declared.channels[n].label not in declared.stated_units]
        columns = {scale: [n for n in unstated if declared.scales[n] == scale] for scale in (_MICROVOLTS, _VOLTS)}
        return [_UnitGroup(scale, found, scale) for scale, found in columns.items() if found]

    def _are_still_volts(self, values: NDArray[Any]) -> bool:
        """Whether all that is in doubt is taken as volts, and these values give no reason to check again."""
        in_volts = self._has_live_lead and all(group.scale == _VOLTS for group in self._doubted)
        return in_volts and not (np.abs(values[:, self._doubted_columns]) >= BEYOND_VOLTS).any()

    def _judge(self, values: Floats, *, flush: bool) -> int:
        """Return how many of the samples have been decided on."""
        done = 0
        while done < len(values) and not self._is_settled:
            for size in self._window_sizes:
                window = values[done : done + size]
                is_short = len(window) < size
                if is_short and not flush:
                    return done
                is_last = is_short or size == self._window_sizes[-1]
                if len(window) < _LEAST_SAMPLES or self._examine(window, is_last=is_last):
                    break
            done += len(window)
        return len(values)

    def _examine(self, window: Floats, *, is_last: bool) -> bool:
        """Learn from a window. Return False if it takes a longer one."""
        spans = np.fmax.reduce(window) - np.fmin.reduce(window)
        counters = [] if self._has_live_lead else self._find_counters(window)
        spans[counters] = 0.0
        verdicts = [self._proven_scale(group, window, spans, is_last=is_last) for group in self._doubted]
        if _Undecided.NEEDS_LONGER_WINDOW in verdicts:
            return False
        before = (self._scales.copy(), self._has_live_lead, self._is_faint)
        for group, verdict in zip(self._doubted.copy(), verdicts, strict=True):
            if not isinstance(verdict, _Undecided):
                self._adopt_scale(group, verdict)
        if not self._has_live_lead and any(spans[n] * self._scales[n] >= LEAST_LIVE_UV for n in self._leads):
            self._has_live_lead = True
            self._counters = counters
            self._judge_mastoids(window)
        if (spans[self._doubted_columns] > LIVE_SPAN_V[1]).any():
            self._faint_samples += len(window)
        if before != (self._scales, self._has_live_lead, self._is_faint):
            self._revise()
        return True

    def _find_counters(self, window: Floats) -> list[int]:
        return [n for n in self._leads if _is_counter(window[:, n], self._declared.channels[n])]

    def _proven_scale(self, group: _UnitGroup, window: Floats, spans: Floats, *, is_last: bool) -> float | _Undecided:
        window = window[:, group.columns]
        spans = spans[group.columns]
        is_in_volts_range = np.fmax.reduce(np.abs(window)) < BEYOND_VOLTS
        small = (spans >= LIVE_SPAN_V[0]) & (spans <= LIVE_SPAN_V[1]) & is_in_volts_range
        large = spans >= BEYOND_VOLTS
        # Whole numbers among volts are a trigger, and once volts are accepted, a large channel is another sensor.
        are_whole = (window[:, large] == window[:, large].round()).all()
        large_is_explained = small.any() and (group.scale == _VOLTS or are_whole)
        if large.any() and not large_is_explained:
            is_nanovolts = self._maybe_nanovolts and spans[spans > 0].min() >= LEAST_SPAN_NV
            return _NANOVOLTS if is_nanovolts else _MICROVOLTS
        if not small.any():
            return _Undecided.NO_EVIDENCE
        if group.scale == _VOLTS:
            return _VOLTS
        if len(window) >= self._window_sizes[1] and _has_structure(window[:, small], self._alpha):
            return _VOLTS
        if not is_last:
            return _Undecided.NEEDS_LONGER_WINDOW
        is_muscle = len(spans) <= 2 and ((spans > MUSCLE_SPAN_V[0]) & (spans < MUSCLE_SPAN_V[1])).all()
        if is_muscle and self._alpha == _ALPHA_FIRST_TEST:
            return _VOLTS
        self._alpha = _ALPHA_RETEST
        return _Undecided.NO_EVIDENCE

    def _adopt_scale(self, group: _UnitGroup, scale: float) -> None:
        group.scale = scale
        for n in group.columns:
            self._scales[n] = scale
        # Numerical residue can pass for volts, so volts that were not declared stay in doubt.
        if scale == group.declared_scale or scale != _VOLTS:
            self._doubted.remove(group)

    def _judge_mastoids(self, window: Floats) -> None:
        """If exactly one new mastoid is all zeros, it is the reference. All the others are electrodes."""
        new = self._mastoids.keys() - self.memory.electrodes
        silent = {label for label in new if not window[:, self._mastoids[label]].any()}
        if len(silent) != 1:
            silent = set()
        electrodes = self.memory.electrodes | (new - silent)
        self.memory = MastoidMemory(electrodes=electrodes, reference=next(iter(silent), None))

    def _revise(self) -> None:
        declared = self._declared
        channels = list(declared.channels)
        scales = self._scales.copy()
        for n in self._leads:
            if scales[n] != declared.scales[n]:
                channels[n] = replace(channels[n], range_uv=None)
        montage = declared.montage
        unused = self._counters.copy()
        if self._reference_column is not None:
            montage = montage.model_copy(update={"reference": self.memory.reference})
            unused.append(self._reference_column)
        for n in unused:
            sensor: Sensor | None = "device" if n in self._counters else None
            channels[n] = Channel(label=channels[n].label, role="other", unit="", sensor=sensor)
            scales[n] = 1.0
        self.interpretation = replace(
            declared,
            channels=tuple(channels),
            scales=tuple(scales),
            montage=montage,
            assumptions=(*declared.assumptions, *self._assumptions()),
        )

    def _assumptions(self) -> Iterator[str]:
        labels = [channel.label for channel in self._declared.channels]
        for scale, unit in _UNIT_NAMES.items():
            if rescaled := [labels[n] for n in self._leads if self._declared.scales[n] != self._scales[n] == scale]:
                yield Advised(
                    f"The values of {listing(rescaled)} can only be {unit}, and are taken as that.",
                    'To overrule this, set the unit under [beds.channels]: "*" = { unit = "uV" }.',
                )
        if self._is_faint:  # millivolts are as small as a dead input's noise, so only the user can tell
            yield Advised(
                f"No lead moves by {LEAST_LIVE_UV:g} µV. If the electrodes are on, the values may be millivolts.",
                'If so, set the unit under [beds.channels]: "*" = { unit = "mV" }.',
            )
        if self._counters:
            yield f"Ignoring {listing(labels[n] for n in self._counters)}: it only counts up."
        if self._reference_column is not None:
            yield (
                f"{self.memory.reference!r} is all zeros, so it is assumed to be the amplifier's own reference. "
                "It is not watched while it stays zero. If it should carry a signal, check its electrode."
            )


def detect_channels(declared: Interpretation, values: NDArray[Any], rate_hz: float) -> Interpretation:
    """An interpretation checked against the first seconds of a recording, as they are stored."""
    detector = ChannelDetector(declared, rate_hz)
    detector.take(values, flush=True)
    return detector.interpretation


def _is_counter(values: Floats, channel: Channel) -> bool:
    """Whether a channel that names no electrode is a count of samples or ticks, which may wrap, or a clock."""
    if wiring(channel.label):
        return False
    steps = np.diff(values)
    is_clock = values[0] > 1e9 and steps.min() >= 0
    step = np.median(steps)
    is_whole = step == 1 or (step > 1 and (values == values.round()).all())
    return bool(is_clock or (is_whole and np.mean(steps == step) > 0.75))


def _has_structure(window: Floats, alpha: float) -> bool:
    """Whether any lead is neither white noise, by the Ljung-Box test, nor a filter's smooth decay after a fault."""
    from scipy.special import chdtri  # slow to import, and only volts get this far

    count = len(window)
    centred = np.nan_to_num(window - np.nanmean(window, axis=0))
    power = (centred**2).sum(axis=0)
    terms = [((centred[k:] * centred[:-k]).sum(axis=0) / power) ** 2 / (count - k) for k in range(1, _LAGS + 1)]
    coloured = count * (count + 2) * np.sum(terms, axis=0) > chdtri(_LAGS, alpha / window.shape[1])
    turns = (np.diff(np.sign(np.diff(centred, axis=0)), axis=0) != 0).sum(axis=0)
    return bool((coloured & (turns >= 4)).any())
