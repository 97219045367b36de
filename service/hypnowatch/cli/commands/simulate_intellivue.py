from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import say
from hypnowatch.errors import InputError


def simulate_intellivue(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A recording; by default a simulated sleeper.")
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="An IP address of this machine, with :PORT, or a serial port.")
    ] = "127.0.0.1",
    speed: options.Speed = 1.0,
    range_uv: Annotated[float, typer.Option(help="The EEG is cut off this far either side of zero.")] = 1000.0,
    mishaps: Annotated[
        float, typer.Option(metavar="SHARE", help="Lose this share of the packets, and repeat and delay as many.")
    ] = 0.0,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
) -> None:
    """Act as a Philips IntelliVue that plays a recording's EEG. It starts when a client asks for waves."""
    from hypnowatch.config.monitor_address import Endpoint, parse_address
    from hypnowatch.sources import simulator
    from hypnowatch.sources.intellivue import simulator as intellivue

    if not 1 <= range_uv <= 1e6:
        raise InputError(f"--range-uv is {range_uv:g}; choose from 1 to 1000000.")
    if not 0 <= mishaps <= 0.3:
        raise InputError(f"--mishaps is {mishaps:g}; choose from 0 to 0.3.")
    address = parse_address(listen)
    recording = options.open_file(file, options.settings_for_file(config)[1], rate) if file else None
    layout, chunks = (recording.layout, recording.chunks()) if recording else (simulator.LAYOUT, simulator.sleep())
    signals = intellivue.eeg_of(layout)
    monitor = intellivue.SimulatedMonitor(len(signals), intellivue.EegModel(range_uv=range_uv))
    try:
        port: intellivue.SimulatorPort = (
            intellivue.UdpPort(address) if isinstance(address, Endpoint) else intellivue.SerialPort(address)
        )
        with closing(port):
            waves = ", ".join(
                f"{signal.label} as {name}" for signal, name in zip(signals, intellivue.NAMES, strict=False)
            )
            say(f"A simulated IntelliVue is at {port.name} and sends {waves}.")
            intellivue.play(
                monitor,
                intellivue.cycles_of(layout, chunks),
                port,
                speed=speed,
                line=intellivue.UnreliableLine(mishaps),
            )
    except OSError as error:
        raise InputError(f"Cannot use {listen}: {error.strerror or error}. Choose another with --listen.") from None
    say("The recording has ended.")
