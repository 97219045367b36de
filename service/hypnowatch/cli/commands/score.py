from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import clock, plain, say


def score(
    file: options.File,
    stager: options.Stager = None,
    clean: options.Clean = None,
    detect: options.Detect = None,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
    final: Annotated[bool, typer.Option("--final", help="Also stage the whole night again with hindsight.")] = False,
    report: Annotated[Path | None, typer.Option(metavar="OUT.html", help="Also write the morning report.")] = None,
    json: options.Json = False,
) -> None:
    """Run a recording through the monitor, as if it were live."""
    from hypnowatch.analysis import scoring
    from hypnowatch.events import AlarmEvent, FinalEvent, NoticeEvent, StageEvent, TriggerEvent
    from hypnowatch_models.staging import EPOCH_S

    settings, bed = options.settings_for_file(config, stager=stager, clean=clean, detect=options.names_in(detect))
    epochs: Counter[str] = Counter()
    triggers: Counter[str] = Counter()
    recording = options.open_file(file, bed, rate)
    events = []
    scored = scoring.score(recording, bed, settings.alarms, bed=file.stem)
    if final:
        from hypnowatch.analysis.final import ending_in_final

        scored = ending_in_final(scored, recording, bed)
    final_event = None
    for event in scored:
        if report:
            events.append(event)
        if json:
            print(event.model_dump_json())
        elif isinstance(event, StageEvent):
            epochs[event.stage] += 1
        elif isinstance(event, TriggerEvent):
            triggers[event.type] += 1
        elif isinstance(event, FinalEvent):
            final_event = event
        elif isinstance(event, AlarmEvent):
            print(plain(f"{clock(event.t)}  {event.state:<9}  {event.message}"))
        elif isinstance(event, NoticeEvent):
            say(event.message)
    if report:
        from hypnowatch.core.history import History
        from hypnowatch.export.report import render_report
        from hypnowatch.formats.saving import write_atomically

        layout = recording.layout
        leads = [layout.channels[column].label for column in layout.leads]
        history = History(events, bed=file.stem, started=recording.start, leads=leads)
        write_atomically(report, [render_report(history).encode()], protect=file)
    if not json:
        print(f"{epochs.total()} epochs of {EPOCH_S:g} s")
        _print_stages(epochs)
        for kind in dict.fromkeys((*bed.detect, *triggers)):
            print(f"{triggers[kind]} {kind.replace('_', ' ')} triggers")
    if final_event:
        print(f"\nThe final hypnogram, staged with hindsight and {'with' if final_event.yasa else 'without'} YASA")
        _print_stages(Counter(final_event.stages))


def _print_stages(epochs: Counter[str]) -> None:
    from hypnowatch_models.staging import EPOCH_S, STAGES, UNKNOWN

    for stage in dict.fromkeys((*STAGES, *epochs, UNKNOWN)):
        print(f"{stage:>8}  {clock(epochs[stage] * EPOCH_S)}  {epochs[stage] / max(epochs.total(), 1):4.0%}")
