from hypnowatch.cli import options
from hypnowatch.cli.output import clock, plain, say
from hypnowatch.cli.service import DataDir, data_folder


def nights(data_dir: DataDir = None, config: options.ConfigFile = None, json: options.Json = False) -> None:
    """List the stored nights."""
    folder = data_folder(data_dir, config)
    summaries = folder.summaries()
    if not summaries:
        say(f"There is no night in {folder.path}.")
    for night in summaries:
        if json:
            print(night.model_dump_json())
            continue
        started = f"{night.started:%Y-%m-%d %H:%M}" if night.started else "?"
        progress = None if night.ended else "(not ended)"
        details = [night.bed, night.sleeper, night.damage or progress]
        print(plain(f"{night.id}  {started:<16}  {clock(night.duration_s):>8}  {'  '.join(filter(None, details))}"))
