"""Each likelihood beside its plain twin, and each gradient beside differences."""

from dataclasses import replace

import numpy as np
import pytest

import recapture as rc
from recapture.inference.links import expit
from recapture.spatial.resight.likelihood import ResightLikelihood
from recapture.spatial.resight.variance import excess_variance
from tests.resight import twin
from tests.resight.surveys import collared, joined, sighted

SEXES = {"classes": {"f": 0.5, "m": 0.5}}
RICH = {"model": ["D ~ x", "lambda0 ~ T", "sigma ~ sex"], "classes": "sex"}
GRADUAL = {"model": ["lambda0 ~ hn", "sigma ~ sex"], "classes": "sex"}
VARIED = {"lambda0": 0.6, "sigma": 22, "animal_cv": 1.0}  # the SD of its log is 0.83
DESIGNS = {
    "premarked": ({"marked": 0.5}, {"premarked": True}),
    "known": ({"marked": 0.5}, {}),
    "thinning": ({}, {"thinning": True}),
    "marking": ({"marking_occasions": [2, 4]}, {"marking_occasions": [2, 4]}),
    "traps": ({"marking_occasions": [1, 3], "marking_detector": "multi"},) * 2,
}


def nearby(fit):
    return fit.optimum.theta + np.random.default_rng(1).normal(0, 0.04, fit.n_parameters)


def assert_gradient(likelihood, theta):
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(likelihood(theta + h)[0] - likelihood(theta - h)[0]) / 2e-5 for h in steps]
    assert likelihood(theta)[1] == pytest.approx(slopes, abs=2e-4)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("detector", "rich"), [("count", True), ("proximity", False)])
def test_resight_equals_its_twin(design, detector, rich):
    hiding, flags = DESIGNS[design]
    made = [sighted(s, SEXES, identified=0.7, detector=detector, **hiding) for s in range(1 + rich)]
    flags = flags or {"marked": [each.truth["marked"] for each in made]}
    model = {**RICH, "model": [*RICH["model"], "pID ~ session"]} if rich else {}
    fit = rc.fit_spatial(joined(*made), mask=made[0].mask, **flags, **model)
    likelihood, theta = fit.likelihood, nearby(fit)
    shares = [expit(likelihood.model.identification_row(j) @ theta) for j in range(len(made))]
    expected = twin.resight(likelihood.model, likelihood.marks, theta, shares)
    assert likelihood(theta)[0] == pytest.approx(expected, abs=1e-4)
    assert_gradient(likelihood, theta)


def test_a_probability_curve_serves_when_all_are_identified():
    made = sighted(3, marked=0.5, detector="proximity")
    fit = rc.fit_spatial(made.survey, mask=made.mask, premarked=True, detection="hazard-rate")
    likelihood, theta = fit.likelihood, nearby(fit)
    expected = twin.resight(likelihood.model, likelihood.marks, theta, [1.0])
    assert likelihood(theta)[0] == pytest.approx(expected, abs=1e-4)
    assert_gradient(likelihood, theta)


@pytest.mark.parametrize(
    "design",
    ["premarked", *(pytest.param(d, marks=pytest.mark.slow) for d in ("known", "marking"))],
)
def test_the_sandwich_gives_the_variance_of_the_score(design):
    """At the true values, beside the scores of simulated surveys; the Hessian alone does not."""
    hiding, flags = DESIGNS[design]
    scores, theta = [], np.array([np.log(12), np.log(0.25), np.log(22), np.log(0.7 / 0.3)])
    information, excess = [], []
    for seed in range(120):
        made = sighted(seed, identified=0.7, **hiding)
        if not seed:
            own = flags or {"marked": made.truth["marked"]}
            first = rc.fit_spatial(made.survey, mask=made.mask, **own).likelihood
        marks = replace(first.marks, marked=(made.truth["marked"],))
        likelihood = ResightLikelihood(made.survey, [made.mask], first.spec, marks)
        scores.append(likelihood(theta)[1])
        if seed < 8:
            information.append((scores[-1] - likelihood(theta + 1e-5 * np.eye(4)[0])[1])[0] / 1e-5)
            excess.append(excess_variance(likelihood, theta)[0, 0])
    variance = np.var(np.array(scores)[:, 0])
    assert np.mean(information) + np.mean(excess) == pytest.approx(variance, rel=0.3)
    assert np.mean(information) < 0.5 * variance


@pytest.mark.parametrize("kind", ["independent", "dependent", "concurrent"])
@pytest.mark.parametrize(
    ("detector", "curve", "rich"),
    [("count", "hazard-halfnormal", True), ("multi", "exponential", False)],
)
def test_telemetry_equals_its_twin(kind, detector, curve, rich):
    made = [collared(seed, kind, detector, population=SEXES) for seed in range(1 + rich)]
    settings = {"detection": curve, "telemetry_type": kind, **(RICH if rich else {})}
    fit = rc.fit_spatial(joined(*made), mask=made[0].mask, **settings)
    likelihood, theta, best = fit.likelihood, nearby(fit), fit.optimum.theta
    expected = [twin.telemetry(likelihood.model, kind, at) for at in (theta, best)]
    assert likelihood(theta)[0] - fit.loglik == pytest.approx(expected[0] - expected[1], abs=1e-4)
    assert_gradient(likelihood, theta)


@pytest.mark.parametrize("design", ["premarked", "known", "marking"])
def test_resight_with_hn_equals_its_twin(design):
    hiding, flags = DESIGNS[design]
    made = sighted(1, {**SEXES, "detection": VARIED, "density": 6}, identified=0.7, **hiding)
    flags = flags or {"marked": made.truth["marked"]}
    fit = rc.fit_spatial(joined(made), mask=made.mask, **flags, **GRADUAL)
    likelihood, theta = fit.likelihood, nearby(fit)
    share = expit(likelihood.model.identification_row(0) @ theta)
    expected = twin.resight(likelihood.model, likelihood.marks, theta, [share])
    assert likelihood(theta)[0] == pytest.approx(expected, abs=1e-4)
    assert_gradient(likelihood, theta)


@pytest.mark.parametrize("kind", ["independent", "dependent", "concurrent"])
def test_telemetry_with_hn_equals_its_twin(kind):
    made = collared(1, kind, detection=VARIED, population={**SEXES, "density": 6})
    fit = rc.fit_spatial(joined(made), mask=made.mask, telemetry_type=kind, **GRADUAL)
    likelihood, theta, best = fit.likelihood, nearby(fit), fit.optimum.theta
    expected = [twin.telemetry(likelihood.model, kind, at) for at in (theta, best)]
    assert likelihood(theta)[0] - fit.loglik == pytest.approx(expected[0] - expected[1], abs=1e-4)
    assert_gradient(likelihood, theta)
    with pytest.raises(rc.InputError, match="more finely than the steps of hn"):
        rc.fit_spatial(made.survey, mask=made.mask, telemetry_type=kind, model="sigma ~ hn")


def test_sightings_and_collars_find_the_spread_between_animals():
    scene = {"detection": VARIED, "density": 15, "columns": 8}
    made = sighted(1, scene, marked=0.7), collared(1, "concurrent", "count", VARIED, {"columns": 8})
    for each, flags in zip(made, ({"premarked": True}, {"telemetry": True}), strict=True):
        fit = rc.fit_spatial(each.survey, mask=each.mask, model="lambda0 ~ hn", **flags)
        for name, truth in {"sd_lambda0": 0.83, "D": each.truth["D"]}.items():
            row = fit.estimate(name)
            assert abs(row.estimate - truth) < 3 * row.se < 0.6 * truth


def test_cells_follow_a_growing_sigma():
    made = collared(1, "concurrent")
    fit = rc.fit_spatial(made.survey, mask=made.mask, telemetry=True)
    likelihood, best = fit.likelihood, fit.optimum.theta
    wide = best + np.array([0, 0, 1.5])
    expected = [twin.telemetry(likelihood.model, "concurrent", at) for at in (wide, best)]
    assert likelihood(wide)[0] - fit.loglik == pytest.approx(expected[0] - expected[1], abs=1e-4)
