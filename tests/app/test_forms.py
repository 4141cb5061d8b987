"""From a form and its uploads to a command."""

import pytest
import typer

from recapture.app.forms import DENSITY, FORMS, split_flags
from recapture.app.workspace import Upload, Workspace, safe_name
from recapture.cli.main import build_app
from recapture.errors import InputError


@pytest.mark.parametrize(
    ("form", "command"),
    [(f, c) for f in FORMS for c in (*f.commands, *["check"] * bool(f.reading))],
    ids=lambda each: getattr(each, "name", each),
)
def test_a_full_form_makes_a_command_that_parses(form, command):
    values = {f.name: "" if f.kind == "flags" else [*"1", *f.choices][-1] for f in form.fields}
    files = {slot.name: [f"{slot.name}.csv"] for slot in form.slots}
    name, *words = form.arguments(command, files, values)
    typer.main.get_command(build_app(name)).commands[name].make_context(name, words)


def test_blanks_and_the_parts_of_a_shapefile_are_left_out():
    values = {f.name: "" for f in DENSITY.fields} | {"model": "g0 ~ b\n \nsigma ~ sex "}
    files = {"captures": ["c.csv"], "habitat": ["a.dbf", "a.shp", "a.PRJ"], "other": ["x.csv"]}
    assert DENSITY.arguments("fit", files, values) == [
        *("fit", "c.csv", "--habitat", "a.shp", "--model", "g0 ~ b", "--model", "sigma ~ sex")
    ]


def test_typed_flags_keep_backslashes_and_hashes():
    assert split_flags('--mask C:\\a\\m.csv\n--dummy "# 1"') == [
        *("--mask", "C:\\a\\m.csv", "--dummy", "# 1")
    ]
    with pytest.raises(InputError, match="quotation mark"):
        split_flags('--model "g0 ~ b')


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("Łódź 2031 (v2).xlsx", "Łódź 2031 (v2).xlsx"),
        ("../../up.csv", "up.csv"),
        ("C:\\data\\a.csv", "a.csv"),
        ("--save.csv", "_-save.csv"),
        ("<b>\n.csv", "_b__.csv"),
        ("nul.csv", "_nul.csv"),
        ("..", "__.txt"),
        ("", "upload.txt"),
    ],
)
def test_a_name_is_never_a_path_or_a_flag(given, kept):
    assert safe_name(given) == kept


def test_an_upload_is_never_imported(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "upload").write_text("raise SystemExit(9)")
    workspace = Workspace(tmp_path / "work")
    upload = workspace.keep("typer.py", tmp_path / "upload")
    job = workspace.start(["--version"], [upload])
    job._process.wait()
    assert job.status == 0 and job.printed.startswith("recapture")
    with pytest.raises(InputError, match="Two files are called"):
        workspace.start(["--version"], [upload, Upload(*upload)])
