"""When each lead gave no good signal during a night."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from hypnowatch.core.history import History

_ALARMS_OF_ALL_LEADS = ("signal_lost", "not_staging")


class BadSpan(NamedTuple):
    kind: str
    """An alarm's kind, or ``unused``."""
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class LeadQuality:
    label: str
    spans: list[BadSpan]
    good_percent: float
    """Rounded down, so that 100 means all of the time."""


def lead_quality(history: History, label: str, end_s: float) -> LeadQuality:
    spans = [*_alarm_spans(history, label, end_s), *_unused_spans(history, label, end_s)]
    spans = [span._replace(stop_s=min(span.stop_s, end_s)) for span in spans if span.start_s < end_s]
    good_share = 1 - _covered_s(spans) / end_s
    return LeadQuality(label, spans, math.floor(1000 * good_share) / 10)


def _alarm_spans(history: History, label: str, end_s: float) -> list[BadSpan]:
    return [
        BadSpan(alarm.first.kind, alarm.first.since, end_s if alarm.until is None else alarm.until)
        for alarm in history.alarms.values()
        if alarm.first.channel == label or alarm.first.kind in _ALARMS_OF_ALL_LEADS
    ]


def _unused_spans(history: History, label: str, end_s: float) -> list[BadSpan]:
    changes = [change for change in history.lead_use if change.channel == label]
    stops_s = [*(change.t for change in changes[1:]), end_s]
    return [
        BadSpan("unused", change.t, stop_s) for change, stop_s in zip(changes, stops_s, strict=False) if not change.used
    ]


def _covered_s(spans: list[BadSpan]) -> float:
    """The time that at least one span covers."""
    covered_s = 0.0
    reached_s = 0.0
    for span in sorted(spans, key=lambda span: span.start_s):
        covered_s += max(span.stop_s - max(span.start_s, reached_s), 0)
        reached_s = max(reached_s, span.stop_s)
    return covered_s
