import io
import re
import shutil
import zlib
from datetime import UTC, datetime, timedelta

import edfio
import mne
import numpy as np
import pandas as pd
import pyedflib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnowatch.channels import Declared, interpret
from hypnowatch.core.history import History, SleepFigures
from hypnowatch.events import (
    AlarmEvent,
    CorrectionEvent,
    DeliveryEvent,
    FinalEvent,
    NoteEvent,
    NoticeEvent,
    ShamEvent,
    SlowWaveEvent,
    SpindleEvent,
    StageEvent,
)
from hypnowatch.export import render
from hypnowatch.export.naming import file_name
from hypnowatch.export.report import render_report
from hypnowatch.export.table import render_hypnogram
from hypnowatch.export.triggers import summarise_triggers
from hypnowatch.formats.edfwriter import EdfSignal
from hypnowatch.status import NightSummary
from hypnowatch.store.reader import StoredNight
from hypnowatch_models.staging import STAGES
from tests.support import data
from tests.support.bedside import Bedside
from tests.support.processes import hypnowatch, json_lines, refusal
from tests.support.signals import LABELS, RATE_HZ, layout_of, sleeper, span, write_edf

NOTE = '=cmd|x; @Übelkeit, "<script>alert(1)</script>"\nand a second line that is longer than forty characters'


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Two minutes with an offset, a counter, a flat lead, a gap, a note and a correction."""
    bedside, layout = Bedside(tmp_path_factory.mktemp("data")), layout_of([*LABELS, "Counter"], RATE_HZ)
    samples = np.column_stack([sleeper(125.5) + 60_000, np.arange(125.5 * RATE_HZ)])
    samples[span(10, 35), 1] = 60_000
    bedside.act("sleeper", code="S <1>")
    bedside.feed(samples[span(0, 40)], layout)
    bedside.act("lights", state="off")
    bedside.act("note", text=NOTE)
    bedside.feed(samples[span(90, 125.5)], layout, gap_s=50)
    bedside.bed.night.emit([CorrectionEvent(t=125, epoch=3, stage="N3", by="scorer 1")])
    return bedside.folder, *bedside.stop(), samples


def exported(night, suffix):
    warnings, pieces = render(night[0].open(night[1]), suffix)
    return warnings, b"".join(pieces)


@pytest.mark.parametrize(("suffix", "step_uv"), [("edf", 0.02), ("bdf", 0.0002)])
def test_three_readers_agree_with_what_was_sent(night, tmp_path, suffix, step_uv):
    path, (warnings, content) = tmp_path / f"night.{suffix}", exported(night, suffix)
    path.write_bytes(content)
    expected = np.vstack([night[2], np.repeat(night[2][-1:], RATE_HZ // 2, axis=0)])
    expected[span(40, 90)] = expected[40 * RATE_HZ - 1]

    by_edfio, by_mne = getattr(edfio, f"read_{suffix}")(path), mne.io.read_raw(path, verbose="error")
    with pyedflib.EdfReader(str(path)) as reader:
        by_pyedflib, texts = [reader.readSignal(n) for n in range(7)], list(reader.readAnnotations()[2])
    for signals in ([s.data for s in by_edfio.signals], by_pyedflib, by_mne.get_data() * 1e6):
        np.testing.assert_allclose(np.transpose(signals)[:, :6], expected[:, :6], rtol=0, atol=step_uv)
    np.testing.assert_allclose(by_pyedflib[6], expected[:, 6], atol=1e-6)
    assert (warnings, by_edfio.labels, by_edfio.patient.code) == ([], (*LABELS, "Counter"), "S_<1>")
    assert sorted(texts) == sorted(by_mne.annotations.description) == sorted(a.text for a in by_edfio.annotations)
    assert set(by_edfio.annotations) >= {
        (40, 50, "Gap: no signal, filled"),
        (60, 30, "Sleep stage ?"),
        (90, 30, "Sleep stage N3"),
        (40, None, NOTE.replace("\n", " ")),
        (40, None, "Lights off"),
    }
    assert "Urgent alarm: flat C4-M1" in texts


def test_mne_leaves_out_the_gap_and_the_fault(night, tmp_path):
    (tmp_path / "night.edf").write_bytes(exported(night, "edf")[1])
    raw = mne.io.read_raw(tmp_path / "night.edf", verbose="error")
    left_out = np.isnan(raw.get_data(reject_by_annotation="NaN", verbose="error")[0])
    assert left_out[span(10.1, 35)].all()
    assert left_out[span(40, 90)].all()
    assert not left_out[span(0, 9.9)].any()
    assert not left_out[span(91, 125)].any()


def test_mne_reads_a_sensor_in_volts_however_its_unit_was_spelt(tmp_path):
    units = {"C4-M1": "microvolts", "ECG": "microvolts", "Thorax": "millivolts", "SpO2": "percent"}
    layout = interpret([Declared(label=label, unit=unit) for label, unit in units.items()]).layout(RATE_HZ)
    samples = sleeper(5)[:, :4]
    bedside = Bedside(tmp_path)
    bedside.feed(samples, layout)
    (tmp_path / "night.edf").write_bytes(exported((bedside.folder, *bedside.stop()), "edf")[1])
    signals = edfio.read_edf(tmp_path / "night.edf").signals
    assert [signal.physical_dimension for signal in signals] == ["uV", "uV", "mV", "%"]
    raw = mne.io.read_raw(tmp_path / "night.edf", verbose="error")
    assert raw.get_data().std(axis=1) == pytest.approx(samples.std(axis=0) * [1e-6, 1e-6, 1e-3, 1], rel=0.001)


@given(st.text(max_size=60), st.text(min_size=1, max_size=120))
def test_a_download_has_a_plain_name_whatever_staff_typed(code, bed):
    started = datetime(2026, 3, 14, 22, 31, tzinfo=UTC)
    name = file_name(NightSummary(id="x", bed=bed, sleeper=code, started=started), "edf", 2)
    assert re.fullmatch(r"[\w-]{0,82}2026-03-14_2231-2\.edf", name)


def test_the_report_says_which_stages_it_uses_and_the_table_keeps_the_live_ones():
    final = FinalEvent(t=300, seq=20, stages=("W", *["N3"] * 9), doubtful=(1, 2), yasa=True)
    history = history_of([final, CorrectionEvent(t=300, seq=21, epoch=1, stage="N2")])
    text = " ".join(render_report(history).split())
    assert "with hindsight and with YASA's opinion. A scorer corrected 1 and confirmed 0 of 10 epochs." in text
    assert "no scorer has looked at: 1." in text
    table = pd.read_csv(io.StringIO(render_hypnogram(history)))
    assert table[["stage", "final", "machine"]][:2].to_numpy().tolist() == [["W", "W", "N2"], ["N2", "N3", "N2"]]


def test_a_note_from_after_the_last_sample_is_kept_with_its_true_time(tmp_path):
    bedside = Bedside(tmp_path)
    bedside.feed(sleeper(5))
    bedside.bed.night.emit([NoteEvent(t=605, text="Sleeper has gone home")])
    edf = edfio.read_edf(exported((bedside.folder, *bedside.stop()), "edf")[1])
    written_at = edf.startdatetime + timedelta(seconds=605)
    assert (5, None, f"Sleeper has gone home (at {written_at:%H:%M:%S})") in edf.annotations


def test_triggers_are_counted_annotated_and_averaged_with_shams_apart(tmp_path):
    time_s = np.arange(60 * RATE_HZ) / RATE_HZ
    samples = 0.1 * sleeper(60) + 5000
    for at_s in (10, 20, 30):
        samples[:, 0] += 80 * np.exp(-(((time_s - at_s) / 0.3) ** 2))
    for at_s in (40, 45.04):  # half a cycle apart, so that the plain mean is nothing
        samples[:, 0] += 20 * np.sin(2 * np.pi * 12.5 * time_s) * (np.abs(time_s - at_s - 0.5) < 0.5)
    bedside = Bedside(tmp_path)
    bedside.feed(samples)
    place = {"t": 60, "channel": "F4-M1"}
    bedside.bed.night.emit([SlowWaveEvent(at_s=at_s, amplitude_uv=80, **place) for at_s in (10, 20, 30, 59.9)])
    bedside.bed.night.emit([SpindleEvent(at_s=at_s, **place) for at_s in (40, 45.04)])
    bedside.bed.night.emit([ShamEvent(at_s=15, detector="slow_wave", **place)])
    night = bedside.folder, *bedside.stop()

    with bedside.folder.open(night[1]) as stored:
        history = History(stored.events(), bed="Bed 1", started=stored.header.started)
        slow_waves, shams, spindles = summarise_triggers(history, stored)
    assert np.argmax(slow_waves.mean_uv) in (49, 50)
    assert np.ptp(slow_waves.mean_uv) == pytest.approx(80, abs=5)
    assert np.ptp(shams.mean_uv) < 20
    assert spindles.mean_uv[62] == pytest.approx(20, abs=3)
    report = exported(night, "html")[1].decode()
    assert re.findall(r"<figcaption>(.*) triggers in F4-M1: (\d)", report) == [
        ("Slow wave", "4"),
        ("Sham slow wave", "1"),
        ("Spindle", "2"),
    ]
    assert report.count("<polyline") == 3
    assert "<polyline" not in render_report(history)
    annotations = edfio.read_edf(exported(night, "edf")[1]).annotations
    assert {(20, None, "Trigger: slow_wave F4-M1"), (15, None, "Trigger: sham slow_wave F4-M1")} <= set(annotations)


def test_resolution_lost_to_a_moving_offset_is_announced(tmp_path):
    bedside = Bedside(tmp_path)
    bedside.feed(sleeper(60) + np.linspace(0, 100_000, 60 * RATE_HZ)[:, None])
    night = bedside.folder, *bedside.stop()
    (warning,), content = exported(night, "edf")
    assert "resolution of only 1.5 uV" in warning
    assert "Export as BDF" in warning
    assert warning in [annotation.text for annotation in edfio.read_edf(content).annotations]
    assert exported(night, "bdf")[0] == []


@given(st.floats(-1e12, 1e12), st.floats(0, 1e12))
def test_any_range_fits_the_header_and_holds_its_values(low, width):
    signal = EdfSignal.spanning("C4", "uV", low, low + width)
    assert max(len(signal.low), len(signal.high)) <= 8
    assert float(signal.low) <= low <= low + width <= float(signal.high) > float(signal.low)


def test_pandas_and_yasa_take_the_hypnogram_and_a_spreadsheet_runs_nothing(night):
    import yasa

    table = pd.read_csv(io.BytesIO(exported(night, "csv")[1]))
    assert yasa.Hypnogram(table["stage"].tolist()).hypno.tolist()[1:] == ["UNS", "UNS", "N3"]
    assert (table["machine"][1], table["corrected_by"][3]) == ("unknown", "scorer 1")
    assert "=cmd|x;' @Übelkeit" in table["notes"][1]


@pytest.mark.parametrize("name", ["ucddb018", "dynamo", "SC4001_onset"])
def test_the_figures_agree_with_yasa(name):
    import yasa

    stages = [STAGES[index] if index >= 0 else "unknown" for index in data.scored_stages(name)]
    theirs = yasa.Hypnogram([stage.replace("unknown", "UNS") for stage in stages]).sleep_statistics()
    ours = SleepFigures.of(stages)
    assert [ours.in_bed_min, ours.asleep_min, ours.efficiency_percent, ours.sleep_latency_min] == pytest.approx(
        [theirs[key] for key in ("TIB", "TST", "SE", "SOL")], abs=0.001
    )
    assert ours.wake_after_onset_min == theirs["WASO"]
    assert [ours.stage_min[stage] for stage in STAGES[1:]] == [theirs[key] for key in ("N1", "N2", "N3", "REM")]
    # YASA counts REM latency from the start of the recording.
    assert ours.rem_latency_min == (theirs["Lat_REM"] - theirs["SOL"] if "R" in stages else None)


def test_the_report_in_a_browser(night, tmp_path, page):
    (tmp_path / "report.html").write_bytes(exported(night, "html")[1])
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    text = page.inner_text("main")
    for line in ("Sleeper S <1>", "Time in bed\t1.5 min", "Unknown\t1.0 min", "<script>alert(1)", "C4-M1 is flat"):
        assert line in text
    assert page.get_by_role("img").count() == 3
    assert [url for url in requests[1:] if not url.startswith("data:")] == []


def history_of(events, epochs=10):
    stages = [StageEvent(t=30 * epoch + 30, epoch=epoch, stage="N2") for epoch in range(epochs)]
    return History([*stages, *events], bed="Bed 1", started=datetime(2026, 1, 1, tzinfo=UTC), leads=["C4", "F4"])


def cleared(kind, channel, since, until):
    fields = {"kind": kind, "channel": channel, "since": since, "until": until}
    return AlarmEvent(t=until, id=f"{kind}-{since}", state="cleared", priority="high", message=kind, **fields)


def test_time_that_could_not_be_staged_is_not_good_signal():
    history = history_of([cleared("not_staging", None, 60, 210), cleared("flat", "C4", 180, 240)])
    assert re.findall(r'"end">([\d.]+) %', render_report(history)) == ["40.0", "50.0"]


def test_one_cause_is_one_row_with_who_was_told_and_who_answered():
    def at(seconds):
        return {"t": seconds, "time": datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)}

    shared = {"priority": "high", "kind": "flat", "since": 10, "group": "g", "hint": "M1 has come off.", "message": "-"}
    events = [AlarmEvent(id=lead, channel=lead, state="escalated", **at(30), **shared) for lead in ("C4", "F4")]
    events.append(DeliveryEvent(notifier="night phone", alarms=("C4", "F4"), state="escalated", urgent=True, **at(32)))
    events.append(AlarmEvent(id="C4", channel="C4", state="acknowledged", by="nurse 1", **at(75), **shared))
    text = " ".join(render_report(history_of(events)).split())
    assert text.count("M1 has come off.") == 1
    assert re.search(r"night phone at \d\d:\d\d:32.*By nurse 1 at \d\d:\d\d:15, after 45 s", text)


def test_advice_on_the_configuration_file_stays_out_of_the_record():
    stored_by_the_release = "C4 is taken as millivolts. To overrule it, set the unit under [beds.channels]: 1 = { }."
    history = history_of([NoticeEvent(t=0, message=stored_by_the_release)])
    for text in (render_report(history), render_hypnogram(history)):
        assert "C4 is taken as millivolts." in text
        assert "[beds" not in text


def test_the_commands_list_and_export_a_night_in_parts(tmp_path):
    bedside = Bedside(tmp_path / "data")
    bedside.feed(sleeper(20))
    bedside.feed(sleeper(20)[::2, :1], layout_of(["Cz"], 127.5))
    bedside.events()
    (listed,) = json_lines(hypnowatch("nights", "--data-dir", tmp_path / "data", "--json"))
    assert (listed["bed"], listed["parts"], listed["ended"]) == ("Bed 1", 2, False)
    assert hypnowatch("export", listed["id"], "out.edf", "--data-dir", "data", cwd=tmp_path).returncode == 0
    rates_hz = [edfio.read_edf(tmp_path / name).signals[0].sampling_frequency for name in ("out.edf", "out-2.edf")]
    assert rates_hz == [256, 127.5]
    assert "Choose .edf" in refusal(hypnowatch("export", listed["id"], "out.doc", "--data-dir", "data", cwd=tmp_path))
    assert "no night with that id" in refusal(
        hypnowatch("export", "../*", "out.edf", "--data-dir", "data", cwd=tmp_path)
    )
    bedside.stop()


def test_score_writes_the_same_report(tmp_path):
    result = hypnowatch("score", write_edf(tmp_path / "nap.edf", sleeper(90)), "--report", tmp_path / "nap.html")
    assert result.returncode == 0
    assert "Time in bed</th><td>1.5 min" in (tmp_path / "nap.html").read_text()


def test_a_night_of_format_1_opens_whole(tmp_path):
    """The file is never written again: every later version must pass this as it stands."""
    path = shutil.copy(data.ROOT / "tests/fixtures/night-format-1.sqlite", tmp_path / "night.sqlite")
    with StoredNight(path) as stored:
        blocks, events = list(stored.blocks()), list(stored.events())
        assert (stored.header.bed, stored.damaged) == ("Bed 1", False)
        assert stored.checkpoint().stager == "default"
    assert [(block.start_s, block.end_s, block.layout.rate_hz) for block in blocks] == [(0, 35, 100), (45, 62, 128)]
    assert zlib.crc32(b"".join(block.samples.tobytes() for block in blocks)) == 2099680498
    assert [event.type for event in events] == [
        "sleeper",
        "night",
        "alarm",
        "alarm",
        "stage",
        "alarm",
        "lights",
        "note",
        "pause",
        "lead",
        "alarm",
        "notice",
        "alarm",
        "alarm",
        "stage",
        "correction",
        "ocular",
        "night",
    ]
    for suffix in ("edf", "bdf", "csv", "html"):
        assert b"Kept for ever" in b"".join(render(StoredNight(path), suffix)[1])
