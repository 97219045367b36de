"""``beds`` made harder: the page of all beds is open on the same machine, and leads fail during staging too."""

from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import sync_playwright

from tests.benchmarks import beds
from tests.benchmarks._measuring import tab_metrics
from tests.support.fixtures import launch_chromium


def main():
    beds.tabulate((*beds.COLUMNS, "The page's share of a core"), _row)


def _row(service, amplifiers):
    with sync_playwright() as playwright, ThreadPoolExecutor(1) as pool:
        page = launch_chromium(playwright).new_page(viewport={"width": 1400, "height": 900})
        page.goto(service.url)
        tab = page.context.new_cdp_session(page)
        tab.send("Performance.enable", {"timeDomain": "threadTicks"})  # CPU time
        measuring = pool.submit(beds.measure, service, amplifiers, failing_within_s=(0, 28))
        while not measuring.done() and not service.beds()[0]["flow"]["samples"]:
            page.wait_for_timeout(1000)
        before = tab_metrics(tab)
        while not measuring.done():
            page.wait_for_timeout(1000)
        after = tab_metrics(tab)
    share = (after["TaskDuration"] - before["TaskDuration"]) / (after["Timestamp"] - before["Timestamp"])
    return *measuring.result(), f"{share:.0%}"
