"""Which leads have failed from one cause, and the groups of their alarms."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass

ALL_LEADS = "All leads"
ALL_LEADS_HINT = "All leads have failed together: check the reference and ground electrodes and the headbox."

TOGETHER_S = 30.0
"""Faults that begin this close together can have one cause. One that outlasts its cause by this long has another."""

_DERIVATION = re.compile(r"(?:E[EOM]G[ _]+)?([A-Z][A-Z0-9]*) ?[-:] ?([A-Z][A-Z0-9]*)", re.IGNORECASE)
_NOT_ELECTRODES = {"EEG", "EOG", "EMG", "CHIN", "CH", "REF", "AV", "AVG", "AR", "CAR", "LE", "LM", "LA", "L", "R"}
"""What stands on one side of a hyphen without being one electrode: a type, a side, or a computed reference."""


@dataclass(frozen=True)
class Cause:
    name: str
    hint: str
    """What has probably happened, and what to do."""
    leads: frozenset[str] = frozenset()


@dataclass(frozen=True)
class AlarmGroup:
    id: str
    cause: Cause


class AlarmGroups:
    """A lead stays in its group while it recovers, so that the end of a cause is one event to read, like its start."""

    def __init__(self) -> None:
        self._groups: dict[str, AlarmGroup] = {}
        """By lead."""
        self._explained_at_s: dict[str, float] = {}

    def __bool__(self) -> bool:
        return bool(self._groups)

    def of(self, lead: str | None) -> AlarmGroup | None:
        return None if lead is None else self._groups.get(lead)

    def join(self, lead: str, group: AlarmGroup, t: float) -> None:
        self._groups[lead] = group
        self._explained_at_s[lead] = t

    def update(
        self,
        t: float,
        causes: Collection[Cause],
        *,
        since_s: Mapping[str, float],
        alarmed: Collection[str],
        new_id: str,
    ) -> None:
        """``since_s`` holds the leads that are at fault now, and ``alarmed`` those that have an open alarm."""
        explained = {(lead, cause.name) for cause in causes for lead in cause.leads}
        for lead, group in list(self._groups.items()):
            is_recovering = lead in alarmed and lead not in since_s
            if is_recovering or (lead, group.cause.name) in explained:
                self._explained_at_s[lead] = t
            elif lead not in since_s or t - self._explained_at_s[lead] > TOGETHER_S:
                del self._groups[lead]
        for cause in causes:
            newest_s = max(since_s[lead] for lead in cause.leads)
            recent = [lead for lead in cause.leads if newest_s - since_s[lead] <= TOGETHER_S]
            members = [lead for lead in recent if not self._has_wider_cause(lead, cause)]
            if len(members) >= 2:
                existing = (group.id for group in self._groups.values() if group.cause.name == cause.name)
                group = AlarmGroup(next(existing, f"{new_id}-{cause.name}"), cause)
                for lead in members:
                    self.join(lead, group, t)

    def _has_wider_cause(self, lead: str, cause: Cause) -> bool:
        group = self._groups.get(lead)
        return group is not None and group.cause.name == ALL_LEADS and cause.name != ALL_LEADS


def common_causes(in_use: Collection[str], failed: Collection[str]) -> tuple[Cause, ...]:
    """A cause explains two leads or more, and no lead is explained twice. Leads are given by their labels."""
    if len(failed) < 2:
        return ()
    unexplained = set(failed)
    users = _leads_by_electrode(in_use)
    if unexplained >= set(in_use):
        shared = [electrode for electrode, leads in users.items() if leads == unexplained]
        return (_all_leads(shared[0] if len(shared) == 1 else None, frozenset(in_use)),)
    causes = []
    for electrode, leads in sorted(users.items(), key=lambda item: (-len(item[1]), item[0])):
        if leads <= set(failed) and len(explained := leads & unexplained) >= 2:
            hint = f"{electrode} has probably come off: reattach it. All {len(leads)} leads that use it have failed."
            causes.append(Cause(electrode, hint, frozenset(explained)))
            unexplained -= explained
    return tuple(causes)


def _all_leads(reference: str | None, leads: frozenset[str]) -> Cause:
    if reference is None:
        return Cause(ALL_LEADS, ALL_LEADS_HINT, leads)
    hint = f"All leads have failed together: check the reference {reference}, the ground electrode and the headbox."
    return Cause(ALL_LEADS, hint, leads)


def _leads_by_electrode(labels: Collection[str]) -> dict[str, set[str]]:
    users: dict[str, set[str]] = defaultdict(set)
    for label in labels:
        if derivation := _DERIVATION.fullmatch(label.strip()):
            for electrode in derivation.groups():
                if electrode.upper() not in _NOT_ELECTRODES:
                    users[electrode].add(label)
    return users
