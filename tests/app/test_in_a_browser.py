"""The app, used in headless Chromium as a newcomer would."""

import json
import os
import re
import shlex
import time
import zipfile
from importlib.resources import files

import pandas as pd
import psutil
import pytest

from recapture.cli.main import main

pytestmark = pytest.mark.lengthy
expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<img src=x onerror=alert(1)>"


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def report(page, panel):
    """The page that the command wrote, once it has ended."""
    expect(page.locator(f"#{panel}_page iframe, #{panel}_state .refused")).to_be_visible()
    assert page.locator(f"#{panel}_state .refused").all_inner_texts() == []
    return page.frame_locator(f"#{panel}_page iframe").locator("body")


def download(page, label, folder, by=lambda link: link.click()):
    link = page.get_by_role("link", name=label, exact=True)
    expect(link).to_have_attribute("href", re.compile("download"))
    with page.expect_download() as started:
        by(link)
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def fits_a_phone(page):
    page.set_viewport_size({"width": 400, "height": 800})
    page.evaluate("new Promise(requestAnimationFrame)")
    return all(
        f.evaluate("document.documentElement.scrollWidth <= innerWidth") for f in page.frames
    )


def test_the_example_goes_to_a_report_by_keyboard_alone(page, tmp_path):
    def press(target, key="Enter"):
        expect(target).to_be_visible()
        for _ in range(60):
            if target.evaluate("element => element === document.activeElement"):
                return page.keyboard.press(key)
            page.keyboard.press("Tab")
        pytest.fail(f"The Tab key never reaches {target}")

    press(button(page, "Try the example"))
    read = report(page, "density-read")
    expect(read).to_contain_text("93 detections of 43 animals")
    assert read.locator("img").evaluate("map => map.naturalWidth") > 0
    with page.expect_file_chooser():
        press(page.locator("#density-detectors"), "Space")
    press(button(page, "Estimate"))
    answer = report(page, "density-result").locator(".answer").inner_text().partition(")")[0]
    assert "animals per hectare" in answer
    expect(page.locator("pre.command")).to_contain_text("recapture analyse example")
    saved = download(page, "Report", tmp_path, by=press)
    assert answer in saved.read_text("utf-8") and fits_a_phone(page)


def messy_sheets():
    """The example, with dates that read either way, no type of detector, and markup for names."""
    captures = pd.read_csv(files("recapture") / "example/captures.csv", dtype={"animal": str})
    captures["date"] = [f"0{day}/03/2031" for day in captures.pop("occasion")]
    captures.loc[0, "animal"] = f"{MARKUP}?"  # a doubtful name, which is then quoted
    detectors = pd.read_csv(files("recapture") / "example/detectors.csv")[["detector", "x", "y"]]
    tables = {f"my {MARKUP}.csv": captures.drop(columns="session"), "cameras.csv": detectors}
    return [
        {
            "name": name,
            "mimeType": "text/csv",
            "buffer": table.to_csv(sep=";", index=False).encode(),
        }
        for name, table in tables.items()
    ]


def test_a_messy_sheet_gives_the_numbers_of_the_printed_command(
    page, server, tmp_path, monkeypatch, capsys
):
    captures, detectors = messy_sheets()
    page.set_input_files("#density-detectors", detectors)
    page.set_input_files("#density-captures", captures)
    for reading in ("Day first", "Cameras or hair snags"):
        expect(page.get_by_role("radio", name=reading)).not_to_be_checked()
        page.get_by_role("radio", name=reading).check()
        asked = page.locator(".asked").inner_text()
        button(page, "Use my choice").click()
        expect(page.get_by_role("radio", name=reading)).to_have_count(0)
    assert MARKUP in asked
    expect(page.locator("#density-set_answers")).to_have_value("--date-order dmy")
    expect(page.locator("#density-set_detector")).to_have_value("proximity")
    page.get_by_role("radio", name="Fit a model").check()
    page.get_by_label("Give density per").select_option("km²")
    button(page, "Estimate").click()
    expect(report(page, "density-result")).to_contain_text(MARKUP)
    assert all(frame.locator("img[onerror]").count() == 0 for frame in page.frames)
    assert "&lt;img src=x" in download(page, "Report", tmp_path).read_text("utf-8")

    shown = pd.read_csv(download(page, "Estimates (CSV)", tmp_path))
    command = download(page, "Command", tmp_path).read_text("utf-8")
    assert command.strip() == page.locator("pre.command").text_content()
    with zipfile.ZipFile(download(page, "All, with your files", tmp_path)) as archive:
        archive.extractall(tmp_path / "again")
    monkeypatch.chdir(tmp_path / "again")
    with pytest.raises(SystemExit):
        main([*shlex.split(command)[1:], "--json", "--no-check"])
    again = pd.DataFrame(json.loads(capsys.readouterr().out)["estimates"])
    assert shown.unit[0] == "animals/km2"
    figures = ["parameter", "estimate", "se", "lower", "upper"]
    pd.testing.assert_frame_equal(shown[figures], again[figures], rtol=1e-9)

    page.get_by_label("Give density per").select_option("hectare")
    expect(page.get_by_text("changed since this result")).to_be_visible()
    assert list(server.temporary.rglob("cameras.csv"))
    page.close()
    deadline = time.monotonic() + 60
    while any(names for _, _, names in os.walk(server.temporary)):
        assert time.monotonic() < deadline, "the uploads outlived their page"
        time.sleep(0.1)


def test_histories_survive_a_slip_and_are_compared(page, capsys):
    page.get_by_role("tab", name="Capture histories").click()
    button(page, "Try the example").click()
    expect(report(page, "histories-read")).to_contain_text("Models that suit them")
    formulas = page.locator("#histories-set_model")
    formulas.fill("p ~ tt")
    button(page, "Estimate").click()
    with pytest.raises(SystemExit):
        main(["closed", str(files("recapture") / "example/captures.csv"), "--model", "p ~ tt"])
    message = capsys.readouterr().err.partition("Error: ")[2]
    expect(page.locator(".refused .message")).to_have_text(message)
    expect(formulas).to_have_value("p ~ tt")
    for number, formula in enumerate(("p ~ t", ""), 1):
        formulas.fill(formula)
        button(page, "Estimate").click()
        expect(page.get_by_text(f"Download model-{number}")).to_be_visible()
    page.get_by_role("tab", name="Compare").click()
    button(page, "Compare these").click()
    expect(report(page, "histories-compare")).to_contain_text("Of 2 models, 'model-2' has")
    assert fits_a_phone(page)


def test_a_plan_shows_progress_and_can_be_cancelled(page, server, tmp_path):
    page.get_by_role("tab", name="Plan a survey").click()
    button(page, "Try the example").click()
    expect(page.get_by_label("Number of detectors")).to_have_value("49")
    page.locator("summary:visible", has_text="More").click()
    page.get_by_label("Surveys to simulate").fill("100000")
    button(page, "Plan the survey").click()
    expect(page.locator(".running")).to_contain_text("of 100,000")
    working = psutil.Process(server.process.pid).children(recursive=True)
    working = [each for each in working if "app" not in each.cmdline()]  # a launcher, on Windows
    button(page, "Cancel").click()
    expect(page.get_by_text("Cancelled.")).to_be_visible()
    left = psutil.wait_procs(working, timeout=5)[1]
    assert working and all(each.status() == psutil.STATUS_ZOMBIE for each in left)

    page.get_by_label("Surveys to simulate").fill("0")
    button(page, "Plan the survey").click()
    expect(report(page, "plan-result")).to_contain_text("With 49 detectors")
    assert len(pd.read_csv(download(page, "Layout (CSV)", tmp_path))) == 49
    assert fits_a_phone(page)
