from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import plain, say
from hypnowatch.errors import InputError


def streams(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Only these streams.")] = None,
    wait: Annotated[float, typer.Option(min=0.1, max=60, help="Seconds to search.")] = 2.0,
    listen: Annotated[
        bool, typer.Option("--listen", help="Read a moment of each stream, to check its unit and its clock.")
    ] = False,
    write: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a starting configuration.")] = None,
    config: options.ConfigFile = None,
) -> None:
    """List LSL streams, and how each channel would be used."""
    from hypnowatch.cli.stream_survey import starting_configuration, survey
    from hypnowatch.config.loading import load_config
    from hypnowatch.core.signals import listing
    from hypnowatch.sources.lsl import network
    from hypnowatch.sources.lsl.discovery import NO_STREAM_REMEDY

    beds = load_config(config).beds if config else ()
    network.use_site_configuration()
    settings = [stream for bed in beds for stream in bed.lsl_streams]
    reports = survey(names or (), settings, wait_s=wait, listen=listen)
    if absent := sorted(set(names or ()) - {report.stream.name for report in reports}):
        raise InputError(f"No LSL stream named {listing(absent)} is visible. {NO_STREAM_REMEDY}")
    if write:
        _write_new(write, starting_configuration(reports))
    for report in reports:
        print(*map(plain, report.lines()), sep="\n")
    if write:
        say(f"Wrote {write}. Check its labels against the wiring, then start with: hypnowatch serve --config {write}")
    elif not reports:
        print(f"No LSL stream is visible. {NO_STREAM_REMEDY}")
    elif not names:
        print(f"\nIs one missing? {NO_STREAM_REMEDY}")


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already, and is left as it is. Choose another name.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
