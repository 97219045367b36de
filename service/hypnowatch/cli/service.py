"""What the commands that run a service, or read its nights, have in common."""

import logging
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

if TYPE_CHECKING:
    from hypnowatch.store.folder import DataFolder

DataDir = Annotated[Path | None, typer.Option(help="Where nights are kept; by default the user's data folder.")]


def data_folder(data_dir: Path | None, config: Path | None) -> "DataFolder":
    from hypnowatch.store.folder import DataFolder

    if config and not data_dir:
        from hypnowatch.config import load_config

        data_dir = load_config(config).data_dir
    return DataFolder(data_dir)


def leave() -> NoReturn:
    """Exit now that the nights are closed, without waiting for a library's thread that hangs on a dead address."""
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)
