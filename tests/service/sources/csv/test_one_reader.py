"""A followed file and a finished one go through one row parser and one gap detector, and give the same night."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hypnowatch.analysis.scoring import score
from hypnowatch.config.loading import BedConfig
from hypnowatch.core.monitor import Monitor
from hypnowatch.formats import csv_scan
from hypnowatch.formats.textfile import Dialect
from hypnowatch.sources.csv.follower import CsvFollower
from hypnowatch.sources.files import open_recording
from hypnowatch.sources.notices import SourceNotices
from tests.support.intellivue import rows_of
from tests.support.signals import of_type, sleeper

RATE_HZ = 125
ROWS = 100 * RATE_HZ
VALUES = sleeper(50)[:ROWS, :2].round(2).tolist()
BEFORE_SUMMER_TIME = datetime(2020, 3, 29, 1, 59, 20)  # noqa: DTZ001


def local_clock(n):
    moment = BEFORE_SUMMER_TIME + timedelta(seconds=n / RATE_HZ)
    return moment + timedelta(hours=moment.hour == 2)


TIMES = {
    "seconds": ("Time (s)", lambda n: f"{n / RATE_HZ:.3f}"),
    "unix milliseconds": ("timestamp", lambda n: f"{1_600_000_000_000 + 8 * n}"),
    "summer time": ("Time", lambda n: f"{local_clock(n):%Y-%m-%d %H:%M:%S.%f}"),
    "whole seconds": ("Time", lambda n: f"{local_clock(n):%H:%M:%S}"),
}
DAMAGE = {
    "dashes": lambda time, a, b: [time, "--", b],
    "words": lambda time, a, b: [time, a, "lead off"],
    "short": lambda time, a, b: [time, a],
    "long": lambda time, a, b: [time, a, b, time, a, b],
    "bad time": lambda time, a, b: ["soon", a, b],
    "no time": lambda time, a, b: ["", a, b],
    "quoted": lambda time, a, b: [f'"{time}"', f'"{a}"', f'"{b}"'],
    "remark": lambda time, a, b: ["Lights off"],
}


def export(times, delimiter, damage, gaps):
    heading, time_of = TIMES[times]
    lines = [[heading, "C4-M1 (uV)", "C3-M2 (uV)"]]
    for n, (a, b) in enumerate(VALUES):
        if not any(start <= n < start + length for start, length in gaps.items()):
            cells = [time_of(n), str(a), str(b)]
            lines.append(DAMAGE[damage[n]](*cells) if n in damage else cells)
    return "".join(delimiter.join(cells) + "\r\n" for cells in lines).encode()


def follow(path, content, seed):
    """The file is written in pieces of any size, far faster than it was recorded."""
    follower = CsvFollower(BedConfig(csv=str(path)), SourceNotices(lambda _: None), 0.0)
    sizes = random.Random(seed)
    chunks = []
    with path.open("wb", buffering=0) as file:
        while file.tell() < len(content):
            file.write(content[file.tell() : file.tell() + sizes.choice([1, 50, 3000, 20_000])])
            chunks += follower.poll(0.0)
    return chunks + follower.poll(0.0) + follower.poll(1.0)


def epochs(events):
    return [(event.epoch, event.stage) for event in of_type(list(events), "stage")]


@settings(max_examples=10)
@example("summer time", ",", {5000: "dashes"}, {}, 0)
@example("whole seconds", ";", {5000: "short"}, {7000: 2000}, 0)
@given(
    st.sampled_from(list(TIMES)),
    st.sampled_from(",;\t"),
    st.dictionaries(st.integers(600, ROWS - 100), st.sampled_from(list(DAMAGE)), max_size=5),
    st.dictionaries(st.integers(1, 9).map(lambda n: 1100 * n), st.sampled_from([1, 40, 700]), max_size=2),
    st.integers(),
)
def test_a_followed_file_and_a_scored_one_give_the_same_epochs(tmp_path_factory, times, delimiter, damage, gaps, seed):
    path = tmp_path_factory.mktemp("export") / "night.csv"
    followed = follow(path, export(times, delimiter, damage, gaps), seed)
    recording = open_recording(path)
    np.testing.assert_array_equal(rows_of(followed), rows_of(list(recording.chunks())))
    monitor = Monitor()
    live = epochs(event for chunk in followed for event in monitor.feed(chunk))
    assert live == epochs(score(recording))
    assert [epoch for epoch, _ in live] == [0, 1, 2]


NUMBERS = st.one_of(
    st.floats(allow_infinity=False).map(repr),
    st.floats(-1e6, 1e6).map("{:.3f}".format),
    st.floats(-1e6, 1e6).map("{:+.18E}".format),
    st.text('0123456789.,-+eEnNa \t"x#', max_size=6),
)


@settings(max_examples=300)
@given(
    st.lists(NUMBERS, min_size=1, max_size=4),
    st.sampled_from([Dialect(), Dialect(delimiter=";", decimal=","), Dialect(delimiter="\t"), Dialect(delimiter=None)]),
)
def test_the_compiled_scanner_agrees_with_python_on_every_line_that_it_accepts(cells, dialect):
    line = (dialect.delimiter or " ").join(cells)
    scan = csv_scan.scan(
        f"{line}\n".encode(),
        np.array([0, csv_scan.SKIP, 1]),
        signals=2,
        width=2,
        delimiter=ord(dialect.delimiter) if dialect.delimiter else csv_scan.ANY_SPACES,
        decimal=ord(dialect.decimal or "."),
        ragged=False,
    )
    if scan.plain[0]:
        first, _, third, *rest = dialect.split(line)
        assert not any(rest)
        expected = [dialect.number(cell or "nan") for cell in (first, third)]
        assert scan.values[0].tolist() == pytest.approx(expected, rel=1e-15, abs=0, nan_ok=True)


def test_the_compiled_scanner_accepts_ordinary_rows_and_reads_them_exactly():
    rows = b"1.25,x,-3e2\n +0.1 ,, NaN,\n,2,61379.36\n"
    slots = np.array([0, csv_scan.SKIP, 1])
    scan = csv_scan.scan(rows, slots, signals=2, width=2, delimiter=ord(","), decimal=ord("."), ragged=False)
    assert scan.plain.all()
    np.testing.assert_array_equal(scan.values, [[1.25, -300], [0.1, np.nan], [np.nan, 61379.36]])
