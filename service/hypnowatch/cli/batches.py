"""What ``score`` shows of many files: progress, then one table."""

from collections.abc import Sequence
from pathlib import Path

from hypnowatch.analysis.batch import Batch, Refused, Scored
from hypnowatch.analysis.stagers import open_model
from hypnowatch.analysis.study.pairing import find_recordings
from hypnowatch.cli.output import plain, say
from hypnowatch.cli.studies import progress
from hypnowatch.errors import InputError


def score_many(paths: Sequence[Path], batch: Batch) -> None:
    files = find_recordings(paths)
    stages = open_model(batch.bed.stager).classes  # and a stager that cannot be used is refused once, not for each file
    if batch.report_folder:
        _make_folder(batch.report_folder)
    rows = [["file", "length", "asleep", "latency", *stages, "unknown", "urgent alarms"]]
    refused = 0
    with progress(logged=False) as begin:
        advance = begin(f"Scoring {len(files)} files")
        for done, result in enumerate(batch.run(files), 1):
            if isinstance(result, Refused):
                refused += 1
                say(f"{result.name}: {result.reason}")
                rows.append([plain(result.name), "refused"])
            else:
                _pass_on(result)
                rows.append(_row(result, stages))
            advance(done / len(files))
    if not batch.with_events:
        _print_table(rows)
        print(f"\nIn minutes, by the {'final' if batch.final else 'live'} stages.")
    if refused:
        raise InputError(f"{refused} of {len(files)} files could not be scored, for the reasons above.")


def _make_folder(folder: Path) -> None:
    if folder.suffix.lower() == ".html":
        raise InputError("Each file gets a report of its own. Give --report a folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Give --report another.") from None


def _pass_on(result: Scored) -> None:
    for notice in result.notices:
        say(f"{result.name}: {notice}")
    for line in result.event_lines:
        print(line)


def _row(result: Scored, stages: Sequence[str]) -> list[str]:
    figures = result.figures
    minutes = [figures.in_bed_min, figures.asleep_min, figures.sleep_latency_min]
    minutes += [figures.stage_min.get(stage, 0.0) for stage in stages]
    minutes.append(figures.unknown_min)
    cells = ["-" if value is None else f"{value:.1f}" for value in minutes]
    return [plain(result.name), *cells, str(result.urgent_alarms)]


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(len(row[column]) for row in rows if column < len(row)) for column in range(len(rows[0]))]
    for name, *cells in rows:
        aligned = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=False)]
        print("  ".join([name.ljust(widths[0]), *aligned]))
