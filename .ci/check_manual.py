"""Opens the built manual from disk: equations are drawn, search answers, and nothing is fetched."""

import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.report.browser import Browser, find_chromium  # noqa: E402

SEARCH = """
var box = document.querySelector("[name=query]");
box.focus();
box.value = "raster";
box.dispatchEvent(new KeyboardEvent("keyup"));
[...document.querySelectorAll(".md-search-result__link")].map((link) => link.href).join(" ")
"""


def check(browser):
    browser.open(ROOT / "site/methods/spatial.html")
    assert browser.evaluate("document.querySelector('math mfrac').getBoundingClientRect().height")
    deadline = time.monotonic() + 60
    while "guides/habitat.html" not in browser.evaluate(SEARCH):
        assert time.monotonic() < deadline, "The search did not find the guide to habitat."
        time.sleep(0.5)
    assert [url for url in browser.requests if not url.startswith("file:")] == []
    assert browser.complaints == []


with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
    browser = Browser(find_chromium() or sys.exit("Chromium is needed."), profile)
    try:
        check(browser)
    finally:
        browser.close()
print("The manual works offline.")
