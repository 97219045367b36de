"""Knows the state of each lead, and keeps bad leads out of the signal path."""

from collections import deque
from collections.abc import Callable, Container, Iterable
from copy import deepcopy
from itertools import groupby

from hypnowatch.core.alarms import Fault, Finding, Health, Subject, Urgency
from hypnowatch.core.causes import Cause, common_causes
from hypnowatch.core.signalpath import SignalPath
from hypnowatch.core.signals import Layout
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.leads import LeadChange, LeadCheck

CONFIRM_S = 20.0
"""The slowest check needs 16 s of samples, after its filters have settled."""
_SLOW_CHECK_S = 10.0
_MESSAGES = {
    "flat": "{} is flat: check its electrode and its lead.",
    "railed": "{} is at the amplifier's limit: check its electrode.",
    "floating": "{} has no contact: reattach its electrode.",
}


def new_lead_check(layout: Layout) -> LeadCheck:
    channels = [layout.channels[column] for column in layout.leads]
    return LeadCheck(
        layout.rate_hz,
        muscle=[channel.role == "emg" for channel in channels],
        ranges_uv=[channel.range_uv for channel in channels],
    )


class LeadWatch:
    def __init__(self, path: SignalPath) -> None:
        channels = [path.layout.channels[column] for column in path.layout.leads]
        self._labels = [channel.label for channel in channels]
        self._subjects = [Subject(channel=label) for label in self._labels]
        self._on_legs = {channel.label for channel in channels if channel.sensor == "leg"}
        """No stage rests on these, so their faults wake nobody."""
        self._path = path
        self._check = new_lead_check(path.layout)
        self._foreseen: deque[LeadChange] | None = None
        """What another check has found in the samples to come, by position."""
        self._found: dict[int, LeadChange] = {}
        """By lead: the latest change that the check has found."""
        self._faults: dict[int, Fault] = {}
        self._have_failed: set[int] = set()
        self._slow_fault_ended_s: dict[int, float] = {}
        """By lead, if it was the slowest check that found its latest fault."""
        self.interruptions: dict[str, str] = {}
        """By label: the kind of the latest fault that has ended. The owner empties it."""
        self.reported_off: frozenset[str] = frozenset()
        self._unused: frozenset[str] = frozenset()

    def states(self) -> dict[str, str]:
        """By label: ``ok``, ``unused`` or the kind of fault."""
        return {label: self._state(lead) for lead, label in enumerate(self._labels)}

    def samples_to_flat(self) -> int:
        return self._check.samples_to_flat()

    def copy_of_check(self) -> LeadCheck:
        return deepcopy(self._check)

    def advice(self) -> dict[str, str]:
        """By the label of each lead that is at fault."""
        return {self._labels[lead]: fault.message for lead, fault in self._faults.copy().items()}

    def findings(
        self, watched_s: float, *, is_staging: bool, were_floating: Container[str | None]
    ) -> dict[Subject, Finding]:
        """``watched_s`` counts the samples that have been judged, without the gaps between them."""
        findings: dict[Subject, Finding] = {}
        for lead, subject in enumerate(self._subjects):
            # The slow check can miss steady noise once or twice, and this check has not seen that fault yet.
            is_inherited = subject.channel in were_floating and lead not in self._have_failed
            needed_s = 3 * CONFIRM_S if is_inherited else CONFIRM_S
            findings[subject] = self._faults.get(lead) or self._health(lead, watched_s, needed_s, is_staging)
        return findings

    def causes(self) -> tuple[Cause, ...]:
        """The likely common causes of the faults that can become urgent."""
        failed = [self._labels[lead] for lead, fault in self._faults.items() if fault.urgency is not Urgency.NOT_NOW]
        in_use = [label for label in self._labels if label not in self._unused and label not in self._on_legs]
        return common_causes(in_use, failed)

    def foresee(self, changes: Iterable[LeadChange]) -> None:
        """Take the word of another check on the next chunk, and run none here."""
        self._foreseen = deque(change._replace(at=self._path.raw.end + change.at) for change in changes)

    def take(self, leads: Floats, *, before_change: Callable[[int], float], after_change: Callable[[], None]) -> None:
        """``before_change`` is given the position of each change, to do all that was due. It returns ``watched_s``."""
        start = self._path.raw.end
        self._path.raw.write(leads)
        if not (changes := self._changes_in(leads, start)):
            return
        for at, together in groupby(changes, key=lambda change: change.at):
            watched_s = before_change(start + at)
            for change in together:
                ending = self._faults.get(change.lead)
                if ending:
                    self.interruptions[self._labels[change.lead]] = ending.kind
                if ending and ending.lasted_s >= _SLOW_CHECK_S:
                    self._slow_fault_ended_s[change.lead] = watched_s
                elif ending:
                    self._slow_fault_ended_s.pop(change.lead, None)
                self._found[change.lead] = change
                self._update(change.lead, start + at, change.lasted)
            after_change()

    def overrule(self, *, reported_off: frozenset[str], unused: frozenset[str]) -> None:
        """Take the device's word on which leads are off, and the staff's on which are not in use."""
        changed = (reported_off ^ self.reported_off) | (unused ^ self._unused)
        self.reported_off = reported_off
        self._unused = unused
        for lead, label in enumerate(self._labels):
            if label in changed:
                self._update(lead, self._path.raw.end, lasted=0)

    def _changes_in(self, leads: Floats, start: int) -> list[LeadChange]:
        if self._foreseen is None:
            return self._check.process(leads)
        changes = []
        while self._foreseen and self._foreseen[0].at <= start + len(leads):
            change = self._foreseen.popleft()
            changes.append(change._replace(at=change.at - start))
        return changes

    def _health(self, lead: int, watched_s: float, needed_s: float, is_staging: bool) -> Health:
        if watched_s < needed_s:
            return Health.UNCONFIRMED
        # One odd half second puts the slow check off for as long as it takes, with the fault still there.
        if lead in self._slow_fault_ended_s:
            has_stayed_away = watched_s >= self._slow_fault_ended_s[lead] + CONFIRM_S
            return Health.GOOD if has_stayed_away and is_staging else Health.UNCONFIRMED
        return Health.GOOD

    def _state(self, lead: int) -> str:
        label = self._labels[lead]
        found = self._found.get(lead)
        if label in self._unused:
            return "unused"
        if found and found.fault:
            return found.fault
        return "floating" if label in self.reported_off else "ok"

    def _update(self, lead: int, position: int, lasted: int) -> None:
        """A lead's state may have changed at ``position``, after a fault had been there for ``lasted`` samples."""
        state = self._state(lead)
        self._faults.pop(lead, None)
        self._path.trust(lead, position)
        if state == "unused":
            self._path.distrust(lead, position)
        elif state != "ok":
            self._path.distrust(lead, position - lasted)
            self._have_failed.add(lead)
            label = self._labels[lead]
            urgency = Urgency.NOT_NOW if label in self._on_legs else Urgency.IF_IT_LASTS
            self._faults[lead] = Fault(
                state, _MESSAGES[state].format(label), urgency, lasted / self._path.layout.rate_hz
            )
