"""Stores a recording as a night, so that it can be reviewed, corrected and exported like one that was monitored."""

import hashlib
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import timedelta

from hypnowatch import __version__
from hypnowatch.analysis.final import final_event
from hypnowatch.analysis.stagers import open_model
from hypnowatch.config.loading import BedConfig
from hypnowatch.core.advice import without_advice
from hypnowatch.core.alarms import AlarmRules
from hypnowatch.core.journal import Journal
from hypnowatch.core.monitor import Monitor
from hypnowatch.core.signals import Chunk
from hypnowatch.errors import InputError
from hypnowatch.events import Event, NightEvent, NoticeEvent, StageEvent
from hypnowatch.sources.files.base import Recording
from hypnowatch.store.folder import DataFolder, new_night_id
from hypnowatch.store.format import Block, Header
from hypnowatch.store.writer import NightWriter

_BLOCK_S = 10


def import_night(recording: Recording, name: str, bed: BedConfig, rules: AlarmRules, folder: DataFolder) -> str:
    """Return the night's id. A recording that was stored before is not stored again, so it keeps its corrections."""
    bed_name = f"File {name}"
    fingerprint = _fingerprint(recording, bed)
    with folder.claim(bed_name):
        earlier = folder.ids(bed_name)
        for night in earlier:
            with suppress(InputError), folder.open(night) as stored:
                if stored.header.settings.get("fingerprint") == fingerprint and stored.summary().ended:
                    return night
        header = Header(
            id=new_night_id(bed_name, after=earlier[-1] if earlier else None),
            bed=bed_name,
            started=recording.start,
            software=f"hypnowatch {__version__}",
            settings={
                "bed": bed.model_dump(mode="json"),
                "alarms": rules.model_dump(mode="json"),
                "fingerprint": fingerprint,
            },
        )
        monitor = Monitor(bed, rules, night=header.id, stager=open_model(bed.stager).stager())
        writer = folder.started_writer(header, waited_in=None)
        try:
            with closing(writer):
                _record(recording, bed, monitor, header, writer)
        except BaseException as error:
            writer.path.unlink(missing_ok=True)  # half a night must not look like the whole
            if isinstance(error, OSError):
                raise InputError(
                    f"Cannot store the night in {folder.path}: {error}. Give another --data-dir."
                ) from None
            raise
    return header.id


def _fingerprint(recording: Recording, bed: BedConfig) -> str:
    """Of the samples and of how they are staged."""
    labels = [signal.label for signal in recording.layout.signals]
    digest = hashlib.sha256(ascii((labels, recording.layout.rate_hz, bed.stager, bed.clean)).encode())
    for chunk in recording.chunks():
        digest.update(chunk.samples.tobytes())
    return digest.hexdigest()


def _record(recording: Recording, bed: BedConfig, monitor: Monitor, header: Header, writer: NightWriter) -> None:
    journal = Journal(bed=header.bed, night=header.id)

    def stamped(events: list[Event]) -> Iterator[Event]:
        for event in events:
            yield from journal.stamp([event], header.started + timedelta(seconds=round(event.t, 3)))

    notices = [NoticeEvent(t=0, message=without_advice(notice)) for notice in recording.notices]
    events = list(stamped([NightEvent(t=0, state="started"), *notices]))
    blocks: list[Block] = []
    stored = 0  # events
    position = 0
    for chunk in recording.chunks():
        position += round(chunk.gap_s * chunk.layout.rate_hz)
        blocks += _blocks(chunk, position, header.started.timestamp())
        position += len(chunk.samples)
        events += stamped(monitor.feed(chunk))
        if blocks and blocks[-1].end_s - blocks[0].start_s >= 6 * _BLOCK_S:  # each write waits for the disk
            writer.write(blocks, events[stored:])
            blocks = []
            stored = len(events)
    if any(isinstance(event, StageEvent) for event in events):
        events += stamped([final_event(recording.chunks(), events, bed)])
    end = NightEvent(t=position / recording.layout.rate_hz, state="ended")
    writer.write(blocks, [*events[stored:], *stamped([end])])


def _blocks(chunk: Chunk, start: int, started_unix_s: float) -> Iterator[Block]:
    rate_hz = chunk.layout.rate_hz
    size = round(_BLOCK_S * rate_hz)
    for offset in range(0, len(chunk.samples), size):
        samples = chunk.samples[offset : offset + size]
        end_s = (start + offset + len(samples)) / rate_hz
        yield Block(chunk.layout, start + offset, samples, started_unix_s + end_s, None)
