"""Checks what a source declared against its first samples: the unit, a counter among the leads, a silent mastoid."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hypnowatch.channels.derivations import Electrodes
from hypnowatch.channels.interpretation import Interpretation
from hypnowatch.core.signals import Channel, listing
from hypnowatch_dsp.arrays import Flags, Floats
from hypnowatch_models.electrodes import wiring

LOOKS_S = (0.1, 0.4, 0.8)
"""A healthy stream passes the first look. Even the last is over before a flat lead's alarm is due."""
VOLTS = (2e-6, 1e-2)
"""The peak to peak of a living lead, as a number of volts. No amplifier's noise is so few microvolts."""
MUSCLE = (3e-5, 5e-4)
"""One or two leads on a tense head can be white noise of this size. If it lasts, the lead check calls them floating."""
NO_VOLTS = 5.0
"""A lead that reaches this number is not in volts: no amplifier has such a range."""
NANOVOLTS = 5000.0
_CHANCES = (0.01, 1e-9)
"""That white noise passes for a signal: at first, and once it has failed and gets another try each second."""
_LAGS = 6


class ChannelDetector:
    """Holds samples back for a moment until it knows their scale, and then revises ``interpretation`` if it must.

    Leads that declare the same unit are judged together. One living lead proves the unit for all of them, so that a
    dead one beside it is never magnified.
    """

    def __init__(self, declared: Interpretation, rate_hz: float, *, maybe_nanovolts: bool = False) -> None:
        self.interpretation = self._declared = declared
        self._looks = [max(round(seconds * rate_hz), 8) for seconds in LOOKS_S]
        self._maybe_nanovolts = maybe_nanovolts
        self._leads = [n for n, channel in enumerate(declared.channels) if channel.role != "other"]
        self._scales = list(declared.scales)
        self._doubted: dict[float, list[int]] = {}
        for n in self._leads:
            if declared.channels[n].label not in declared.stated_units and declared.scales[n] in (1.0, 1e6):
                self._doubted.setdefault(declared.scales[n], []).append(n)
        self._counters: list[int] = []
        self._silent_mastoid: int | None = None
        self._lived: set[str] = set()
        self._held: NDArray[Any] = np.empty((0, len(declared.channels)))
        self._alive = self._failed = False
        self._faint = 0  # samples in which a lead moved, but too little to be alive

    def follow(self, earlier: "ChannelDetector") -> None:
        """After a reconnection: a mastoid that has carried a signal is an electrode, whatever it sends now."""
        self._lived = earlier._lived

    def take(self, values: NDArray[Any], *, flush: bool = False) -> Floats:
        """Return in microvolts as many samples as are ready, oldest first."""
        if len(self._held):
            values = np.concatenate([self._held, values])
        ready = len(values)
        if not self._settled and not self._stay_volts(values):
            with np.errstate(all="ignore"):
                ready = self._judge(values.astype(np.float64), flush=flush)
        if self._silent_mastoid is not None and values[:, self._silent_mastoid].any():
            self._lived.add(self._declared.channels[self._silent_mastoid].label)
            self._silent_mastoid = None
            self._revise()
        self._held = values[ready:]
        return self.interpretation.to_microvolts(values[:ready])

    @property
    def _settled(self) -> bool:
        return self._alive and not self._doubted

    @property
    def _is_faint(self) -> bool:
        return not self._alive and self._faint > 2 * self._looks[-1]

    def _stay_volts(self, values: NDArray[Any]) -> bool:
        """Whether all that is still in doubt is taken as volts, and these values give no cause to look again."""
        columns = [n for columns in self._doubted.values() for n in columns]
        in_volts = self._alive and all(self._scales[n] > 1 for n in columns)
        return in_volts and not (np.abs(values[:, columns]) >= NO_VOLTS).any()

    def _judge(self, values: Floats, *, flush: bool) -> int:
        """Return how many of the samples have been decided on."""
        done = 0
        while done < len(values) and not self._settled:
            for size in self._looks:
                window = values[done : done + size]
                if len(window) < size and not flush:
                    return done
                if len(window) < 8 or self._look(window, last=size == self._looks[-1] or len(window) < size):
                    break
            done += len(window)
        return len(values)

    def _look(self, window: Floats, *, last: bool) -> bool:
        """Return whether that was enough to see."""
        spans = np.fmax.reduce(window) - np.fmin.reduce(window)
        counters = [n for n in self._leads if not self._alive and _counts(window[:, n], self._declared.channels[n])]
        spans[counters] = 0.0
        whole = (window == window.round()).all(axis=0)
        scales = {
            declared: self._scale(declared, window[:, columns], spans[columns], whole[columns], last=last)
            for declared, columns in self._doubted.items()
        }
        if None in scales.values():
            return False
        before = (self._scales.copy(), self._alive, self._is_faint)
        for declared, scale in scales.items():
            if scale:
                for n in self._doubted[declared]:
                    self._scales[n] = scale
                if scale == declared or scale <= 1:  # numerical residue can pass for volts, so that stays under watch
                    del self._doubted[declared]
        if not self._alive and any(spans[n] * self._scales[n] >= VOLTS[0] * 1e6 for n in self._leads):
            self._alive, self._counters = True, counters
            self._find_silent_mastoid(window)
        self._faint += len(window) * any(spans[n] > VOLTS[1] for columns in self._doubted.values() for n in columns)
        if before != (self._scales, self._alive, self._is_faint):
            self._revise()
        return True

    def _scale(self, declared: float, window: Floats, spans: Floats, whole: Flags, *, last: bool) -> float | None:
        """The scale that the samples prove; 0 if they prove none; None if it takes a longer look."""
        small = (spans >= VOLTS[0]) & (spans <= VOLTS[1]) & (np.fmax.reduce(np.abs(window)) < NO_VOLTS)
        large = spans >= NO_VOLTS
        in_volts = self._scales[self._doubted[declared][0]] > 1
        if large.any() and not (small.any() and (in_volts or whole[large].all())):  # a trigger proves nothing
            return 1e-3 if self._maybe_nanovolts and spans[spans > 0].min() >= NANOVOLTS else 1.0
        if not small.any():
            return 0.0
        if in_volts:
            return 1e6
        if len(window) >= self._looks[1] and _has_structure(window[:, small], _CHANCES[self._failed]):
            return 1e6
        if last and not self._failed and len(spans) <= 2 and ((spans > MUSCLE[0]) & (spans < MUSCLE[1])).all():
            return 1e6
        self._failed |= last
        return 0.0 if last else None

    def _find_silent_mastoid(self, window: Floats) -> None:
        channels = self._declared.channels
        mastoids = Electrodes(channels).mastoids
        self._lived |= {channels[n].label for n in mastoids if window[:, n].any()}
        silent = [n for n in mastoids if channels[n].label not in self._lived]
        if len(silent) == 1 and self._declared.montage.reference is None:
            self._silent_mastoid = silent[0]

    def _revise(self) -> None:
        declared = self._declared
        channels, scales, montage, said = list(declared.channels), self._scales.copy(), declared.montage, []
        for scale, unit in ((1e6, "volts"), (1.0, "microvolts"), (1e-3, "nanovolts")):
            if rescaled := [n for n in self._leads if declared.scales[n] != scales[n] == scale]:
                said.append(
                    f"The values of {listing(channels[n].label for n in rescaled)} can only be {unit}, and are "
                    'taken as that. To overrule it, set the unit under [beds.channels]: "*" = { unit = "uV" }.'
                )
                for n in rescaled:
                    channels[n] = replace(channels[n], range_uv=None)
        if self._is_faint:  # millivolts are as small as a dead input's noise, so only the user can tell
            said.append(
                "No lead moves by 2 µV. If the electrodes are on, the values may be millivolts: "
                'say so under [beds.channels], with "*" = { unit = "mV" }.'
            )
        if self._counters:
            said.append(f"Not used, since it only counts up: {listing(channels[n].label for n in self._counters)}.")
        if self._silent_mastoid is not None:
            montage = montage.model_copy(update={"reference": channels[self._silent_mastoid].label})
            said.append(
                f"{montage.reference!r} is all zeros, so it is taken to be the amplifier's own reference, and is not "
                "watched while it stays so. If it should carry a signal, check its electrode."
            )
        for n in self._counters + ([] if self._silent_mastoid is None else [self._silent_mastoid]):
            channels[n], scales[n] = Channel(label=channels[n].label, role="other", unit=""), 1.0
        self.interpretation = replace(
            declared,
            channels=tuple(channels),
            scales=tuple(scales),
            montage=montage,
            assumptions=(*declared.assumptions, *said),
        )


def gauged(declared: Interpretation, values: NDArray[Any], rate_hz: float) -> Interpretation:
    """An interpretation checked against the first seconds of a recording, as they are stored."""
    gauge = ChannelDetector(declared, rate_hz)
    gauge.take(values, flush=True)
    return gauge.interpretation


def _counts(values: Floats, channel: Channel) -> bool:
    """Whether a channel that names no electrode is a sample counter, which may wrap, or a clock."""
    if wiring(channel.label):
        return False
    steps = np.diff(values)
    return bool(np.mean(steps == 1) > 0.75 or (values[0] > 1e9 and steps.min() >= 0))


def _has_structure(window: Floats, chance: float) -> bool:
    """Whether any lead is neither white noise, by the Ljung-Box test, nor a filter's smooth decay after a fault."""
    from scipy.special import chdtri  # slow to import, and only volts get this far

    centred, count = np.nan_to_num(window - np.nanmean(window, axis=0)), len(window)
    power = (centred**2).sum(axis=0)
    terms = [((centred[k:] * centred[:-k]).sum(axis=0) / power) ** 2 / (count - k) for k in range(1, _LAGS + 1)]
    coloured = count * (count + 2) * np.sum(terms, axis=0) > chdtri(_LAGS, chance / window.shape[1])
    turns = (np.diff(np.sign(np.diff(centred, axis=0)), axis=0) != 0).sum(axis=0)
    return bool((coloured & (turns >= 4)).any())
