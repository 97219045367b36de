import shutil
import sys
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli import options, studies
from hypnowatch.cli.output import plain, say
from hypnowatch.errors import InputError

_MOST_DRAWN = 3


def evaluate(
    paths: studies.Paths,
    stager: options.Stager = None,
    channels: studies.Channels = None,
    compare: Annotated[bool, typer.Option("--compare", help="Compare raw, filtered and cleaned input.")] = False,
    final: Annotated[bool, typer.Option("--final", help="Also stage each night again with hindsight.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.svg", help="Draw every night's two hypnograms.")] = None,
    codes: options.Codes = None,
    scorer: options.Scorer = None,
    rate: options.Rate = None,
    hypnogram: studies.HypnogramFile = None,
    wake_margin: studies.WakeMargin = None,
    clean: options.Clean = None,
    config: options.ConfigFile = None,
    json: options.Json = False,
) -> None:
    """Stage scored nights as if they were live, and measure the agreement with the scorer."""
    from hypnowatch.analysis.stagers import open_model
    from hypnowatch.analysis.study import drawing, evaluation, wording
    from hypnowatch.analysis.study.nights import INPUTS, ScoredTable
    from hypnowatch.core.signals import listing

    if plot:
        studies.check_writable(plot)
        if plot.suffix.lower() != ".svg":
            raise InputError(f"--plot writes SVG. Name a file such as {plot.stem}.svg.")
    _, bed = options.settings_for_file(config, stager=stager, clean=clean)
    model = open_model(bed.stager)
    nights = studies.open_nights(
        paths,
        bed,
        hypnogram=hypnogram,
        channels=channels,
        codes=codes,
        scorer=scorer,
        rate=rate,
        wake_margin=wake_margin,
    )
    if compare and (table := next((night for night in nights if isinstance(night, ScoredTable)), None)):
        raise evaluation.needs_signals(table, "--compare")
    with studies.progress(logged=False) as progress:

        def run(trial: evaluation.Trial, title: str) -> list[evaluation.Staged]:
            advance = progress(title)
            done = []
            for night in trial.run(nights, model):
                done.append(night)
                advance(len(done) / len(nights))
            return done

        results = {
            name: run(evaluation.Trial(stager=bed.stager, input=name), f"Staging {name} input")
            for name in (INPUTS if compare else INPUTS[-1:])
        }
        finals = run(evaluation.Trial(stager=bed.stager, final=True), "Staging with hindsight") if final else []
    staged = results[INPUTS[-1]]
    seen = sorted({night.person for night in nights} & set(model.file.texts("people")))
    figures = {"stager": bed.stager, **evaluation.figures(staged), "trained_on": seen}
    if compare:
        figures["inputs"] = {name: evaluation.agreement(done).figures() for name, done in results.items()}
    if final:
        figures["final"] = {**evaluation.figures(finals), "yasa": any(night.with_yasa for night in finals)}
    if seen:
        say(f"The model was trained on people of these names, so the result is too good: {listing(seen, most=4)}.")
    if plot:
        _write(plot, drawing.as_svg(staged))
    if json:
        print(dumps(figures))
        return
    lines = wording.describe(figures)
    if final:
        lines += ["", wording.final_heading(finals), *wording.describe(figures["final"])]
    if compare:
        lines += ["", *wording.tabulate("input", [{"name": name, **row} for name, row in figures["inputs"].items()])]
    if len(staged) > 1:
        lines += ["", *wording.tabulate("night", figures["nights"])]
    mark = "█" if sys.stdout.encoding.lower().startswith("utf") else "#"
    if len(staged) <= _MOST_DRAWN:
        for shown in staged:
            lines += ["", shown.name, *drawing.as_text(shown, shutil.get_terminal_size().columns, mark)]
    elif not plot:
        lines += ["", "Add --plot FILE.svg to see the hypnograms."]
    print("\n".join(map(plain, lines)))


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
