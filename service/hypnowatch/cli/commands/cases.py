from collections import Counter
from pathlib import Path
from typing import Annotated, get_args

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import say
from hypnowatch.errors import InputError


def cases(
    events: Annotated[Path, typer.Argument(metavar="EVENTS.csv", help="With columns file, start_s, end_s and kind.")],
    out: Annotated[Path, typer.Option(metavar="LIBRARY.json", help="The case library to write.")],
    recording: Annotated[Path | None, typer.Option(help="The recording, if the table has no file column.")] = None,
    add_to: Annotated[str | None, typer.Option(help="A library whose cases to keep, or default.")] = None,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
) -> None:
    """Build a case library for `ocular` from labelled events, or add corrected cases to one.

    A kind is blink, saccade, eye_movement or clean. Files are looked for beside the table.
    """
    from hypnowatch.analysis.casebook import cases_of, read_labels
    from hypnowatch.formats.saving import write_atomically
    from hypnowatch_models.ocular import library
    from hypnowatch_models.ocular.building import condensed
    from hypnowatch_models.ocular.limits import Variant

    _, bed = options.settings_for_file(config)
    kept = library.load_cases(add_to) if add_to else ()
    if out.suffix.lower() != ".json":
        raise InputError(f"A library is written as JSON, but {out} does not end in .json. Give a name that does.")
    adds_to_out = add_to is not None and out.exists() and Path(add_to).exists() and out.samefile(add_to)
    if out.exists() and not adds_to_out:
        raise InputError(f"{out} exists already. Give another name, or add to it with --add-to {out}.")
    found = []
    for name, labels in read_labels(events).items():
        path = events.parent / name if name else recording
        if path is None:
            raise InputError(f"Rows of {events} name no file. Fill in a file column, or give --recording.")
        opened = options.open_file(path, bed, rate)
        found += [case for variant in get_args(Variant) for case in cases_of(opened, path.stem, labels, variant)]
    if not found:
        raise InputError("The events gave no case. Label them where the leads are good, and 3 s or more as clean.")
    corrected = {(case.variant, case.name) for case in found}
    result = [case for case in kept if (case.variant, case.name) not in corrected] + condensed(found)
    library.Library(result, "default")  # refuses one that could not be used
    write_atomically(out, [library.as_json(result)])
    counts = Counter(case.kind for case in result if case.variant == "default")
    say(f"Wrote {out}. Cases of the default variant: {', '.join(f'{n} {kind}' for kind, n in sorted(counts.items()))}.")
