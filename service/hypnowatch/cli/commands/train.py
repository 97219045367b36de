from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli import options, studies
from hypnowatch.cli.output import plain, say
from hypnowatch.errors import InputError


def train(
    paths: studies.Paths,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    stager: Annotated[str, typer.Option(help="default, ar, spectral-mlp or wavelet-mlp.")] = "default",
    fine_tune: Annotated[
        bool,
        typer.Option("--fine-tune", help="Adapt the default stager, or the model file in --stager, to few nights."),
    ] = False,
    cross_validate: Annotated[
        bool, typer.Option("--cross-validate", help="Hold out every fifth of the people in turn, and learn from all.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same model.")] = 0,
    steps: Annotated[int | None, typer.Option(min=20, max=10**6, help="How long to train the default stager.")] = None,
    wavelet_band_pass: Annotated[
        bool, typer.Option("--wavelet-band-pass", help="Give wavelet-mlp its paper's db20 band-pass.")
    ] = False,
    paper_rule: Annotated[
        bool, typer.Option("--paper-rule", help="Give ar its paper's rule, with one model a stage.")
    ] = False,
    channels: studies.Channels = None,
    codes: options.Codes = None,
    scorer: options.Scorer = None,
    rate: options.Rate = None,
    hypnogram: studies.HypnogramFile = None,
    wake_margin: studies.WakeMargin = None,
    clean: options.Clean = None,
    config: options.ConfigFile = None,
) -> None:
    """Train a stager on scored nights, and test it on people held out."""
    from hypnowatch.analysis.study import evaluation, training, wording
    from hypnowatch_models.catalogue import BUILT_IN

    plan = training.Plan(
        stager=stager,
        fine_tune=fine_tune,
        cross_validate=cross_validate,
        seed=seed,
        steps=steps,
        wavelet_band_pass=wavelet_band_pass,
        paper_rule=paper_rule,
    )
    _check_target(out)
    _, bed = options.settings_for_file(config, clean=clean)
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
    with studies.progress() as progress:
        trained = training.train(nights, plan, progress)
    trained.file.described(reading={"clean": bed.clean, "channels": channels, "wake_margin_min": wake_margin}).save(out)
    lines = [wording.held_out(trained), *wording.describe(evaluation.figures(trained.new)), ""]
    lines.append(wording.verdict(trained, "the shipped model" if stager in BUILT_IN else stager))
    if trained.missing_stages:
        lines.append(f"The nights hold almost no {' or '.join(trained.missing_stages)}: expect the model to miss that.")
    print("\n".join(map(plain, lines)))
    advice = "" if cross_validate else " With --cross-validate, it would learn from the held-out part too."
    say(f"Wrote {out}.{advice}")


def _check_target(out: Path) -> None:
    """Only a model is overwritten, so that a typing mistake cannot destroy a recording or a table."""
    from hypnowatch_models.errors import ModelError
    from hypnowatch_models.modelfile import ModelFile

    studies.check_writable(out)
    try:
        if out.exists() and out.stat().st_size:
            ModelFile.load(out)
    except (ModelError, OSError):
        raise InputError(f"{out} exists and is not a model. Choose another name, or remove it.") from None
