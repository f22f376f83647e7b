"""The report needs no network, raises no error, and fits a phone's screen."""

import importlib.util
import shutil

import pytest

import epidraws as ed

from support.environment import need

pytestmark = pytest.mark.slow


def test_a_report_opens_wide_and_narrow_with_no_error_and_no_request(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    need(chromium and importlib.util.find_spec("playwright"), "needs Chromium and playwright")
    from playwright.sync_api import sync_playwright

    ed.run("sick-sicker", tmp_path, draws=200, progress=False)
    address = (tmp_path / "report.html").as_uri()
    requests, errors = [], []
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", errors.append)
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(address)
            page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            pictures = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(pictures) == 10
            assert all(pictures)
    assert not errors
    assert {url for url in requests if not url.startswith("data:")} == {address}
