"""The final hypnogram: a night's samples go through the monitor once more, and are staged with hindsight."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta

from hypnowatch.analysis.epochs import EpochReader
from hypnowatch.core.journal import Journal
from hypnowatch.core.signalpath import Processing
from hypnowatch.core.signals import Chunk
from hypnowatch.events import Event, FinalEvent, LeadEvent, StageEvent
from hypnowatch.sources.files.base import Recording
from hypnowatch_models.catalogue import load_model
from hypnowatch_models.errors import ModelError
from hypnowatch_models.hindsight.night import Hindsight, doubtful_epochs
from hypnowatch_models.metrics import answers
from hypnowatch_models.staging import NO_STAGE, UNKNOWN, Model, Verdict


def final_event(chunks: Iterable[Chunk], events: Sequence[Event], processing: Processing) -> FinalEvent:
    """``events`` are those that the chunks gave live. An epoch whose samples were lost keeps its live stage."""
    live = {event.epoch: event for event in events if isinstance(event, StageEvent)}
    lead_changes = deque(event for event in events if isinstance(event, LeadEvent))
    unused: set[str] = set()
    hindsight = Hindsight(_weights_of(processing.stager))
    reader = EpochReader(processing)
    for chunk in chunks:
        while lead_changes and lead_changes[0].t <= reader.monitor.t:
            change = lead_changes.popleft()
            unused = unused - {change.channel} if change.used else unused | {change.channel}
            reader.monitor.mark_unused(unused)
        for number, epoch in reader.feed(chunk):
            # Part of a night may have been staged by another stager, before a restart.
            if (event := live.get(number)) and event.stage in hindsight.classes:
                verdict = Verdict(stage=event.stage, probabilities=event.probabilities, channels=event.channels or ())
                hindsight.add(number, epoch, verdict)
    final = hindsight.finish(max(live, default=-1) + 1)
    stages = []
    for number, index in enumerate(answers(final.probabilities)):
        if index != NO_STAGE:
            stages.append(hindsight.classes[index])
        else:
            stages.append(live[number].stage if number in live else UNKNOWN)
    return FinalEvent(
        t=max((event.t for event in events), default=0.0),
        stages=tuple(stages),
        doubtful=tuple(doubtful_epochs(final.probabilities).tolist()),
        yasa=final.with_yasa,
    )


def ending_in_final(events: Iterable[Event], recording: Recording, processing: Processing) -> Iterator[Event]:
    """Pass on the events of a recording, and add the final one if any epoch was staged."""
    earlier = []
    for event in events:
        earlier.append(event)
        yield event
    if any(isinstance(event, StageEvent) for event in earlier):
        final = final_event(recording.chunks(), earlier, processing)
        journal = Journal(bed=earlier[-1].bed, night=earlier[-1].night, seq=earlier[-1].seq)
        yield from journal.stamp([final], recording.start + timedelta(seconds=round(final.t, 3)))


def _weights_of(stager: str) -> Model | None:
    """None for a user's own code, which is never run here, and for a model file that is gone."""
    try:
        return load_model(stager)
    except ModelError:
        return None
