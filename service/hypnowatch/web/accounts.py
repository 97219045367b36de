"""Who may log in: users with passwords, and tokens for programs. Only hashes are stored."""

import hashlib
import os
import secrets
import sqlite3
import threading
import time
from contextlib import closing
from functools import cache
from typing import Any, Literal, NamedTuple

from hypnowatch.errors import InputError
from hypnowatch.store.folder import DataFolder

Role = Literal["viewer", "operator"]

VERSION = 1
SESSION_S = 30 * 86400
"""Long, because a screen that logs itself out in the night is a silenced alarm."""
MIN_PASSWORD = 10
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS accounts (name TEXT PRIMARY KEY, kind TEXT NOT NULL, role TEXT NOT NULL, password TEXT);
CREATE TABLE IF NOT EXISTS keys (
    digest TEXT PRIMARY KEY, name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE, expires REAL);
PRAGMA user_version = {VERSION};
"""


class Account(NamedTuple):
    name: str
    kind: Literal["user", "token"]
    role: Role


class Accounts:
    """Every question goes to the file, so that removing an account takes effect in a running service."""

    def __init__(self, folder: DataFolder) -> None:
        self._folder, self._path = folder, folder.path / "accounts.sqlite"
        self._hashing = threading.Lock()  # each hash takes 64 MB

    def all(self) -> list[Account]:
        return [Account(*row) for row in self._run("SELECT name, kind, role FROM accounts ORDER BY name")]

    def set_user(self, name: str, role: Role, password: str) -> None:
        """Add a user, or change one, which logs them out everywhere."""
        if len(password) < MIN_PASSWORD:
            raise InputError(f"The password is too short. Choose one of {MIN_PASSWORD} characters or more.")
        self._replace(Account(name, "user", role), _hasher().hash(password))

    def new_token(self, name: str, role: Role) -> str:
        self._replace(Account(name, "token", role), None)
        return self._new_key(name, expires=None)

    def remove(self, name: str) -> None:
        if not self._run("DELETE FROM accounts WHERE name = ? RETURNING name", name):
            raise InputError(f"There is no account {name!r}. `hypnowatch accounts` lists them.")

    def log_in(self, name: str, password: str) -> str | None:
        """Return a session's key if the password is right. An unknown name takes as long as a wrong password."""
        from argon2.exceptions import InvalidHashError, VerificationError

        rows = self._run("SELECT password FROM accounts WHERE name = ? AND kind = 'user'", name)
        try:
            with self._hashing:
                _hasher().verify(rows[0][0] if rows else _decoy(), password)
        except (VerificationError, InvalidHashError):
            return None
        self._run("DELETE FROM keys WHERE expires < ?", time.time())
        return self._new_key(name, expires=time.time() + SESSION_S)

    def log_out(self, key: str) -> None:
        self._run("DELETE FROM keys WHERE digest = ? AND expires IS NOT NULL", _digest(key))

    def holder(self, key: str) -> Account | None:
        query = (
            "SELECT name, kind, role FROM keys JOIN accounts USING (name) WHERE digest = ? AND coalesce(expires > ?, 1)"
        )
        return next((Account(*row) for row in self._run(query, _digest(key), time.time())), None)

    def _replace(self, account: Account, password_hash: str | None) -> None:
        if not (0 < len(account.name) <= 60 and account.name.isprintable()):
            raise InputError("Choose a name of 1 to 60 printable characters.")
        if any(other.name == account.name and other.kind != account.kind for other in self.all()):
            raise InputError(f"{account.name!r} is taken by another kind of account. Choose another name.")
        try:
            self._folder.prepare()
            os.close(os.open(self._path, os.O_CREAT | os.O_WRONLY, 0o600))
        except OSError as error:
            raise InputError(f"Cannot write {self._path}: {error.strerror}. Give another --data-dir.") from None
        self._run("REPLACE INTO accounts VALUES (?, ?, ?, ?)", *account, password_hash)

    def _new_key(self, name: str, *, expires: float | None) -> str:
        key = f"hw_{secrets.token_urlsafe(32)}"
        self._run("INSERT INTO keys VALUES (?, ?, ?)", _digest(key), name, expires)
        return key

    def _run(self, query: str, *parameters: object) -> list[Any]:
        if not self._path.exists():
            return []
        try:
            with closing(sqlite3.connect(self._path, isolation_level=None)) as db:
                version = db.execute("PRAGMA user_version").fetchone()[0]
                if version > VERSION:
                    raise InputError(
                        f"{self._path} has format {version}, and this version reads {VERSION}. Upgrade it."
                    )
                db.executescript(f"{'' if version else _SCHEMA} PRAGMA foreign_keys = ON;")
                return db.execute(query, parameters).fetchall()
        except sqlite3.Error as error:
            raise InputError(f"Cannot use the accounts file: {error}. Check the disk of the data folder.") from None


def _digest(key: str) -> str:
    """Keys are long and random, so a fast hash is enough."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


@cache
def _hasher() -> Any:
    from argon2 import PasswordHasher

    return PasswordHasher()


@cache
def _decoy() -> str:
    return str(_hasher().hash(secrets.token_hex()))
