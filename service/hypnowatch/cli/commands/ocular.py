from collections import Counter
from itertools import count
from json import dumps
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import clock, plain, say
from hypnowatch.errors import InputError


def ocular(
    file: options.File,
    variant: Annotated[str | None, typer.Option(help="default, or published.")] = None,
    cases: Annotated[str | None, typer.Option(metavar="LIBRARY.json", help="A case library of your own.")] = None,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
    json: options.Json = False,
) -> None:
    """Name the blinks, saccades and slow eye movements in each 3 s of a recording with 6 or more EEG channels."""
    from hypnowatch.analysis.ocular import eeg_labels, file_windows, montage_notices
    from hypnowatch_models.ocular.detector import Detector
    from hypnowatch_models.ocular.limits import MIN_CHANNELS, WINDOW_S

    _, bed = options.settings_for_file(config, ocular_variant=variant, ocular_cases=cases)
    detector = Detector(bed.ocular_variant, bed.ocular_cases)
    recording = options.open_file(file, bed, rate)
    if recording.duration_s < WINDOW_S:
        raise InputError(f"{file} lasts {recording.duration_s:g} s. Give a recording of {WINDOW_S:g} s or more.")
    windows = file_windows(recording, count(0.0, WINDOW_S))
    unjudged = f"fewer than {MIN_CHANNELS} good EEG leads"
    for notice in montage_notices(eeg_labels(recording.layout), bed.ocular_variant):
        say(notice)
    tally: Counter[str] = Counter()
    for start_s, window in windows:
        finding = detector.judge(window) if window else None
        if finding:
            tally.update(finding.kinds or ["clean"])
            result: dict[str, object] = {"kinds": finding.kinds, "cases": finding.cases}
            matches = [f"{kind} (like {case})" for kind, case in zip(finding.kinds, finding.cases, strict=True)]
            text = "; ".join(matches) or "clean"
        else:
            tally["not judged"] += 1
            result = {"kinds": None, "reason": unjudged}
            text = f"not judged: {unjudged}"
        if json:
            print(dumps({"start_s": start_s, "end_s": start_s + WINDOW_S, **result}))
        else:
            print(plain(f"{clock(start_s)}  {text}"))
    if not json:
        say(f"Windows: {', '.join(f'{n} {name}' for name, n in tally.most_common())}.")
