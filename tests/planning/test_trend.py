import json
from dataclasses import replace

import pytest
from scipy.stats import norm

import recapture as rc
from recapture.cli.main import main

BASE = {"count": 25, "spacing": 40, "occasions": 4, "density": 10, "sigma": 25, "g0": 0.3}
YEARLY = {"years": 3, "trend": -0.3, "survival": 0.5}


def plan(**changes):
    return rc.design_survey(**{**BASE, **YEARLY, "replicates": 0, "workers": 1, **changes})


def test_the_approximate_power_is_that_of_a_population_counted_in_full():
    """Survivors are binomial and recruits Poisson: var(lambda) = (phi (1 - phi) + f + f^2) / N."""
    base = plan(years=2, trend=-0.2, density=100, count=9, g0=0.8)
    xy = base.detectors.xy
    pen = rc.Mask(xy.mean(axis=0) + (xy - xy.mean(axis=0)) / 2, 20.0)
    expected = base.landscape.expected(xy, base.chosen.work, pen)
    study = replace(base.trend_study, trial=replace(base.chosen, mask=pen, expected=expected))
    se = ((0.5 * 0.5 + 0.3 + 0.3**2) / (100 * pen.area)) ** 0.5 / 0.8
    assert study.approximate_power(2) == pytest.approx(norm.cdf(0.2231 / se - 1.96), abs=0.02)


def test_a_decline_over_all_years_sets_the_trend_and_more_years_add_power():
    assert plan(trend=None, decline=0.51).monitoring.trend == pytest.approx(-0.3)
    table = plan(years=[5, 2], trend=-0.15).trend
    assert table["years"].tolist() == [2, 5]
    assert table["approximate_power"][0] < 0.3 < 0.6 < table["approximate_power"][1]


def test_the_command_simulates_the_years_and_writes_a_study_that_repeats_them(tmp_path, capsys):
    flags = [f"--{name}={value}" for name, value in {**BASE, **YEARLY}.items()]
    with pytest.raises(SystemExit) as stop:
        main(["design", *flags, "--replicates=10", "--workers=1", "--json", f"--out={tmp_path}"])
    (row,) = json.loads(capsys.readouterr().out)["trend"]
    assert stop.value.code == 0
    assert row["power"] >= 0.6 and row["false_alarm"] <= 0.2 and abs(row["bias"]) < 0.15
    assert "a fall of 30% a year (51% in all)" in (tmp_path / "report.html").read_text("utf-8")
    again = rc.run_study(
        tmp_path / "trend.toml", out=tmp_path / "again", where={"change": "trend"}, workers=1
    )
    assert (again.replicates()["upper"] < 1).mean() == row["power"]


def test_a_file_of_the_users_is_not_taken_for_part_of_a_plan(tmp_path):
    (tmp_path / "trend.csv").write_text("mine")
    rc.design_survey(**BASE, replicates=0).write(tmp_path)
    with pytest.raises(rc.InputError, match="would be overwritten"):
        plan().write(tmp_path)
    assert (tmp_path / "trend.csv").read_text("utf-8") == "mine"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"years": None}, "Give --years"),
        ({"survival": None}, "give --survival"),
        ({"trend": None}, "give the --trend"),
        ({"trend": 0}, "change to be shown"),
        ({"trend": -0.6}, "even without recruits"),
        ({"trend": -10}, "trend"),
        ({"years": 1}, "years"),
        ({"group_size": 4, "cohesion": 1}, "solitary"),
    ],
)
def test_yearly_surveys_that_make_no_sense_are_refused(changes, message):
    with pytest.raises(rc.InputError, match=message):
        plan(**changes)
