"""Chromium, through Playwright. Any request to another host is stopped, and counted as a problem."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

LOCAL = ("file:", "data:", "blob:", "http://127.0.0.1:")
NO_OTHER_HOSTS = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
# No emulated graphics card, and no new process for each page: together they halve the time.
QUICK = [
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-site-isolation-trials",
    "--disable-features=BackForwardCache,RenderDocument,ProactivelySwapBrowsingInstance",
]


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "These tests need chromium on the path."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[NO_OTHER_HOSTS, *QUICK])


@pytest.fixture
def page(browser):
    """A tab whose `problems` list its errors."""
    page = browser.new_page(viewport={"width": 1400, "height": 1100})
    page.problems = []
    page.on(
        "request", lambda request: request.url.startswith(LOCAL) or page.problems.append(f"asked for {request.url}")
    )
    page.on("pageerror", lambda error: page.problems.append(str(error)))
    page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
    yield page
    page.close()


def changes(page, action, selector="svg.marks"):
    """Do `action`, and wait until the first chart is drawn otherwise. Ids, which always differ, are ignored."""
    drawing = f"document.querySelector('{selector}')?.innerHTML.replace(/(clip|gradient_)\\d+/g, '')"
    before = page.evaluate(drawing)
    action()
    page.wait_for_function(f"before => ({drawing} ?? before) !== before", arg=before, timeout=60_000)
