import sys
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import plain, say


def watch(
    url: Annotated[str, typer.Argument(help="The service's address.")] = "http://127.0.0.1:8750",
    bed: Annotated[str | None, typer.Option(help="Follow this bed alone.")] = None,
    token: Annotated[str | None, typer.Option(envvar="HYPNOWATCH_TOKEN", help="If the service needs a login.")] = None,
    json: options.Json = False,
) -> None:
    """Follow alarms in a terminal. The bell rings for urgent ones, and when the service is lost."""
    from hypnowatch.client import Client

    def ring() -> None:
        print("\a", end="", file=sys.stderr if json else sys.stdout, flush=True)

    def on_connection(connected: bool) -> None:
        say(f"Watching {url}." if connected else f"NOT LIVE: {url} does not answer. Trying again.")
        if not connected:
            ring()

    for alarm in Client(url, token=token, on_connection=on_connection).alarms(bed):
        if json:
            print(alarm.model_dump_json(), flush=True)
        else:
            state = "URGENT" if alarm.state == "escalated" else alarm.state
            line = f"{alarm.time:%H:%M:%S}  {state:<12}  {alarm.bed}  [{alarm.kind}] {alarm.message} {alarm.hint or ''}"
            print(plain(line.rstrip()), flush=True)
        if alarm.state == "escalated":
            ring()
