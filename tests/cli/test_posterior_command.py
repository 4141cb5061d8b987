"""`recapture posterior`, from files to files."""

import json

import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.io import write_survey
from tests.bayes.surveys import as_sessions, simulate


@pytest.fixture
def folder(tmp_path, monkeypatch):
    write_survey(as_sessions(simulate(1), simulate(2)), tmp_path / "survey")
    (tmp_path / "voles.inp").write_text("100 9 3;\n010 7 4;\n110 4 2;\n111 1 1;\n", "utf-8")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["posterior", *arguments])
    return stop.value.code, *capsys.readouterr()


def test_the_command_gives_what_the_api_does_and_writes_its_files(folder, capsys):
    files = ["--save-draws", "draws.csv", "--centres", "centres.csv", "--surface", "map.csv"]
    flags = ["--buffer", "200", "--spacing", "50", "--prior", "g0 ~ beta(2, 5)", "--json"]
    code, out, _ = run(capsys, "survey", *flags, *files)
    fit = rc.fit_posterior(
        rc.read_survey("survey"), buffer=200, spacing=50, prior="g0 ~ beta(2, 5)"
    )
    result = json.loads(out)
    assert code == 0
    assert result["estimates"] == fit.as_dict()["estimates"]
    assert result["priors"]["g0"] == "beta(2, 5)"
    assert pd.read_csv("draws.csv")["N[session=s2]"].equals(fit.draws["N[session=s2]"])
    assert set(pd.read_csv("centres.csv")["session"]) == {"s1", "s2"}
    mean = pd.read_csv("map-2.csv")["realised_density"].mean()
    assert mean == pytest.approx(fit.estimate("D", session="s2").estimate)


def test_histories_with_groups_and_a_check(folder, capsys):
    code, out, err = run(
        capsys, "voles.inp", "--groups", "sex=f,m", "--augment", "30", "--predictive"
    )
    assert code == 0
    assert all(words in out for words in ("sex f", "N_total", "uniform(0, 30)", "caught once"))
    assert "presses on M = 30" in err


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_survey_can_be_collapsed_and_its_draws_read_by_arviz(folder, capsys):
    arviz = pytest.importorskip("arviz")
    assert run(capsys, "survey", "--closed", "--save-draws", "draws.nc")[0] == 0
    assert arviz.from_netcdf("draws.nc").posterior["N[session=s1]"].shape == (4, 500)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["survey", "--save-draws", "draws.xlsx"], ".csv or .nc"),
        (["survey", "--groups", "sex"], "Add --closed"),
        (["survey", "--closed", "--buffer", "0"], "--buffer is for the spatial model"),
        (["voles.inp", "--surface", "map.csv"], "no places"),
    ],
)
def test_refusals(folder, capsys, arguments, words):
    code, out, err = run(capsys, *arguments)
    assert (code, out) == (2, "")
    assert words in err
