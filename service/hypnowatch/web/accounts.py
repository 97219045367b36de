"""Who may log in: users with passwords, and tokens for programs. Only hashes are stored."""

import hashlib
import os
import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Literal, NamedTuple

from hypnowatch.errors import InputError
from hypnowatch.store.folder import DataFolder

if TYPE_CHECKING:
    from argon2 import PasswordHasher

Role = Literal["viewer", "operator"]

VERSION = 1
SESSION_S = 30 * 86400
"""Long, because a screen that logs itself out in the night is a silenced alarm."""
MIN_PASSWORD = 10
DISK_TIMEOUT_S = 1.0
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


class _Key(NamedTuple):
    """A user's session, or a token, which never expires."""

    name: str
    expires: float | None


@dataclass
class _Tables:
    accounts: dict[str, Account] = field(default_factory=dict)
    password_hashes: dict[str, str] = field(default_factory=dict)
    keys: dict[str, _Key] = field(default_factory=dict)
    """By digest."""


class Accounts:
    """Every question goes to the file, so that removing an account takes effect in a running service.

    Staff must be able to acknowledge the alarm about a full or failing disk. So while the file cannot be read, what it
    last held is used, and while it cannot be written, sessions begin and end in memory.
    """

    def __init__(self, folder: DataFolder) -> None:
        self._folder = folder
        self._path = folder.path / "accounts.sqlite"
        self._hashing = threading.Lock()  # each hash takes 64 MB
        self._using_disk = threading.Lock()  # so that a hung disk holds one thread, not all of them
        self._last_read: _Tables | None = None
        self._unstored_sessions: dict[str, tuple[_Key, str]] = {}
        """By digest, with the password's hash, since a new password ends them."""
        self._unstored_logouts: set[str] = set()

    def all(self) -> list[Account]:
        return sorted(self._read().accounts.values())

    def set_user(self, name: str, role: Role, password: str) -> None:
        """Add a user, or change one, which logs them out everywhere."""
        if len(password) < MIN_PASSWORD:
            raise InputError(f"The password is too short. Choose one of {MIN_PASSWORD} characters or more.")
        self._replace(Account(name, "user", role), _hasher().hash(password))

    def new_token(self, name: str, role: Role) -> str:
        self._replace(Account(name, "token", role), None)
        token = _new_key()
        self._write("INSERT INTO keys VALUES (?, ?, NULL)", _digest(token), name)
        return token

    def remove(self, name: str) -> None:
        if name not in self._read().accounts:
            raise InputError(f"There is no account {name!r}. `hypnowatch accounts` lists them.")
        self._write("DELETE FROM accounts WHERE name = ?", name)

    def log_in(self, name: str, password: str) -> str | None:
        """Return a session's key if the password is right. An unknown name takes as long as a wrong password."""
        from argon2.exceptions import InvalidHashError, VerificationError

        password_hash = self._read().password_hashes.get(name) or _decoy()
        try:
            with self._hashing:
                _hasher().verify(password_hash, password)
        except (VerificationError, InvalidHashError):
            return None
        key = _new_key()
        session = _Key(name, expires=time.time() + SESSION_S)
        try:
            self._write("DELETE FROM keys WHERE expires < ?", time.time())
            self._write("INSERT INTO keys VALUES (?, ?, ?)", _digest(key), *session)
        except InputError:
            self._unstored_sessions[_digest(key)] = (session, password_hash)
        return key

    def log_out(self, key: str) -> None:
        digest = _digest(key)
        self._unstored_sessions.pop(digest, None)
        session = self._read().keys.get(digest)
        if session and session.expires is not None:
            try:
                self._write("DELETE FROM keys WHERE digest = ?", digest)
            except InputError:
                self._unstored_logouts.add(digest)

    def holder(self, key: str) -> Account | None:
        tables = self._read()
        digest = _digest(key)
        found = tables.keys.get(digest) or self._unstored_session(digest, tables)
        if found is None or digest in self._unstored_logouts:
            return None
        expired = found.expires is not None and found.expires <= time.time()
        return None if expired else tables.accounts.get(found.name)

    def _unstored_session(self, digest: str, tables: _Tables) -> _Key | None:
        with suppress(KeyError):
            session, password_hash = self._unstored_sessions[digest]
            if tables.password_hashes[session.name] == password_hash:
                return session
        return None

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
        self._write("REPLACE INTO accounts VALUES (?, ?, ?, ?)", *account, password_hash)

    def _read(self) -> _Tables:
        try:
            with self._database() as db:
                self._last_read = _tables_of(db) if db else _Tables()
        except InputError:
            if self._last_read is None:
                raise
        return self._last_read

    def _write(self, statement: str, *parameters: object) -> None:
        with self._database() as db:
            if db:
                db.execute(statement, parameters)

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection | None]:
        """None if there is no file."""
        if not self._using_disk.acquire(timeout=DISK_TIMEOUT_S):
            raise InputError("The accounts file does not answer. Check the disk of the data folder.")
        try:
            if self._path.exists():
                with closing(sqlite3.connect(self._path, DISK_TIMEOUT_S, isolation_level=None)) as db:
                    self._prepare(db)
                    yield db
            else:
                yield None
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"Cannot use the accounts file: {error}. Check the disk of the data folder.") from None
        finally:
            self._using_disk.release()

    def _prepare(self, db: sqlite3.Connection) -> None:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            raise InputError(f"{self._path} has format {version}, and this version reads {VERSION}. Upgrade it.")
        if version == 0:
            db.executescript(_SCHEMA)
        db.execute("PRAGMA foreign_keys = ON")


def _tables_of(db: sqlite3.Connection) -> _Tables:
    tables = _Tables()
    db.execute("BEGIN")  # both tables as of one moment
    for name, kind, role, password_hash in db.execute("SELECT name, kind, role, password FROM accounts"):
        tables.accounts[name] = Account(name, kind, role)
        if kind == "user":
            tables.password_hashes[name] = password_hash
    for digest, name, expires in db.execute("SELECT digest, name, expires FROM keys"):
        tables.keys[digest] = _Key(name, expires)
    return tables


def _new_key() -> str:
    return f"hw_{secrets.token_urlsafe(32)}"


def _digest(key: str) -> str:
    """Keys are long and random, so a fast hash is enough."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


@cache
def _hasher() -> "PasswordHasher":
    from argon2 import PasswordHasher

    return PasswordHasher()


@cache
def _decoy() -> str:
    return _hasher().hash(secrets.token_hex())
