"""Removal of eye and muscle artefact from filtered EEG: which cancellers a method uses, and on which leads."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from hypnowatch_dsp.arrays import Floats, kernel
from hypnowatch_dsp.eyes import EyeCanceller
from hypnowatch_dsp.guard import pace
from hypnowatch_dsp.muscle import MuscleCanceller
from hypnowatch_dsp.nlms import EMG_GATE, EOG_GATE, GatedNlms
from hypnowatch_dsp.regression import EpochRegression, RunningRegression

Method = Literal["default", "none", "epoch-regression", "running-regression", "nlms"]

_NO_EOG = "There is no EOG lead, so eye artefact stays in the EEG."
_NO_EMG = "There is no chin EMG lead, so muscle artefact stays in the EEG."
_SINGLE_EOG = (
    "A single EOG lead cannot tell eye movements from slow waves, so only those that are much larger in it than in "
    "the EEG are removed. Record a lead at each eye to remove the rest."
)
_NO_FRONT = (
    "Without frontal or central EEG, what is in phase at the eyes cannot be told from slow waves, and stays in the EEG."
)
_TAKES_SLEEP = "This published method also removes the EEG that the EOG picks up, slow waves above all."


@dataclass(frozen=True, kw_only=True)
class Columns:
    """Which columns of the signal hold what."""

    eeg: tuple[int, ...]
    posterior: tuple[int, ...] = ()
    """The EEG from the back of the head, where slow waves are small."""
    eye_pair: tuple[int, int] | None = None
    """One lead at each eye. Eye movements are in opposite phase in them, and leaked EEG is in phase."""
    across_eyes: tuple[int, ...] = ()
    """Leads of one eye against the other."""
    other_eog: tuple[int, ...] = ()
    emg: tuple[int, ...] = ()

    @property
    def eog(self) -> tuple[int, ...]:
        """The best two EOG leads, or as many as there are."""
        return self.eye_pair or (*self.across_eyes[:1], *self.other_eog, *self.across_eyes[1:])[:2]


class Canceller(Protocol):
    @property
    def coefficients(self) -> Floats:
        """A row for each EEG lead."""

    @property
    def opening(self) -> Floats:
        """How far each EEG lead is being corrected, from 0 to 1."""

    def clean(self, signal: Floats) -> None: ...


class Cleaner:
    """Runs the cancellers of one method, as far as the leads allow."""

    def __init__(self, method: Method, columns: Columns, rate_hz: float) -> None:
        self.method = method
        self.notices = _notices(method, columns)
        """What it does less of, and why."""
        self._leads = len(columns.eeg)
        self._cancellers = _cancellers(method, columns, rate_hz)
        self.cancels_eyes = "eyes" in self._cancellers
        self.by_epoch = method == "epoch-regression" and bool(self._cancellers)
        """Whether what :meth:`process` gives is provisional, to be replaced by :meth:`process_epoch`."""

    def process(self, filtered: Floats) -> Floats:
        """Return the signal with its EEG columns cleaned and the others as they were."""
        cleaned = np.array(filtered, dtype=np.float64, order="C")
        for canceller in self._cancellers.values():
            canceller.clean(cleaned)
        return cleaned

    def process_epoch(self, filtered: Floats) -> Floats:
        """Clean a whole epoch, for a method that goes ``by_epoch``."""
        cleaned = np.array(filtered, dtype=np.float64, order="C")
        for canceller in self._cancellers.values():
            if isinstance(canceller, _Published):
                canceller.clean_epoch(cleaned)
        return cleaned

    def report(self) -> dict[str, Any]:
        """For each EEG signal in order, and each canceller by name: its coefficients, and how far it is at work."""
        states = {name: (c.coefficients.round(3), c.opening.round(2)) for name, c in self._cancellers.items()}
        return {
            "method": self.method,
            "eeg": [
                {
                    name: {"coefficients": coefficients[lead].tolist(), "at_work": float(opening[lead])}
                    for name, (coefficients, opening) in states.items()
                }
                for lead in range(self._leads)
            ],
        }


def _cancellers(method: Method, columns: Columns, rate_hz: float) -> dict[str, Canceller]:
    eeg, eog, emg = columns.eeg, columns.eog, columns.emg[:1]
    cancellers: dict[str, Canceller] = {}
    if method == "default" and eog:
        cancellers["eyes"] = EyeCanceller(
            eeg,
            rate_hz,
            front=[column for column in eeg if column not in columns.posterior],
            pair=columns.eye_pair,
            sideways=None if columns.eye_pair else next(iter(columns.across_eyes), None),
            upright=next(iter(columns.other_eog), None),
        )
    if method == "default" and emg:
        cancellers["muscle"] = MuscleCanceller(eeg, rate_hz, emg=emg[0])
    if method == "epoch-regression" and eog:
        cancellers["eyes"] = _Published(EpochRegression(len(eeg), len(eog)), eeg, eog, rate_hz)
    if method == "running-regression" and eog:
        cancellers["eyes"] = _Published(RunningRegression(len(eeg), len(eog), rate_hz), eeg, eog, rate_hz)
    if method == "nlms":
        for name, column in zip(("eyes", "eyes 2"), eog, strict=False):
            cancellers[name] = _Published(GatedNlms(len(eeg), rate_hz, gate=EOG_GATE), eeg, (column,), rate_hz)
        if emg:
            cancellers["muscle"] = _Published(GatedNlms(len(eeg), rate_hz, gate=EMG_GATE), eeg, emg, rate_hz)
    return cancellers


def _notices(method: Method, columns: Columns) -> tuple[str, ...]:
    guarded, no_front = method == "default", set(columns.eeg) <= set(columns.posterior)
    applies = {
        _NO_EOG: method != "none" and not columns.eog,
        _SINGLE_EOG: guarded and bool(columns.eog) and not (columns.eye_pair or columns.across_eyes or no_front),
        _NO_FRONT: guarded and no_front and bool(columns.eye_pair or columns.other_eog),
        _TAKES_SLEEP: method not in ("default", "none") and bool(columns.eog),
        _NO_EMG: method in ("default", "nlms") and not columns.emg,
    }
    return tuple(notice for notice, holds in applies.items() if holds)


class _Published:
    """A published canceller at work on some columns. A reference that is lost fades away, so as not to click."""

    def __init__(
        self,
        canceller: EpochRegression | RunningRegression | GatedNlms,
        eeg: tuple[int, ...],
        references: tuple[int, ...],
        rate_hz: float,
    ) -> None:
        self._canceller, self._eeg, self._references = canceller, list(eeg), list(references)
        self._last, self._keep = np.zeros(len(references)), 1 - pace(0.1, rate_hz)
        self._sound = False

    @property
    def coefficients(self) -> Floats:
        return self._canceller.weights if isinstance(self._canceller, GatedNlms) else self._canceller.coefficients

    @property
    def opening(self) -> Floats:
        opening = self._canceller.opening if isinstance(self._canceller, GatedNlms) else np.ones(len(self._eeg))
        return opening * self._sound

    def clean(self, signal: Floats) -> None:
        references = signal.take(self._references, axis=1)
        self._sound = bool(np.isfinite(references[-1]).any()) if len(signal) else self._sound
        _fade_holes(references, self._last, self._keep)
        signal[:, self._eeg] = self._canceller.process(signal[:, self._eeg], references)

    def clean_epoch(self, signal: Floats) -> None:
        if isinstance(self._canceller, EpochRegression):
            references = signal.take(self._references, axis=1)
            _fade_holes(references, np.zeros_like(self._last), self._keep)
            signal[:, self._eeg] = self._canceller.fit(signal[:, self._eeg], references)


@kernel
def _fade_holes(references: Floats, last: Floats, keep: float) -> None:
    for n in range(len(references)):
        for k in range(len(last)):
            if not np.isfinite(references[n, k]):
                references[n, k] = keep * last[k] if abs(last[k]) > 1e-6 else 0.0
            last[k] = references[n, k]
