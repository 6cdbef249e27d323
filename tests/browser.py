"""Open local pages in headless Chromium. Import both fixtures into a conftest.py to use `open_page`."""

import os
import shutil

import pytest

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    found = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        pytest.fail("Install Chromium, or set CHROMIUM to its program.", pytrace=False)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def open_page(chromium):
    """Opens a file. The test fails if a page logs anything, raises, or asks for more than a local page."""
    contexts, problems = {}, []

    def check(request):
        if not (request.is_navigation_request() and request.url.startswith("file:")):
            problems.append(request.url)

    def open_(path, width=1200, touch=False):
        if touch not in contexts:
            contexts[touch] = chromium.new_context(offline=True, has_touch=touch, is_mobile=touch)
        page = contexts[touch].new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", check)
        page.goto(path.as_uri())
        return page

    yield open_
    for context in contexts.values():
        context.close()
    assert not problems
