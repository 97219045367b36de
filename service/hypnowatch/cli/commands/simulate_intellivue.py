import math
import re
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import say
from hypnowatch.errors import InputError

if TYPE_CHECKING:
    from hypnowatch.sources.intellivue.simulator import ScheduledFault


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
    waves: Annotated[str, typer.Option(metavar="A,B", help="The waves to send the EEG as.")] = "EEG1,EEG2,EEG3,EEG4",
    old_labels: Annotated[
        bool, typer.Option("--old-labels", help="Send EEG L and EEG R as older software does.")
    ] = False,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[@FROM-TO]", help="Report a technical alarm, as in eeg1-electrode-off@60-120."),
    ] = None,
    central_station: Annotated[
        bool, typer.Option("--central-station", help="Act as if connected to one: export only over a serial port.")
    ] = False,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
) -> None:
    """Act as a Philips IntelliVue that plays a recording's EEG. It starts when a client asks for waves."""
    from hypnowatch.config.monitor_address import Endpoint, parse_address
    from hypnowatch.sources import simulator as sleeper
    from hypnowatch.sources.intellivue import simulator

    if not 1 <= range_uv <= 1e6:
        raise InputError(f"--range-uv is {range_uv:g}; choose from 1 to 1000000.")
    if not 0 <= mishaps <= 0.3:
        raise InputError(f"--mishaps is {mishaps:g}; choose from 0 to 0.3.")
    model = simulator.EegModel(names=_wave_names(waves), old_labels=old_labels, range_uv=range_uv)
    schedule = [_scheduled_fault(text) for text in fault or ()]
    address = parse_address(listen)
    recording = options.open_file(file, options.settings_for_file(config)[1], rate) if file else None
    layout = recording.layout if recording else sleeper.LAYOUT
    chunks = recording.chunks() if recording else sleeper.sleep()
    signals = simulator.eeg_of(layout, len(model.names))
    monitor = simulator.SimulatedMonitor(len(signals), model)
    monitor.schedule = schedule
    monitor.on_central_station = central_station and isinstance(address, Endpoint)
    cycles = simulator.cycles_of(layout, chunks, len(signals))
    try:
        port: simulator.SimulatorPort
        port = simulator.UdpPort(address) if isinstance(address, Endpoint) else simulator.SerialPort(address)
        with closing(port):
            sent = ", ".join(f"{signal.label} as {name}" for signal, name in zip(signals, model.names, strict=False))
            say(f"A simulated IntelliVue is at {port.name} and sends {sent}.")
            simulator.play(monitor, cycles, port, speed=speed, line=simulator.UnreliableLine(mishaps))
    except OSError as error:
        raise InputError(f"Cannot use {listen}: {error.strerror or error}. Choose another with --listen.") from None
    say("The recording has ended.")


def _wave_names(option: str) -> tuple[str, ...]:
    from hypnowatch.channels.intellivue_waves import WAVES
    from hypnowatch.core.signals import listing

    known = [name for name, wave in WAVES.items() if wave.is_eeg]
    names = tuple(dict.fromkeys(name.strip().upper() for name in option.split(",")))
    if not set(names) <= set(known):
        raise InputError(f"--waves is {option!r}; choose among {listing(known)}.")
    return names


def _scheduled_fault(option: str) -> "ScheduledFault":
    from hypnowatch.sources.intellivue.simulator import FAULTS, ScheduledFault

    parts = re.fullmatch(r"([\w-]+)(?:@(\d{1,9})(?:-(\d{1,9}))?)?", option.lower())
    if not parts or parts[1] not in FAULTS:
        raise InputError(
            f"--fault is {option!r}; give one of {', '.join(FAULTS)}, and if you like @FROM-TO in seconds."
        )
    return ScheduledFault(FAULTS[parts[1]], float(parts[2] or 0), float(parts[3] or math.inf))
