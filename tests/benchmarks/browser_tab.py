"""A bed's page with 17 channels through a 12-hour night that is sped up: its memory, nodes and work."""

import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.benchmarks._measuring import tab_metrics
from tests.support.fixtures import launch_chromium
from tests.support.polysomnograph import Polysomnograph
from tests.support.processes import Service, until

WATCH_S = 30


def main():
    amplifier = Polysomnograph()
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        service = Service(Path(folder), "serve", "--lsl", amplifier.name)
        try:
            page = launch_chromium(playwright).new_page(viewport={"width": 1400, "height": 900})
            page.goto(service.url)
            tab = page.context.new_cdp_session(page)
            tab.send("Performance.enable", {"timeDomain": "threadTicks"})  # CPU time
            print("| Hour | Script memory | Sample buffers | Nodes | CPU in scripts |\n|---|---|---|---|---|")
            for hour in range(1, 13):
                for _ in range(6):
                    amplifier.flat = {"C4"}
                    amplifier.play(2)
                    amplifier.flat = set()
                    amplifier.play(598)
                    until(lambda: service.bed()["flow"]["samples"] == amplifier.sent)
                    page.wait_for_timeout(500)
                if hour in (1, 6, 12):
                    print(f"| {hour} | {' | '.join(_at_real_speed(amplifier, page, tab))} |", flush=True)
        finally:
            service.kill()


def _at_real_speed(amplifier, page, tab):
    def metrics():
        tab.send("HeapProfiler.collectGarbage")
        return tab_metrics(tab)

    with amplifier.running():
        before = metrics()
        page.wait_for_timeout(1000 * WATCH_S)
        after = metrics()
    share = (after["ScriptDuration"] - before["ScriptDuration"]) / WATCH_S
    buffers_mb = tab.send("Runtime.getHeapUsage")["backingStorageSize"] / 1e6
    return f"{after['JSHeapUsedSize'] / 1e6:.1f} MB", f"{buffers_mb:.1f} MB", f"{after['Nodes']:.0f}", f"{share:.1%}"
