"""One table of models through every estimator, the checks and the simulator."""

import inspect
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import typer

import recapture as rc
from recapture.cli.main import build_app, main
from recapture.data.units import HECTARES
from recapture.offered import NOT_OFFERED
from recapture.planning.pilot import pilot_values
from recapture.simulate import simulate_fit
from recapture.spatial.cases import RESPONSES
from recapture.spatial.detection import DETECTION_FUNCTIONS
from recapture.study import load_study

MEMBERS = "differs between the members of a group"
PRESENCE = "for proximity and count detectors"
XY = np.indices((15, 15)).reshape(2, -1).T * 20.0 - 80
MASK = rc.Mask(XY, covariates={"cover": np.sin(XY[:, 0] / 40)})
THIRD = {name: function.first_guess(22.0) for name, function in DETECTION_FUNCTIONS.items()}


def curve(name):
    """A third parameter is fixed, as so small a survey says little of it."""
    held = dict.fromkeys(DETECTION_FUNCTIONS[name].parameters[2:], THIRD[name])
    return {"detection": name, "fixed": held}


# Keywords, then words of the refusal by `fit_grouped` if the process of groups rules it out.
MODELS = {name: (curve(name), None) for name in DETECTION_FUNCTIONS} | {
    "a0": ({"model": "a0 ~ 1"}, None),
    **{f"g0 ~ {x}": ({"model": f"g0 ~ {x}"}, None) for x in ("t", "T", "x", "bait", "k", "K")},
    **{f"g0 ~ {x}": ({"model": f"g0 ~ {x}"}, MEMBERS) for x in ("b", "B", "bk", "Bk")},
    "D ~ cover": ({"model": "D ~ cover"}, None),
    "D ~ Session": ({"model": "D ~ Session", "sessions": 3}, None),
    "sigma ~ session": ({"model": ["D ~ session", "sigma ~ session"], "sessions": 2}, None),
    "fixed sigma": ({"fixed": {"sigma": 22}, "per": "km2"}, None),
    "fixed D": ({"fixed": {"D": 9}}, None),
    "weight": ({"model": "g0 ~ weight", "conditional": True}, MEMBERS),
    "classes": ({"model": "sigma ~ sex", "classes": "sex"}, MEMBERS),
    "hn": ({"model": "g0 ~ hn", "rich": (0.5, 60, 8)}, MEMBERS),
    "pmix": (
        {"model": ["g0 ~ sex", "pmix ~ Session"], "classes": "sex", "sessions": 2},
        MEMBERS,
    ),
    "count": ({"detector": "count"}, None),
    "multi": ({"detector": "multi"}, PRESENCE),
    "single": ({"detector": "single"}, PRESENCE),
    "habitat": ({"distance": "habitat"}, None),
    "resistance": ({"model": "resistance ~ cover"}, None),
    "table": ({"distances": 1.5}, None),
}


@cache
def survey_of(detector, sessions, spread=0.0, density=9, occasions=4):
    made = []
    for j in range(sessions):
        session = rc.simulate_survey(
            population={"density": density},
            design={"columns": 5, "spacing": 30, "occasions": occasions, "detector": detector},
            detection={"g0": 0.25, "sigma": 22, "animal_cv": spread},
            seed=j + 1,
        ).survey.sessions[0]
        number, xy = np.arange(session.n_animals), session.detectors.xy
        bait = {"bait": np.arange(len(xy)) % 2}
        detectors = replace(session.detectors, xy=xy - xy.min(axis=0), covariates=bait)
        sex = np.array(["f", "m", "m", None], object)[number % 4]
        covariates = {"sex": sex, "weight": number % 4 + 10.0, "pack": number}
        made.append(replace(session, name=f"s{j}", detectors=detectors, covariates=covariates))
    return rc.Survey(tuple(made))


def assert_open_agrees(fit, options):
    """A population that nobody joins or leaves is closed, though terms of time start afresh."""
    lasting = {**options, "fixed": {**options.get("fixed", {}), "phi": 1, "f": 0}}
    if "D" in lasting["fixed"]:
        with pytest.raises(rc.InputError, match="D cannot be fixed"):
            rc.fit_open(fit.survey, mask=MASK, periods=2, **lasting)
        return
    rows, other = detection_rows(fit), rc.fit_open(fit.survey, mask=MASK, periods=2, **lasting)
    restarts = {*RESPONSES, "t", "T"} & set(fit.likelihood.spec.detection_variables)
    size = other.estimate("D_super").estimate * MASK.area / HECTARES[fit.settings["per"]]
    assert size == pytest.approx(fit.estimate("N").estimate, rel=0.15 if restarts else 1e-3)
    if not restarts:
        assert [key[0] for key in detection_rows(other)] == [key[0] for key in rows]
        for new, old in zip(other.coefficients, fit.coefficients, strict=True):
            assert (new.name, new.beta) == (old.name, pytest.approx(old.beta, abs=0.01 * old.se))


def detection_rows(fit):
    names = {"a0", *(name for f in DETECTION_FUNCTIONS.values() for name in f.parameters)}
    rows = (row for row in fit.rows if row.parameter.removeprefix("sd_") in names and row.se)
    return {(row.parameter, *row.levels.items()): row for row in rows}


@pytest.mark.parametrize(("options", "refusal"), MODELS.values(), ids=MODELS)
def test_what_one_estimator_accepts_all_accept(options, refusal):
    options = dict(options)
    kind, sessions = options.pop("detector", "proximity"), options.pop("sessions", 1)
    survey = survey_of(kind, sessions, *options.pop("rich", ()))
    if "distances" in options:
        metres = np.linalg.norm(XY[:, None] - survey.sessions[0].detectors.xy, axis=2)
        options["distances"] *= metres
    fit = rc.fit_spatial(survey, mask=MASK, **options)
    rows, first = detection_rows(fit), {"session": "s0"} if sessions > 1 else {}
    if sessions == 1:
        assert_open_agrees(fit, options)

    options.pop("conditional", None)

    posterior = rc.fit_posterior(survey, mask=MASK, draws=100, **options)
    assert detection_rows(posterior).keys() == rows.keys()
    for key, row in detection_rows(posterior).items():
        assert row.estimate == pytest.approx(rows[key].estimate, abs=0.6 * row.se)
    size = posterior.estimate("N", **first)
    realised = fit.estimate("N_realised", **first).estimate
    assert size.estimate == pytest.approx(realised, abs=0.6 * size.se)

    options.pop("classes", None)
    if refusal:
        with pytest.raises(rc.InputError, match=f"{refusal}|needs classes"):
            rc.fit_grouped(survey, mask=MASK, **options)
    else:
        options["fixed"] = {**options.get("fixed", {}), "group_size": 1}
        solitary = rc.fit_grouped(survey, mask=MASK, group="pack", **options)
        assert detection_rows(solitary).keys() == rows.keys()
        tolerance = 1.0 if survey.kind == "count" else 0.03  # counts are reduced to presence
        for key, row in detection_rows(solitary).items():
            assert row.estimate == pytest.approx(rows[key].estimate, abs=tolerance * row.se)
        density = solitary.estimate("N", **first).estimate
        assert density == pytest.approx(fit.estimate("N", **first).estimate, rel=0.1 * tolerance)

    findings = {finding.topic: finding for finding in rc.check_fit(fit, replicates=199)}
    assert findings["grouping"].figures["p_value"] > 0.005  # the animals are independent

    again = rc.fit_spatial(simulate_fit(fit, seed=1).survey, mask=fit.masks, **fit.settings)
    for new, old in zip(again.coefficients, fit.coefficients, strict=True):
        assert (new.name, new.beta) == (old.name, pytest.approx(old.beta, abs=4 * old.se))


def test_each_estimator_passes_a_peak_that_the_steps_of_hn_make():
    """From the usual start, the plain search ends 4.6 lower, with density 31% higher."""
    survey, options = survey_of("proximity", 1, 0.7, 9, 20), {"model": "g0 ~ hn"}
    fit = rc.fit_spatial(survey, mask=MASK, **options)
    assert_open_agrees(fit, options)
    posterior = rc.fit_posterior(survey, mask=MASK, **options)
    assert posterior.estimate("g0").estimate == pytest.approx(fit.estimate("g0").estimate, rel=0.1)
    for each in (fit, posterior):
        assert any("steps of hn are coarse" in warning for warning in each.warnings)
    sparse = rc.fit_spatial(survey_of("proximity", 1, 0.5, 60, 8), mask=MASK, **options)
    assert not sparse.warnings


@pytest.mark.parametrize("kind", ["polygon", "transect"])
def test_searches_go_through_all_but_the_group_model(kind):
    square = np.array([[0, 0], [50, 0], [50, 50], [0, 50]])
    detectors = rc.Detectors.searched(kind, [square, square + 60])
    survey = rc.simulate_survey(
        population={"density": 25},
        design={"detectors": detectors, "mask": MASK, "occasions": 4},
        detection={"lambda0": 1.0, "sigma": 22},
        seed=1,
    ).survey
    fit = rc.fit_spatial(survey, mask=MASK)
    assert_open_agrees(fit, {})
    sigma = rc.fit_posterior(survey, mask=MASK).estimate("sigma")
    assert sigma.estimate == pytest.approx(fit.estimate("sigma").estimate, abs=0.6 * sigma.se)
    with pytest.raises(rc.InputError, match=PRESENCE):
        rc.fit_grouped(survey, mask=MASK)


FUNCTIONS = {
    "analyse": rc.analyse,
    "grouped": rc.fit_grouped,
    "open": rc.fit_open,
    "posterior": rc.fit_posterior,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_setting_of_fit_is_taken_or_refused_by_name(name, capsys):
    function, survey = FUNCTIONS[name], survey_of("proximity", 1)
    ours, theirs = (inspect.signature(f).parameters for f in (rc.fit_spatial, function))
    assert not theirs.keys() & NOT_OFFERED[name].keys()
    for keyword in ours.keys() - {"survey", *theirs}:
        with pytest.raises(rc.InputError, match=f"--{keyword.replace('_', '-')} is not offered"):
            function(survey, **{keyword: True})

    commands = typer.main.get_command(build_app()).commands
    flags = [{f for each in commands[c].params for f in each.opts} for c in ("fit", name)]
    for flag in flags[0] - flags[1]:
        with pytest.raises(SystemExit) as stop:
            main([name, "captures.csv", f"{flag}=1"])
        assert stop.value.code == 2
        assert f"{flag} is not offered with `{name}`" in capsys.readouterr().err


def test_the_settings_of_a_plain_fit_serve_another_estimator():
    fit = rc.fit_spatial(survey_of("proximity", 1), mask=MASK)
    posterior = rc.fit_posterior(fit.survey, mask=MASK, **fit.settings)
    assert (
        posterior.estimate("D").lower < fit.estimate("D").estimate < posterior.estimate("D").upper
    )
    with pytest.raises(TypeError, match="bufer"):
        rc.fit_posterior(fit.survey, bufer=100)


def study_with(**estimators):
    return {
        "replicates": 2,
        "population": {"size": 80},
        "design": {"columns": 6, "spacing": 30, "occasions": 5},
        "detection": {"g0": 0.3, "sigma": 22, "misreads": 0.15},
        "estimators": estimators,
    }


@pytest.mark.parametrize("method", ["grouped", "grouped-latent", "open", "posterior"])
@pytest.mark.parametrize(("key", "value"), [("misreads", True), ("random", "detectors")])
def test_a_study_file_gets_the_same_refusal(method, key, value):
    with pytest.raises(rc.InputError, match=f"estimators.{method}: --{key} is not offered"):
        load_study(study_with(**{method: {key: value}}))


def test_a_study_passes_on_misreads_and_random_effects(tmp_path):
    own = {"misreads": {"misreads": True}, "random": {"random": "detectors"}, "plain": {}}
    tables = {name: {"method": "plain", "parameters": ["D"], **own[name]} for name in own}
    results = rc.run_study(study_with(**tables), out=tmp_path / "out", workers=1)
    rows = results.replicates().groupby("estimator", observed=True)[["estimate", "se"]].mean()
    assert rows.estimate["misreads"] < 0.8 * rows.estimate["plain"]
    assert rows.se["random"] != rows.se["plain"]


@pytest.mark.parametrize("term", RESPONSES)
def test_a_pilot_gives_the_naive_animal_under_any_response(term):
    fit = rc.fit_spatial(survey_of("proximity", 1), mask=MASK, model=f"g0 ~ {term}")
    naive = fit.estimate("g0", **{term: 0.0}).estimate
    assert pilot_values(fit, {})[0]["g0"] == pytest.approx(naive)
