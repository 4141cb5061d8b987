import json
import math
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import recapture as rc
from recapture.analysis.base import Base
from recapture.analysis.breaches import BREACHES
from recapture.analysis.traces import Held
from recapture.cli.main import main
from recapture.diagnostics.rivals import rivals_finding
from recapture.report.terminal import fit_text

DENSITY, MASK = 0.5, {"buffer": 450, "spacing": 65}
BY_NAME = {breach.name: breach for breach in BREACHES}


def simulated(population=None, design=None, **detection):
    return rc.simulate_survey(
        population={"density": DENSITY, **(population or {})},
        design={"columns": 8, "spacing": 170, "occasions": 6, **(design or {})},
        detection={"lambda0": 0.25, "sigma": 100, **detection},
        seed=5,
    ).survey


def width(row):
    return math.log(row.upper / row.lower)


@pytest.fixture(scope="module")
def sound():
    return rc.analyse(simulated(), **MASK)


@pytest.fixture(scope="module")
def base(sound):
    return Base.of(sound.start)


@pytest.mark.parametrize(
    ("name", "size", "fit", "held"),
    [
        ("misreads", None, rc.fit_spatial, {}),
        ("response", None, rc.fit_spatial, {}),
        ("turnover", 0.8, rc.fit_open, {"phi": math.exp(-0.8 / 6)}),
        ("liking", 1.1, rc.fit_spatial, {"sd_liking": 1.1}),
    ],
)
def test_a_trace_passes_through_the_fit_that_it_stands_for(base, name, size, fit, held):
    breach, survey = BY_NAME[name], base.survey
    settings = breach.settings(base)
    own = fit(survey, mask=base.masks[0], **settings | {"fixed": settings["fixed"] | held})
    beta = own.coefficients[-1 if name == "misreads" else 2].beta
    size = size or (max(beta**2, 1e-9) if name == "misreads" else beta)
    trace = breach.trace(base, settings, (size,))
    at = list(trace.sizes).index(size)
    density = own.estimate("D_mean" if name == "turnover" else "D").estimate
    assert trace.shift[at] == pytest.approx(math.log(density) - base.point.log_density, abs=0.01)
    if name != "turnover":  # whose likelihood has another constant
        assert trace.gain[at] == pytest.approx(own.loglik - base.point.loglik, abs=0.2)


def test_a_sound_survey_gets_a_little_more_than_the_plain_interval(sound):
    found, plain = sound.estimate("D"), sound.start.estimate("D")
    assert found.lower < DENSITY < found.upper
    assert 1 < width(found) / width(plain) < 1.5
    assert sound.assumptions.weight.sum() == pytest.approx(1)
    assert "no clear breach" in sound.account and not sound.warnings
    assert not rivals_finding(sound.start).is_flagged


@pytest.mark.parametrize(
    ("population", "detection", "words"),
    [
        ({}, {"response": "b", "response_ratio": 6, "lambda0": 0.1}, "bolder once detected"),
        ({"turnover": 0.8}, {}, "came and went"),
    ],
)
def test_a_strong_breach_is_named_and_mended(population, detection, words):
    result = rc.analyse(simulated(population, **detection), **MASK)
    found, plain = result.estimate("D"), result.start.estimate("D")
    assert found.lower < DENSITY < found.upper
    assert not plain.lower < DENSITY < plain.upper
    assert words in result.account.partition(". ")[0]
    check = rivals_finding(result.start)
    assert check.verdict == "problem" and words in check.evidence


def test_misreads_are_suspected_unasked_and_allowed_for_when_asked():
    survey = simulated(misreads=0.3, lambda0=0.4)
    assert any("seen just once" in text for text in rc.analyse(survey, **MASK).warnings)
    result = rc.analyse(survey, misreads=True, **MASK)
    assert result.estimate("D").lower < DENSITY < result.estimate("D").upper
    assert {"turnover", "detectors"} <= {row["assumption"] for row in result.details["not_fitted"]}
    assert "could not be tried" in result.account
    assert any("So large a correction" in text for text in result.warnings)


def test_groups_widen_the_interval_whether_recorded_or_not():
    survey = simulated({"group_size": 4, "cohesion": 0.7}, {"columns": 7})
    unlabelled = rc.Survey((replace(survey.sessions[0], covariates={}),))
    for each in (survey, unlabelled):
        result = rc.analyse(each, **MASK)
        assert result.details["groups"]["widening"] > 2
        assert width(result.estimate("D")) > 1.5 * width(result.start.estimate("D"))


def test_the_order_of_rows_changes_nothing(sound):
    session = sound.survey.sessions[0]
    rows = {"animal": session.animal, "occasion": session.occasion + 1}
    captures = pd.DataFrame(rows | {"detector": [f"d{k}" for k in session.detector]})
    places = pd.DataFrame(session.detectors.xy, columns=["x", "y"])
    places.insert(0, "detector", [f"d{k}" for k in range(len(places))])
    tables = (table.sample(frac=1, random_state=1) for table in (captures, places))
    found = rc.analyse(rc.read_survey(*tables, detector="proximity"), **MASK).estimate("D")
    expected = sound.estimate("D")
    assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), rel=1e-6)


def test_sexes_and_the_users_terms_are_in_every_candidate():
    classes = {"f": {"sigma_ratio": 0.6}, "m": {"sigma_ratio": 1.3}}
    design = {"columns": 6, "detector": "multi", "occasions": 4}
    session = simulated({"classes": {"f": 0.5, "m": 0.5}}, design, classes=classes).sessions[0]
    sexes = next(c for c in session.covariates.values() if set(c) == {"f", "m"})
    survey = rc.Survey((replace(session, covariates={"sex": sexes}),))
    result = rc.analyse(survey, model="lambda0 ~ x", buffer=500, spacing=60)
    commands = result.assumptions.command.dropna()
    assert all("lambda0 ~ x + sex" in each and "--classes sex" in each for each in commands)
    assert "liking" not in set(result.assumptions.assumption)


def test_good_and_bad_days_are_modelled_first(sound):
    from recapture.analysis.start import _scatter

    session = sound.survey.sessions[0]
    effort = np.tile([1, 3, 1, 0.4, 2, 1], (len(session.detectors), 1))
    uneven = replace(session, detectors=replace(session.detectors, effort=effort))
    assert _scatter([session], 6)[0] < 11.3 < _scatter([uneven], 6)[0]


def test_the_command_reports_saves_and_gives_commands_that_run(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        assert stop.value.code == 0, arguments
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    run("example", "cats")
    options = ("--buffer", "300", "--spacing", "40", "--json")
    found = json.loads(run("analyse", "cats", *options, "--report", "a.html", "--save", "a.json"))
    saved = rc.load_fit("a.json")
    assert saved.estimate("D").upper == found["estimates"][0]["upper"]
    assert saved.start.estimate("D").estimate == pytest.approx(found["assumptions"][0]["estimate"])
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Density under each assumption" in page and "Link, W. A." in page
    for row in (row for row in found["assumptions"] if row["assumption"] != "patches"):
        if row["command"]:
            run(*shlex.split(row["command"])[1:], "--json")
    with pytest.raises(rc.InputError, match="no AIC"):
        rc.compare([saved, saved.start])


def test_a_session_without_animals_does_not_upset_the_others():
    session = simulated(design={"columns": 6}).sessions[0]
    empty = rc.Session(session.detectors, 6, *np.zeros((3, 0), int), name="empty")
    result = rc.analyse(rc.Survey((session, empty)), model="D ~ session", **MASK)
    assert (
        result.estimate("D", session="1").lower < DENSITY < result.estimate("D", session="1").upper
    )
    assert result.estimate("D", session="empty").estimate is None


def test_bad_input_is_refused(sound):
    with pytest.raises(rc.InputError, match="cannot be fixed"):
        rc.analyse(sound.survey, fixed={"D": 1})
    with pytest.raises(rc.InputError, match="herd"):
        rc.analyse(sound.survey, group="herd", **MASK)


def test_a_size_that_cannot_be_fitted_is_listed_and_warned_of(monkeypatch):
    fitted = Held.__call__

    def failing(held, size):
        if size < 0:
            raise rc.FitError("No maximum.")
        return fitted(held, size)

    monkeypatch.setattr(Held, "__call__", failing)
    result = rc.analyse(simulated(), **MASK)
    lost = {"assumption": "response", "size": -0.4, "reason": "No maximum."}
    assert lost in result.details["failed_sizes"]
    assert any("size that matters for: response" in text for text in result.warnings)
    assert "could not be fitted" in fit_text(result, (), (), ())
