"""The follower on real files that are written as it reads, on simulated time."""

import os
import random
import shutil
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnowatch.config.loading import BedConfig, validated
from hypnowatch.errors import InputError
from hypnowatch.sources.csv.follower import CsvFollower
from hypnowatch.sources.csv.tail import NewText, Tail
from hypnowatch.sources.notices import SourceNotices
from hypnowatch.sources.opening import open_source
from tests.support import data
from tests.support.intellivue import ramps, rows_of
from tests.support.processes import until

RATE_HZ = 125
HEADINGS = "Time [s],EEG1 [uV],EEG2 [uV]\n"
EVENING = datetime(2020, 3, 31, 23, 59, 56, tzinfo=UTC)


def row(n, a, b):
    return f"{n / RATE_HZ:.3f},{a},{b}\n"


def untimed(n, a, b):
    return f"{a},{b}\n"


def clock(n):
    return EVENING + timedelta(seconds=n / RATE_HZ)


def table(start, stop, write=row):
    return "".join(write(n, a, b) for n, (a, b) in enumerate(ramps(start, stop, 2).tolist(), start))


class Export:
    """A program that writes a table, and a follower of it."""

    def __init__(
        self, folder, headings=HEADINGS, write=row, *, there=None, pattern="export.csv", memory=None, **options
    ):
        self.path, self.write = folder / "export.csv", write
        self.now_s, self.rows, self.chunks, self.notices = 0.0, 0, [], []
        if there:
            self.path.write_text(there)
        self.source_notices = SourceNotices(self.notices.append)
        self.follower = CsvFollower(BedConfig(csv=str(folder / pattern), **options), self.source_notices, 0.0, memory)
        if not there:
            self.add(headings)

    def add(self, text):
        with self.path.open("ab") as file:
            file.write(text if isinstance(text, bytes) else text.encode())

    def add_rows(self, count):
        self.rows += count
        self.add(table(self.rows - count, self.rows, self.write))

    def wait(self, seconds=0.2):
        for _ in range(round(seconds / 0.2)):
            self.now_s += 0.2
            self.chunks += self.follower.poll(self.now_s)
            while self.follower.behind:
                self.chunks += self.follower.poll(self.now_s)
        return self

    def run(self, seconds):
        for _ in range(round(seconds / 0.2)):
            self.add_rows(25)
            self.wait()
        return self

    def missing(self, start=0):
        """Check that every value is in its place, and return how many of each signal are not there."""
        rows, written = rows_of(self.wait(1).chunks), ramps(start, self.rows, 2)
        np.testing.assert_allclose(rows, np.where(np.isnan(rows), np.nan, written))
        assert {(chunk.layout.rate_hz, chunk.wrong_rate_hz) for chunk in self.chunks} == {(RATE_HZ, None)}
        return np.isnan(rows).sum(axis=0).tolist()

    def told(self, words):
        return [notice for notice in self.notices if words in notice]


FORMS = {
    "seconds": ("time,EEG1,EEG2\n", row, {}),
    "milliseconds": ("Time (ms);EEG1;EEG2\n", lambda n, a, b: f"{8 * n};{a};{b}\n", {}),
    "a stated unit": ("Time,EEG1,EEG2\n", lambda n, a, b: f"{8000 * n},{a},{b}\n", {"csv_time_unit": "us"}),
    "a unit that the rate shows": ("Time,EEG1,EEG2\n", lambda n, a, b: f"{8 * n},{a},{b}\n", {"csv_rate_hz": 125}),
    "a count": ("Time,EEG1,EEG2\n", lambda n, a, b: f"{n},{a},{b}\n", {"csv_rate_hz": 125}),
    "unix time": ("timestamp,EEG1,EEG2\n", lambda n, a, b: f"{1_600_000_000_000 + 8 * n},{a},{b}\n", {}),
    "times of day past midnight": ("Time\tEEG1\tEEG2\n", lambda n, a, b: f"{clock(n):%H:%M:%S.%f}\t{a}\t{b}\n", {}),
    "whole seconds": ("Time,EEG1,EEG2\n", lambda n, a, b: f"{clock(n):%Y-%m-%d %H:%M:%S},{a},{b}\n", {}),
    "german, with a title and units": (
        "Export Bett 4\n\nZeit;EEG1;EEG2\n;µV;mV\n",
        lambda n, a, b: f"{clock(n):%d.%m.%Y %H:%M:%S,%f};" + f"{a};{b / 1000:.4f}\r\n".replace(".", ","),
        {},
    ),
    "a set rate": ("EEG1,EEG2\n", untimed, {"csv_rate_hz": 125}),
    "a stated rate": ("# rate = 125 Hz\nEEG1,EEG2\n", untimed, {}),
    "chosen columns": (
        "B,Uhr,Puls,A\n",
        lambda n, a, b: f"{b},{n / RATE_HZ},60,{a}\n",
        {"csv_time_column": "uhr", "csv_columns": ["A", 1], "channels": {"*": {"role": "eeg"}}},
    ),
    "a useless time": (
        "Time,EEG1,EEG2\n",
        lambda n, a, b: f"0,{a},{b}\n",
        {"csv_time_column": "none", "csv_rate_hz": 125},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(tmp_path, form):
    headings, write, options = FORMS[form]
    export = Export(tmp_path, headings, write, **options).run(12)
    assert export.missing() == [0, 0]
    assert [channel.role for channel in export.chunks[0].layout.channels] == ["eeg", "eeg"]
    assert export.source_notices.trouble is None


@settings(max_examples=15)
@given(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from(["\n", "\r\n", "\r"]), st.randoms())
def test_a_half_written_line_is_never_read(tmp_path_factory, encoding, line_end, rng):
    export, rng = Export(tmp_path_factory.mktemp("cut"), ""), random.Random(rng.random())
    content = (HEADINGS.replace("uV", "µV") + table(0, 500) + "\n").replace("\n", line_end).encode(encoding)
    export.rows, at = 500, 0
    while at < len(content):
        size = rng.choice([1, 3, 7, 1001])
        export.add(content[at : (at := at + size)])
        export.wait()
    assert export.missing() == [0, 0]


def renamed(export):
    export.path.rename(export.path.with_name("export.1.csv"))


def copied_and_emptied(export):
    export.wait()
    shutil.copy(export.path, export.path.with_name("export.1.csv"))
    os.truncate(export.path, 0)


def deleted(export):
    export.wait().path.unlink()


def succeeded(export):
    export.path = export.path.with_name("export.2.csv")


@pytest.mark.parametrize(("headings", "write"), [(HEADINGS, row), ("EEG1,EEG2\n", untimed)], ids=["timed", "untimed"])
@pytest.mark.parametrize("headed", [True, False])
@pytest.mark.parametrize(
    ("rotate", "pattern"),
    [
        (renamed, "export.csv"),
        (renamed, "export*.csv"),
        (copied_and_emptied, "export.csv"),
        (copied_and_emptied, "export*.csv"),
        (deleted, "export.csv"),
        (succeeded, "export*.csv"),
    ],
)
def test_rotation_loses_and_repeats_nothing(tmp_path, rotate, pattern, headed, headings, write):
    export = Export(tmp_path, headings, write, pattern=pattern, csv_rate_hz=125).run(3)
    export.add_rows(25)
    rotate(export)
    export.add(headings * headed)
    assert export.run(3).missing() == [0, 0]
    assert export.told("cannot") == []


def test_a_new_file_that_is_already_longer_than_the_old_one_is_read_from_its_start(tmp_path):
    export = Export(tmp_path).run(3)
    export.path.write_text(HEADINGS)
    export.add_rows(1000)
    assert export.missing() == [0, 0]


def test_a_file_that_is_saved_anew_with_more_rows_carries_on(tmp_path):
    export = Export(tmp_path).run(3)
    for _ in range(3):
        export.rows += 50
        content = HEADINGS + table(0, export.rows)
        export.path.write_text(content[:1000])
        export.wait().add(content[1000:])
        export.wait()
    assert export.missing() == [0, 0]


def test_a_new_file_with_other_columns_is_learnt_anew(tmp_path):
    export = Export(tmp_path).run(3)
    export.path.write_text("Time [s],EEG1 [mV],EEG2 [uV]\n")
    export.write = lambda n, a, b: row(n, a / 1000, b)
    assert export.run(4).missing() == [0, 0]


@pytest.mark.parametrize("start", ["Time [s],EEG2 [uV],EEG1 [uV]", "t,A,B", "Time [s],EEG1 [uV]", "# rate = 250 Hz"])
def test_another_table_in_the_same_file_is_not_taken_for_the_first(tmp_path, start):
    export = Export(tmp_path).run(3)
    export.add(start + "\n")
    assert len(rows_of(export.run(2).chunks)) == 375
    assert "Another table begins" in export.source_notices.trouble


def test_repeated_headings_remarks_and_blank_rows_are_passed_over(tmp_path):
    for folder, headings, write in (("a", HEADINGS, row), ("b", "EEG1,EEG2\n", untimed)):
        (tmp_path / folder).mkdir()
        export = Export(tmp_path / folder, headings, write, csv_rate_hz=125).run(3)
        export.add(f"\n,,\n{headings}Lights off\n# 1,2\n")
        assert export.run(2).missing() == [0, 0]


def test_rows_that_were_there_before_never_look_live(tmp_path):
    there = HEADINGS + table(0, 9000)
    export = Export(tmp_path, there=there[:-4]).wait(6)
    assert (export.chunks, len(export.told("are skipped"))) == ([], 1)
    assert "No samples are being added" in export.source_notices.trouble
    export.add(there[-4:])
    export.rows = 9000
    assert export.run(2).missing(start=8999) == [0, 0]
    assert export.source_notices.trouble is None


def test_they_are_read_on_request(tmp_path):
    export = Export(tmp_path, there=HEADINGS + table(0, 9000), csv_from_start=True)
    export.rows = 9000
    assert export.run(1).missing() == [0, 0]


def test_files_that_are_written_side_by_side_are_refused(tmp_path):
    export = Export(tmp_path, pattern="*.csv")
    for _ in range(30):
        shutil.copy(export.run(0.2).path, tmp_path / "bed 2.csv")
    assert export.chunks == []
    assert "Several files" in export.source_notices.trouble
    assert "'bed 2.csv', 'export.csv'" in export.source_notices.trouble


def test_rows_that_are_left_out_make_a_gap(tmp_path):
    export = Export(tmp_path).run(5)
    export.rows += 7500
    assert export.run(3).missing() == [7500, 7500]


@pytest.mark.parametrize("hours", [1, -1])
def test_a_change_to_or_from_summer_time_is_no_gap(tmp_path, hours):
    def write(n, a, b):
        return f"{clock(n) + timedelta(hours=hours * (n >= 700)):%d.%m.%Y %H:%M:%S.%f},{a},{b}\n"

    assert Export(tmp_path, "Time,EEG1,EEG2\n", write).run(10).missing() == [0, 0]


def test_without_times_a_pause_is_a_gap_and_a_late_batch_is_not(tmp_path):
    export = Export(tmp_path, "EEG1,EEG2\n", untimed, csv_rate_hz=125).run(3)
    export.wait(10).add_rows(1250)
    export.run(2).wait(20).rows += 2500
    assert export.run(3).missing() == [2500, 2500]


@pytest.mark.parametrize(("headings", "write", "seconds"), [(HEADINGS, row, 20), ("EEG1,EEG2\n", untimed, 65)])
def test_a_wrong_rate_is_found_out(tmp_path, headings, write, seconds):
    export = Export(tmp_path, headings, write, csv_rate_hz=250).run(seconds)
    assert export.chunks[-1].wrong_rate_hz == pytest.approx(125, rel=0.02)


@pytest.mark.parametrize(
    ("line", "missing", "told"),
    [
        ("5.000,,---", [1, 1], 0),
        ("5.000,lead off,NaN", [1, 1], 1),
        ("5.000,6", [1, 1], 1),
        ("5.000,62.5,25.008,63,263", [1, 1], 1),
        ("\0" * 200_000, [1, 1], 0),
        ("5.000,62.5,", [0, 1], 0),
    ],
    ids=["empty", "words", "short", "run together", "zeros", "one empty"],
)
def test_a_damaged_line_costs_only_itself(tmp_path, line, missing, told):
    export = Export(tmp_path, write=lambda n, a, b: line + "\n" if n == 625 else row(n, a, b)).run(8)
    rows = rows_of(export.chunks)
    assert np.isfinite(rows).sum(axis=0).tolist() == [1000 - count for count in missing]
    np.testing.assert_array_equal(rows[-300:], ramps(700, 1000, 2))
    assert len(export.told("missing signal")) == told


@pytest.mark.parametrize(("decimal", "value"), [(None, np.nan), (",", 350.125), (".", 350125)])
def test_a_number_that_may_be_either_of_two_is_not_guessed(tmp_path, decimal, value):
    def write(n, a, b):
        return f"{8 * n}\t{a + 600:.0f},125\n"

    export = Export(tmp_path, "Time (ms)\tEEG\n", write, csv_decimal=decimal, channels={"*": {"unit": "uV"}}).run(4)
    np.testing.assert_equal(export.chunks[0].samples[0, 0], value)
    assert len(export.told("set csv_decimal")) == (decimal is None)


def test_times_to_the_second_show_a_gap_and_a_start_within_a_second(tmp_path):
    headings, write, _ = FORMS["whole seconds"]
    export = Export(tmp_path, write=write, there=headings + table(0, 560, write))
    export.rows = 560
    export.run(4.52).rows = 2000
    assert export.run(4).missing(start=560) == [865, 865]


def test_no_bytes_stop_the_follower(tmp_path):
    rng, export = random.Random(0), Export(tmp_path).run(3)
    for _ in range(300):
        export.add(bytes(rng.choices(b'0123456789,,,..--e"\n\n\r\0\xff', k=100)))
        export.wait()
    export.add("\n")
    export.path.rename(tmp_path / "spoilt.csv")
    export.add(HEADINGS)
    np.testing.assert_array_equal(export.run(4).chunks[-1].samples[-1], ramps(export.rows - 1, export.rows, 2)[0])


def test_slower_signals_of_a_wide_table_are_held_and_readings_are_no_leads(tmp_path):
    def write(n, a, b):
        return f"{n / 250},{a},{b if n % 2 == 0 and n < 1500 else ''},{'' if n % 250 else 30}\n"

    export = Export(tmp_path, "Time,EEG1,EEG2,EMG\n", write).run(16)
    assert [channel.role for channel in export.chunks[0].layout.channels] == ["eeg", "eeg", "other"]
    second = rows_of(export.chunks)[:, 1]
    np.testing.assert_array_equal(second[:1500], ramps(0, 1500, 2)[::2, 1].repeat(2))
    assert np.isnan(second[1500:]).all()


@pytest.mark.parametrize(
    ("headings", "write", "options", "message"),
    [
        ("EEG1,EEG2\n", untimed, {}, "no column of times. Name one in csv_time_column, or set csv_rate_hz"),
        ("Time,EEG1,EEG2\n", lambda n, a, b: f"{8 * n},{a},{b}\n", {}, "rise by 8 a row, in no stated unit"),
        ("Time,EEG1,EEG2\n", lambda n, a, b: f"0,{a},{b}\n", {}, "times that are unreadable or do not advance"),
        ("Time [s],EEG1,EEG2\n", lambda n, a, b: f"{n / 50},{a},{b}\n", {}, "The rate is 50 Hz"),
        ("Time,HR,SpO2\n", row, {}, "There is no EEG among the channels 'HR', 'SpO2'"),
        (HEADINGS, row, {"csv_columns": ["EEG3"]}, "csv_columns names 'EEG3', which is none of its 3 columns"),
        (HEADINGS, row, {"csv_time_column": 4}, "csv_time_column names 4, which is none"),
        ("Time,EEG,EEG\n", row, {"csv_columns": ["EEG"]}, "which is several of"),
    ],
)
def test_what_cannot_be_read_gets_one_message_with_the_remedy(tmp_path, headings, write, options, message):
    export = Export(tmp_path, headings, write, **options).run(22)
    assert export.chunks == []
    assert message in export.source_notices.trouble
    assert len(export.told("cannot be followed")) == 1


def test_volts_without_a_unit_are_recognised_also_after_a_flat_start(tmp_path):
    eeg_uv = data.signal("sleep/nights/ucddb018.edf")[0][90_000:]
    export = Export(tmp_path, "Time,EEG\n", lambda n, *_: f"{n / RATE_HZ},{eeg_uv[n] * 1e-6 * (n >= 500)}\n").run(10)
    np.testing.assert_allclose(rows_of(export.chunks)[700:1000, 0], eeg_uv[700:1000])
    assert len(export.told("can only be volts")) == 1


def test_a_monitors_tick_count_and_the_column_after_its_last_comma_are_not_leads(tmp_path):
    def write(n, a, _):
        return f"{clock(n):%d-%m-%Y %H:%M:%S.%f},{900_000_000 + n // 32 * 2048},{a},\n"

    export = Export(tmp_path, "", write).run(6)
    assert [channel.role for channel in export.chunks[0].layout.channels] == ["other", "eeg"]
    np.testing.assert_array_equal(rows_of(export.chunks)[:, 1], ramps(0, 750, 1)[:, 0])


def test_a_mastoid_that_died_is_not_taken_for_the_reference_after_a_restart(tmp_path):
    before = Export(tmp_path, "Time [s],C4 [uV],M1 [uV]\n").run(4)
    leads = []
    for name, memory in (("resumed", before.chunks[-1].source_memory), ("fresh", None)):
        (tmp_path / name).mkdir()
        after = Export(tmp_path / name, "Time [s],C4 [uV],M1 [uV]\n", lambda n, a, _: row(n, a, 0), memory=memory)
        leads.append(after.run(4).chunks[-1].layout.leads)
    assert leads == [(0, 1), (0,)]


def test_a_real_openbci_file_is_followed(tmp_path):
    export = Export(tmp_path, data.shared("data/formats/csv/openbci_v6.txt").read_bytes()[:400_000]).wait(1)
    lines = export.path.read_text().split("\n")[5:-1]
    samples = np.vstack([chunk.samples for chunk in export.chunks])
    assert export.chunks[0].layout.rate_hz == 250
    np.testing.assert_array_equal(samples, [[float(cell) for cell in line.split(",")[1:9]] for line in lines])


def test_a_pattern_in_a_folder_s_name_is_refused():
    with pytest.raises(InputError, match=r"csv: give the path of a file, with \* in its name at most"):
        validated(BedConfig, {"csv": "*/export.csv"}, where="here")


def test_the_source_waits_for_its_file_and_is_not_held_up_by_one_that_hangs(tmp_path, monkeypatch):
    notices, path, hung, answer = [], tmp_path / "export.csv", threading.Event(), threading.Event()
    with closing(open_source(BedConfig(csv=str(path)), notices.append)) as source:
        until(lambda: source.read(timeout_s=0.05) or notices)
        assert notices == [source.trouble] == [f"Cannot read {path}: No such file or directory. Check the path."]
        path.write_text(HEADINGS + table(0, 500))
        assert until(lambda: source.read(timeout_s=0.05)).samples[0].tolist() == [-250, -50]
        monkeypatch.setattr(Tail, "read", lambda *_: hung.set() or (answer.wait() and NewText()))
        until(lambda: source.read(timeout_s=0.05) is None and hung.is_set())
    answer.set()
