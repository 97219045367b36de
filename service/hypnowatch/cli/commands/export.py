from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import say
from hypnowatch.cli.service import DataDir, data_folder


def export(
    night: Annotated[str, typer.Argument(help="A night's id, or its file.")],
    out: Annotated[Path, typer.Argument(help="Its suffix chooses: .edf, .bdf, .csv (hypnogram) or .html (report).")],
    data_dir: DataDir = None,
    config: options.ConfigFile = None,
) -> None:
    """Write a stored night as signals, a hypnogram or a report. It may still be recording."""
    from hypnowatch.export import render
    from hypnowatch.formats.saving import write_atomically
    from hypnowatch.store.reader import StoredNight

    suffix = out.suffix.lower().lstrip(".")
    stored = StoredNight(Path(night)) if Path(night).is_file() else data_folder(data_dir, config).open(night)
    with stored:
        source = stored.path
        parts = stored.summary().parts if suffix in ("edf", "bdf") else 1
    if parts > 1:
        say(f"The channels or the rate changed during the night, so it is written as {parts} files.")
    for part in range(1, max(parts, 1) + 1):
        target = out if part == 1 else out.with_stem(f"{out.stem}-{part}")
        warnings, pieces = render(StoredNight(source), suffix, part)
        write_atomically(target, pieces, protect=source)
        for line in (*warnings, f"Wrote {target}."):
            say(line)
