"""Recordings whose samples carry time stamps: CSV and XDF."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.analysis.scoring import score
from hypnowatch.errors import InputError
from hypnowatch.formats.hypnograms import is_hypnogram
from hypnowatch.sources.files import open_recording, open_stored
from tests.support import xdf
from tests.support.formats import SAVED_AS, awkward, every_sample, sample, samples
from tests.support.signals import of_type, sleeper

VALUES = sleeper(4)[:, :2].round(2)
NIGHT = datetime(2020, 3, 14, 23, 59, 58, tzinfo=UTC)


@pytest.fixture
def write(tmp_path):
    def write(*parts):
        (tmp_path / "night").write_bytes(b"".join(part.encode() if isinstance(part, str) else part for part in parts))
        return tmp_path / "night"

    return write


def table(head, row):
    """Four seconds at 256 Hz."""
    rows = (
        row.format(n=n, s=n / 256, ms=n / 0.256, at=NIGHT + timedelta(seconds=n / 256), unix=1.6e9 + n / 256, a=a, b=b)
        for n, (a, b) in enumerate(VALUES)
    )
    return "\n".join([head, *rows, ""])


@pytest.mark.parametrize("name", [name for name in samples("signal") if not name.startswith(("edf", "xdf"))])
def test_a_table_is_the_same_however_it_was_saved(write, name):
    text = "".join(sample(name)[0].read_text().splitlines(keepends=True)[:600])
    clean = open_stored(write(text))
    expected = every_sample(clean)
    for way, save in SAVED_AS.items():
        stored = open_stored(write(save(text)))
        assert not is_hypnogram(stored.path), way
        assert (stored.rates_hz, stored.gaps_s, stored.notices) == (clean.rates_hz, [], []), way
        np.testing.assert_array_equal(every_sample(stored), expected, way)


@pytest.mark.parametrize(
    ("head", "row", "labels", "unit"),
    [
        ("time,C4,E1", "{s},{a},{b}", ["C4", "E1"], ""),
        ("Time (ms);C4 [µV];E1 [µV]", "{ms:.0f};{a};{b}", ["C4", "E1"], "μV"),
        ("t,C4,E1\nms,mV,mV", "{ms},{a},{b}", ["C4", "E1"], "mV"),
        (",C4_uV,E1_uV,timestamp,note", "{n},{a},{b},{unix:.3f},fine", ["C4", "E1"], "uV"),
        ("time,EEG (C4-M1),E1,stage", "{at:%Y-%m-%dT%H:%M:%S.%f%z},{a},{b},W", ["EEG (C4-M1)", "E1"], ""),
        ("Date,Time,C4,E1", "{at:%d/%m/%Y,%H:%M:%S.%f},{a},{b}", ["C4", "E1"], ""),
        ("# Sampling rate: 256\nC4,E1", '"{a}","{b}"', ["C4", "E1"], ""),
        ("# rate = 256 Hz\ntime,C4,E1", "{n},{a},{b}", ["C4", "E1"], ""),
        ("# time C4 E1", "{s:e} {a:e} {b:e}", ["C4", "E1"], ""),
        ("Bed 2, night 1\ntime (s) C4 (uV) E1 (uV)", "{s} {a} {b}", ["C4", "E1"], "uV"),
        ("Subject,12,\ntime,C4 (uV),E1 (uV)\ns,-,-", "{s},{a},{b}", ["C4", "E1"], "uV"),
        ("", "{s}\t{a}\t{b}", ["", ""], ""),
    ],
)
def test_plain_tables(write, head, row, labels, unit):
    stored = open_stored(write(table(head, row)))
    assert not is_hypnogram(stored.path)
    assert [(channel.label, channel.unit) for channel in stored.channels] == [(label, unit) for label in labels]
    assert (stored.rates_hz, stored.duration_s, stored.gaps_s) == ([256, 256], 4, [])
    np.testing.assert_array_equal(every_sample(stored), VALUES.T)
    assert open_recording(stored.path).layout.leads == (0, 1)


@pytest.mark.parametrize(
    ("head", "row", "name", "channels"),
    [
        (
            "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,Battery,Elements\n"
            "2020-03-14 23:59:57.900,,,,,,,,/muse/event/connected",
            "{at:%Y-%m-%d %H:%M:%S.%f},0.4,{a},{b},{a},{b},{a},85",
            "Mind Monitor",
            5,
        ),
        (
            "%OpenBCI Raw EEG Data\n%Sample Rate = 256.0 Hz",
            "{n}, {a}, {b}, {a}, {b}, 0, 0, 0, {at:%X.%f}",
            "OpenBCI",
            4,
        ),
        ("%OpenBCI Raw EEG Data\n%Sample Rate = 256.0 Hz", "{n}" + ", {a}, {b}" * 8 + ", 0, 0, 0", "OpenBCI", 16),
        ("", "{n}" + "\t{a}\t{b}" * 4 + "\t0" * 13 + "\t{unix}\t0", "BrainFlow", 8),
        ("Bed 2" + "\t" * 24, "{n}" + "\t{a}\t{b}" * 4 + "\t0" * 13 + "\t{unix}\t0\t", "BrainFlow", 8),
    ],
)
def test_other_exporters(write, head, row, name, channels):
    stored = open_stored(write(table(head, row)))
    assert not is_hypnogram(stored.path)
    assert (stored.format, stored.rates_hz, stored.duration_s) == (name, [256] * channels, 4)
    np.testing.assert_array_equal(every_sample(stored)[:2], VALUES.T)
    assert len(open_recording(stored.path).layout.leads) == min(channels, 4 if name == "Mind Monitor" else 16)


@pytest.mark.parametrize(("written_hz", "rate_hz"), [(257, 256), (220, 220), (1, 1)])
def test_mind_monitor_has_the_headbands_rate_unless_it_kept_fewer_rows(write, written_hz, rate_hz):
    rows = (f"{NIGHT + timedelta(seconds=n / written_hz):%Y-%m-%d %H:%M:%S.%f},800,801,802,803\n" for n in range(900))
    stored = open_stored(write("TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10\n", *rows))
    assert (stored.rates_hz[0], stored.wrong_rate_hz) == (rate_hz, None)


def test_lost_packets_in_a_brainflow_file_are_gaps_and_not_a_lower_rate():
    path, expected = awkward("brainflow_lost_packets.csv")
    stored = open_stored(path)
    assert (stored.rates_hz[0], stored.duration_s) == (expected["rate_hz"], expected["duration_s"])
    assert stored.duration_s + sum(stored.gaps_s) == pytest.approx(expected["span_s"], abs=0.1)


BOARDS = {
    "Cyton": (250, 8, 24, lambda n: n % 256),
    "Daisy": (125, 16, 32, lambda n: (2 * n + 1) % 256),
    "Ganglion": (200, 4, 15, lambda n: 101 + n // 2 % 100),
}


@pytest.mark.parametrize("board", BOARDS)
@pytest.mark.parametrize(("lost", "packet", "outage"), [(0.24, 4, 0), (0.5, 2, 0), (0.24, 4, 700), (0.24, 4, 1024)])
def test_the_counter_places_every_sample_of_each_board_through_bursts_and_losses(write, board, lost, packet, outage):
    rate_hz, channels, width, count = BOARDS[board]
    rng = np.random.default_rng(0)
    kept = np.repeat(rng.random(6000 // packet) > lost, packet)
    kept[[0, 1, 2, 3, -4, -3, -2, -1]] = True
    kept[3000 : 3000 + outage] = False
    numbers = np.flatnonzero(kept)
    rows = np.zeros((len(numbers), width))
    rows[:, 0] = count(numbers)
    rows[:, 1 : 1 + channels] = numbers[:, None]
    rows[:, -2] = 1.7e9 + (numbers // 12 + 1) * 12 / rate_hz + rng.uniform(0, 0.003, 500)[numbers // 12]
    stored = open_stored(write(*("\t".join(map(str, row)) + "\n" for row in rows.tolist())))
    assert stored.rates_hz[0] == rate_hz
    places = []
    for segment in stored.read([0]):
        start = (places[-1] + 1 if places else 0) + round(segment.gap_s * rate_hz)
        places += range(start, start + len(segment.signals[0]))
    assert np.abs(places - numbers).max() <= (12 if outage else 0)


def test_frequent_losses_between_even_times_are_gaps_and_not_a_lower_rate(write):
    kept = np.flatnonzero(np.repeat(np.random.default_rng(0).random(1000) > 0.25, 5))
    stored = open_stored(write("time,C4\n", *(f"{n / 125:.3f},{n % 50}\n" for n in kept)))
    assert stored.rates_hz == [125]
    assert stored.duration_s + sum(stored.gaps_s) == pytest.approx((kept[-1] - kept[0] + 1) / 125)


@pytest.mark.parametrize("catch_up_s", [0, 0.001])
def test_a_stall_that_is_caught_up_changes_neither_the_rate_nor_the_length(write, catch_up_s):
    arrivals_s = np.arange(1, 3001) * 0.04 + np.random.default_rng(0).exponential(0.005, 3000)
    for packet in range(300, 3000, 400):
        arrivals_s[packet : packet + 60] = arrivals_s[packet] + 2.5 + catch_up_s * np.arange(60)
    stamps_s = np.repeat(np.maximum.accumulate(arrivals_s), 10)
    stored = open_stored(write("time,C4\n", *(f"{stamp_s:.3f},{n % 50}\n" for n, stamp_s in enumerate(stamps_s))))
    assert (stored.rates_hz, stored.duration_s, stored.gaps_s) == ([250], 120, [])


def test_microseconds_since_start_up_are_not_unix_time():
    path, expected = awkward("microseconds_since_boot.csv")
    stored = open_stored(path)
    assert (stored.rates_hz[0], stored.duration_s, stored.start) == (expected["rate_hz"], expected["duration_s"], None)
    assert "read as microseconds" in stored.notices[0]


def test_headings_without_rows_are_a_recording_without_samples():
    path, _ = awkward("signal_headings_only.csv")
    assert not is_hypnogram(path)
    with pytest.raises(InputError, match="holds no rows of samples"):
        open_stored(path)


@pytest.mark.parametrize("ticks", [lambda n: 64 * n, lambda n: 3_000_000_000 + n // 32 * 2048, lambda n: n % 256])
@pytest.mark.parametrize("headings", ["", "Time,Ch1,Ch2,\n"])
def test_a_tick_count_and_the_column_after_a_last_comma_are_not_leads(write, ticks, headings):
    rows = (f"{NIGHT + timedelta(seconds=n / 125):%d-%m-%Y %X.%f},{ticks(n)},{a},\n" for n, (a, _) in enumerate(VALUES))
    recording = open_recording(write(headings, *rows))
    np.testing.assert_array_equal(next(recording.chunks()).samples, VALUES[:, :1])


def test_leads_beside_a_column_of_codes_are_no_hypnogram(write):
    assert not is_hypnogram(write(table("C4,E1,event", "{a},{b},0")))


def test_openbci_with_decimal_commas_between_commas(write):
    rows = table("", "{n}" + ", {a:.2f}, {b:.2f}" * 4).replace(".", ",")
    stored = open_stored(write("%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz", rows))
    np.testing.assert_array_equal(every_sample(stored), np.tile(VALUES.T, (4, 1)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("C4,E1", "{a},{b}"), "no column of times.*--rate.*# rate = 256 Hz"),
        (table("time,C4", "{ms},{a}"), r"do not look like seconds.*time \(ms\)"),
        (table("time,C4", "{s},{a}") + "4.0,1,5\n" * 600, "Line 1026 of .* has 3 columns.* 600 rows in all"),
        (table("# rate = 256 Hz\nC4\tE1", "{n}\t1,234"), "Line 3 of .* has '1,234' in column 2, which can be read in"),
        (re.sub(r"-([\d.]+)", r"(\1)", table("time,C4", "{s},{a}")), "such cells in all. Save them as plain numbers"),
        (table("time,C4", "0,{a}"), "times that are unreadable or do not advance.*--rate"),
        (table("time,C4", "{s},{a}") + "2e6,1\n2e6,1\n", "days, and the limit is 14"),
        (table("# rate = 1000 kHz\nC4", "{a}"), "Hz, and the limit is 100,000"),
        ("1.5," * 2000 + "1\n", "channels, and the limit is 1,024"),
        (b"XDF:" + xdf.header([], 100, count=10**9), "channels, and the limit is 1,024"),
        (b"XDF:" + xdf.header(["C4"], 1e9), "Hz, and the limit is 100,000"),
        (b"XDF:" + xdf.chunk(2, b"<a>" * 1000, 1), "nested more than 64 deep"),
    ],
    ids=range(12),
)
def test_what_is_ambiguous_or_too_much_is_refused_with_its_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        open_stored(write(text))


@pytest.mark.parametrize(
    ("line", "notice"),
    [
        ("about 4,5.5", "Line 1026 of night has no readable time in column 1. All rows that cannot be read (1) count"),
        ("4.0,oops", "Line 1026 of night has 'oops' in column 2. All cells that are not numbers (1) count"),
        ("4.0,1,5", "Line 1026 of night has 3 columns, and the others 2."),
    ],
)
def test_a_damaged_row_is_missing_signal_and_its_line_is_named(write, line, notice):
    later = "".join(f"{n / 256},1\n" for n in range(1025, 1536))
    stored = open_stored(write(table("time,C4", "{s},{a}"), f"{line}\n", later))
    assert np.isfinite(every_sample(stored)[0]).sum() == 1535
    assert stored.duration_s + sum(stored.gaps_s) == pytest.approx(6)
    assert [notice in said for said in stored.notices] == [True]


def test_an_empty_cell_is_missing_and_a_cut_off_row_is_dropped_with_a_notice(write):
    stored = open_stored(write(table("C4,E1", "{a},{b}"), ",7\n1.5"), rate_hz=200)
    assert [values[-1] for values in every_sample(stored)] == [pytest.approx(np.nan, nan_ok=True), 7]
    assert (stored.duration_s, "is truncated" in stored.notices[0]) == (1025 / 200, True)


def test_lost_rows_are_a_gap_at_their_place(write):
    lines = sample("csv/openbci_v6.txt")[0].read_text().splitlines(keepends=True)
    chunks = list(open_recording(write(*lines[:1005], *lines[1505:3000])).chunks())
    assert [(round(chunk.gap_s, 1), len(chunk.samples)) for chunk in chunks] == [(0, 1000), (2, 1495)]


@given(
    st.sampled_from([125, 256, 1000]),
    st.sampled_from([1, 12, 60]),
    st.dictionaries(st.integers(1, 32).map(lambda n: n * 1200), st.floats(1.5, 3600), max_size=3),
)
def test_gaps_are_told_from_bursts(tmp_path_factory, rate_hz, burst, gaps_s):
    n = np.arange(40_800)
    arrivals_s = (n // burst + 1) * burst / rate_hz + np.random.default_rng(0).uniform(0, 0.004, len(n))[n // burst]
    stamps_s = np.maximum.accumulate(arrivals_s) + sum((n >= at) * gap_s for at, gap_s in gaps_s.items())
    path = tmp_path_factory.getbasetemp() / "bursts.xdf"
    path.write_bytes(b"XDF:" + xdf.header(["C4"], 0) + xdf.samples(n[:, None], stamps_s.round(3)))
    stored = open_stored(path)
    found_s = {int(segment.signals[0][0]): segment.gap_s for segment in stored.read([0]) if segment.gap_s}
    assert found_s == pytest.approx(gaps_s, abs=0.02 + burst / rate_hz)
    assert stored.rates_hz == [rate_hz]


@pytest.mark.parametrize("name", [name for name in samples("signal") if not name.startswith(("edf", "csv"))])
def test_every_value_of_an_xdf_agrees_with_pyxdf(name):
    path, expected = sample(name)
    (theirs,), _ = pyxdf.load_xdf(path, [{"name": expected["stream"]}], dejitter_timestamps=False)
    stored = open_stored(path)
    np.testing.assert_array_equal(every_sample(stored), theirs["time_series"].T)
    steps_s = np.diff(theirs["time_stamps"]) - 1 / stored.rates_hz[0]
    assert [gap_s for gap_s in stored.gaps_s if gap_s > 1] == pytest.approx(steps_s[steps_s > 1], abs=0.05)


def test_a_damaged_xdf_loses_only_the_damaged_chunks(write):
    chunks = [xdf.samples(VALUES[n : n + 256], np.arange(n, n + 256) / 256) for n in range(0, 1024, 256)]
    stored = open_stored(
        write("XDF:", xdf.header(["C4", "E1"], 256), chunks[0], b"\7", chunks[1], chunks[2], chunks[3][:99])
    )
    np.testing.assert_allclose(every_sample(stored), np.r_[VALUES[:256], VALUES[512:768]].T, rtol=1e-6)
    assert (stored.gaps_s, "truncated or damaged" in stored.notices[0]) == ([pytest.approx(1)], True)


def test_the_eeg_stream_is_chosen_unless_another_is_named(write):
    path = write(
        "XDF:",
        xdf.header(["X", "Y"], 256, name="motion", kind="Mocap"),
        xdf.header(["C4", "E1"], 256, stream=2),
        xdf.samples(VALUES, np.arange(1024) / 256),
        xdf.samples(VALUES[:512], np.arange(512) / 256, stream=2),
    )
    assert "'amp' is read, and not 'motion'" in open_stored(path).notices[0]
    assert (open_stored(path).duration_s, open_stored(path, stream="motion").duration_s) == (2, 4)


def test_a_known_connector_needs_no_configuration_in_a_file_either(write):
    values = np.tile(VALUES, 9)[:, :17]
    path = write("XDF:", xdf.header([], 250, kind="Data", count=17), xdf.samples(values, np.arange(1024) / 250))
    assert [channel.label for channel in open_recording(path).layout.channels] == [f"EEG {n}" for n in range(1, 9)]


def test_a_rate_that_the_stamps_contradict_is_not_staged_until_it_is_corrected(write):
    values = sleeper(40)[:, 1:2]
    path = write("XDF:", xdf.header(["C4-M1"], 200), xdf.samples(values, np.arange(len(values)) / 256))
    assert "time stamps show 256 Hz" in open_recording(path).notices[0]
    assert [event.stage for event in of_type(list(score(open_recording(path))), "stage")] == ["unknown"]
    assert of_type(list(score(open_recording(path, rate_hz=256))), "stage")[0].stage != "unknown"
