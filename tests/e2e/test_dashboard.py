import csv
import re

import pytest
import tomli_w
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.amplifier import Amplifier
from tests.support.processes import hypnowatch, until
from tests.support.receivers import HttpReceiver
from tests.support.signals import sleeper

BOTH_SIZES = pytest.mark.parametrize(
    "viewport", [{"width": 1400, "height": 900}, {"width": 390, "height": 800}], ids=["desktop", "phone"]
)
MARKUP = "<img src=x onerror=alert(1)>"
COUNT_TONES = """{
    const create = AudioContext.prototype.createOscillator;
    window.tones = 0;
    AudioContext.prototype.createOscillator = function () { window.tones++; return create.call(this); };
    window.notified = [];
    window.Notification = class { static permission = "granted"; constructor(title) { notified.push(title); } };
}"""
# Automation counts as a touch, so this stands in for the block that a browser puts on an untouched page.
BLOCK_SOUND = "window.AudioContext = class extends AudioContext { constructor() { super(); this.suspend(); } }"


@pytest.fixture
def inspect(page, screenshot, viewport):
    """Checks the page with axe and for sideways scrolling, and keeps a picture of it."""

    def inspect(name):
        screenshot(f"{name}-{viewport['width']}")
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


def test_the_demo_grows_a_hypnogram_shows_its_alarm_and_says_when_it_is_gone(start, page):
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
    start("demo", "--no-browser", port=demo.port)
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.get_by_text("Live", exact=True)).to_be_visible()


@BOTH_SIZES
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
        for entry in ("Lights off", MARKUP, "C4-M1 marked as unused", "urgent, acknowledged, lasted"):
            expect(page.locator(".log")).to_contain_text(entry)
        press(page, "Light theme")
        inspect("light")


@BOTH_SIZES
def test_a_past_night_is_reviewed_corrected_and_exported(start, page, inspect):
    amplifier = Amplifier()
    service = start("serve", "--lsl", amplifier.name)
    amplifier.send(sleeper(600))
    until(lambda: service.bed()["t"] == 600)
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(service.url)
    press(page, "End night")
    expect(page.get_by_role("button", name="Start next night")).to_be_visible()
    page.get_by_role("link", name="Nights").click()
    expect(page.get_by_role("cell", name="Ended")).to_be_visible()
    inspect("nights")
    page.get_by_role("table").get_by_role("link").click()

    slider = page.get_by_role("slider")
    expect(slider).to_have_attribute("aria-valuemax", "20")
    slider.click(position={"x": 46 + (slider.bounding_box()["width"] - 46) * 12.5 / 60, "y": 30})
    expect(page.get_by_text("Epoch 13 of 20")).to_be_visible()
    for key in ("ArrowLeft", "3", "r", "ArrowLeft", "Delete", "ArrowLeft"):
        page.keyboard.press(key)
    expect(page.get_by_text("Corrected by a scorer")).to_be_visible()
    expect(page.locator(".stale")).to_have_count(0)
    until(
        lambda: service.http.get(f"/api/v1/nights/{service.bed()['night']}/events").json()[-1].get("stage", 0) is None
    )
    inspect("review")

    with page.expect_download() as download:
        press(page, "Hypnogram CSV")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [(row["epoch"], row["stage"]) for row in rows if row["corrected_by"]] == [("11", "N3")]
    assert rows[11]["machine"] != "N3"


@BOTH_SIZES
def test_the_first_run_sets_up_a_bed_and_remembers_it(start, page, inspect):
    amplifier = Amplifier(labels=["X1", "X2"])
    service = start("serve")
    with amplifier.running():
        page.goto(service.url)
        press(page, f"Choose {amplifier.name}")
        until(lambda: has_ink(page.get_by_role("img", name="Trace of X2")))
        page.get_by_label("Label of channel 1").fill("C4-M1")
        page.get_by_label("Role of channel 2").select_option("Other")
        page.get_by_label("Name", exact=True).fill('Room "7"')
        inspect("setup")
        press(page, "Start monitoring")
        expect(page.get_by_role("heading", name='Room "7"')).to_be_visible()
        expect(page.get_by_text("Live", exact=True)).to_be_visible()
        assert service.interrupt() == 0
        again = start("serve")
        assert (again.bed()["name"], [lead["label"] for lead in until(lambda: again.bed()["channels"])]) == (
            'Room "7"',
            ["C4-M1"],
        )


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
