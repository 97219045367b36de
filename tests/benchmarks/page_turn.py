"""How long review takes to show another page of 32 channels, from the key to the frame after the one that drew it."""

import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from tests.support.fixtures import launch_chromium
from tests.support.polysomnograph import Polysomnograph
from tests.support.processes import Service, until

MORE_EEG = ["Fp1", "Fp2", "F7", "F3", "Fz", "F8", "T7", "C3", "Cz", "T8", "P7", "P3", "Pz", "P4", "P8"]
NIGHT_MIN = 120
TURNS = 20
READING_MS = 400
"""The pause between turns, in which the next page is fetched ahead."""
TURN = """async (key) => {
    const frame = () => new Promise(requestAnimationFrame);
    const began = performance.now();
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
    do await frame();
    while (document.querySelector(".paper canvas").ariaBusy === "true");
    await frame();
    return performance.now() - began;
}"""
CASES = [
    ("Next page", "30 s", "Home", "ArrowRight"),
    ("Previous page", "30 s", "End", "ArrowLeft"),
    ("Ten minutes on, not fetched ahead", "30 s", "Home", "PageDown"),
    ("Next page", "5 min", "Home", "ArrowRight"),
]


def main():
    amplifier = Polysomnograph(MORE_EEG)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        service = Service(Path(folder), "serve", "--lsl", amplifier.name)
        try:
            for _ in range(NIGHT_MIN // 5):
                amplifier.play(300)
                until(lambda: service.bed()["flow"]["samples"] == amplifier.sent)
            night = service.bed()["night"]
            service.act("end_night")
            browser = launch_chromium(playwright)
            print("| Turn | Page | Median | Slowest |\n|---|---|---|---|")
            for name, length, first_key, key in CASES:
                page = browser.new_page(viewport={"width": 1400, "height": 900})
                page.goto(f"{service.url}#night={night}")
                times_ms = _turns(page, length, first_key, key)
                print(f"| {name} | {length} | {np.median(times_ms):.0f} ms | {max(times_ms):.0f} ms |", flush=True)
                page.close()
        finally:
            service.kill()


def _turns(page, length, first_key, key):
    page.get_by_role("button", name="As recorded").click()  # so that each of the 32 channels has a lane
    page.get_by_role("button", name="Fill window").click()
    page.get_by_label("Length of a page").select_option(length)
    page.evaluate(TURN, first_key)
    times_ms = []
    for _ in range(NIGHT_MIN // 10 - 1 if key == "PageDown" else TURNS):
        page.wait_for_timeout(READING_MS)
        times_ms.append(page.evaluate(TURN, key))
    return times_ms
