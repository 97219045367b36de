"""Removal of eye and muscle artefact from filtered EEG: which cancellers a method uses, and on which leads."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.eyes import EyeCanceller
from hypnowatch_dsp.gating import smoothing
from hypnowatch_dsp.kernels import kernel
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
_NO_FRONT = "Without frontal or central EEG, blinks cannot be told from slow waves, so they stay in the EEG."
_REMOVES_EEG = "This published method also removes the EEG that the EOG picks up, slow waves above all."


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
    def front(self) -> tuple[int, ...]:
        """The EEG that shows slow waves at full size."""
        return tuple(column for column in self.eeg if column not in self.posterior)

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
        """Which artefact stays in the EEG with these leads, and why."""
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
        """Clean a whole epoch, for a method that works ``by_epoch``."""
        cleaned = np.array(filtered, dtype=np.float64, order="C")
        for canceller in self._cancellers.values():
            if isinstance(canceller, _PublishedCanceller):
                canceller.clean_epoch(cleaned)
        return cleaned

    def report(self) -> dict[str, Any]:
        """For each EEG signal in order, and each canceller by name: its coefficients, and how far it is open."""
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
    """By the names that the dashboard shows."""
    if method == "default":
        return _default_cancellers(columns, rate_hz)
    eeg = columns.eeg
    eog = columns.eog
    cancellers: dict[str, Canceller] = {}
    if method == "epoch-regression" and eog:
        cancellers["eyes"] = _PublishedCanceller(EpochRegression(len(eeg), len(eog)), eeg, eog, rate_hz)
    if method == "running-regression" and eog:
        cancellers["eyes"] = _PublishedCanceller(RunningRegression(len(eeg), len(eog), rate_hz), eeg, eog, rate_hz)
    if method == "nlms":
        for name, column in zip(("eyes", "eyes 2"), eog, strict=False):
            nlms = GatedNlms(len(eeg), rate_hz, gate=EOG_GATE)
            cancellers[name] = _PublishedCanceller(nlms, eeg, (column,), rate_hz)
        if columns.emg:
            nlms = GatedNlms(len(eeg), rate_hz, gate=EMG_GATE)
            cancellers["muscle"] = _PublishedCanceller(nlms, eeg, columns.emg[:1], rate_hz)
    return cancellers


def _default_cancellers(columns: Columns, rate_hz: float) -> dict[str, Canceller]:
    cancellers: dict[str, Canceller] = {}
    if columns.eog:
        cancellers["eyes"] = EyeCanceller(
            columns.eeg,
            rate_hz,
            front=columns.front,
            pair=columns.eye_pair,
            horizontal=None if columns.eye_pair else next(iter(columns.across_eyes), None),
            vertical=next(iter(columns.other_eog), None),
        )
    if columns.emg:
        cancellers["muscle"] = MuscleCanceller(columns.eeg, rate_hz, emg=columns.emg[0])
    return cancellers


def _notices(method: Method, columns: Columns) -> tuple[str, ...]:
    if method == "none":
        return ()
    has_horizontal = columns.eye_pair or columns.across_eyes
    has_vertical = columns.eye_pair or columns.other_eog
    notices = []
    if not columns.eog:
        notices.append(_NO_EOG)
    elif method != "default":
        notices.append(_REMOVES_EEG)
    elif has_vertical and not columns.front:
        notices.append(_NO_FRONT)
    elif not has_horizontal:
        notices.append(_SINGLE_EOG)
    if method in ("default", "nlms") and not columns.emg:
        notices.append(_NO_EMG)
    return tuple(notices)


class _PublishedCanceller:
    """Applies a published method to some columns. A lost reference fades out, so that it puts no step into the EEG."""

    def __init__(
        self,
        method: EpochRegression | RunningRegression | GatedNlms,
        eeg: tuple[int, ...],
        references: tuple[int, ...],
        rate_hz: float,
    ) -> None:
        self._method = method
        self._eeg = list(eeg)
        self._references = list(references)
        self._last = np.zeros(len(references))
        self._keep = 1 - smoothing(0.1, rate_hz)
        self._has_reference = False

    @property
    def coefficients(self) -> Floats:
        return self._method.weights if isinstance(self._method, GatedNlms) else self._method.coefficients

    @property
    def opening(self) -> Floats:
        opening = self._method.opening if isinstance(self._method, GatedNlms) else np.ones(len(self._eeg))
        return opening * self._has_reference

    def clean(self, signal: Floats) -> None:
        references = signal.take(self._references, axis=1)
        if len(signal):
            self._has_reference = bool(np.isfinite(references[-1]).any())
        _fade_holes(references, self._last, self._keep)
        signal[:, self._eeg] = self._method.process(signal[:, self._eeg], references)

    def clean_epoch(self, signal: Floats) -> None:
        if isinstance(self._method, EpochRegression):
            references = signal.take(self._references, axis=1)
            _fade_holes(references, np.zeros_like(self._last), self._keep)
            signal[:, self._eeg] = self._method.fit(signal[:, self._eeg], references)


@kernel
def _fade_holes(references: Floats, last: Floats, keep: float) -> None:
    for n in range(len(references)):
        for k in range(len(last)):
            if not np.isfinite(references[n, k]):
                references[n, k] = keep * last[k] if abs(last[k]) > 1e-6 else 0.0
            last[k] = references[n, k]
