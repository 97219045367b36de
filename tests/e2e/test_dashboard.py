import csv
import json
import os
import re
from socket import gethostname
from urllib.parse import quote

import edfio
import pytest
import tomli_w
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from hypnowatch.config.loading import saved_beds
from tests.support.amplifier import Amplifier
from tests.support.polysomnograph import Polysomnograph
from tests.support.processes import hypnowatch, until
from tests.support.receivers import HttpReceiver
from tests.support.signals import sleeper

BOTH_SIZES = pytest.mark.parametrize(
    "viewport", [{"width": 1400, "height": 900}, {"width": 390, "height": 800}], ids=["desktop", "phone"]
)
BED = 'Room "7"'
COLUMNS_WITH_ECG = """canvas => {
    const { data, width } = canvas.getContext("2d").getImageData(90, 0, canvas.width - 90, canvas.height);
    const columns = new Set();
    for (let at = 0; at < data.length; at += 4) {
        const [red, green, blue, alpha] = data.subarray(at, at + 4);
        if (alpha > 100 && red > green + 60 && Math.abs(green - blue) < 8) columns.add((at / 4) % width);
    }
    return columns.size;
}"""
MARKUP = "<img src=x onerror=alert(1)>"
COUNT_TONES = """{
    const create = AudioContext.prototype.createOscillator;
    window.tones = 0;
    AudioContext.prototype.createOscillator = function () { window.tones++; return create.call(this); };
    window.notified = [];
    window.Notification = class { static permission = "granted"; constructor(title) { notified.push(title); } };
}"""
SET_THEME = """async (theme) => {
    document.documentElement.dataset.theme = theme;
    dispatchEvent(new Event("resize"));
    for (let frame = 0; frame < 2; frame++) await new Promise(requestAnimationFrame);
}"""
# Automation counts as a touch, so this stands in for the block that a browser puts on an untouched page.
BLOCK_SOUND = "window.AudioContext = class extends AudioContext { constructor() { super(); this.suspend(); } }"


@pytest.fixture
def inspect(page, screenshot, viewport):
    """Checks the page with axe and for sideways scrolling, and keeps pictures of it if they are wanted."""

    def inspect(name):
        if os.environ.get("HYPNOWATCH_SCREENSHOTS"):
            for theme in ("light", page.evaluate("document.documentElement.dataset.theme")):
                page.evaluate(SET_THEME, theme)
                screenshot(f"{name}-{viewport['width']}-{theme}")
        violations = Axe().run(page).response["violations"]
        assert [(v["id"], v["nodes"][0]["html"]) for v in violations if v["impact"] in ("serious", "critical")] == []
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    return inspect


def epochs_drawn(page):
    return int(re.search(r"\d+", page.get_by_role("img", name="Hypnogram of").get_attribute("aria-label"))[0])


def has_ink(canvas):
    return canvas.evaluate("c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(Boolean)")


def press(page, name):
    """By the keyboard alone."""
    page.get_by_role("button", name=name, exact=True).press("Enter")


def test_the_demo_grows_a_hypnogram_shows_its_alarm_and_says_when_it_is_gone(start, page, tolerated):
    demo = start("demo", "--no-browser", "--speed", 30)
    page.add_init_script(COUNT_TONES)
    page.goto(demo.url)
    expect(page.get_by_text("Simulated, not a real sleeper")).to_be_visible()
    expect(page.get_by_text("% confident")).to_be_visible()
    early = epochs_drawn(page)

    alarm = page.locator(".alarm", has_text="C4-M1 is flat")
    expect(alarm).to_contain_text("Urgent")
    expect(alarm).to_be_hidden()
    grown = until(lambda: (drawn := epochs_drawn(page)) > max(early, 19) and drawn)
    page.reload()
    until(lambda: epochs_drawn(page) >= grown)

    page.get_by_role("heading", level=1).click()
    assert demo.interrupt() == 0
    expect(page.get_by_role("alert").filter(has_text="Not live")).to_be_visible()
    expect(page.get_by_text("% confident")).to_be_hidden()
    until(lambda: page.evaluate("tones"))
    assert page.evaluate("notified") == ["hypnowatch is not live"]
    tolerated.append("404")  # the next demo does not have the night that the page still shows
    start("demo", "--no-browser", port=demo.port)
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.get_by_text("Live", exact=True)).to_be_visible()


def test_a_shift_on_the_ward(start, opened, page, inspect, tmp_path):
    quiet, troubled = Amplifier(), Amplifier()
    beds = [
        {"name": "Bed 1", "lsl": quiet.name},
        {"name": f"Bed 2 {MARKUP}", "lsl": troubled.name},
        {"name": "Bed 3", "lsl": "absent"},
    ]
    notify = [{"name": "the pager", "webhook": f"http://{opened(HttpReceiver('failing')).address}", "secret": "key"}]
    (tmp_path / "c.toml").write_text(tomli_w.dumps({"beds": beds, "notify": notify, "alarms": {"lost_after_s": 60}}))
    service = start("serve", "--config", tmp_path / "c.toml")
    page.add_init_script(COUNT_TONES + BLOCK_SOUND)
    page.goto(service.url)
    for amplifier in (quiet, troubled):
        amplifier.send(sleeper(570))
    troubled.flat = {"C4-M1"}
    troubled.send(sleeper(25) * [1, 0, 1, 1, 1, 1])

    with quiet.running(), troubled.running():
        expect(page.locator(".tile h2")).to_have_text([f"Bed 2 {MARKUP}", "Bed 1", "Bed 3"])
        expect(page.get_by_text("Cannot reach the pager")).to_be_visible()
        expect(page.get_by_text("The browser has blocked sound")).to_be_visible()
        assert page.evaluate("[tones, notified]") == [0, [f"Urgent: Bed 2 {MARKUP}"]]
        until(lambda: has_ink(page.locator(".tile canvas").first))
        inspect("ward")
        press(page, "Turn sound on")
        until(lambda: page.evaluate("tones"))

        page.get_by_role("link", name="Bed 1").click()
        expect(page.get_by_role("alert")).to_contain_text("Urgent at Bed 2")
        page.get_by_role("link", name="Urgent at Bed 2").click()
        expect(page.get_by_role("img", name="Head map: fix C4")).to_be_visible()
        page.get_by_label("Cleaning", exact=True).check()
        page.get_by_text("Cleaning: ").click()
        expect(page.get_by_role("columnheader", name="At work on eyes")).to_be_visible()
        expect(page.get_by_text("Total sleep")).to_be_visible()
        inspect("bed")

        press(page, "Acknowledge")
        expect(page.locator(".alarm")).to_contain_text("Acknowledged")
        press(page, "Pause alarms")
        expect(page.get_by_text("Alarms paused, 10 min left")).to_be_visible()
        expect(page.get_by_role("button", name="Resume alarms")).to_be_focused()
        press(page, "Lights off")
        page.get_by_label("Note", exact=True).fill(MARKUP)
        press(page, "Add note")
        press(page, "Mark unused: C4-M1")
        expect(page.locator(".alarm")).to_be_hidden()
        for entry in ("Lights off", MARKUP, "C4-M1 marked as unused", "urgent, acknowledged, no longer watched"):
            expect(page.locator(".log")).to_contain_text(entry)
        press(page, "Light theme")
        inspect("light")


class Technologist:
    """Lives one night in the browser. Each method is a step, and goes on from the one before."""

    def __init__(self, page, inspect, service, amplifier):
        self.page = page
        self.inspect = inspect
        self.service = service
        self.amplifier = amplifier
        self.night = None

    @property
    def traces(self):
        return self.page.get_by_role("img", name="Traces of")

    def set_up(self):
        page = self.page
        page.goto(self.service.url)
        press(page, f"Choose {self.amplifier.name}")
        until(lambda: has_ink(page.get_by_role("img", name="Trace of C4")))
        page.get_by_label("Role of channel 10").select_option("Other")
        page.get_by_label("Name", exact=True).fill(BED)
        self.inspect("setup")
        press(page, "Start monitoring")
        expect(page.get_by_text("Live", exact=True)).to_be_visible()
        self.night = self.service.bed()["night"]
        assert "Leg R" not in self._leads()

    def correct_a_role(self):
        self.page.get_by_role("link", name="Edit bed").click()
        expect(self.page.get_by_label("Role of channel 10")).to_have_value("Other")
        self.page.get_by_label("Role of channel 10").select_option("EMG")
        press(self.page, "Save changes")
        until(lambda: "Leg R" in self._leads())
        assert self.service.bed()["night"] == self.night
        expect(self.page.locator(".log")).to_contain_text("The bed's settings were changed.")

    def hook_up(self):
        page = self.page
        self.amplifier.flat = {"O2"}
        page.get_by_role("link", name="Hook-up").click()
        expect(page.get_by_text("9 good, 0 poor, 1 off")).to_be_visible()
        self.amplifier.flat = set()
        self.amplifier.hum_uv = {"F4": 300}
        self._play(70)
        expect(page.get_by_text("9 good, 1 poor, 0 off")).to_be_visible()
        expect(page.locator(".leads li", has_text="poor")).to_contain_text(re.compile(r"F4hum (29|30|31)\d µV"))
        for step in ("Eyes closed", "Eyes open"):
            expect(page.locator(".steps .primary")).to_have_text(step)
            press(page, step)
        expect(page.get_by_text("Look left and right five times")).to_be_visible()
        expect(page.get_by_role("button", name="Flex left foot")).to_be_visible()
        expect(page.get_by_role("button", name="Snore")).to_be_hidden()
        self.inspect("hookup")
        self.amplifier.hum_uv = {}
        self._play(70)
        expect(page.get_by_text("10 good, 0 poor, 0 off")).to_be_visible()
        page.get_by_role("link", name="Back to the bed").click()

    def say_good_night(self):
        self._enter("Sleeper code", "S6")
        expect(self.page.get_by_text("Sleeper S6", exact=True)).to_be_visible()
        self.page.get_by_label("Sleeper code", exact=True).fill("S7")
        self.page.keyboard.press("Enter")
        expect(self.page.get_by_role("dialog")).to_contain_text("has the code S6")
        self.inspect("question")
        press(self.page, "Change the code")
        expect(self.page.get_by_text("Sleeper S7", exact=True)).to_be_visible()
        self.page.get_by_text("Stage alerts: none").click()
        self.page.get_by_label("Stage to wait for").select_option("N2")
        self.page.get_by_label("How long it must last").select_option("for 60 s")
        press(self.page, "Add alert")
        expect(self.page.get_by_text("N2 for 60 s, however sure")).to_be_visible()
        self._play(360)
        expect(self.page.locator("#banners")).to_contain_text("N2")
        press(self.page, "Dismiss")
        press(self.page, "Remove: N2 for 60 s, however sure")
        expect(self.page.get_by_text("Stage alerts: none")).to_be_visible()

    def watch_the_traces(self):
        page = self.page
        sensors = "Chin, ECG, Leg L, Leg R, Airflow, Thorax, Abdomen, SpO2, Pulse, Position"
        expect(self.traces).to_have_accessible_name(f"Traces of F4-M1, C4-M1, O2-M1, E1-M2, E2-M2, {sensors}")
        press(page, "M2")
        expect(self.traces).to_have_accessible_name(re.compile("F4-M2, C4-M2, O2-M2, E1-M2"))
        press(page, "As staged")
        press(page, "Channels")
        page.get_by_label("Show: Position").uncheck()
        press(page, "Move up: C4-M1")
        page.get_by_label("High-pass: Chin").select_option("5 Hz")
        page.reload()
        expect(self.traces).to_have_accessible_name(re.compile("of C4-M1, F4-M1, .* Pulse$"))
        press(page, "Channels")
        expect(page.get_by_label("High-pass: Chin")).to_have_value("5 Hz")
        press(page, "Reset all channels")
        press(page, "Channels")

        for _ in range(5):
            page.keyboard.press("ArrowLeft")
        expect(page.get_by_text("Looking back at")).to_be_visible()
        self._wait_for_the_page()
        page.keyboard.press("n")
        expect(page.get_by_text("Looking back at")).to_be_hidden()

    def lose_a_mastoid(self):
        page = self.page
        self.amplifier.flat = {"M1"}
        self._play(40)
        expect(page.get_by_text("M1 cannot be used here, so its leads are shown against M2.")).to_be_visible()
        expect(self.traces).to_have_accessible_name(re.compile("F4-M2, C4-M2, O2-M2"))
        expect(page.get_by_role("button", name="Acknowledge")).to_be_visible()
        self.inspect("bed")
        page.get_by_text("not a certified medical device").scroll_into_view_if_needed()
        expect(page.get_by_role("button", name="Acknowledge")).to_be_in_viewport()
        page.keyboard.press("f")
        until(lambda: self.traces.bounding_box()["height"] > 0.6 * page.viewport_size["height"])
        page.get_by_role("button", name="Acknowledge").click()  # a click, which fails if the traces cover it
        page.keyboard.press("f")
        self.amplifier.flat = set()
        self._play(60)
        expect(page.locator(".alarm")).to_be_hidden()

    def get_up_once(self):
        page = self.page
        alarm = page.locator(".alarm", has_text="C4")
        self.amplifier.flat = {"C4"}
        self._play(25)
        expect(alarm).to_contain_text("Urgent.")
        press(page, "Out of bed")
        expect(alarm).to_contain_text("Paused.")
        press(page, "Back in bed")
        expect(alarm).to_contain_text("Urgent.")
        self.amplifier.flat = set()
        self._play(10)
        expect(page.locator(".log")).to_contain_text("Back in bed")
        expect(page.locator(".log")).not_to_contain_text("Alarms paused")

    def end_the_night(self):
        page = self.page
        press(page, "End night")
        press(page, "End the night")
        expect(page.get_by_text("Standby: not recording, no alarms")).to_be_visible()
        expect(page.get_by_role("button", name="Lights off")).to_be_hidden()
        self._enter("Note", "Slept well")
        expect(page.locator(".log")).to_contain_text("Slept well")
        expect(page.get_by_role("button", name="Start next night")).to_be_visible()
        page.get_by_role("link", name="Nights").click()
        expect(page.get_by_role("cell", name="Ended")).to_be_visible()
        self.inspect("nights")
        page.get_by_role("table").get_by_role("link").click()

    def score(self):
        page = self.page
        self._go_to_epoch(12)
        page.get_by_label("Length of a page").select_option("30 s")
        page.get_by_label("Length of a page").focus()  # where the keys must still work
        for key in ("3", "4", "u", "0", "0"):
            page.keyboard.press(key)
        until(lambda: len(self._scored()) == 5)
        self._undo_slowly_and_go_on()
        page.keyboard.press("z")
        expect(page.get_by_text("Epoch 15 of")).to_be_visible()
        until(lambda: self._scored() == {11: "N3", 12: "R", 13: "unknown"})
        page.keyboard.press("Shift+C")
        expect(page.get_by_text("Epoch 14 of")).to_be_visible()
        expect(page.get_by_text("Marked unscorable by a scorer")).to_be_visible()

    def _undo_slowly_and_go_on(self):
        page, held = self.page, []
        page.route("**/corrections", lambda route: held.append(route), times=1)
        page.keyboard.press("z")
        self._go_to_epoch(2)
        until(lambda: page.evaluate("true") and held)  # routes are only handled during a call to the page
        held[0].continue_()
        page.keyboard.press("1")  # which is sent only after the answer to the undo
        until(lambda: page.evaluate("true") and self._scored().get(1) == "N1")
        expect(page.get_by_text("Epoch 3 of")).to_be_visible()
        page.keyboard.press("z")
        expect(page.get_by_text("Epoch 2 of")).to_be_visible()

    def mend_the_record(self):
        page = self.page
        self._go_to_epoch(5)
        press(page, "Lights off here")
        self._go_to_epoch(9)
        self._drag_across(seconds=(10, 15))
        page.keyboard.press("a")
        page.keyboard.press("x")
        press(page, "Undo: Artefact")
        expect(page.locator(".log")).not_to_contain_text("Artefact")
        self._enter("Sleeper code", "S8")
        expect(page.get_by_text("Sleeper S8", exact=True)).to_be_visible()
        self._go_to_epoch(6)
        page.keyboard.press("m")
        expect(page.get_by_text("Epoch 9 of")).to_be_visible()
        self._wait_for_the_page()
        self.inspect("review")
        page.get_by_role("row", name="Lights off").get_by_role("button", name="Go to").click()
        expect(page.get_by_text("Epoch 5 of")).to_be_visible()

    def export(self):
        name, path = self._download("Hypnogram CSV")
        assert re.fullmatch(r"S8_Room-7_\d{4}-\d\d-\d\d_\d{4}\.csv", name)
        rows = list(csv.DictReader(path.read_text().splitlines()))
        assert [row["stage"] for row in rows[11:14]] == ["N3", "R", "UNS"]
        assert [row["in_bed"] for row in rows[3:5]] == ["False", "True"]

        _, path = self._download("EDF+ part 2")
        edf = edfio.read_edf(path)
        texts = {annotation.text: annotation for annotation in edf.annotations}
        assert list(edf.labels) == self.amplifier.labels
        assert texts.keys() >= {"Calibration: Eyes closed", "BAD_flat M1", "Lights off", "Slept well"}
        assert "BAD_artefact" not in texts
        assert texts["Arousal"].onset - texts["Lights off"].onset == pytest.approx(130, abs=0.2)
        assert texts["Arousal"].duration == pytest.approx(5, abs=0.2)

    def remove_the_bed(self):
        self.page.get_by_role("link", name="Beds").click()
        self.page.get_by_role("link", name="Edit bed").click()
        expect(self.page.get_by_role("button", name="Save changes")).to_be_visible()
        expect(self.page.locator("form :focus")).to_have_count(0)  # or Enter could save instead of removing
        press(self.page, "Remove bed")
        press(self.page, "Remove the bed")
        expect(self.page.get_by_role("heading", name="Add a bed")).to_be_visible()
        assert self.service.beds() == []
        assert [night["id"] for night in self.service.http.get("/api/v1/nights").json()] == [self.night]

    def _leads(self):
        return [lead["label"] for lead in self.service.bed()["channels"]]

    def _play(self, seconds):
        target_s = self.service.bed()["t"] + seconds
        self.amplifier.play(seconds)
        until(lambda: self.service.bed()["t"] >= target_s)

    def _enter(self, label, text):
        self.page.get_by_label(label, exact=True).fill(text)
        self.page.keyboard.press("Enter")
        expect(self.page.get_by_label(label, exact=True)).to_be_empty()

    def _go_to_epoch(self, number):
        expect(self.page.get_by_text(re.compile(r"Epoch \d+ of"))).to_be_visible()
        self.page.keyboard.press("g")
        self.page.keyboard.type(f"{number}\n")
        expect(self.page.get_by_text(f"Epoch {number} of")).to_be_visible()

    def _wait_for_the_page(self):
        """Until the ECG has been drawn, which no other part of the page shares its colour with."""
        expect(self.traces).to_have_attribute("aria-busy", "false")
        assert self.traces.evaluate(COLUMNS_WITH_ECG) > 100

    def _drag_across(self, seconds):
        self.traces.scroll_into_view_if_needed()
        box = self.traces.bounding_box()
        gutter = 82 if box["width"] >= 600 else 58
        for t, then in zip(seconds, (self.page.mouse.down, self.page.mouse.up), strict=True):
            self.page.mouse.move(box["x"] + gutter + (box["width"] - gutter) * t / 30, box["y"] + box["height"] / 2)
            then()

    def _scored(self):
        events = self.service.http.get(f"/api/v1/nights/{self.night}/events").json()
        scored = {event["epoch"]: event["stage"] for event in events if event["type"] == "correction"}
        return {epoch: stage for epoch, stage in scored.items() if stage}

    def _download(self, label):
        with self.page.expect_download() as download:
            press(self.page, label)
        return download.value.suggested_filename, download.value.path()


@BOTH_SIZES
def test_a_whole_night_from_set_up_to_export(start, page, inspect, tmp_path):
    (tmp_path / "c.toml").write_text("alarms.lost_after_s = 60")
    amplifier = Polysomnograph()
    technologist = Technologist(page, inspect, start("serve", "--config", tmp_path / "c.toml"), amplifier)
    with amplifier.running():
        technologist.set_up()
        technologist.correct_a_role()
        technologist.hook_up()
        technologist.say_good_night()
        technologist.watch_the_traces()
        technologist.lose_a_mastoid()
        technologist.get_up_once()
        technologist.end_the_night()
    technologist.score()
    technologist.mend_the_record()
    technologist.export()
    technologist.remove_the_bed()


def test_an_open_question_stops_no_alarm_and_is_withdrawn_with_its_view(start, page, tmp_path):
    amplifier = Amplifier()
    beds = [{"name": "Wing 2/\nRoom 7", "lsl": amplifier.name}]
    (tmp_path / "c.toml").write_text(tomli_w.dumps({"beds": beds, "alarms": {"lost_after_s": 60}}))
    service = start("serve", "--config", tmp_path / "c.toml")
    page.add_init_script(COUNT_TONES)
    page.goto(service.url)
    amplifier.send(sleeper(5))
    press(page, "Lights off")
    expect(page.locator(".log")).to_contain_text("Lights off")
    question = page.get_by_role("dialog")

    press(page, "End night")
    expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    page.keyboard.press("Escape")
    expect(question).to_be_hidden()
    expect(page.get_by_role("button", name="End night")).to_be_focused()

    press(page, "End night")
    amplifier.send(sleeper(25) * [1, 0, 1, 1, 1, 1])
    until(lambda: page.evaluate("tones"))
    page.get_by_role("alert").get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".alarm")).to_contain_text("Acknowledged")
    expect(question).to_be_visible()
    page.get_by_role("link", name="Nights").click()
    expect(question).to_be_hidden()
    assert not service.bed()["standby"]


def test_a_download_with_a_warning_waits_for_an_answer(start, page):
    amplifier, samples = Amplifier(), sleeper(30)
    samples[len(samples) // 2 :, 0] += 200_000
    service = start("serve", "--lsl", amplifier.name)
    amplifier.send(samples)
    until(lambda: service.bed()["flow"]["samples"] == len(samples))
    service.act("end_night")
    page.goto(service.url)
    page.get_by_role("link", name="Review and export").click()
    press(page, "EDF+")
    expect(page.get_by_role("dialog")).to_contain_text("Export as BDF to keep the detail.")
    with page.expect_download() as download:
        press(page, "Download anyway")
    assert edfio.read_edf(download.value.path()).duration == 30


def test_tiles_change_places_with_their_need_and_keep_the_focus(start, page):
    service = start("serve", "--lsl=Bed 1", "--lsl=Bed 2", "--lsl=Bed 10")
    page.goto(service.url)
    first_bed = page.get_by_role("link", name="Bed 1", exact=True)
    first_bed.focus()
    for bed, action, order in [
        (1, "end_night", (2, 10, 1)),
        (2, "end_night", (10, 1, 2)),
        (1, "next_night", (1, 10, 2)),
    ]:
        service.http.post(f"/api/v1/beds/Bed {bed}/actions", json={"action": action}).raise_for_status()
        expect(page.locator(".tile h2")).to_have_text([f"Bed {number}" for number in order])
        expect(first_bed).to_be_focused()


def test_a_request_that_the_browser_drops_does_not_stop_the_page(start, page):
    service = start("serve", "--lsl", "never sent")
    page.goto(service.url)
    expect(page.get_by_text("Not live: waiting for signal")).to_be_visible()
    page.evaluate("() => { const real = fetch; window.fetch = () => new Promise(() => { window.fetch = real; }); }")
    page.wait_for_function("() => fetch.toString().includes('native code')")
    service.act("end_night")
    expect(page.get_by_text("Standby: not recording, no alarms")).to_be_visible()


def test_the_first_run_names_unknown_channels_and_its_bed_is_remembered_renamed_and_removed(start, page):
    amplifier = Amplifier(labels=["X1", "X2"])
    service = start("serve")
    with amplifier.running():
        page.goto(service.url)
        press(page, f"Choose {amplifier.name}")
        page.get_by_label("Label of channel 1").fill("C4-M1")
        page.get_by_label("Role of channel 1").select_option("EEG")
        page.get_by_label("Role of channel 2").select_option("Other")
        page.get_by_label("Name", exact=True).fill(BED)
        press(page, "Start monitoring")
        expect(page.get_by_role("heading", name=BED)).to_be_visible()
        assert service.interrupt() == 0
        again = start("serve")
        assert again.bed()["name"] == BED
        assert [lead["label"] for lead in until(lambda: again.bed()["channels"])] == ["C4-M1"]
        with again.socket(f"beds/{quote(BED)}/signal?channels=all") as socket:
            assert [channel["label"] for channel in json.loads(socket.recv())["channels"]] == ["C4-M1", "X2"]

        saved = {"lsl": amplifier.name, "lsl_host": gethostname(), "channels": {"1": {"role": "eeg"}}}
        path = f"/api/v1/setup/beds/{quote(BED)}"
        for refused in (again.http.delete(path), again.http.put(path, json={**saved, "name": "Room 8"})):
            assert "End its night" in refused.json()["detail"]
        again.act("end_night")
        again.http.put(path, json={**saved, "name": "Room 8"}).raise_for_status()
        assert [(bed["name"], bed["standby"]) for bed in again.beds()] == [("Room 8", True)]
        again.http.delete("/api/v1/setup/beds/Room 8").raise_for_status()
        again.http.post("/api/v1/setup/beds", json={**saved, "name": BED}).raise_for_status()
        until(lambda: again.bed()["state"] == "live")  # although a bed of this name was last in standby
        assert [bed["name"] for bed in saved_beds(again.data_dir / "beds.toml")] == [BED]


def test_a_viewer_logs_in_and_a_woken_tab_catches_up(start, page, inspect, tmp_path):
    amplifier = Amplifier()
    (tmp_path / "c.toml").write_text('login = true\ndata_dir = "d"\nalarms.lost_after_s = 60')
    hypnowatch("accounts", "--user", "viewer 1", "--config", tmp_path / "c.toml", input="a long password\n")
    service = start("serve", "--lsl", amplifier.name, "--config", tmp_path / "c.toml")
    page.goto(service.url)
    inspect("login")
    page.get_by_label("Name").fill("viewer 1")
    page.get_by_label("Password").fill("a long password")
    press(page, "Log in")
    amplifier.send(sleeper(30))
    until(lambda: epochs_drawn(page) == 1)
    expect(page.get_by_role("button", name="Pause alarms")).to_be_hidden()

    tab = page.context.new_cdp_session(page)
    tab.send("Page.setWebLifecycleState", {"state": "frozen"})
    amplifier.send(sleeper(300))
    tab.send("Page.setWebLifecycleState", {"state": "active"})
    page.bring_to_front()
    until(lambda: epochs_drawn(page) == 11)
    press(page, "Log out viewer 1")
    expect(page.get_by_label("Password")).to_be_visible()
