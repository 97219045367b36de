from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import plain
from hypnowatch.errors import InputError


def streams(
    wait: Annotated[float, typer.Option(min=0.1, max=60, help="Seconds to search.")] = 2.0,
    config: options.ConfigFile = None,
) -> None:
    """List LSL streams, and how each channel would be used."""
    import pylsl

    from hypnowatch.channels import Montage
    from hypnowatch.config import load_config
    from hypnowatch.sources import lsl_network
    from hypnowatch.sources.lsl_description import describe

    montages = {bed.lsl: bed for bed in load_config(config).beds} if config else {}
    lsl_network.use_site_configuration()
    found = sorted(pylsl.resolve_streams(wait), key=lambda stream: stream.name())
    if not found:
        print(
            "No LSL stream is visible. Start the amplifier's software; if it runs on another computer, "
            "check the firewall and KnownPeers in lsl_api.cfg."
        )
    for stream in found:
        print(plain(f"{stream.name()}  ({stream.type()}, {stream.nominal_srate():g} Hz, on {stream.hostname()})"))
        try:
            description = describe(stream)
            interpretation = description.interpret(montages.get(description.name, Montage()))
            for n, (source, channel) in enumerate(zip(description.channels, interpretation.channels, strict=True), 1):
                print(plain(f"  {n:>3}  {channel.label:<20} {channel.role:<6} {source.unit}"))
            for assumption in interpretation.assumptions:
                print(plain(f"  {assumption}"))
            interpretation.layout(description.rate_hz)
        except InputError as error:
            print(plain(f"  Cannot be monitored. {error}"))
        except RuntimeError:
            print("  It does not answer. Check the firewall of the computer that sends it.")
