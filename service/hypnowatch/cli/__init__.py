"""The command line. Each command is a module, which imports what is heavy only when it runs."""

import atexit
import gc
import io
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from hypnowatch import __version__
from hypnowatch.cli import commands
from hypnowatch.cli.output import say
from hypnowatch.errors import InputError
from hypnowatch_models.errors import ModelError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for _module in pkgutil.iter_modules(commands.__path__):
    app.command()(getattr(import_module(f"{commands.__name__}.{_module.name}"), _module.name))


@app.callback(invoke_without_command=True)
def _root(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """A bedside sleep monitor. Research software, not a certified medical device."""
    if version:
        print(__version__)
        raise typer.Exit


def main() -> None:
    # Imports create many objects that never become garbage. Scanning them repeatedly, and again at exit, takes a
    # fifth of a short command's time.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not end `watch`
    try:
        app()
    except (InputError, ModelError) as error:
        say(f"hypnowatch: {error}")
        sys.exit(2)
