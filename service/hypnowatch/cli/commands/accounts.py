import sys
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import plain, say
from hypnowatch.cli.service import DataDir, data_folder


def accounts(
    user: Annotated[str | None, typer.Option(metavar="NAME", help="Add a user, or change their password.")] = None,
    token: Annotated[str | None, typer.Option(metavar="NAME", help="Print a new token for a program.")] = None,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Remove a user, or revoke a token.")] = None,
    operator: Annotated[bool, typer.Option("--operator", help="May also acknowledge, pause and correct.")] = False,
    data_dir: DataDir = None,
    config: options.ConfigFile = None,
) -> None:
    """List or change who may log in. A password is asked for, or read from standard input."""
    from hypnowatch.web.accounts import Accounts, Role

    known = Accounts(data_folder(data_dir, config))
    role: Role = "operator" if operator else "viewer"
    if remove is not None:
        known.remove(remove)
        say(f"Removed {remove}.")
    if user is not None:
        known.set_user(user, role, _read_password())
        say(f"{user} can log in as {role}.")
    if token is not None:
        print(known.new_token(token, role))
        say(f"This token acts as {role}, and is shown only now.")
    if remove is None and user is None and token is None:
        for account in known.all():
            print(plain(f"{account.kind:<6} {account.role:<9} {account.name}"))


def _read_password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    return sys.stdin.readline().rstrip("\r\n")
