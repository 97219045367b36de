import sqlite3
from contextlib import closing, contextmanager

import pytest

from hypnowatch.errors import InputError
from hypnowatch.store.folder import DataFolder
from hypnowatch.web import accounts as accounts_module
from hypnowatch.web.accounts import Accounts

PASSWORD = "a long password"


@pytest.fixture
def accounts(tmp_path, monkeypatch):
    monkeypatch.setattr(accounts_module, "DISK_TIMEOUT_S", 0.01)
    accounts = Accounts(DataFolder(tmp_path))
    accounts.set_user("nurse", "operator", PASSWORD)
    return accounts


@contextmanager
def not_writable(folder):
    with closing(sqlite3.connect(folder / "accounts.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


def test_a_session_that_could_not_be_stored_ends_like_any_other(accounts, tmp_path):
    with not_writable(tmp_path):
        first = accounts.log_in("nurse", PASSWORD)
        second = accounts.log_in("nurse", PASSWORD)
        assert accounts.log_in("nurse", "a wrong password") is None
        accounts.log_out(first)
        assert (accounts.holder(first), accounts.holder(second).name) == (None, "nurse")
    Accounts(DataFolder(tmp_path)).set_user("nurse", "operator", "another long password")
    assert accounts.holder(second) is None


def test_a_logout_that_could_not_be_stored_still_ends_the_session(accounts, tmp_path):
    session = accounts.log_in("nurse", PASSWORD)
    with not_writable(tmp_path):
        accounts.log_out(session)
    assert accounts.holder(session) is None


def test_while_the_file_cannot_be_read_what_it_last_held_is_used(accounts, tmp_path):
    token = accounts.new_token("pager", "viewer")
    assert accounts.holder(token).name == "pager"
    (tmp_path / "accounts.sqlite").write_bytes(b"ruined" * 1000)
    assert accounts.holder(token).name == "pager"
    assert accounts.holder(accounts.log_in("nurse", PASSWORD)).role == "operator"
    assert accounts.holder("hw_guessed") is None
    with pytest.raises(InputError, match="Cannot use the accounts file"):
        Accounts(DataFolder(tmp_path)).all()
