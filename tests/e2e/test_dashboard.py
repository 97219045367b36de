import re

from playwright.sync_api import expect

from tests.support.processes import until


def epochs_drawn(page):
    return int(re.search(r"\d+", page.get_by_role("img", name="Hypnogram").get_attribute("aria-label"))[0])


def test_the_demo_in_a_browser(start, page, screenshot):
    demo = start("demo", "--no-browser", "--speed", 40)
    page.goto(demo.url)
    expect(page.get_by_text("Simulated, not a real sleeper")).to_be_visible()
    expect(page.get_by_text("% confident")).to_be_visible()
    early = epochs_drawn(page)

    alarm = page.locator(".alarm", has_text="C4-M1 is flat")
    expect(alarm).to_contain_text("Urgent")
    screenshot("alarm")
    expect(alarm).to_be_hidden()
    grown = epochs_drawn(page)
    assert grown > max(early, 19)

    page.reload()
    until(lambda: epochs_drawn(page) >= grown)

    assert demo.interrupt() == 0
    expect(page.get_by_role("alert")).to_contain_text("Not live")
    expect(page.get_by_text("% confident")).to_be_hidden()
    screenshot("offline")
    start("demo", "--no-browser", port=demo.port)
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.get_by_text("Live", exact=True)).to_be_visible()
