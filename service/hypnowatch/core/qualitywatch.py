"""Knows which attached leads are poor and why, and chooses the EEG that may be staged."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

from hypnowatch.core.alarms import POOR_CONTACT, Fault, Finding, Health, Subject, Unwatched, Urgency
from hypnowatch.core.signalpath import SignalPath
from hypnowatch.core.signals import Derivation, Layout
from hypnowatch_dsp.hum import HumMeter
from hypnowatch_dsp.quality import WINDOW_S, WINDOWS, Flaw, FlawCause, Grade, QualityCheck, SignalKind
from hypnowatch_models.electrodes import is_posterior
from hypnowatch_models.screening import screen
from hypnowatch_models.staging import Epoch

HUM_WINDOW_S = 2.0
"""Short, so that staff see at once what pressing on an electrode does."""
CONFIRM_S = (WINDOWS + 1) * WINDOW_S


class Complaint(NamedTuple):
    """What is wrong with a lead, in the words of a technologist."""

    cause: str
    symptom: str
    remedy: str

    @property
    def advice(self) -> str:
        return f"{self.symptom}. {self.remedy}"


_WORDS = {
    FlawCause.SWEAT: ("has sweat artefact", "Cool the sleeper, and dry the skin around the electrode."),
    FlawCause.POPPING: ("is popping or has sharp spikes", "Press on the electrode, add gel, and check its wire."),
    FlawCause.HUM: ("has mains hum", "Lower its impedance, check the ground electrode, and move power cables away."),
    FlawCause.HEARTBEAT: ("picks up the heartbeat (ECG)", "Move the reference electrode higher behind the ear."),
    FlawCause.BRIDGE: ("is bridged to its reference", "Wipe away the gel or sweat between the two electrodes."),
    FlawCause.SENDER_FILTER: (
        "has lost its slow or its fast waves to a filter in the sender",
        "Switch that filter off in the amplifier's software, and send the raw signal.",
    ),
}
_OPEN_INPUT_WORDS = ("holds only mains hum and noise", "Reattach its electrode.")
_IMPEDANCE_WORDS = ("has a high impedance, as the device reports", "Clean the skin, and add gel.")
_INTERRUPTIONS = {
    "flat": "was flat at times",
    "railed": "was at the amplifier's limit at times",
    "floating": "had no contact at times",
}


class QualityWatch:
    """It judges the signals that are shown and staged, since what two leads share cancels in their derivation."""

    def __init__(self, path: SignalPath) -> None:
        self._path = path
        self._layout = layout = path.layout
        self._check = QualityCheck(layout.rate_hz, [_kind(layout, signal) for signal in layout.signals])
        self._hum = HumMeter(layout.rate_hz)
        self._labels = [layout.channels[column].label for column in layout.leads]
        self._subjects = {label: Subject(POOR_CONTACT, label) for label in self._labels}
        self._flaws: dict[Derivation, Flaw] = {}
        self._found: dict[str, Complaint] = {}
        self._changed: set[str] = set()
        """The leads whose cause has just changed."""
        self.reported_poor: frozenset[str] = frozenset()
        """The leads for which the device reports a high impedance."""

    def judge(self, position: int, stand_ins: Mapping[int, int]) -> bool:
        """Take the window that ends here, and return whether a finding may have changed.

        ``stand_ins`` gives the column that is used in place of a reference that has failed.
        """
        leads = self._path.trusted(position - int(WINDOW_S * self._layout.rate_hz), position)
        flaws = zip(self._layout.signals, self._check.judge(self._path.derive(leads)), strict=True)
        was_idle = not self._flaws
        self._flaws = {signal: flaw for signal, flaw in flaws if flaw}
        before = self._found
        self._found = dict(self._blame(signal, flaw, stand_ins) for signal, flaw in self._flaws.items())
        self._changed = {label for label, now in self._found.items() if before.get(label, now).cause != now.cause}
        return not was_idle or bool(self._flaws)

    def complaints(self) -> dict[str, Complaint]:
        """By the label of each poor lead."""
        reported = {label: _complaint("impedance", label, _IMPEDANCE_WORDS) for label in self.reported_poor}
        return reported | self._found

    def flawed_signals(self) -> set[str]:
        return {signal.label for signal in self._flaws} | signals_using(self._layout, self.reported_poor)

    def findings(self, watched_s: float, *, unused: Collection[str]) -> dict[Subject, Finding]:
        otherwise = Health.GOOD if watched_s >= CONFIRM_S else Health.UNCONFIRMED
        findings: dict[Subject, Finding] = dict.fromkeys(self._subjects.values(), otherwise)
        for label, complaint in self.complaints().items():
            lasted_s = WINDOWS * WINDOW_S if label in self._found else 0.0
            findings[Subject(POOR_CONTACT, label)] = Fault(POOR_CONTACT, complaint.advice, Urgency.NOT_NOW, lasted_s)
        # An open alarm keeps its message, so a new cause needs a new alarm.
        for label in self._changed:
            findings[self._subjects[label]] = Unwatched("The lead is now poor for another reason.")
        for label in unused:
            findings[Subject(POOR_CONTACT, label)] = Unwatched("The lead was marked as unused.")
        return findings

    def obstacles(self, interruptions: Mapping[str, str]) -> list[Complaint]:
        """What may have kept the EEG from being staged, given the kind of each lead's passing fault in the epoch."""
        found = [_describe(signal.label, flaw) for signal, flaw in self._flaws.items() if flaw.grade is Grade.UNUSABLE]
        eeg = {signal.label for signal in self._layout.signals if self._layout.role(signal) == "eeg"}
        for label, kind in interruptions.items():
            if eeg & signals_using(self._layout, [label]):
                found.append(_complaint(kind, label, (_INTERRUPTIONS[kind], "Check its electrode and its wire.")))
        return found

    def for_staging(self, epoch: Epoch) -> Epoch:
        """Without the unusable EEG, and without the poor EEG if the good leads can do without it."""
        flawed = self.flawed_signals()
        if flawed.isdisjoint(epoch.eeg):
            return epoch
        unusable = {signal.label for signal, flaw in self._flaws.items() if flaw.grade is Grade.UNUSABLE}
        usable = _without(epoch, unusable)
        good = _without(epoch, flawed)
        if len(good.eeg) in (0, len(usable.eeg)):
            return usable
        # Slow waves and spindles are small at the back of the head, so a good lead there cannot replace a frontal one.
        staged = screen(good).densities
        loses_front = all(map(is_posterior, staged)) and not all(map(is_posterior, usable.eeg))
        return good if staged and not loses_front else usable

    def hums_uv(self) -> dict[str, float]:
        """By label: the hum in the least humming signal that a lead is part of, or else in the lead itself."""
        raw = self._path.raw
        leads = raw.read(raw.end - round(HUM_WINDOW_S * self._layout.rate_hz), raw.end)
        hums_uv = dict(zip(self._layout.leads, self._hum.amplitudes_uv(leads).tolist(), strict=True))
        in_signals: dict[int | None, float] = {}
        for signal, hum_uv in zip(self._layout.signals, self._hum.amplitudes_uv(self._path.derive(leads)), strict=True):
            if math.isfinite(hum_uv):
                for column in (signal.active, signal.reference):
                    in_signals[column] = min(in_signals.get(column, math.inf), float(hum_uv))
        found = {self._layout.channels[n].label: in_signals.get(n, own_uv) for n, own_uv in hums_uv.items()}
        return {label: round(hum_uv, 1) for label, hum_uv in found.items() if math.isfinite(hum_uv)}

    def _blame(self, signal: Derivation, flaw: Flaw, stand_ins: Mapping[int, int]) -> tuple[str, Complaint]:
        """The lead to attend to: the reference if all the EEG that shares it has the same trouble, else the other."""
        layout = self._layout
        sharing = [other for other in layout.signals if other.reference == signal.reference]
        causes = [self._cause(other) for other in sharing if layout.role(other) == "eeg"]
        is_common = len(causes) > 1 and set(causes) == {flaw.cause} and flaw.cause is not FlawCause.SENDER_FILTER
        if is_common and signal.reference is not None:
            label = layout.channels[stand_ins.get(signal.reference, signal.reference)].label
            return label, _describe(label, flaw)
        return layout.channels[signal.active].label, _describe(signal.label, flaw)

    def _cause(self, signal: Derivation) -> FlawCause | None:
        return self._flaws[signal].cause if signal in self._flaws else None


def signals_using(layout: Layout, leads: Collection[str]) -> set[str]:
    """The labels of the signals that any of these leads is part of."""
    columns = {n for n in layout.leads if layout.channels[n].label in leads}
    return {signal.label for signal in layout.signals if signal.active in columns or signal.reference in columns}


def _kind(layout: Layout, signal: Derivation) -> SignalKind:
    if layout.role(signal) != "eeg":
        return SignalKind.OTHER
    return SignalKind.EEG if signal.reference is None else SignalKind.DERIVED_EEG


def _describe(label: str, flaw: Flaw) -> Complaint:
    is_open_input = flaw == Flaw(FlawCause.HUM, Grade.UNUSABLE)
    return _complaint(flaw.cause.value, label, _OPEN_INPUT_WORDS if is_open_input else _WORDS[flaw.cause])


def _complaint(cause: str, label: str, words: tuple[str, str]) -> Complaint:
    symptom, remedy = words
    return Complaint(cause, f"{label} {symptom}", remedy)


def _without(epoch: Epoch, labels: Collection[str]) -> Epoch:
    return replace(epoch, eeg={label: signal for label, signal in epoch.eeg.items() if label not in labels})
