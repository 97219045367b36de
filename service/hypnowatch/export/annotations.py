"""What happened during a night, as the annotations of an EDF+ file."""

from collections.abc import Iterator

from hypnowatch.core.history import History
from hypnowatch.export.remarks import remarks_of
from hypnowatch.formats.edfwriter import Annotation
from hypnowatch.store.reader import Part
from hypnowatch_models.staging import EPOCH_S, STAGES


def annotations_of(history: History, part: Part) -> Iterator[Annotation]:
    """Those that fall into a part, cut to fit it and timed from its start."""
    for onset_s, duration_s, text in _of_night(history, part.end_s):
        start_s = max(onset_s, part.start_s)
        stop_s = min(onset_s + duration_s, part.end_s)
        is_moment_inside = duration_s <= 0 and start_s <= stop_s
        if start_s < stop_s or is_moment_inside:
            yield Annotation(start_s - part.start_s, stop_s - start_s, text)


def _of_night(history: History, end_s: float) -> Iterator[Annotation]:
    if history.simulated:
        yield Annotation(0, 0, "Simulated, not a real sleeper")
    for epoch in range(history.epochs):
        for text in _epoch_texts(history, epoch):
            yield Annotation(epoch * EPOCH_S, EPOCH_S, text)
    yield from _of_alarms(history, end_s)
    for t, remark in remarks_of(history):
        yield Annotation(t, 0, remark)


def _epoch_texts(history: History, epoch: int) -> Iterator[str]:
    stage = history.stage(epoch)
    yield f"Sleep stage {stage if stage in STAGES else '?'}"
    if correction := history.corrections.get(epoch):
        yield f"Corrected by {correction.by or 'a scorer'}; the machine said {history.machine_stage(epoch)}"
    elif "/" in stage:
        yield f"Merged class {stage}"


def _of_alarms(history: History, end_s: float) -> Iterator[Annotation]:
    for alarm in history.alarms.values():
        first = alarm.first
        until_s = end_s if alarm.until is None else alarm.until
        heading = "Urgent alarm" if alarm.urgent else "Alarm"
        yield Annotation(first.since, until_s - first.since, f"{heading}: {first.kind} {first.channel or ''}".rstrip())
        if answer := alarm.acknowledgement:
            who = f" by {answer.by}" if answer.by else ""
            yield Annotation(answer.t, 0, f"Acknowledged{who}: {first.kind}")
