"""The life of an alarm: raised in silence, urgent if the fault persists, cleared once it is well over."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from pydantic import Field

from hypnowatch.core.settings import Settings
from hypnowatch.events import AlarmEvent, AlarmState

RELAPSE_FACTOR = 4
"""A fault that is back within this many clearing delays must stay away that long, too: a flapping lead is one alarm."""


class AlarmRules(Settings):
    raise_after_s: float = Field(0.0, ge=0, le=300)
    escalate_after_s: float = Field(20.0, ge=0, le=3600)
    clear_after_s: float = Field(5.0, ge=0, le=600)
    repeat_after_s: float = Field(300.0, ge=1, le=3600)
    lost_after_s: float = Field(2.0, ge=0.5, le=60)


@dataclass(kw_only=True)
class _Trouble:
    """One lead, or one kind of fault of the whole bed, from when it goes wrong until it is forgotten."""

    kind: str
    channel: str | None
    message: str = ""
    since: float = 0.0
    present: bool = False
    burden_s: float = 0.0
    """Time at fault less time sound, so that a lead which is bad most of the time escalates too."""
    sound_s: float = 0.0
    relapsed: bool = False
    id: str | None = None
    """Of its open alarm."""
    urgent: bool = False
    acknowledged: bool = False
    unanswered_s: float = 0.0
    repeats: int = 0


class AlarmTracker:
    """The alarms of one bed. It has no clock: its owner says how time passes, and takes the events through ``emit``."""

    def __init__(self, rules: AlarmRules, *, id_prefix: str, emit: Callable[[AlarmEvent], None]) -> None:
        self.t = 0.0
        self.hint: str | None = None
        """The likely common cause of the lead alarms."""
        self._rules, self._id_prefix, self._emit = rules, id_prefix, emit
        self._troubles: dict[tuple[str, str], _Trouble] = {}
        self._raised = 0
        self._paused = False

    @property
    def idle(self) -> bool:
        """Whether the passing of time can change nothing."""
        return not self._troubles

    @property
    def any_open(self) -> bool:
        return any(trouble.id for trouble in self._troubles.values())

    def fault(
        self,
        kind: str,
        message: str,
        *,
        channel: str | None = None,
        lasted_s: float = 0.0,
        since: float | None = None,
        urgent: bool = False,
    ) -> None:
        """A fault is present, and has been for ``lasted_s``. A lead has one alarm, whatever kinds it goes through."""
        trouble = self._troubles.setdefault(_key(kind, channel), _Trouble(kind=kind, channel=channel))
        if not trouble.present:
            # The time that it took to recognise the fault was counted as sound, if it was counted at all.
            trouble.burden_s += min(lasted_s, trouble.sound_s) if trouble.id else lasted_s
            if trouble.id is None:
                trouble.since = max(self.t - lasted_s, 0.0) if since is None else since
        if urgent:
            trouble.burden_s = max(self._rules.escalate_after_s, self._rules.raise_after_s)
        trouble.kind, trouble.message, trouble.present, trouble.sound_s = kind, message, True, 0.0
        self._review(trouble)

    def mend(self, kind: str = "", *, channel: str | None = None) -> None:
        """The fault of this kind, or of this lead, is gone for now."""
        if trouble := self._troubles.get(_key(kind, channel)):
            trouble.present = False

    def withdraw(self, why: str, chosen: Callable[[str | None], bool]) -> None:
        """Clear at once the alarms whose channel is ``chosen``, because nothing watches it any more."""
        for key, trouble in list(self._troubles.items()):
            if chosen(trouble.channel):
                del self._troubles[key]
                if trouble.id:
                    self._report(trouble, "cleared", message=why)

    def advance(self, t: float, elapsed_s: float | None = None) -> None:
        """All was watched up to ``t``. Faults that keep wall time rather than signal time pass ``elapsed_s``."""
        elapsed_s, self.t = t - self.t if elapsed_s is None else elapsed_s, t
        if self._troubles:
            self._elapse(elapsed_s, leads_seen=True)

    def wait(self, elapsed_s: float) -> None:
        """Time passed without signal. It says nothing of the leads, for better or worse."""
        self._elapse(elapsed_s, leads_seen=False)

    def acknowledge(self, alarm_id: str, by: str | None = None) -> bool:
        """Stop an alarm's reminders. One that is not urgent yet still escalates. Return whether it is open."""
        for trouble in self._troubles.values():
            if trouble.id == alarm_id:
                if not trouble.acknowledged:
                    trouble.acknowledged = True
                    self._report(trouble, "acknowledged", by=by)
                return True
        return False

    def pause(self, by: str | None = None) -> None:
        """Keep alarms visible but silent."""
        self._paused = True
        for trouble in self._troubles.values():
            if trouble.id and trouble.urgent:
                self.acknowledge(trouble.id, by)

    def resume(self) -> None:
        """End a pause. Whatever is still wrong rings again."""
        self._paused = False
        for trouble in self._troubles.values():
            if trouble.id and trouble.urgent and trouble.present:
                self._ring(trouble)
            self._review(trouble)

    def restore(self, events: Iterable[AlarmEvent]) -> None:
        """Carry on from a night's earlier alarm events. The faults of open alarms must show themselves anew."""
        latest = {event.id: event for event in events if event.id.rpartition("-")[0] == self._id_prefix}
        self._raised = max((int(alarm_id.rpartition("-")[2]) for alarm_id in latest), default=0)
        self._troubles.clear()
        for event in latest.values():
            if event.state != "cleared":
                self._troubles[_key(event.kind, event.channel)] = _Trouble(
                    kind=event.kind,
                    channel=event.channel,
                    message=event.message,
                    since=event.since,
                    burden_s=min(self.t - event.since, self._rules.escalate_after_s),
                    id=event.id,
                    urgent=event.priority == "high",
                    acknowledged=event.state == "acknowledged",
                    repeats=event.repeat or 0,
                )

    def _elapse(self, elapsed_s: float, *, leads_seen: bool) -> None:
        for key, trouble in list(self._troubles.items()):
            trouble.unanswered_s += elapsed_s
            if trouble.present and (leads_seen or trouble.channel is None):
                ceiling_s = max(self._rules.escalate_after_s, self._rules.raise_after_s)
                trouble.burden_s = min(trouble.burden_s + elapsed_s, ceiling_s)
            elif leads_seen:
                trouble.burden_s = max(trouble.burden_s - elapsed_s, 0.0)
                trouble.sound_s += elapsed_s
            self._review(trouble)
            if trouble.id is None and trouble.sound_s > RELAPSE_FACTOR * self._rules.clear_after_s:
                trouble.relapsed = False
                if not trouble.burden_s:
                    del self._troubles[key]

    def _review(self, trouble: _Trouble) -> None:
        rules = self._rules
        if trouble.id is None:
            if not trouble.present or trouble.burden_s < rules.raise_after_s:
                return
            self._raised += 1
            trouble.id = f"{self._id_prefix}-{self._raised}"
            self._report(trouble, "raised")
        if not trouble.present:
            if trouble.sound_s >= rules.clear_after_s * (RELAPSE_FACTOR if trouble.relapsed else 1):
                self._report(trouble, "cleared")
                trouble.id, trouble.urgent, trouble.acknowledged, trouble.repeats = None, False, False, 0
                trouble.relapsed, trouble.sound_s = True, min(trouble.sound_s, rules.clear_after_s)
        elif not self._paused and self._must_ring(trouble):
            self._ring(trouble)

    def _must_ring(self, trouble: _Trouble) -> bool:
        if trouble.urgent:
            return not trouble.acknowledged and trouble.unanswered_s >= self._rules.repeat_after_s
        return trouble.burden_s >= self._rules.escalate_after_s

    def _ring(self, trouble: _Trouble) -> None:
        trouble.repeats += trouble.urgent
        trouble.urgent, trouble.acknowledged, trouble.unanswered_s = True, False, 0.0
        self._report(trouble, "escalated")

    def _report(self, trouble: _Trouble, state: AlarmState, *, message: str = "", by: str | None = None) -> None:
        self._emit(
            AlarmEvent(
                t=self.t,
                id=trouble.id or "",
                state=state,
                priority="high" if trouble.urgent else "low",
                kind=trouble.kind,
                channel=trouble.channel,
                since=round(trouble.since, 3),
                until=round(max(self.t - trouble.sound_s, trouble.since), 3) if state == "cleared" else None,
                message=message or trouble.message,
                hint=self.hint if trouble.channel and state != "cleared" else None,
                repeat=trouble.repeats or None if state == "escalated" else None,
                by=by,
            )
        )


def _key(kind: str, channel: str | None) -> tuple[str, str]:
    return ("bed", kind) if channel is None else ("lead", channel)
