import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import clock, plain, say

if TYPE_CHECKING:
    from hypnowatch.config.loading import BedConfig
    from hypnowatch.core.alarms import AlarmRules

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, or folders of them.")]
Report = Annotated[
    Path | None, typer.Option(metavar="OUT", help="Also write the morning report: to a file, or for many to a folder.")
]


def score(
    files: Files,
    stager: options.Stager = None,
    clean: options.Clean = None,
    detect: options.Detect = None,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
    final: Annotated[bool, typer.Option("--final", help="Also stage the whole night again with hindsight.")] = False,
    report: Report = None,
    json: options.Json = False,
) -> None:
    """Run recordings through the monitor, as if they were live."""
    settings, bed = options.settings_for_file(config, stager=stager, clean=clean, detect=options.names_in(detect))
    if len(files) == 1 and not os.path.isdir(files[0]):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        _score_one(files[0], bed, settings.alarms, rate_hz=rate, final=final, report=report, json=json)
        return
    from hypnowatch.analysis.batch import Batch
    from hypnowatch.cli.batches import score_many

    batch = Batch(bed=bed, rules=settings.alarms, rate_hz=rate, final=final, with_events=json, report_folder=report)
    score_many(files, batch)


def _score_one(
    file: Path,
    bed: "BedConfig",
    rules: "AlarmRules",
    *,
    rate_hz: float | None,
    final: bool,
    report: Path | None,
    json: bool,
) -> None:
    from hypnowatch.analysis import scoring
    from hypnowatch.events import AlarmEvent, FinalEvent, NoticeEvent, StageEvent, TriggerEvent
    from hypnowatch_models.staging import EPOCH_S

    epochs: Counter[str] = Counter()
    triggers: Counter[str] = Counter()
    recording = options.open_file(file, bed, rate_hz)
    events = []
    final_event = None
    for event in scoring.score(recording, bed, rules, bed=file.stem, final=final):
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
        scoring.write_report(scoring.history_of(recording, events, bed=file.stem), report, protect=file)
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
