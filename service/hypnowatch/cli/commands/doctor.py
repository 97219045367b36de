from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import plain
from hypnowatch.cli.service import Brainflow, DataDir, Intellivue, Lsl, bedside_settings
from hypnowatch.errors import InputError
from hypnowatch_models.errors import ModelError


def doctor(
    lsl: Lsl = None,
    brainflow: Brainflow = None,
    intellivue: Intellivue = None,
    config: options.ConfigFile = None,
    port: options.Port = None,
    data_dir: DataDir = None,
    send: Annotated[bool, typer.Option(help="Send a test alert through each notifier.")] = True,
) -> None:
    """Check the configuration, the amplifiers, the disk and the notifiers. The exit status is 1 if any fails."""
    from hypnowatch.cli.checks import checks
    from hypnowatch.sources.lsl import network

    sources = {"lsl": lsl, "brainflow": brainflow, "intellivue": intellivue}
    settings, _ = bedside_settings(config, sources, {}, port=port, data_dir=data_dir)
    network.use_site_configuration()
    failed = not settings.beds
    if failed:
        print("FAIL  Configuration: there is no bed. Give --lsl NAME or --config FILE.")
    else:
        print("ok    Configuration")
    for name, check in checks(settings, send=send):
        try:
            print(plain(f"ok    {name}: {check()}"), flush=True)
        except (InputError, ModelError) as error:
            failed = True
            print(plain(f"FAIL  {name}: {error}"), flush=True)
    raise typer.Exit(failed)
