"""The report and the manual's site need no network, raise no error, and fit a phone's screen."""

import importlib.util
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest

import epidraws as ed

from support.environment import ROOT, need

pytestmark = pytest.mark.slow
WIDE_AND_NARROW = (1280, 360)


@pytest.fixture
def browser():
    """A page, with the addresses that it asks for and the errors that it meets."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    need(chromium and importlib.util.find_spec("playwright"), "needs Chromium and playwright")
    from playwright.sync_api import sync_playwright

    requests, errors = [], []
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda message: errors.append(message.text))
        yield page, requests, errors


def assert_fits_and_shows_its_images(page, width):
    assert page.evaluate("document.documentElement.scrollWidth") <= width, page.url
    assert all(page.evaluate("[...document.images].map(image => image.naturalWidth)")), page.url


def test_a_report_opens_and_gives_up_its_tables_and_figures(browser, tmp_path):
    page, requests, errors = browser
    results = ed.run("sick-sicker", tmp_path, draws=200, progress=False)
    address = (tmp_path / "report.html").as_uri()
    for width in WIDE_AND_NARROW:
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(address)
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        assert page.locator("img").count() == 11
        assert_fits_and_shows_its_images(page, width)

    def saved_by(link):
        with page.expect_download() as download:
            page.get_by_text(link).first.click()
        return download.value.path()

    table = pd.read_csv(saved_by("Save as CSV"), dtype=str, keep_default_na=False)
    assert table.to_dict("list") == results.report().table(1).to_dict("list")
    assert "</svg>" in saved_by("Save as SVG").read_text()
    assert not errors
    assert {url for url in requests if not url.startswith("data:")} == {address}


def test_no_line_ends_between_a_minus_sign_and_its_amount(browser, tmp_path):
    page, _, _ = browser
    costs = pd.DataFrame({"usual": [9e9, 8e9], "diet": [2e9, 2e9]})
    effects = pd.DataFrame({"usual": [1e6, 1e6], "diet": [2e6, 3e6]})
    ed.Results("Savings", decision=ed.Decision(costs, effects), currency="£").save(tmp_path)
    page.set_viewport_size({"width": 280, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    lines_of_each_sign = """() => {
        const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), lines = [];
        while (texts.nextNode()) {
            for (const sign of texts.currentNode.data.matchAll(/-£/g)) {
                const range = new Range();
                range.setStart(texts.currentNode, sign.index);
                range.setEnd(texts.currentNode, sign.index + 2);
                lines.push(range.getClientRects().length);
            }
        }
        return lines;
    }"""
    assert max(page.evaluate(lines_of_each_sign)) == 1


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


def test_the_site_builds_and_every_page_opens_and_search_finds_things(browser, tmp_path):
    need(importlib.util.find_spec("mkdocs"), "needs the extra docs")
    page, requests, errors = browser
    build = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    site = f"http://127.0.0.1:{server.server_port}/"
    folders = [path.parent.relative_to(tmp_path) for path in tmp_path.rglob("index.html")]
    assert len(folders) > 40
    with server:
        for width in WIDE_AND_NARROW[::-1]:
            page.set_viewport_size({"width": width, "height": 800})
            for folder in folders:
                page.goto(f"{site}{folder.as_posix()}/")
                assert_fits_and_shows_its_images(page, width)
        page.locator("input[name=query]").press_sequentially("half-cycle correction")
        page.locator(".md-search-result__link[href*='markov']").first.wait_for()
        server.shutdown()
    assert not errors
    assert all(url.startswith((site, "data:")) for url in requests)
