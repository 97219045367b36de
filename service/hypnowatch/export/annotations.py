"""What happened during a night, as the annotations of an EDF+ file."""

import re
from collections.abc import Iterator

from hypnowatch.core.history import History, Remark
from hypnowatch.events import MarkerEvent, MarkEvent, NoteEvent, ShamEvent
from hypnowatch.export.remarks import remarks_of
from hypnowatch.formats.edfwriter import Annotation
from hypnowatch.formats.hypnograms.labels import stage_named
from hypnowatch.store.reader import Part
from hypnowatch_models.staging import EPOCH_S, STAGES

BAD = "BAD_"
"""MNE leaves out a stretch whose annotation begins like this."""
_SPOILS_THE_SIGNAL = ("flat", "railed", "floating", "rate_mismatch")
_HAS_A_MEANING = re.compile(
    r"\W*(bad|edge|sleep.?stage|lights?.?(off|on|out)|arousal|recording|trigger:)", re.IGNORECASE
)


def annotations_of(history: History, part: Part, *, next_part_s: float = 0.0) -> Iterator[Annotation]:
    """Those that fall into a part, cut to fit it and timed from its start.

    A moment after its last sample and before ``next_part_s`` has no place on its time axis. It goes at the end, and
    its text gives its true time.
    """
    for onset_s, duration_s, text in _of_night(history, part.end_s):
        start_s = max(onset_s, part.start_s)
        stop_s = min(onset_s + duration_s, part.end_s)
        is_moment = duration_s <= 0
        if start_s < stop_s or (is_moment and part.start_s <= onset_s <= part.end_s):
            yield Annotation(start_s - part.start_s, max(stop_s - start_s, 0), text)
        elif is_moment and part.end_s < onset_s < next_part_s:
            is_late = onset_s - part.end_s >= 1
            when = f" (at {history.clock(onset_s):%H:%M:%S})" if is_late else ""
            yield Annotation(part.end_s - part.start_s, 0, text + when)


def _of_night(history: History, end_s: float) -> Iterator[Annotation]:
    if history.simulated:
        yield Annotation(0, 0, "Simulated, not a real sleeper")
    for epoch in range(history.epochs):
        for text in _epoch_texts(history, epoch):
            yield Annotation(epoch * EPOCH_S, EPOCH_S, text)
    yield from _of_alarms(history, end_s)
    for trigger in history.triggers:
        name = f"sham {trigger.detector}" if isinstance(trigger, ShamEvent) else trigger.type
        yield Annotation(trigger.at_s, 0, f"Trigger: {name} {trigger.channel}")
    for remark in remarks_of(history):
        yield from _of_remark(remark)


def _of_remark(remark: Remark) -> Iterator[Annotation]:
    match remark.event:
        case MarkEvent(kind="artefact", duration_s=duration_s):
            yield Annotation(remark.at_s, duration_s, remark.text)
            yield Annotation(remark.at_s, duration_s, f"{BAD}artefact")
        case MarkEvent(duration_s=duration_s):
            yield Annotation(remark.at_s, duration_s, remark.text)
        case MarkerEvent(text=text) if _could_be_misread(text):
            yield Annotation(remark.at_s, 0, f"Marker: {remark.text}")
        case NoteEvent(text=text) if _could_be_misread(text):
            yield Annotation(remark.at_s, 0, f"Note: {remark.text}")
        case _:
            yield Annotation(remark.at_s, 0, remark.text)


def _could_be_misread(text: str) -> bool:
    """Whether a program could take a person's words for a stage, the lights or a stretch to leave out."""
    return stage_named(text) is not None or _HAS_A_MEANING.match(text) is not None


def _epoch_texts(history: History, epoch: int) -> Iterator[str]:
    stage = history.stage(epoch)
    yield f"Sleep stage {stage if stage in STAGES else '?'}"
    if correction := history.corrections.get(epoch):
        scorer = correction.by or "a scorer"
        machine = history.stage_put_to_scorer(correction)
        yield f"Confirmed by {scorer}" if stage == machine else f"Corrected by {scorer}; the machine said {machine}"
    elif "/" in stage:
        yield f"Merged class {stage}"


def _of_alarms(history: History, end_s: float) -> Iterator[Annotation]:
    for alarm in history.alarms.values():
        first = alarm.first
        until_s = end_s if alarm.until is None else alarm.until
        heading = "Urgent alarm" if alarm.urgent else "Alarm"
        yield Annotation(first.since, until_s - first.since, f"{heading}: {first.kind} {first.channel or ''}".rstrip())
        if first.kind in _SPOILS_THE_SIGNAL:
            yield Annotation(first.since, until_s - first.since, f"{BAD}{first.kind} {first.channel or ''}".rstrip())
        if answer := alarm.acknowledgement:
            who = f" by {answer.by}" if answer.by else ""
            yield Annotation(answer.t, 0, f"Acknowledged{who}: {first.kind}")
