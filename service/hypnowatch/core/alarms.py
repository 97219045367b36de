"""The one place that decides which alarms are open and which of them ring.

An owner says what is true now, as ``Facts``, and how time passes. It never says what has changed, so it cannot forget
to: stating the same facts twice does nothing, and a tracker that is restored from events needs only the present facts.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from hypnowatch.core.causes import AlarmGroup, AlarmGroups, Cause
from hypnowatch.core.settings import Settings
from hypnowatch.events import AlarmEvent, AlarmState

POOR_CONTACT = "poor_contact"
RELAPSE_FACTOR = 4
"""A fault that is back within this many clearing delays must stay away that long, too: a flapping lead is one alarm."""
QUICK_RETURN_S = 60.0
"""A fault that was acknowledged and is back this soon is taken to come and go."""
SLOW_RETURN_S = 600.0
"""So is one that has rung twice and is back this soon."""


class AlarmRules(Settings):
    raise_after_s: float = Field(0.0, ge=0, le=300)
    escalate_after_s: float = Field(20.0, ge=0, le=3600)
    clear_after_s: float = Field(5.0, ge=0, le=600)
    repeat_after_s: float = Field(300.0, ge=1, le=3600)
    lost_after_s: float = Field(2.0, ge=0.5, le=60)
    expect_signal_s: Annotated[float, Field(gt=0, le=7 * 86_400, strict=True)] | Literal[False] = 600.0


class Subject(NamedTuple):
    """What can have one alarm at a time: a lead, whatever kinds of fault it goes through, or one kind of the bed's.

    A lead's poor contact is a subject of its own, so that it never counts towards making the lead's alarm urgent.
    """

    kind: str | None = None
    channel: str | None = None

    @classmethod
    def of(cls, alarm: AlarmEvent) -> "Subject":
        if alarm.kind == POOR_CONTACT:
            return cls(kind=alarm.kind, channel=alarm.channel)
        return cls(kind=alarm.kind) if alarm.channel is None else cls(channel=alarm.channel)

    @property
    def failed_lead(self) -> str | None:
        """The channel, unless the subject is only its poor contact."""
        return self.channel if self.kind is None else None


class Urgency(Enum):
    NOT_NOW = auto()
    IF_IT_LASTS = auto()
    AT_ONCE = auto()


@dataclass(frozen=True)
class Fault:
    kind: str
    message: str
    urgency: Urgency = Urgency.IF_IT_LASTS
    lasted_s: float = 0.0
    """How long it had been there when it was recognised."""
    since_s: float | None = None
    """When it began, if that is not ``lasted_s`` before now."""


class Health(Enum):
    """What is known of a subject in which no fault is seen."""

    GOOD = auto()
    UNCONFIRMED = auto()
    """It looks good, but has not been watched for as long as a fault can take to show."""
    UNKNOWN = auto()
    """It cannot be seen at present."""


@dataclass(frozen=True)
class Unwatched:
    """Nothing watches the subject any more, so its alarm is withdrawn."""

    reason: str


Finding = Fault | Health | Unwatched


@dataclass(frozen=True)
class Facts:
    findings: Mapping[Subject, Finding] = field(default_factory=dict)
    otherwise: Health | Unwatched = Health.UNKNOWN
    """The finding for every other subject."""
    paused: bool = False
    causes: tuple[Cause, ...] = ()
    """Each explains the faults of several leads."""

    def about(self, subject: Subject) -> Finding:
        return self.findings.get(subject, self.otherwise)

    def cause_of(self, subject: Subject) -> Cause | None:
        return next((cause for cause in self.causes if subject.failed_lead in cause.leads), None)


class Phase(Enum):
    LOW = auto()
    LOW_ACKNOWLEDGED = auto()
    RINGING = auto()
    PAUSED = auto()
    ACKNOWLEDGED = auto()

    @classmethod
    def of(cls, alarm: AlarmEvent) -> "Phase":
        """Of an open alarm, from its latest event."""
        if alarm.priority == "low":
            return cls.LOW_ACKNOWLEDGED if alarm.state == "acknowledged" else cls.LOW
        if alarm.state != "acknowledged":
            return cls.RINGING
        return cls.PAUSED if alarm.paused else cls.ACKNOWLEDGED

    @property
    def urgent(self) -> bool:
        return self not in (Phase.LOW, Phase.LOW_ACKNOWLEDGED)


_EVENT_STATES: dict[Phase, AlarmState] = {
    Phase.LOW: "raised",
    Phase.LOW_ACKNOWLEDGED: "acknowledged",
    Phase.RINGING: "escalated",
    Phase.PAUSED: "acknowledged",
    Phase.ACKNOWLEDGED: "acknowledged",
}
_ONCE_ACKNOWLEDGED = {
    Phase.LOW: Phase.LOW_ACKNOWLEDGED,
    Phase.RINGING: Phase.ACKNOWLEDGED,
    Phase.PAUSED: Phase.ACKNOWLEDGED,
}


@dataclass(kw_only=True)
class _OpenAlarm:
    id: str
    phase: Phase
    clear_after_s: float
    unanswered_s: float = 0.0
    reminders: int = 0


@dataclass(kw_only=True)
class _Timers:
    """Of one subject, from when it goes wrong until nothing is left of that."""

    fault: Fault
    """The latest that was seen."""
    since_s: float
    present: bool = False
    net_fault_s: float = 0.0
    """Time at fault less good time, so that a lead which is bad most of the time escalates too."""
    good_s: float = 0.0
    uncounted_s: float = float("inf")
    """Time since it was last counted as at fault."""
    alarm: _OpenAlarm | None = None


class AlarmTracker:
    """The alarms of one bed. It has no clock: its owner says how time passes, and takes the events through ``emit``."""

    def __init__(self, rules: AlarmRules, *, id_prefix: str, emit: Callable[[AlarmEvent], None]) -> None:
        self.t = 0.0
        self._rules = rules
        self._id_prefix = id_prefix
        self._emit = emit
        self._facts = Facts()
        self._timers: dict[Subject, _Timers] = {}
        self._cleared: dict[Subject, list[AlarmEvent]] = {}
        """The last two alarms of each subject that were cleared."""
        self._answered: set[Subject] = set()
        """Those whose last alarm had been acknowledged when it was cleared."""
        self._groups = AlarmGroups()
        self._raised = 0

    @property
    def idle(self) -> bool:
        """Whether the passing of time can change nothing."""
        return not self._timers

    @property
    def any_open(self) -> bool:
        return any(timers.alarm for timers in self._timers.values())

    def is_open(self, subject: Subject) -> bool:
        return subject in self._timers and self._timers[subject].alarm is not None

    def leads_with(self, kind: str) -> set[str | None]:
        """Those whose open alarm was last seen to be of this kind."""
        return {
            subject.channel for subject, timers in self._timers.items() if timers.alarm and timers.fault.kind == kind
        }

    def is_urgent(self, subject: Subject) -> bool:
        """Whether its alarm has rung, or would have but for a pause."""
        timers = self._timers.get(subject)
        if timers is None or timers.alarm is None:
            return False
        return timers.alarm.phase.urgent or self._is_due(timers)

    def observe(self, facts: Facts) -> None:
        """Take all that is true now, and bring the alarms into line with it."""
        self._facts = facts
        for subject, finding in facts.findings.items():
            if isinstance(finding, Fault):
                self._note_fault(subject, finding)
        for subject, timers in list(self._timers.items()):
            finding = facts.about(subject)
            if isinstance(finding, Unwatched):
                self._withdraw(subject, finding.reason)
            else:
                timers.present = isinstance(finding, Fault)
        self._review_all()

    def advance(self, t: float, elapsed_s: float | None = None) -> None:
        """The facts held up to ``t``. Faults that keep wall time rather than signal time pass ``elapsed_s``."""
        if elapsed_s is None:
            elapsed_s = t - self.t
        self.t = t
        if self._timers:
            self._elapse(elapsed_s, with_signal=True)

    def wait(self, elapsed_s: float) -> None:
        """Time passed without signal. It says nothing of the leads, for better or worse."""
        self._elapse(elapsed_s, with_signal=False)

    def acknowledge(self, alarm_id: str, by: str | None = None) -> bool:
        """A person answers an alarm and its group. One that is not urgent yet still escalates. Return if it is open."""
        alarms = {subject: timers.alarm for subject, timers in self._timers.items() if timers.alarm}
        answered = next((subject for subject, alarm in alarms.items() if alarm.id == alarm_id), None)
        if answered is None:
            return False
        group = self._group_id(answered)
        for subject, alarm in alarms.items():
            is_meant = subject == answered or (group is not None and self._group_id(subject) == group)
            if is_meant and alarm.phase in _ONCE_ACKNOWLEDGED:
                alarm.phase = _ONCE_ACKNOWLEDGED[alarm.phase]
                self._emit(self._event(subject, self._timers[subject], alarm, by=by))
        return True

    def restore(self, latest: Iterable[AlarmEvent], *, ids_above: int = 0) -> None:
        """Carry on from the latest event of each earlier alarm, the oldest alarm first."""
        self._facts = Facts()
        self._timers.clear()
        self._cleared.clear()
        self._groups = AlarmGroups()
        self._raised = ids_above
        for event in latest:
            prefix, _, number = event.id.rpartition("-")
            if prefix == self._id_prefix:
                self._raised = max(self._raised, int(number))
            if event.state == "cleared":
                self._remember(event)
                continue
            if event.channel and event.group and event.cause:
                self._groups.join(event.channel, AlarmGroup(event.group, Cause(event.cause, event.hint or "")), self.t)
            subject = Subject.of(event)
            self._timers[subject] = _Timers(
                fault=Fault(event.kind, event.message),
                since_s=event.since,
                net_fault_s=min(max(self.t - event.since, 0.0), self._rules.escalate_after_s),
                alarm=_OpenAlarm(
                    id=event.id,
                    phase=Phase.of(event),
                    clear_after_s=self._clearing_delay_s(subject, event.since),
                    reminders=event.repeat or 0,
                ),
            )

    def _note_fault(self, subject: Subject, fault: Fault) -> None:
        since_s = max(self.t - fault.lasted_s, 0.0) if fault.since_s is None else fault.since_s
        timers = self._timers.setdefault(subject, _Timers(fault=fault, since_s=since_s))
        if not timers.present:
            timers.net_fault_s += min(fault.lasted_s, timers.uncounted_s)
            if timers.alarm is None:
                timers.since_s = since_s
        timers.fault = fault
        timers.good_s = 0.0
        timers.uncounted_s = 0.0

    def _elapse(self, elapsed_s: float, *, with_signal: bool) -> None:
        ceiling_s = max(self._rules.escalate_after_s, self._rules.raise_after_s)
        for subject, timers in list(self._timers.items()):
            if timers.alarm:
                timers.alarm.unanswered_s += elapsed_s
            if not timers.present:
                timers.uncounted_s += elapsed_s
                if with_signal and self._facts.about(subject) is not Health.UNKNOWN:
                    timers.net_fault_s = max(timers.net_fault_s - elapsed_s, 0.0)
                    timers.good_s += elapsed_s
            elif with_signal or subject.channel is None:
                timers.net_fault_s = min(timers.net_fault_s + elapsed_s, ceiling_s)
        self._review_all()

    def _review_all(self) -> None:
        due_groups = self._review_groups() if self._groups or self._facts.causes else set()
        for subject, timers in list(self._timers.items()):
            self._review(subject, timers, group_is_due=self._group_id(subject) in due_groups)

    def _review_groups(self) -> set[str]:
        """Return the groups in which an alarm is about to ring. Their other alarms ring with it, as one page."""
        leads = {subject.failed_lead: timers for subject, timers in self._timers.items() if subject.failed_lead}
        self._groups.update(
            self.t,
            self._facts.causes,
            since_s={lead: timers.since_s for lead, timers in leads.items() if timers.present},
            alarmed={lead for lead, timers in leads.items() if timers.alarm},
            new_id=f"{self._id_prefix}-{self._raised + 1}",
        )
        silent = {lead: timers for lead, timers in leads.items() if not (timers.alarm and timers.alarm.phase.urgent)}
        groups = [self._groups.of(lead) for lead, timers in silent.items() if self._is_due(timers)]
        return {group.id for group in groups if group}

    def _group_id(self, subject: Subject) -> str | None:
        group = self._groups.of(subject.failed_lead)
        return group.id if group else None

    def _review(self, subject: Subject, timers: _Timers, *, group_is_due: bool) -> None:
        """Take a subject's alarm to where its timers and the facts say that it should be."""
        alarm = timers.alarm or self._open_if_due(subject, timers)
        finding = self._facts.about(subject)
        if alarm is None:
            if not timers.present and not timers.net_fault_s:
                del self._timers[subject]
        elif finding is Health.GOOD and timers.good_s >= alarm.clear_after_s:
            self._close(subject, timers, alarm)
        elif self._facts.paused:
            if alarm.phase is Phase.RINGING:
                alarm.phase = Phase.PAUSED
                self._emit(self._event(subject, timers, alarm))
        elif finding not in (Health.GOOD, Health.UNCONFIRMED) and self._must_ring(timers, alarm, group_is_due):
            alarm.reminders += alarm.phase.urgent
            alarm.phase = Phase.RINGING
            alarm.unanswered_s = 0.0
            self._emit(self._event(subject, timers, alarm))

    def _open_if_due(self, subject: Subject, timers: _Timers) -> _OpenAlarm | None:
        has_lasted = timers.net_fault_s >= self._rules.raise_after_s
        if timers.present and (has_lasted or timers.fault.urgency is Urgency.AT_ONCE):
            self._raised += 1
            timers.alarm = _OpenAlarm(
                id=f"{self._id_prefix}-{self._raised}",
                phase=Phase.LOW,
                clear_after_s=self._clearing_delay_s(subject, timers.since_s),
            )
            self._emit(self._event(subject, timers, timers.alarm))
        return timers.alarm

    def _must_ring(self, timers: _Timers, alarm: _OpenAlarm, group_is_due: bool) -> bool:
        match alarm.phase:
            case Phase.LOW | Phase.LOW_ACKNOWLEDGED:
                return self._is_due(timers) or (group_is_due and timers.present)
            case Phase.RINGING:
                return alarm.unanswered_s >= self._rules.repeat_after_s
            case Phase.PAUSED:
                return True
            case Phase.ACKNOWLEDGED:
                return False

    def _is_due(self, timers: _Timers) -> bool:
        if not timers.present or timers.fault.urgency is Urgency.NOT_NOW:
            return False
        return timers.fault.urgency is Urgency.AT_ONCE or timers.net_fault_s >= self._rules.escalate_after_s

    def _clearing_delay_s(self, subject: Subject, since_s: float) -> float:
        """A fault that comes and goes must stay away for longer than it did before, so that it stays one alarm."""
        delay_s = self._rules.clear_after_s
        earlier = self._cleared.get(subject)
        if not earlier:
            return delay_s
        last = earlier[-1]
        away_s = since_s - (last.until or 0.0)
        is_relapse = since_s - last.t <= (RELAPSE_FACTOR - 1) * delay_s
        if is_relapse:
            delay_s *= RELAPSE_FACTOR
        if last.priority == "low":
            return delay_s
        defies_answer = subject in self._answered and away_s <= QUICK_RETURN_S
        rang_twice = len(earlier) > 1 and _rang_shortly_before(earlier[-2], last) and away_s <= SLOW_RETURN_S
        if is_relapse or defies_answer or rang_twice:
            last_delay_s = last.t - (last.until or 0.0)
            return max(delay_s, last_delay_s, min(RELAPSE_FACTOR * away_s, SLOW_RETURN_S))
        return delay_s

    def _withdraw(self, subject: Subject, reason: str) -> None:
        timers = self._timers.pop(subject)
        if timers.alarm:
            self._close(subject, timers, timers.alarm, message=reason, withdrawn=True)

    def _close(self, subject: Subject, timers: _Timers, alarm: _OpenAlarm, **fields: object) -> None:
        until_s = round(max(self.t - timers.good_s, timers.since_s), 3)
        closing = {"state": "cleared", "until": until_s, "hint": None, "repeat": None, "paused": None}
        event = self._event(subject, timers, alarm).model_copy(update=closing | fields)
        timers.alarm = None
        self._remember(event)
        if alarm.phase is Phase.ACKNOWLEDGED:
            self._answered.add(subject)
        else:
            self._answered.discard(subject)
        self._emit(event)

    def _remember(self, cleared: AlarmEvent) -> None:
        subject = Subject.of(cleared)
        earlier = self._cleared.pop(subject, [])
        if not cleared.withdrawn:
            self._cleared[subject] = [*earlier[-1:], cleared]

    def _event(self, subject: Subject, timers: _Timers, alarm: _OpenAlarm, *, by: str | None = None) -> AlarmEvent:
        state = _EVENT_STATES[alarm.phase]
        is_reminder = state == "escalated" and alarm.reminders > 0
        group = self._groups.of(subject.failed_lead)
        cause = group.cause if group else self._facts.cause_of(subject)
        return AlarmEvent(
            t=self.t,
            id=alarm.id,
            state=state,
            priority="high" if alarm.phase.urgent else "low",
            kind=timers.fault.kind,
            channel=subject.channel,
            since=round(timers.since_s, 3),
            message=timers.fault.message,
            hint=cause.hint if cause else None,
            group=group.id if group else None,
            cause=group.cause.name if group else None,
            repeat=alarm.reminders if is_reminder else None,
            paused=alarm.phase is Phase.PAUSED if state == "acknowledged" else None,
            by=by,
        )


def _rang_shortly_before(first: AlarmEvent, second: AlarmEvent) -> bool:
    return first.priority == "high" and second.since - (first.until or 0.0) <= SLOW_RETURN_S
