from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import log_to_terminal
from hypnowatch.cli.service import DataDir, leave


def serve(
    lsl: Annotated[list[str] | None, typer.Option(metavar="NAME", help="An LSL stream to monitor as a bed.")] = None,
    intellivue: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="A Philips IntelliVue's IP address or serial port.")
    ] = None,
    config: options.ConfigFile = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on: 127.0.0.1 by default.")] = None,
    port: options.Port = None,
    data_dir: DataDir = None,
    stager: options.Stager = None,
    clean: options.Clean = None,
) -> None:
    """Monitor beds, and serve their dashboard. With no bed given, the dashboard helps to choose one."""
    from hypnowatch.config import Config, load_config, validated
    from hypnowatch.sources import lsl_network
    from hypnowatch.store.folder import DataFolder
    from hypnowatch.ward import Ward
    from hypnowatch.web.server import run
    from hypnowatch.web.setup import SAVED_BEDS, FirstRun

    values = (load_config(config) if config else Config()).model_dump(exclude_unset=True)
    beds = list(values.get("beds", ()))
    for kind, names in (("lsl", lsl), ("intellivue", intellivue)):
        beds += [{kind: name} for name in names or () if all(bed.get(kind) != name for bed in beds)]
    saved = None if beds else DataFolder(data_dir or values.get("data_dir")).path / SAVED_BEDS
    if saved and saved.exists():
        beds = [bed.model_dump(exclude_unset=True) for bed in load_config(saved).beds]
    values["beds"] = [bed | options.given(stager=stager, clean=clean) for bed in beds]
    settings = validated(
        Config, values | options.given(host=host, port=port, data_dir=data_dir), where="The command line"
    )
    lsl_network.use_site_configuration()
    log_to_terminal()
    ward = Ward(settings)
    run(ward, settings, first_run=FirstRun(ward, saved) if saved else None)
    leave()
