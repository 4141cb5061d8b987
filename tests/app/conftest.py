"""A real `recapture app`, and headless Chromium to use it."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest


class Server(NamedTuple):
    link: str
    temporary: Path
    process: subprocess.Popen


@contextmanager
def serving(folder):
    temporary, log = folder / "temporary", folder / "log"
    temporary.mkdir()
    command = [sys.executable, "-m", "recapture", "app", "--no-browser"]
    environment = os.environ | {"TMPDIR": str(temporary)}
    with (
        log.open("wb") as errors,
        subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=errors, text=True
        ) as process,
    ):
        try:
            first = process.stdout.readline()
            assert first, log.read_text()
            yield Server(first.split()[-1], temporary, process)
        finally:
            process.terminate()
    assert log.read_text() == ""


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("app")) as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs Chromium")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=300_000)  # the first fit on a computer compiles
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(server, browser):
    """It must load nothing from elsewhere, and raise no error."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.on("request", lambda r: r.url.startswith((server.link, "data:")) or faults.append(r.url))
    page.on("pageerror", lambda error: faults.append(error.message))
    page.goto(server.link)
    page.get_by_text("Choose your files, or try the example.").first.wait_for()
    yield page
    page.close()
    assert faults == []
