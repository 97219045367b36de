"""Stored nights that are read somewhere else than where they were written, or after part of them was lost."""

import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.errors import InputError
from hypnowatch.events import NoteEvent
from hypnowatch.export import render
from hypnowatch.store.connecting import without_host
from hypnowatch.store.format import Block, Header
from hypnowatch.store.reader import StoredNight
from hypnowatch.store.writer import NightWriter
from tests.support.signals import layout_of

LAYOUT = layout_of(["C4-M1"], 100)
HEADER = Header(id="night", bed="a", started=datetime(2020, 3, 14, 23, tzinfo=UTC), software="test", settings={})


def write(writer, first, stop):
    """Blocks of ten seconds, as a fast replay gives. Each sample is its own number, and each block has a note."""
    numbers = range(first, stop)
    blocks = [Block(LAYOUT, 1000 * n, 1000.0 * n + np.arange(1000.0)[:, None], 0.0, None) for n in numbers]
    writer.write(blocks, [NoteEvent(t=10 * n, seq=n + 1, text=f"note {n}") for n in numbers])


def seconds_in(stored):
    """Checks that every sample is in its place."""
    blocks = list(stored.blocks())
    for block in blocks:
        np.testing.assert_array_equal(block.samples[:, 0], np.arange(block.start, block.stop))
    return sum(block.end_s - block.start_s for block in blocks)


@pytest.fixture(scope="module")
def whole_night(tmp_path_factory):
    path = tmp_path_factory.mktemp("night") / "night.sqlite"
    with closing(NightWriter(path, HEADER)) as writer:
        for first in range(0, 1000, 20):
            write(writer, first, first + 20)
    return path.read_bytes()


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 0.7, 0.99])
def test_a_night_that_is_cut_short_gives_all_that_is_before_the_cut(tmp_path, whole_night, share):
    path = tmp_path / "cut.sqlite"
    path.write_bytes(whole_night[: round(share * len(whole_night))])
    with StoredNight(path) as stored:
        assert seconds_in(stored) == pytest.approx(share * 10_000, abs=100)
        assert len(list(stored.events())) == pytest.approx(share * 1000, abs=60)
        assert next(stored.blocks(205, 210)).samples[0, 0] == 20_500
    warnings, pieces = render(StoredNight(path), "edf")
    assert len(b"".join(pieces)) > 2 * 100 * (share * 10_000 - 100)
    assert "damaged" in warnings[-1]
    assert path.stat().st_size == round(share * len(whole_night))


@given(st.lists(st.tuples(st.integers(4096, 99_999), st.integers(0, 255)), max_size=30))
def test_a_cut_and_scrambled_night_gives_right_samples_or_one_message(tmp_path_factory, whole_night, changes):
    data = bytearray(whole_night[:100_000])
    for at, byte in changes:
        data[at // 4096 * 4096 + at % 64 if at % 2 else at] = byte  # half of them hit the start of a page
    path = tmp_path_factory.getbasetemp() / "scrambled.sqlite"
    path.write_bytes(data)
    try:
        stored = StoredNight(path)
    except InputError:
        return
    with stored:
        assert all((np.diff(block.samples[:, 0]) == 1).all() for block in stored.blocks())
        assert stored.summary().damage


def test_a_crashed_night_keeps_its_log_where_nothing_can_be_written(tmp_path):
    with closing(NightWriter(tmp_path / "live.sqlite", HEADER)) as writer:
        write(writer, 0, 6)
        for suffix in ("", "-wal"):
            shutil.copy(tmp_path / f"live.sqlite{suffix}", tmp_path / f"copy.sqlite{suffix}")
    # Permissions do not stop root. A link that leads nowhere stops anyone from making the log's index.
    (tmp_path / "copy.sqlite-shm").symlink_to(tmp_path / "missing" / "index")
    files = [tmp_path / "copy.sqlite", tmp_path / "copy.sqlite-wal"]
    before = [file.read_bytes() for file in files]
    with StoredNight(files[0]) as stored:
        assert (seconds_in(stored), len(list(stored.events())), stored.damaged) == (60, 6, False)
    assert [file.read_bytes() for file in files] == before


def test_the_address_of_a_windows_share_is_one_that_sqlite_takes(tmp_path, whole_night):
    assert without_host("file://nas/sleep%20lab/night.sqlite") == "file:////nas/sleep%20lab/night.sqlite"
    assert without_host("file:///C:/night.sqlite") == "file:///C:/night.sqlite"
    (tmp_path / "night.sqlite").write_bytes(whole_night)
    as_share = (tmp_path / "night.sqlite").as_uri().replace("file:///", "file://")  # its first folder is the server
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(as_share, uri=True)
    with closing(sqlite3.connect(f"{without_host(as_share)}?mode=ro", uri=True)) as db:
        assert db.execute("SELECT count(*) FROM blocks").fetchone() == (1000,)


def test_a_night_that_cannot_be_opened_is_not_called_damaged(tmp_path):
    with pytest.raises(InputError, match="Check that it is there and that you may read it"):
        StoredNight(tmp_path / "missing.sqlite")
