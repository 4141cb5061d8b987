"""The command, and the study estimators."""

import json

import pandas as pd
import pytest

import recapture as rc
from recapture.cli.main import main
from recapture.study import load_study
from tests.grouped.surveys import simulate


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    return stop.value.code


@pytest.fixture
def command(tmp_path):
    session = simulate(4, 0.75).survey.sessions[0]
    captures = {
        "animal": [session.animals[i] for i in session.animal],
        "occasion": session.occasion + 1,
        "detector": session.detector + 1,
        "pack": session.covariates["group"][session.animal],
    }
    x, y = session.detectors.xy.T + 1000
    pd.DataFrame(captures).to_csv(tmp_path / "captures.csv", index=False)
    detectors = pd.DataFrame({"detector": range(1, 145), "x": x, "y": y})
    detectors.to_csv(tmp_path / "detectors.csv", index=False)
    files = [str(tmp_path / name) for name in ("captures.csv", "detectors.csv")]
    return ["grouped", *files, "--detector", "proximity", "--buffer", "45"]


def test_recorded_groups_as_json(command, capsys):
    assert run(*command, "--group", "pack", "--distribution", "binomial", "--json") == 0
    result = json.loads(capsys.readouterr().out)
    rows = {row["parameter"]: row for row in result["estimates"]}
    assert list(rows) == ["D", "N", "group_density", "group_size", "cohesion", "g0", "sigma"]
    assert rows["D"]["lower"] < 32 < rows["D"]["upper"]
    assert result["aic"] == pytest.approx(12 - 2 * result["loglik"])


def test_scatter_is_a_row_in_metres(command, capsys):
    assert run(*command, "--group", "pack", "--scatter", "--resamples", "20", "--json") == 0
    rows = {row["parameter"]: row for row in json.loads(capsys.readouterr().out)["estimates"]}
    assert list(rows) == ["D", "N", "group_size", "cohesion", "scatter", "g0", "sigma"]
    assert (rows["scatter"]["lower"], rows["scatter"]["unit"]) == (0, "m")


def test_inferred_groups_print_the_test_and_write_pairs(command, capsys, tmp_path):
    assert run(*command, "--resamples", "20", "--pairs", str(tmp_path / "pairs.csv")) == 0
    assert "Test of independence: p = 0.01" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "pairs.csv").probability.max() > 0.8


@pytest.mark.parametrize(
    "flags", [["--group", "pride"], ["--classes", "pack"], ["--group", "pack", "--pairs", "p.csv"]]
)
def test_bad_flags_exit_with_2(command, flags):
    assert run(*command, *flags) == 2


def test_the_study_scores_both_estimators(tmp_path):
    where = {"group_size": 8, "cohesion": 0.75}
    results = rc.run_study("grouped-coverage", out=tmp_path, replicates=3, where=where, workers=1)
    density = results.summary.query("parameter == 'D'").set_index("estimator")
    assert (density.fitted == density.fitted["plain"]).all()
    widths = density.median_log_width
    assert min(widths["grouped"], widths["grouped-latent"]) > 1.2 * widths["plain"]


@pytest.mark.parametrize(
    ("name", "count"), [("robustness", 10), ("association", 7), ("fission-fusion", 2)]
)
def test_the_other_studies_load(name, count):
    assert len(load_study(f"grouped-{name}").scenarios) == count
