"""What ``train`` and ``evaluate`` share: the options that say how scored nights are read, and a progress display."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hypnowatch.cli.output import say
from hypnowatch.errors import InputError

if TYPE_CHECKING:
    from hypnowatch.analysis.study.nights import Night
    from hypnowatch.config.loading import BedConfig

Paths = Annotated[
    list[Path],
    typer.Argument(
        metavar="PATH...", help="Recordings with their hypnograms beside them, band-power tables, or folders."
    ),
]
Channels = Annotated[str | None, typer.Option(metavar="A,B", help="Use only these channels.")]
HypnogramFile = Annotated[
    Path | None, typer.Option("--hypnogram", help="The hypnogram of a single recording, if it has another name.")
]
WakeMargin = Annotated[
    int | None,
    typer.Option(min=0, max=10_000, metavar="MINUTES", help="Cut each night to this long before and after sleep."),
]


def open_nights(
    paths: Sequence[Path],
    bed: "BedConfig",
    *,
    hypnogram: Path | None,
    channels: str | None,
    codes: str | None,
    scorer: str | None,
    rate: float | None,
    wake_margin: int | None,
) -> list["Night"]:
    """Open every night before any work starts, so that a bad one does not end a run after an hour."""
    from hypnowatch.analysis.study.nights import Reading, open_night
    from hypnowatch.analysis.study.pairing import find_pairs

    names = () if channels is None else tuple(name.strip() for name in channels.strip(", ").split(","))
    reading = Reading(bed=bed, channels=names, codes=codes, scorer=scorer, rate_hz=rate, wake_margin_min=wake_margin)
    notices: list[str] = []
    nights = [open_night(pair, reading, notices.append) for pair in find_pairs(paths, notices.append, hypnogram)]
    for notice in dict.fromkeys(notices):
        say(notice)
    return nights


def check_writable(path: Path) -> None:
    if not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):  # noqa: PTH112
        raise InputError(f"There is no folder {path.parent} that can be written to. Create it, or choose another.")
    if os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path} is a folder. Name a file in it.")


@contextmanager
def progress(*, logged: bool = True) -> Iterator[Callable[[str], Callable[[float], None]]]:
    """Gives a way to begin a named piece of work: a bar in a terminal, and otherwise a line for each quarter."""
    if not sys.stderr.isatty():
        yield _logged if logged else _silent
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:

        def begin(title: str) -> Callable[[float], None]:
            task = bars.add_task(title, total=1.0)
            return lambda share: bars.update(task, completed=share)

        yield begin


def _logged(title: str) -> Callable[[float], None]:
    @cache
    def reached(quarter: int) -> None:
        say(f"{title}: {25 * quarter} %")

    def advance(share: float) -> None:
        if share >= 0.25:
            reached(int(4 * share))

    return advance


def _silent(title: str) -> Callable[[float], None]:
    return lambda share: None
