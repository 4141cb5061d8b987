"""Random effects: the integrals against the plain twin, their gradients, and the fit."""

import copy
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

import recapture as rc
from recapture.data import Detectors, Session, Survey
from recapture.inference.optimise import maximise
from recapture.simulate import simulate_fit
from recapture.spatial.effects.kinds import KINDS
from recapture.spatial.effects.likelihood import Marginal, typical_sigma
from recapture.spatial.effects.trace import tracer
from tests.spatial.surveys import ragged_mask, random_session
from tests.spatial.test_likelihood import compare

CLASSES = {"model": ["g0 ~ T + cover", "sigma ~ h2", "D ~ wood"], "classes": "sex"}
CELLS = {"buffer": 80, "spacing": 20}


def joint(kind, theta, sd=0.8, range_=70.0):
    return np.array([*theta, sd**2, *[math.log(range_)] * bool(KINDS[kind].range)])


@pytest.mark.parametrize(
    "kind, detector, trials, settings",
    [
        ("detectors", "proximity", None, CLASSES),
        ("detectors", "count", 3, {"model": "g0 ~ K"}),
        ("detectors", "transect", None, {}),
        ("detector-patches", "multi", None, CLASSES),
        ("detector-patches", "count", None, {"model": "lambda0 ~ bait", "distance": "habitat"}),
        ("liking", "proximity", None, CLASSES),
        ("liking", "count", None, {"detection": "hazard-exponential"}),
        ("liking", "count", 3, {}),
        ("density", "proximity", None, CLASSES),
        ("density", "multi", None, {"model": "g0 ~ bk"}),
    ],
)
def test_the_gradient_is_exact_and_no_variance_is_the_plain_model(
    rng, kind, detector, trials, settings
):
    sessions = [random_session(rng, detector, name, trials=trials) for name in "ab"]
    sessions.append(random_session(rng, detector, "empty", animals=0, trials=trials))
    plain, theta, _ = compare(Survey(tuple(sessions)), ragged_mask(rng), rng, 1e-5, **settings)
    marginal, theta = Marginal(plain, kind, theta, 30.0), theta + 0.05
    assert marginal(joint(kind, theta, 0.0))[0] == pytest.approx(plain(theta)[0], abs=1e-6)
    point = joint(kind, theta)
    steps = 1e-4 * np.eye(len(point))
    differences = [(marginal(point + h)[0] - marginal(point - h)[0]) / 2e-4 for h in steps]
    assert marginal(point)[1] == pytest.approx(differences, rel=1e-5, abs=1e-4)


def with_effort(twin, multipliers):
    """The twin of one session, with each detector's hazard multiplied."""
    (session,), twin = twin.survey.sessions, copy.copy(twin)
    detectors = replace(session.detectors, effort=session.effort * multipliers[:, None])
    twin.survey = Survey((replace(session, detectors=detectors),))
    return twin


def laplace_by_differences(loglik, covariance):
    """Of the integral of exp(loglik) over normal log multipliers whose multipliers have mean 1."""
    mean, precision = -covariance.diagonal() / 2, np.linalg.inv(covariance)

    def cost(u):
        return (u - mean) @ precision @ (u - mean) / 2 - loglik(np.exp(u))

    top, steps = minimize(cost, mean, tol=1e-6), 1e-3 * np.eye(len(mean))
    pairs = np.array([[cost(top.x + a + b) + cost(top.x - a - b) for a in steps] for b in steps])
    along = pairs.diagonal() / 4 + 1.5 * top.fun
    hessian = (pairs - along - along[:, None] + 2 * top.fun) / 2e-6
    return -top.fun - np.linalg.slogdet(covariance @ hessian)[1] / 2


def three_detectors(kind):
    effort = np.array([[1, 2, 0.5], [1, 0, 1], [2, 1, 1]])
    detectors = Detectors(kind, [[0, 0], [40, 10], [20, 50]], effort=effort)
    finds = [(0, 0, 0), (0, 1, 0), (0, 2, 1), (1, 0, 2), (1, 1, 0), (2, 2, 2)]
    finds += {"multi": [], "proximity": [(0, 0, 1)], "count": [(0, 0, 0)] * 5}[kind]
    return Survey((Session(detectors, 3, *np.array(finds).T, removed=np.arange(3) == 1),))


@pytest.mark.parametrize(
    "kind, detector",
    [("detectors", "proximity"), ("detectors", "count"), ("detector-patches", "multi")],
)
def test_detectors_against_the_twin(rng, kind, detector):
    survey = three_detectors(detector)
    plain, theta, twin = compare(survey, ragged_mask(rng), rng)
    xy = survey.sessions[0].detectors.xy
    correlation = np.exp(-np.hypot(*(xy[:, None] - xy).T) / 70) if KINDS[kind].range else np.eye(3)
    wanted = laplace_by_differences(lambda m: with_effort(twin, m).loglik(), 0.64 * correlation)
    found = Marginal(plain, kind, theta, 30.0)(joint(kind, theta))[0]
    assert found == pytest.approx(wanted, abs=3e-4)
    assert abs(found - twin.loglik()) > 0.02


def test_density_against_brute_force(rng):
    """Laplace's error is allowed for, and is small beside what the effects change."""
    plain, theta, twin = compare(three_detectors("proximity"), ragged_mask(rng), rng)
    marginal = Marginal(plain, "density", theta, 30.0)
    sites = marginal.integrals[0].given.sites
    block = np.hypot(*(twin.mask.xy[:, None] - sites).T).argmin(axis=0)
    covariance = 0.25 * np.exp(-((np.hypot(*(sites[:, None] - sites).T) / 70) ** 2) / 2)
    m = np.exp(rng.multivariate_normal(np.full(len(sites), -0.125), covariance, 20_000))[:, block]
    histories, seen = np.array([twin.joint(0, i) for i in range(3)]), twin.seen(0)
    gains = np.log(m @ histories.T / histories.sum(axis=1)).sum(axis=1) - (m - 1) @ seen
    wanted = logsumexp(gains) - math.log(len(m))
    found = marginal(joint("density", theta, 0.5))[0] - twin.loglik()
    assert found == pytest.approx(wanted, abs=0.02) and abs(wanted) > 0.1


@pytest.mark.parametrize("detector", ["proximity", "count"])
def test_liking_against_the_twin(rng, detector):
    """Given its centre, a history is a product over detectors, each with its own integral."""
    plain, theta, twin = compare(three_detectors(detector), ragged_mask(rng), rng)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)

    def history(i, detected):
        def at(m):
            return with_effort(twin, m).history(0, i, 0, detected)

        base = at(np.ones(3))
        for k in range(3):
            each = [at(np.where(np.arange(3) == k, math.exp(0.8 * z - 0.32), 1)) for z in nodes]
            base = base * (weights @ each) / weights.sum() / at(np.ones(3))
        return base

    centres = twin.density(0, twin.mask) * twin.mask.cell_area
    wanted = sum(math.log(centres * history(i, True).sum()) for i in range(3))
    wanted -= centres * (1 - history(0, False)).sum()
    found = Marginal(plain, "liking", theta, 30.0)(joint("liking", theta))[0]
    assert found == pytest.approx(wanted, abs=1e-5)


@cache
def survey_with(kind, detector="proximity", seed=3):
    population, detection = {"density": 14}, {"lambda0": 0.3, "sigma": 20}
    population |= {"density_cv": 1.2, "density_patch": 50} if kind == "density" else {}
    detection |= {"liking_cv": 1.5} if kind == "liking" else {}
    detection |= {"detector_cv": 1.2} if str(kind).startswith("detector") else {}
    detection |= {"detector_patch": 50} if kind == "detector-patches" else {}
    design = {"columns": 6, "spacing": 35, "occasions": 5, "detector": detector}
    made = rc.simulate_survey(population=population, design=design, detection=detection, seed=seed)
    return made.survey


@cache
def fitted(truth, kind):
    return rc.fit_spatial(survey_with(truth), random=kind, **CELLS)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_finds_its_effects_and_is_compared_saved_and_simulated(kind, tmp_path):
    fit, plain = fitted(kind, kind), fitted(kind, None)
    sd = fit.estimate(KINDS[kind].sd)
    assert 0 < sd.lower < 1 < (sd.upper or math.inf)
    comparison = rc.compare([plain, fit])
    (test,) = comparison.ratio_tests
    assert next(iter(comparison.fits.values())) is fit
    assert test.df == 1 + bool(KINDS[kind].range) and "boundary" in test.note

    at_limit = rc.fit_spatial(fit.survey, random=kind, fixed={sd.parameter: sd.lower}, **CELLS)
    assert fit.loglik - at_limit.loglik == pytest.approx(1.92, abs=0.03)

    rc.save_fit(fit, tmp_path / "fit.json")
    loaded = rc.load_fit(tmp_path / "fit.json")
    assert loaded.marginal(loaded.joint.theta)[0] == pytest.approx(fit.loglik, abs=1e-6)
    assert loaded.activity_centres().sum(axis=1) == pytest.approx(1.0)
    assert loaded.realised_density() == pytest.approx(fit.realised_density(), rel=1e-5)

    def spread(sd):
        """Pairs of records at one detector: of all pairs, or one animal's for each record."""
        model = replace(fit, joint=replace(fit.joint, theta=joint(kind, fit.optimum.theta, sd)))
        sessions = [simulate_fit(model, seed=seed).survey.sessions[0] for seed in range(8)]
        keys = [s.detector + 36 * s.animal * (kind == "liking") for s in sessions]
        power = 1 if kind == "liking" else 2
        return np.mean([((np.bincount(k) ** 2).sum() - len(k)) / len(k) ** power for k in keys])

    assert spread(1.5) > 1.2 * spread(0.0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_tracer_agrees_with_the_full_search(kind):
    plain = fitted(kind, None)
    likelihood, optimum = plain.likelihood, plain.optimum
    sigma, maximum = (
        typical_sigma(likelihood.model, optimum.theta),
        tracer(likelihood, optimum, kind),
    )
    ends = [maximum(sd) for sd in (0.0, 0.4, 1.0, 0.7)]
    marginal = Marginal(likelihood, kind, ends[-1].theta, sigma)

    def objective(theta):
        value, gradient = marginal(joint(kind, theta, 0.7, 3 * sigma))
        return value, gradient[:3]

    wanted = maximise(objective, ends[-1].theta, tolerance=1e-6)
    assert ends[0] is optimum
    assert ends[-1].loglik == pytest.approx(wanted.loglik, abs=0.1)
    assert ends[-1].theta[0] == pytest.approx(wanted.theta[0], abs=0.005)
    assert ends[-1].covariance[0, 0] == pytest.approx(wanted.covariance[0, 0], rel=0.1)


def test_with_no_sign_of_effects_the_fit_is_the_plain_one():
    survey = survey_with(None, seed=1)
    fit, plain = (
        rc.fit_spatial(survey, random=kind, **CELLS) for kind in ("detector-patches", None)
    )
    sd = fit.estimate("sd_detectors")
    assert (sd.estimate, sd.lower) == (0, 0) and 0 < sd.upper < 1
    assert fit.estimate("range_detectors").estimate is None
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-6) and not fit.warnings
    assert fit.estimate("D").upper == pytest.approx(plain.estimate("D").upper, rel=1e-4)


def test_patches_widen_the_interval_of_density_and_its_profile():
    fit, plain = (fitted("density", kind).profile("D").estimate("D") for kind in ("density", None))
    assert fit.upper / fit.lower > 1.5 * plain.upper / plain.lower
    assert fit.extra["profile_upper"] > 1.2 * plain.extra["profile_upper"]


def test_multipliers_follow_the_detections():
    fit = fitted("detectors", "detectors")
    counts = np.bincount(fit.survey.sessions[0].detector, minlength=36)
    multipliers = fit.multipliers()["multiplier"]
    assert np.corrcoef(counts, multipliers)[0, 1] > 0.8
    assert multipliers.mean() == pytest.approx(1, abs=0.15)


def test_the_checks_allow_for_the_fitted_effects_but_not_for_others():
    def check(fit):
        return rc.check_fit(fit, quick=True, replicates=199)

    fit = rc.fit_spatial(survey_with("detectors", seed=1), random="detectors", **CELLS)
    assert not any(each.is_flagged for each in check(fit) if each.topic != "silent detectors")
    too_small = rc.fit_spatial(fit.survey, random="detectors", fixed={"sd_detectors": 0.1}, **CELLS)
    finding = check(too_small)["overdispersion"]
    assert finding.is_flagged and not finding.command


def test_too_few_detectors_and_too_many_cells_are_refused(monkeypatch):
    with pytest.raises(rc.InputError, match="5 or more detectors"):
        rc.fit_spatial(three_detectors("count"), random="detectors", **CELLS)
    monkeypatch.setattr("recapture.spatial.effects.surfaces.MOST_VALUES", 5000)
    with pytest.raises(rc.InputError, match="larger --spacing"):
        rc.fit_spatial(survey_with(None), random="density", **CELLS)


@pytest.mark.parametrize(
    "detector, settings, words",
    [
        ("proximity", {"random": "animals"}, "detector-patches"),
        ("multi", {"random": "liking"}, "g0 ~ bk"),
        ("proximity", {"random": "detectors", "model": "g0 ~ b"}, "learned response b"),
        ("proximity", {"random": "density", "conditional": True}, "--conditional"),
        ("proximity", {"random": "liking", "distribution": "binomial"}, "binomial"),
        ("proximity", {"random": "liking", "misreads": True}, "--misreads"),
        ("proximity", {"random": "liking", "premarked": True}, "--premarked"),
        ("proximity", {"random": "liking", "model": "sd_liking ~ t"}, "Drop the formula"),
        ("proximity", {"random": "liking", "fixed": {"sd_liking": 9}}, "3 or less"),
        ("proximity", {"random": "density", "fixed": {"range_density": 5}}, "finer than"),
        ("proximity", {"random": "detector-patches", "fixed": {"range_detectors": 0}}, "metres"),
    ],
)
def test_refusals(detector, settings, words):
    with pytest.raises(rc.InputError, match=words):
        rc.fit_spatial(survey_with(None, detector), **CELLS | settings)
