from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hypnowatch.cli.output import plain, say
from hypnowatch.cli.service import bedside_settings
from hypnowatch.errors import InputError

if TYPE_CHECKING:
    from hypnowatch.config.loading import Config


def test_alert(config: Annotated[Path, typer.Option(help="The configuration that names the notifiers.")]) -> None:
    """Send a test alert through each notifier. The exit status is 1 if any fails."""
    from hypnowatch.notify.dispatcher import Dispatcher
    from hypnowatch.notify.notifier import check_bed_names

    settings, _ = bedside_settings(config, {}, {})
    if any(notifier.beds for notifier in settings.notify):
        beds = _known_beds(settings)
        check_bed_names(settings, beds)
        if not beds:
            say("No bed is known, so the names in `beds` could not be checked.")
    statuses = Dispatcher(settings).test()
    if not statuses:
        raise InputError(f"{config} names no notifier. Add a [[notify]] table with apprise, webhook or mqtt.")
    for status in statuses:
        outcome = f"FAILED, {status.failure}" if status.failure else "sent"
        print(plain(f"{status.name}: {outcome}"))
    raise typer.Exit(any(status.failure for status in statuses))


def _known_beds(settings: "Config") -> list[str]:
    """A station's configuration names no bed, so NATS is asked."""
    if settings.beds or settings.nats is None:
        return [bed.bed_name for bed in settings.beds]
    from hypnowatch.station.station import Station

    station = Station(settings.nats, settings.alarms)
    try:
        station.start(cancelled=lambda: False)
        return station.bus.beds()
    finally:
        station.stop()
