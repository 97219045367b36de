import threading
import webbrowser
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import say
from hypnowatch.cli.service import DataDir, exit_now


def review(
    file: options.File,
    stager: options.Stager = None,
    clean: options.Clean = None,
    rate: options.Rate = None,
    config: options.ConfigFile = None,
    data_dir: DataDir = None,
    port: Annotated[int, typer.Option(help="The dashboard's port; by default any free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the review.")] = True,
) -> None:
    """Store a recording as a night and open it in the browser, to correct its stages. The file is not changed."""
    from hypnowatch.analysis.importing import import_night
    from hypnowatch.cli.terminal import TerminalLog
    from hypnowatch.config.loading import Config, validated
    from hypnowatch.core.journal import encodable
    from hypnowatch.live.ward import Ward
    from hypnowatch.store.folder import DataFolder
    from hypnowatch.web.server import run

    settings, bed = options.settings_for_file(config, stager=stager, clean=clean)
    folder = DataFolder(data_dir or settings.data_dir)
    # Of the configuration only the first bed counts. No source is opened and nobody is notified.
    values = {"data_dir": folder.path, "port": port, "nights": {"keep_awake": False}}
    service = validated(Config, values, where="The command line")
    recording = options.open_file(file, bed, rate, with_sensors=True)
    say(f"Staging {file.name} and storing it in {folder.path}.")
    night = import_night(recording, encodable(file.name), bed, settings.alarms, folder)

    def announce(url: str) -> None:
        address = f"{url}/#night={night}"
        say(f"Review it at {address}. Corrections are kept. Ctrl-C stops the review.")
        say(f"To train on it, export it first: hypnowatch export {night} night.edf")
        if browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    terminal = TerminalLog()
    run(Ward(service), service, terminal.statuses, on_listening=announce)
    exit_now(terminal)
