import os
import shutil
from contextlib import ExitStack, closing

import pytest

from tests.support.processes import PATIENCE_S, Process, Service


@pytest.fixture
def started():
    """Processes that end with the test, none of which may have printed a traceback."""
    processes = []
    yield processes
    for process in processes:
        process.kill()
    for process in processes:
        assert "Traceback" not in process.output, process.output


@pytest.fixture
def start(tmp_path, started):
    def start(*arguments, **options):
        kind = Service if arguments[0] in ("serve", "demo", "station") else Process
        started.append(kind(tmp_path, *arguments, **options))
        return started[-1]

    return start


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        yield launch_chromium(playwright)


def launch_chromium(playwright):
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    path = os.environ.get("HYPNOWATCH_CHROMIUM") or shutil.which("chromium")
    return playwright.chromium.launch(executable_path=path, args=[*offline, "--disable-gpu"])


@pytest.fixture
def viewport():
    return {"width": 1400, "height": 900}


@pytest.fixture
def tolerated():
    """Parts of errors that do not count. The browser itself logs each refused connection while the service is down."""
    return ["net::ERR_CONNECTION"]


@pytest.fixture
def page(browser, viewport, tolerated):
    """A page on which any error of a script fails the test."""
    errors = []
    context = browser.new_context(viewport=viewport)
    context.set_default_timeout(PATIENCE_S * 1000)
    page = context.new_page()
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    yield page
    context.close()
    assert [error for error in errors if not any(part in error for part in tolerated)] == []


@pytest.fixture
def screenshot(page):
    """Saves the page if HYPNOWATCH_SCREENSHOTS names a folder."""

    def screenshot(name):
        if folder := os.environ.get("HYPNOWATCH_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}.png", full_page=True)

    return screenshot


@pytest.fixture
def opened():
    """Closes servers when the test ends."""
    with ExitStack() as stack:
        yield lambda server: stack.enter_context(closing(server))
