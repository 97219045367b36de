from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import say


def clean(
    file: options.File,
    out: Annotated[Path, typer.Argument(metavar="OUT.edf", help="The file to write.")],
    clean: options.Clean = None,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
) -> None:
    """Write a recording's signals filtered and cleaned, as they would be live.

    The methods are default, epoch-regression, running-regression, nlms, and none, which only filters.
    """
    from hypnowatch.analysis.cleaning import clean_file
    from hypnowatch.sources.files import Leads, open_stored

    _, bed = options.settings_for_file(config, clean=clean)
    options.open_file(file, bed, rate)  # for its notices and refusals; the other channels are wanted too
    clean_file(Leads(open_stored(file, bed, rate_hz=rate, stream=bed.lsl), bed), out, bed, say)
    say(f"Wrote {out}.")
