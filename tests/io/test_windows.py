"""What differs on Windows, imitated where it can be."""

import errno
import io
import json
import sys
from pathlib import Path

import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.io import files

CAPTURES = "session,animal,occasion,detector\n春1,Żubr,1,A\n春1,Żubr,2,B\n春2,雪,1,A\n春2,雪,2,A\n"
TRAPS = "detector,x,y\nA,0,0\nB,{},0\n"


@pytest.fixture(autouse=True)
def on_windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(files, "ON_WINDOWS", True)
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))


def hold(monkeypatch, method, times):
    """Make a method of `Path` fail as it does on a file that another program holds."""
    real, left = getattr(Path, method), iter(range(times))

    def held(*arguments, **keywords):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(*arguments, **keywords)

    monkeypatch.setattr(Path, method, held)


def test_a_file_held_for_a_moment_is_written_and_one_held_open_is_kept(monkeypatch):
    hold(monkeypatch, "replace", 3)
    files.write_atomic("a.csv", "first")
    hold(monkeypatch, "replace", 4)
    with pytest.raises(rc.InputError, match="Close it if it is open"):
        files.write_atomic("a.csv", "second")
    assert [(path.name, path.read_bytes()) for path in Path().iterdir()] == [("a.csv", b"first")]
    hold(monkeypatch, "open", 1)
    with pytest.raises(rc.InputError, match="Close it if it is open"):
        files.read_bytes("a.csv")


@pytest.mark.parametrize("name", ["aux.csv", "out/NUL", "Com1/fit.html", "run 12:30.csv", "a?.csv"])
def test_a_name_that_windows_cannot_hold_is_refused(name):
    with pytest.raises(rc.InputError, match=r"Windows (bans|reserves)"):
        files.write_atomic(name, "text")
    assert not list(Path().iterdir())


def test_names_that_only_begin_like_reserved_ones_are_written(tmp_path):
    files.write_atomic(tmp_path / "control/auxiliary.csv", "text")
    assert (tmp_path / "control/auxiliary.csv").read_bytes() == b"text"


def test_a_path_that_is_too_long_is_named_as_such():
    with pytest.raises(rc.InputError, match="Choose a shorter one"):
        files.write_atomic("x" * 300 + ".csv", "text")


def test_a_csv_file_is_marked_for_excel_only_if_it_needs_to_be():
    for name, start in (("Zubr", b"animal"), ("Żubr", b"\xef\xbb\xbfanimal")):
        files.write_csv("a.csv", pd.DataFrame({"animal": [name]}))
        assert Path("a.csv").read_bytes().startswith(start)
        assert files.read_text("a.csv") == f"animal\n{name}\n"


@pytest.mark.parametrize("code_page", ["cp1252", "cp437"])
def test_wildcards_and_names_outside_the_code_page(monkeypatch, code_page):
    Path("captures.csv").write_text(CAPTURES, "utf-8")
    for name, x in (("1", 50), ("2", 70), ("old", 90)):
        Path(f"{'~$' * (name == 'old')}traps{name}.csv").write_text(TRAPS.format(x), "utf-8")

    def printed(*flags):
        stream = io.TextIOWrapper(io.BytesIO(), code_page, newline="\r\n", write_through=True)
        monkeypatch.setattr(sys, "stdout", stream)
        with pytest.raises(SystemExit) as stop:
            main(["check", "captures.csv", "*traps*.csv", "--detector", "proximity", *flags])
        assert not stop.value.code
        return stream.buffer.getvalue().decode(code_page)

    assert "\\u66251" in printed()
    result = json.loads(printed("--json"))
    assert [row["session"] for row in result["sessions"]] == ["春1", "春2"]
    assert set(result["sources"]) == {"captures.csv", "traps1.csv", "traps2.csv"}
