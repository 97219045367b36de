"""Options that several commands share."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hypnowatch.cli.output import say
from hypnowatch.errors import InputError

if TYPE_CHECKING:
    from hypnowatch.config.loading import BedConfig, Config
    from hypnowatch.sources.files.base import Recording

MAX_SPEED = 100_000


def _check_speed(speed: float) -> float:
    if not (math.isfinite(speed) and 0 < speed <= MAX_SPEED):
        raise InputError(f"--speed is {speed:g}; choose more than 0 and at most {MAX_SPEED}.")
    return speed


def _check_rate(rate_hz: float | None) -> float | None:
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate is {rate_hz:g}; give the samples a second, such as 256.")
    return rate_hz


File = Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, to standard output.")]
Speed = Annotated[float, typer.Option(help="How many times faster than real time.", callback=_check_speed)]
Port = Annotated[int | None, typer.Option(help="The dashboard's port: 8750 by default, 0 for any free one.")]
ConfigFile = Annotated[Path | None, typer.Option("--config", help="A TOML configuration file.")]
Stager = Annotated[
    str | None, typer.Option(help="A built-in stager, a model file, or your own: FILE.py:NAME or module:NAME.")
]
Clean = Annotated[str | None, typer.Option(help="How to remove eye and muscle artefact.")]
Detect = Annotated[str | None, typer.Option(metavar="A,B", help="Detectors to run: slow_wave, spindle, or both.")]
Rate = Annotated[
    float | None,
    typer.Option(
        metavar="HZ", help="The rate of a CSV or XDF file that gives none or a wrong one.", callback=_check_rate
    ),
]
Scorer = Annotated[
    str | None, typer.Option(metavar="NAME", help="The column, sheet or rater to read, if a hypnogram has several.")
]
Codes = Annotated[str | None, typer.Option(help="What a hypnogram's entries mean, as in '0=W,1=N1,5=R,9=?'.")]


def given(**options: object) -> dict[str, object]:
    """The options that were on the command line."""
    return {name: value for name, value in options.items() if value is not None}


def names_in(text: str | None) -> list[str] | None:
    """The parts of an option that lists names with commas between them."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def settings_for_file(config: Path | None, **options: object) -> tuple["Config", "BedConfig"]:
    """A file is treated as the first bed of the configuration would be, unless an option says otherwise."""
    from hypnowatch.config.loading import BedConfig, Config, load_config, validated

    settings = load_config(config) if config else Config()
    bed = settings.beds[0].model_dump(exclude_unset=True) if settings.beds else {}
    return settings, validated(BedConfig, bed | given(**options), where="The command line")


def open_file(path: Path, bed: "BedConfig", rate_hz: float | None = None, *, with_sensors: bool = False) -> "Recording":
    from hypnowatch.sources.files import open_recording

    try:
        recording = open_recording(path, bed, rate_hz=rate_hz, stream=bed.lsl, with_sensors=with_sensors)
    except InputError:
        if _holds_stages(path):
            raise InputError(f"{path} is a hypnogram. Give the recording that it belongs to.") from None
        raise
    for notice in recording.notices:
        say(notice)
    return recording


def _holds_stages(path: Path) -> bool:
    from hypnowatch.formats.hypnograms import is_hypnogram, read_hypnogram

    try:
        return is_hypnogram(path) and len(read_hypnogram(path).stages) > 0
    except InputError:
        return False
