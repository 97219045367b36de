import tempfile
import threading
import uuid
import webbrowser
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import say
from hypnowatch.cli.service import exit_now

EPOCHS = 2880
"""A day of signal. It is recorded like any night, so a demo that was forgotten must not go on filling the disk."""


def demo(
    port: options.Port = None,
    speed: options.Speed = 20.0,
    browser: Annotated[bool, typer.Option(help="Open the dashboard.")] = True,
    data_dir: Annotated[
        Path | None, typer.Option(help="Keep the simulated night here, instead of discarding it.")
    ] = None,
) -> None:
    """Monitor a simulated sleeper, sent over LSL on this machine only."""
    from hypnowatch.cli.terminal import TerminalLog
    from hypnowatch.config.loading import Config, validated
    from hypnowatch.live.ward import Ward
    from hypnowatch.sources import simulated_montage
    from hypnowatch.sources.lsl import network
    from hypnowatch.sources.lsl.player import Player
    from hypnowatch.web.server import run

    stream = f"simulated-sleeper-{uuid.uuid4().hex[:6]}"
    bed = {"name": "Simulated sleeper", "lsl": stream, "simulated": True}
    scratch = tempfile.TemporaryDirectory(prefix="hypnowatch-demo-", ignore_cleanup_errors=True)
    values = {"beds": [bed], "data_dir": data_dir or scratch.name, "nights": {"keep_awake": False, "min_free_gb": 0}}
    settings = validated(Config, values | options.given(port=port), where="The command line")
    network.stay_on_this_machine()
    terminal = TerminalLog()
    stop = threading.Event()
    player = Player(simulated_montage.LAYOUT, name=stream, speed=speed)
    sleeper = threading.Thread(
        target=player.play, args=(islice(simulated_montage.sleep(), EPOCHS), stop), name="sleeper"
    )

    def announce(url: str) -> None:
        say(f"A simulated sleeper, at {speed:g} times real time. Ctrl-C stops it.")
        if browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    sleeper.start()
    try:
        run(Ward(settings), settings, terminal.statuses, on_listening=announce)
    finally:
        stop.set()
        sleeper.join()
        scratch.cleanup()
    exit_now(terminal)
