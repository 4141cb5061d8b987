import csv
import io
import json
import shlex
import sys

import pytest

import recapture as rc
from recapture.cli.main import COMMANDS, main
from recapture.io import write_survey
from tests.report.fits import FORMULA, SCRIPT, hostile_survey

FILES = ["my survey/captures.csv", "my survey/detectors.csv", "--detector", "proximity"]
MASK = ["--buffer", "450", "--spacing", "75"]
SPECIES = ["--density=5", "--sigma=60", "--g0=0.3", "--occasions=5"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_survey(hostile_survey(size=3, cohesion=lambda rng, n: 0.8), tmp_path / "my survey")

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return run


def test_the_terminal_shows_the_answer_and_quick_checks(run):
    out, err = run("fit", *FILES, *MASK, "--variance", "chat")
    assert "animals per hectare" in out and "Closure:" in out and "Grouping:" not in out
    assert "Warning: Fletcher's c-hat" in err and out.isascii()
    assert out.split("\n\n")[2].startswith("Warning: Fletcher's c-hat")  # under the answer
    assert "Skipped: grouping, heterogeneity, rival models." in out
    assert "Checks" not in run("fit", *FILES, *MASK, "--no-check").out


def test_json_is_one_object_with_checks_only_on_request(run):
    assert "checks" not in json.loads(run("fit", *FILES, *MASK, "--json").out)
    result = json.loads(run("closed", *FILES, "--json", "--report", "r.html", "--save", "f").out)
    assert {"topic", "verdict", "evidence", "remedy", "command"} <= result["checks"][0].keys()
    assert rc.load_fit("f").loglik == result["loglik"]


def test_the_suggested_commands_run_as_printed(run):
    model = ["--model", "sigma ~ 1", "--distribution", "binomial", "--per", "km2"]
    result = run("fit", *FILES, "--buffer", "120", "--spacing", "60", *model, "--json", "--check")
    commands = {each["topic"]: each["command"] for each in json.loads(result.out)["checks"]}
    words = shlex.split(commands["mask"])
    assert words[:6] == ["recapture", "fit", *FILES]
    assert words.count("--buffer") == 1 and "sigma ~ 1" in words and "--json" not in words
    for topic in ("mask", "overdispersion", "grouping"):
        assert "per km2" in run(*shlex.split(commands[topic])[1:], "--no-check").out


def test_a_suggested_open_model_drops_terms_of_occasions(run, monkeypatch):
    monkeypatch.setattr("recapture.diagnostics.closure.CAUTION_P", 1.0)  # always flagged
    monkeypatch.setattr("recapture.diagnostics.findings.CAUTION_P", 1.0)
    result = run(
        "fit", *FILES, *MASK, "--model", "g0 ~ T", "--fix", "sigma=90", "--json", "--check"
    )
    commands = {each["topic"]: each["command"] for each in json.loads(result.out)["checks"]}
    words = shlex.split(commands["closure"])
    assert words[:6] == ["recapture", "open", *FILES] and words[-2] == "--periods"
    assert "sigma=90" in words and "g0 ~ T" not in words


def test_a_file_that_cannot_be_written_loses_nothing_else(run, tmp_path):
    (tmp_path / "taken").write_text("")
    out, err = run("closed", *FILES, "--save", "taken/fit", "--report", "r.html", status=2)
    assert "Estimated abundance" in out and "taken" in err.splitlines()[-1]
    assert "recapture closed &#34;my survey/captures.csv" in (tmp_path / "r.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--report", FILES[0]], "replace an input"),
        (["--report", "same", "--save", "same"], "same file"),
        (["--surface", FILES[1]], "replace an input"),
        (["--surface", "map.csv", "--centres", "map.csv"], "same file"),
        (["--variance", "cha"], "Did you mean 'chat'"),
        (["--arrays", "site"], "--variance arrays"),
    ],
)
def test_mistaken_flags_are_refused_before_the_fit(run, flags, words):
    out, err = run("fit", *FILES, *flags, status=2)
    assert words in err and not out


def test_names_stay_text_in_every_csv(run, tmp_path):
    run("fit", *FILES, *MASK, "--json", "--centres", "centres.csv", "--surface", "surface.csv")
    run("grouped", *FILES, *MASK, "--json", "--resamples", "50", "--pairs", "pairs.csv")
    run("posterior", *FILES, *MASK, "--json", "--centres", "drawn.csv", "--save-draws", "draws.csv")
    study = {
        "population": {"density": 1, "classes": {FORMULA: 0.5, SCRIPT: 0.5}},
        "design": {"columns": 4, "rows": 4, "spacing": 130, "occasions": 5, "buffer": 400},
        "detection": {"g0": 0.005, "sigma": 100},
        "estimators": {FORMULA: {"method": "plain"}},
        "factors": {"site": {"levels": {FORMULA: {}, SCRIPT: {"detection": {"g0": 0.2}}}}},
    }
    rc.run_study(study, out=tmp_path / "study", replicates=2, workers=1)
    layout = tmp_path / "sites.txt"
    layout.write_text(f"detector,x,y\n{FORMULA},0,0\n@b,90,0\nc,0,90\nd,90,90\ne,180,0\nf,180,90\n")
    run("design", layout.name, *SPECIES, "--replicates=10", "--workers=1", "--out", "plan")
    named = set()
    for path in tmp_path.rglob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))], path
        if any(FORMULA in cell for cell in cells):
            named.add(path.name)
    assert named >= {"captures.csv", "centres.csv", "drawn.csv", "summary.csv", "failures.csv"}
    assert "layout.csv" in named and (tmp_path / "plan" / "simulated.csv").is_file()
    assert {SCRIPT, FORMULA} <= set(rc.read_survey("my survey").sessions[0].animals)


@pytest.mark.parametrize(
    "command",
    [
        ["fit", "my survey", "--centres", FILES[0]],
        ["fit", "my survey/survey.json", "--save", FILES[1]],
        ["grouped", FILES[0], f"1={FILES[1]}", "--pairs", FILES[1]],
        ["posterior", *FILES, "--save-draws", FILES[0]],
        ["closed", *FILES, "--export", FILES[0]],
        ["design", FILES[1], *SPECIES, "--report", FILES[1]],
        ["compare", FILES[0], "--report", FILES[0]],
    ],
)
def test_no_command_writes_over_its_input(run, command):
    assert "would replace an input" in run(*command, status=2).err


def test_an_export_replaces_only_an_earlier_export(run, tmp_path):
    run("check", *FILES, "--export", "copy")
    run("check", *FILES, "--export", "copy")
    (tmp_path / "copy" / "survey.json").unlink()
    assert "would overwrite" in run("check", *FILES, "--export", "copy", status=2).err


@pytest.mark.parametrize("name", ["empty.csv", "folder", "absent.csv"])
@pytest.mark.parametrize("command", sorted(set(COMMANDS) - {"app", "example"}))
def test_an_unusable_input_is_named(run, tmp_path, command, name):
    (tmp_path / "empty.csv").touch()
    (tmp_path / "folder").mkdir()
    flags = {"design": SPECIES, "simulate": ["--out=o"], "study": ["--out=o"]}.get(command, [])
    assert run(command, name, *flags, status=2).err.startswith(f"Error: {name}")


def test_an_unwritable_output_says_why(run):
    assert "it is a folder" in run("closed", *FILES, "--export", ".", status=2).err
    assert "is a file, not a folder" in run("example", FILES[0], status=2).err


def test_a_windows_console_survives_any_name(run, tmp_path, monkeypatch):
    (tmp_path / "c.csv").write_text("session,id,occasion,trap\nŁódź,雪,1,P1\n", "utf-8")
    (tmp_path / "d.csv").write_text("trap,x,y\nP1,0,0\nP2,50,0\n", "utf-8")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    run("check", "c.csv", "d.csv")
    assert b"\\u0141\xf3d\\u017a" in console.buffer.getvalue()


@pytest.mark.parametrize("flag", ["--surface", "--centres"])
def test_a_numbered_map_does_not_replace_an_input(run, tmp_path, flag):
    (tmp_path / "site-2.csv").write_bytes((tmp_path / FILES[1]).read_bytes())
    err = run("fit", FILES[0], "site-2.csv", *FILES[2:], flag, "site.csv", status=2).err
    assert "site-2.csv would replace an input" in err


def test_a_failed_check_is_a_warning_of_the_json_and_the_saved_fit(run):
    result = json.loads(run("fit", *FILES, *MASK, "--json", "--check", "--save", "f").out)
    alarms = [each["evidence"] for each in result["checks"] if each["severity"] == "warning"]
    assert alarms and all(any(a in text for text in result["warnings"]) for a in alarms)
    assert list(rc.load_fit("f").warnings) == result["warnings"]


def test_fit_says_all_that_check_says_even_when_it_stops(run, tmp_path):
    (tmp_path / "c.csv").write_text("animal,occasion,detector\na,1,P1\nb,2,P2\nunknown,2,P2\n")
    (tmp_path / "d.csv").write_text("detector,x,y\nP1,0,0\nP2,50,0\nP3,0,50\nP4,50,50\nP5,9e4,0\n")
    files = ["c.csv", "d.csv", "--detector", "proximity"]
    found = json.loads(run("check", *files, "--json").out)
    assert "'P5'" in "".join(found["warnings"]) and found["set_aside"][0]["labels"] == ["unknown"]
    err = run("fit", *files, status=2).err
    assert all(text in err for text in (*found["warnings"], *found["notes"]))


def test_the_report_lists_what_was_set_aside(run, tmp_path):
    run("fit", *FILES, *MASK, "--leave-out", SCRIPT, "--no-check", "--report", "r.html")
    page = (tmp_path / "r.html").read_text("utf-8").partition("What was left out")[2]
    assert "animal left out on request" in page and SCRIPT not in page and "&lt;script" in page


def test_check_reads_histories(run, tmp_path):
    (tmp_path / "birds.inp").write_text("1101 3;\n0110 2;\n")
    assert "5 animals, 13 captures, 4 occasions" in run("check", "birds.inp").out
