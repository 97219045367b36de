from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import log_to_terminal
from hypnowatch.cli.service import DataDir, Host, Nats, leave, service_values


def serve(
    lsl: Annotated[list[str] | None, typer.Option(metavar="NAME", help="An LSL stream to monitor as a bed.")] = None,
    intellivue: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="A Philips IntelliVue's IP address or serial port.")
    ] = None,
    config: options.ConfigFile = None,
    host: Host = None,
    port: options.Port = None,
    data_dir: DataDir = None,
    nats: Nats = None,
    stager: options.Stager = None,
    clean: options.Clean = None,
) -> None:
    """Monitor beds, and serve their dashboard. With no bed given, the dashboard helps to choose one."""
    from hypnowatch.config import Config, saved_beds, validated
    from hypnowatch.sources import lsl_network
    from hypnowatch.store.folder import DataFolder
    from hypnowatch.ward import Ward
    from hypnowatch.web.server import run
    from hypnowatch.web.setup import FirstRun

    values = service_values(config, nats=nats, host=host, port=port, data_dir=data_dir)
    beds = list(values.get("beds", ()))
    for kind, names in (("lsl", lsl), ("intellivue", intellivue)):
        beds += [{kind: name} for name in names or () if all(bed.get(kind) != name for bed in beds)]
    saved = [] if beds else saved_beds(DataFolder(values.get("data_dir")).saved_beds)
    values["beds"] = [bed | options.given(stager=stager, clean=clean) for bed in beds or saved]
    settings = validated(Config, values, where="The command line")
    lsl_network.use_site_configuration()
    log_to_terminal()
    ward = Ward(settings)
    run(ward, settings, first_run=None if beds else FirstRun(ward))
    leave()
