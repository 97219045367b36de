"""Notices when epochs keep coming out unknown: the net under every fault that the lead checks do not name."""

from collections import Counter, deque
from enum import Enum, auto
from typing import NamedTuple

from hypnowatch.core.alarms import Fault, Finding, Health, Subject, Urgency
from hypnowatch.events import StageEvent
from hypnowatch_models.staging import EPOCH_S, UNKNOWN

NOT_STAGING = Subject(kind="not_staging")


class Share(NamedTuple):
    unknown: int
    of_last: int


RAISE_AT = Share(4, 6)
"""A restless minute spoils three epochs at most."""
URGENT_AT = (Share(7, 11), Share(11, 20))
STAGED_TO_CLEAR = 4
_ANY_REMEDY = "Look at the traces, and check the electrodes and amplifier."


class Outcome(Enum):
    STAGED = auto()
    UNKNOWN = auto()
    EXPLAINED = auto()
    """Unknown, while another urgent alarm said why."""


class _Result(NamedTuple):
    outcome: Outcome
    epoch: int
    reason: str | None


class StagingWatch:
    def __init__(self) -> None:
        self._recent: deque[_Result] = deque(maxlen=URGENT_AT[-1].of_last)

    @property
    def is_staging(self) -> bool:
        """Whether the latest epoch has a stage."""
        return bool(self._recent) and self._recent[-1].outcome is Outcome.STAGED

    def add(self, stage: StageEvent, *, explained: bool) -> None:
        if stage.stage != UNKNOWN:
            outcome = Outcome.STAGED
        elif explained:
            outcome = Outcome.EXPLAINED
            self._recent.clear()  # the epochs just before it were most likely lost to the same cause
        else:
            outcome = Outcome.UNKNOWN
        self._recent.append(_Result(outcome, stage.epoch, stage.reason))

    def finding(self, *, alarm_is_open: bool, remedy: str | None = None) -> Finding:
        """``remedy`` is what to do, if the cause is known."""
        latest = self._recent[-1].outcome if self._recent else Outcome.EXPLAINED
        if latest is Outcome.EXPLAINED:
            return Health.UNKNOWN
        if latest is Outcome.STAGED:
            staged = [result.outcome for result in self._last(STAGED_TO_CLEAR)].count(Outcome.STAGED)
            return Health.GOOD if staged == STAGED_TO_CLEAR else Health.UNCONFIRMED
        if any(map(self._reaches, URGENT_AT)):
            return self._fault(Urgency.AT_ONCE, remedy)
        if alarm_is_open or self._reaches(RAISE_AT):
            return self._fault(Urgency.NOT_NOW, remedy)
        return Health.UNCONFIRMED

    def _fault(self, urgency: Urgency, remedy: str | None) -> Fault:
        unknown = self._unknown(RAISE_AT.of_last)
        reason, _ = Counter(result.reason for result in reversed(unknown)).most_common(1)[0]
        message = f"Sleep is not being staged ({reason}). {remedy or _ANY_REMEDY}"
        return Fault("not_staging", message, urgency, since_s=unknown[0].epoch * EPOCH_S)

    def _reaches(self, share: Share) -> bool:
        return len(self._unknown(share.of_last)) >= share.unknown

    def _unknown(self, of_last: int) -> list[_Result]:
        return [result for result in self._last(of_last) if result.outcome is Outcome.UNKNOWN]

    def _last(self, count: int) -> list[_Result]:
        return list(self._recent)[-count:]
