"""Turns the state of each lead into alarms, and keeps bad leads out of the signal path."""

from collections.abc import Callable
from itertools import groupby

from hypnowatch.core.alarms import AlarmTracker
from hypnowatch.core.signalpath import SignalPath
from hypnowatch_dsp.arrays import Floats
from hypnowatch_dsp.leads import Fault, LeadCheck

ALL_LEADS_HINT = "All leads have failed together: check the reference and ground electrodes and the headbox."
_MESSAGES: dict[Fault, str] = {
    "flat": "{} is flat: check its electrode and its lead.",
    "railed": "{} is at the amplifier's limit: check its electrode.",
    "floating": "{} has no contact: reattach its electrode.",
}


class LeadWatch:
    def __init__(self, path: SignalPath, alarms: AlarmTracker) -> None:
        channels = [path.layout.channels[column] for column in path.layout.leads]
        self._labels = [channel.label for channel in channels]
        self._path, self._alarms, self._rate_hz = path, alarms, path.layout.rate_hz
        self._check = LeadCheck(
            self._rate_hz,
            muscle=[channel.role == "emg" for channel in channels],
            ranges_uv=[channel.range_uv for channel in channels],
        )
        self._found: list[Fault | None] = [None] * len(channels)
        self.reported_off: frozenset[str] = frozenset()
        self._unused: frozenset[str] = frozenset()
        alarms.withdraw("The lead is no longer recorded.", lambda label: label not in (None, *self._labels))

    def states(self) -> dict[str, str]:
        """By label: ``ok``, ``unused`` or the fault."""
        return {
            label: "unused" if label in self._unused else self._fault(lead) or "ok"
            for lead, label in enumerate(self._labels)
        }

    def take(self, leads: Floats, run_clock: Callable[[int], None]) -> None:
        """Before each change, ``run_clock`` is called to do all that was due before that position."""
        start = self._path.raw.end
        self._path.raw.write(leads)
        if not (found := self._check.process(leads)):
            return
        for at, together in groupby(found, key=lambda change: change.at):
            changes = list(together)
            run_clock(start + at)
            self._alarms.advance((start + at) / self._rate_hz)
            for change in changes:
                self._found[change.lead] = change.fault
            for change in changes:
                self._apply(change.lead, start + at, change.lasted)

    def overrule(self, *, reported_off: frozenset[str], unused: frozenset[str]) -> None:
        """Take the device's word on which leads are off, and the staff's on which are not in use."""
        changed = (reported_off ^ self.reported_off) | (unused ^ self._unused)
        self.reported_off, self._unused = reported_off, unused
        self._alarms.advance(self._path.raw.end / self._rate_hz)
        self._alarms.withdraw("The lead was marked as unused.", lambda label: label in unused)
        for lead, label in enumerate(self._labels):
            if label in changed:
                self._apply(lead, self._path.raw.end, 0)

    def reassert(self) -> None:
        """Tell the alarms again of every fault that is present."""
        for lead in range(len(self._labels)):
            self._apply(lead, self._path.raw.end, 0)

    def _fault(self, lead: int) -> Fault | None:
        return self._found[lead] or ("floating" if self._labels[lead] in self.reported_off else None)

    def _apply(self, lead: int, position: int, lasted: int) -> None:
        label, fault = self._labels[lead], self._fault(lead)
        in_use = [state for state in self.states().values() if state != "unused"]
        self._alarms.hint = ALL_LEADS_HINT if len(in_use) > 1 and "ok" not in in_use else None
        self._path.trust(lead, position)
        if label in self._unused:
            self._path.distrust(lead, position)
        elif fault:
            self._path.distrust(lead, position - lasted)
            self._alarms.fault(fault, _MESSAGES[fault].format(label), channel=label, lasted_s=lasted / self._rate_hz)
        else:
            self._alarms.mend(channel=label)
