"""Runs the manual's examples, page by page, and follows its links.

`$ recapture` lines in console blocks and all python blocks are run. A block that follows the line
`<!-- file: NAME -->` is first written to that file, and the sheets that a page links to
are copied.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.spatial.detection import DETECTION_FUNCTIONS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\s*)?^```(\w*)\n(.*?)^```", re.M | re.S)


def name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in found if block[0] or block[1] in ("console", "python")]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name)
@pytest.mark.lengthy
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for sheet in re.findall(r"\]\(([^)]+\.csv)\)", page.read_text(encoding="utf-8")):
        shutil.copy(page.parent / sheet, tmp_path)
    names = {}
    for file, language, text in blocks(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, name(page), "exec"), names)
        else:
            for command in re.findall(r"^\$ recapture (.*)", text.replace("\\\n", " "), re.M):
                with pytest.raises(SystemExit) as stop:
                    main(shlex.split(command, comments=True))
                assert stop.value.code == 0, command


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    links = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_guides_stay_short():
    pages = [ROOT / "docs/index.md", *(ROOT / "docs/guides").glob("*.md")]
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) < 15_000


def test_every_page_of_validation_is_in_its_index():
    index = (ROOT / "docs/validation.md").read_text(encoding="utf-8")
    pages = [page.name for page in (ROOT / "docs/validation").glob("*.md")]
    assert [page for page in pages if f"(validation/{page}" not in index] == []


def test_the_docstring_of_fit_spatial_names_every_detection_function():
    assert [name for name in DETECTION_FUNCTIONS if f'"{name}"' not in rc.fit_spatial.__doc__] == []
