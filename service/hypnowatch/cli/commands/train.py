from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli.output import say
from hypnowatch.errors import InputError


def train(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Band-power tables, or folders of them.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same model.")] = 0,
    steps: Annotated[int | None, typer.Option(min=20, help="How long to train.")] = None,
) -> None:
    """Train the default stager on scored nights."""
    from rich.console import Console
    from rich.progress import Progress

    from hypnowatch_models.modelfile import ModelFile
    from hypnowatch_models.recurrent import features, stager
    from hypnowatch_models.tables import Table

    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} for the model. Create it first.")
    tables = [Table.load(file) for path in paths for file in (sorted(path.glob("*.npz")) if path.is_dir() else [path])]
    if not tables:
        raise InputError("There is no band-power table (.npz) there. Give tables, or a folder of them.")
    try:
        from hypnowatch_models.recurrent import training
    except ImportError:
        raise InputError("Training needs jax and optax. Install hypnowatch with its `train` extra.") from None
    steps = steps or training.STEPS
    with Progress(console=Console(stderr=True)) as progress:
        task = progress.add_task("Training", total=steps)
        weights = training.fit(tables, seed=seed, steps=steps, on_step=lambda: progress.advance(task))
    data = {"nights": len(tables), "people": len({table.person for table in tables}), "seed": seed, "steps": steps}
    ModelFile(kind=stager.KIND, arrays=weights, about={"features": features.DESCRIPTION, "training": data}).save(out)
    say(f"Wrote {out}.")
