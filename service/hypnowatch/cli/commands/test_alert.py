from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli.output import plain
from hypnowatch.errors import InputError


def test_alert(config: Annotated[Path, typer.Option(help="The configuration that names the notifiers.")]) -> None:
    """Send a test alert through each notifier. The exit status is 1 if any fails."""
    from hypnowatch.config.loading import load_config
    from hypnowatch.notify.dispatcher import Dispatcher

    statuses = Dispatcher(load_config(config)).test()
    if not statuses:
        raise InputError(f"{config} names no notifier. Add a [[notify]] table with apprise, webhook or mqtt.")
    for status in statuses:
        outcome = f"FAILED, {status.failure}" if status.failure else "sent"
        print(plain(f"{status.name}: {outcome}"))
    raise typer.Exit(any(status.failure for status in statuses))
