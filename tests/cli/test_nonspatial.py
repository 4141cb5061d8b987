import json

import pytest

import recapture as rc
from recapture.cli.main import main

INP = "110100 9 4;\n101011 3 7;\n010000 8 9;\n001100 6 5;\n000011 5 6;\n111010 2 3;\n000100 7 4;\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.inp").write_text(INP)
    (tmp_path / "c.csv").write_text("animal,occasion,detector\na,1,A\na,1,B\na,3,A\nb,2,B\nc,3,A\n")
    (tmp_path / "d.csv").write_text("detector,x,y\nA,0,0\nB,500,0\n")


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([*arguments, "--json"])
    printed = capsys.readouterr()
    return stop.value.code or json.loads(printed.out), printed.err


@pytest.mark.parametrize(
    ("command", "flags", "keywords"),
    [
        ("closed", ["--conditional", "--c-hat", "2"], {"conditional": True, "c_hat": 2}),
        ("cjs", ["--fix", "phi[1]=1"], {"fixed": {"phi[1]": 1}}),
        ("popan", ["--intervals", "1,2,1,1,3"], {"intervals": [1, 2, 1, 1, 3]}),
        (
            "robust",
            ["--intervals", "0,1,0,1,0", "--emigration", "none"],
            {"intervals": [0, 1, 0, 1, 0], "emigration": "none"},
        ),
    ],
)
def test_the_command_is_the_function(capsys, command, flags, keywords):
    result, errors = run(
        capsys, command, "h.inp", "--groups", "sex=f,m", "--model", "p ~ sex", *flags
    )
    histories = rc.read_histories("h.inp", groups={"sex": ["f", "m"]})
    assert result == getattr(rc, f"fit_{command}")(histories, model="p ~ sex", **keywords).as_dict()
    assert "Read 78 animals" in errors


def test_a_survey_is_collapsed_and_exported(capsys):
    collapsed, _ = run(capsys, "closed", "c.csv", "d.csv", "--export", "out.inp")
    assert (collapsed["n_animals"], collapsed["n_detections"]) == (3, 4)
    for source in ("out.inp", "c.csv"):
        assert run(capsys, "closed", source)[0]["estimates"] == collapsed["estimates"]


def test_pooling_periods(capsys):
    flags = ("--groups", "sex=f,m", "--intervals", "0,1,0,2,0", "--pool")
    assert run(capsys, "cjs", "h.inp", *flags)[0]["settings"]["intervals"] == [1, 2]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["h.inp"], "--groups"),
        (["absent.inp"], "absent.inp"),
        (["c.csv", "--units", "km"], "spatial survey"),
        (["c.csv", "--export", "c.csv"], "replace an input"),
        (["c.csv", "d.csv", "--export", "d.csv"], "replace an input"),
    ],
)
def test_bad_input_exits_2(capsys, arguments, words):
    code, errors = run(capsys, "closed", *arguments)
    assert code == 2
    assert words in errors


STATED = {
    "multistate": {"phi": 0.8, "p": 0.6, "psi": 0.2},
    "pradel": {"phi": 0.8, "p": 0.6, "f": 0.3},
    "known-fate": {"phi": 0.8},
    "recovery": {"phi": 0.7, "recovery": 0.15},
    "live-dead": {"phi": 0.8, "p": 0.6, "reporting": 0.5, "fidelity": 0.8},
}


@pytest.mark.parametrize("command", STATED)
def test_states_growth_and_deaths_from_file_to_report(capsys, command, tmp_path):
    states = ("north", "<b>south</b>") * (command == "multistate")
    histories = rc.simulate_histories(command, values=STATED[command], states=states, seed=1)
    rc.write_inp(histories, "new.inp")
    flags = ("--report", "page.html", "--simulate", "again.inp", "--seed", "1")
    result, _ = run(capsys, command, "new.inp", *flags)
    expected = getattr(rc, f"fit_{command.replace('-', '_')}")(histories)
    assert result["loglik"] == pytest.approx(expected.loglik)
    assert rc.read_histories("again.inp").n_animals == 500
    page = (tmp_path / "page.html").read_text("utf-8")
    captions = (
        "an interval later",
        "lambda implies",
        "survival curve",
        "Recoveries by",
        "Recoveries by",
    )
    assert dict(zip(STATED, captions, strict=True))[command] in page
    assert "<b>south" not in page
    assert command in [model["command"] for model in run(capsys, "check", "new.inp")[0]["models"]]
