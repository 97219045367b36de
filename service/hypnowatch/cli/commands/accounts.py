import sys
from typing import Annotated

import typer

from hypnowatch.cli import options
from hypnowatch.cli.output import plain, say
from hypnowatch.cli.service import DataDir, data_folder


def accounts(
    user: Annotated[str | None, typer.Option(metavar="NAME", help="Add a user, or set their password anew.")] = None,
    token: Annotated[str | None, typer.Option(metavar="NAME", help="Print a new token for a program.")] = None,
    remove: Annotated[str | None, typer.Option(metavar="NAME", help="Remove a user, or revoke a token.")] = None,
    operator: Annotated[bool, typer.Option("--operator", help="May also acknowledge, pause and correct.")] = False,
    data_dir: DataDir = None,
    config: options.ConfigFile = None,
) -> None:
    """List or change who may log in. A password is asked for, or read from standard input."""
    from hypnowatch.web.accounts import Accounts, Role

    book = Accounts(data_folder(data_dir, config))
    role: Role = "operator" if operator else "viewer"
    if remove is not None:
        book.remove(remove)
        say(f"Removed {remove}.")
    if user is not None:
        asked = sys.stdin.isatty() and typer.prompt("Password", hide_input=True, confirmation_prompt=True)
        book.set_user(user, role, asked or sys.stdin.readline().rstrip("\r\n"))
        say(f"{user} can log in as {role}.")
    if token is not None:
        print(book.new_token(token, role))
        say(f"This token acts as {role}, and is shown only now.")
    if remove is None and user is None and token is None:
        for account in book.all():
            print(plain(f"{account.kind:<6} {account.role:<9} {account.name}"))
