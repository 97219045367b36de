import threading
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import clock, say


def replay(
    file: options.File,
    name: Annotated[str | None, typer.Option(help="The stream's name; by default the file's.")] = None,
    speed: options.Speed = 1.0,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
) -> None:
    """Publish a recording as an LSL stream. It starts when the first reader connects."""
    from hypnowatch.sources.lsl import network
    from hypnowatch.sources.lsl.player import Player

    recording = options.open_file(file, options.settings_for_file(config)[1], rate)
    network.use_site_configuration()
    name = name or file.stem
    player = Player(recording.layout, name=name, speed=speed)
    say(f"The LSL stream {name!r} holds {clock(recording.duration_s)} of signal, and starts when a reader connects.")
    player.play(recording.chunks(), threading.Event())
    say("The recording has ended.")
