"""What the commands that run a service, or read its nights, have in common."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from hypnowatch.cli.options import given

if TYPE_CHECKING:
    from hypnowatch.cli.terminal import TerminalLog
    from hypnowatch.config.loading import Config
    from hypnowatch.store.folder import DataFolder

DataDir = Annotated[Path | None, typer.Option(help="Where nights are kept; by default the user's data folder.")]
Host = Annotated[str | None, typer.Option(help="The address to listen on: 127.0.0.1 by default.")]
Nats = Annotated[str | None, typer.Option(metavar="URL", help="The NATS server that joins machines and stations.")]
Lsl = Annotated[list[str] | None, typer.Option(metavar="NAME", help="An LSL stream to monitor as a bed.")]
Brainflow = Annotated[
    list[str] | None,
    typer.Option(metavar="BOARD[@WHERE]", help="An amplifier to drive through BrainFlow, at a port or an address."),
]
Intellivue = Annotated[
    list[str] | None, typer.Option(metavar="ADDRESS", help="A Philips IntelliVue's IP address or serial port.")
]


def bedside_settings(
    config: Path | None, sources: dict[str, list[str] | None], processing: dict[str, object], **options: Any
) -> tuple["Config", bool]:
    """Return the settings, and whether the user named their beds. If not, they are the ones set up in the browser."""
    from hypnowatch.config.loading import Config, saved_beds, validated
    from hypnowatch.store.folder import DataFolder

    values = service_values(config, **options)
    named = list(values.get("beds", ()))
    for kind, names in sources.items():
        configured = {bed.get(kind) for bed in named}
        named += [{kind: name} for name in names or () if name not in configured]
    beds = named or saved_beds(DataFolder(values.get("data_dir")).saved_beds)
    values["beds"] = [bed | processing for bed in beds]
    return validated(Config, values, where="The command line"), bool(named)


def service_values(config: Path | None, *, nats: str | None = None, **options: object) -> dict[str, Any]:
    """The configuration's settings, overridden by the options that were given."""
    from hypnowatch.config.loading import load_config

    values = load_config(config).model_dump(exclude_unset=True) if config else {}
    if nats:
        values["nats"] = values.get("nats", {}) | {"url": nats}
    return values | given(**options)


def data_folder(data_dir: Path | None, config: Path | None) -> "DataFolder":
    from hypnowatch.store.folder import DataFolder

    if config and not data_dir:
        from hypnowatch.config.loading import load_config

        data_dir = load_config(config).data_dir
    return DataFolder(data_dir)


def exit_now(terminal: "TerminalLog") -> NoReturn:
    """Exit now that the nights are closed, without waiting for a library's thread that hangs on a dead address."""
    terminal.close()
    os._exit(0)
