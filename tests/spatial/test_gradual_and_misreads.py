"""The term hn and misread records, against the plain twin."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import softmax

import recapture as rc
from recapture.diagnostics.arrays import array_variance
from recapture.diagnostics.overdispersion import inflate
from recapture.inference.nesting import ratio_test
from recapture.planning.pilot import pilot_values
from recapture.simulate.open_population import OpenPopulation
from recapture.spatial import gradual
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.spec import specify
from tests.spatial.surveys import grid_survey, ragged_mask, random_session
from tests.spatial.twin import Twin

START = {"D": 1.2, "lambda0": -1.0, "sigma": 3.4, "misread": 0.5}
SEXES = np.array(["f", "m", None, "m", "f", None, "m", "f"], object)


def with_singles(rng, kind, name="1", trials=None):
    """Half of the animals keep only their first record."""
    session = random_session(rng, kind, name, animals=8, trials=trials)
    kept = (session.animal < 4) | np.isin(np.arange(session.n_detections), session.first_detection)
    columns = (each[kept] for each in (session.animal, session.occasion, session.detector))
    return rc.Session(session.detectors, 3, *columns, name=name, covariates={"sex": SEXES})


def built(survey, mask, rng, **settings):
    likelihood = SpatialLikelihood(
        survey, [mask] * len(survey.sessions), specify(survey, **settings)
    )
    theta = likelihood.layout.start(START) + rng.normal(0, 0.15, likelihood.layout.size)
    steps = 1e-6 * np.eye(len(theta))
    slopes = [(likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2e-6 for step in steps]
    assert likelihood(theta)[1] == pytest.approx(slopes, rel=1e-5, abs=1e-5)
    names = likelihood.layout.names
    return likelihood(theta)[0], dict(zip(names, likelihood.layout.basis @ theta, strict=True))


def test_the_nodes_have_the_moments_of_a_standard_normal():
    moments = [gradual.WEIGHTS @ gradual.NODES**power for power in range(4)]
    assert moments == pytest.approx([1, 0, 1, 0], abs=1e-12)


@pytest.mark.parametrize("kind", ["proximity", "multi"])
def test_hn_is_a_mixture_over_its_nodes_within_each_class(rng, kind):
    survey, mask = rc.Survey((with_singles(rng, kind),)), ragged_mask(rng)
    model = ["lambda0 ~ hn", "sigma ~ sex + hn"]
    value, beta = built(survey, mask, rng, model=model, classes="sex")
    size, male = len(gradual.NODES), 1 / (1 + math.exp(-beta["pmix.m"]))

    def detect(case):
        sex, z = case.c // size, gradual.NODES[case.c % size]
        log_sigma = beta["sigma"] + beta["sigma.sex[T.m]"] * sex + beta["sigma.hn"] * z
        return math.exp(beta["lambda0"] + beta["lambda0.hn"] * z), math.exp(log_sigma), None

    class Nested(Twin):
        def joint(self, j, i):
            own = [c for c in range(2 * size) if SEXES[i] in (None, "fm"[c // size])]
            total = sum(self.pmix(j)[c] * self.history(j, i, c) for c in own)
            return total * self.density(j, mask) * mask.cell_area

    shares = np.kron([1 - male, male], gradual.WEIGHTS)
    twin = Nested(
        survey, mask, "hazard-halfnormal", detect, lambda *_: math.exp(beta["D"]), lambda j: shares
    )
    assert value == pytest.approx(twin.loglik(), abs=1e-7)


@pytest.mark.parametrize(("kind", "trials"), [("proximity", None), ("multi", None), ("count", 3)])
def test_a_false_animal_can_stand_for_any_that_was_seen_once(rng, kind, trials):
    survey = rc.Survey(tuple(with_singles(rng, kind, name, trials) for name in "ab"))
    mask, settings = ragged_mask(rng), {"detection": "hazard-halfnormal", "classes": "sex"}
    value, beta = built(survey, mask, rng, misreads=True, **settings)
    male, ratio = 1 / (1 + math.exp(-beta["pmix.m"])), beta["misread"] ** 2
    twin = Twin(
        survey,
        mask,
        "hazard-halfnormal",
        lambda case: (math.exp(beta["lambda0"]), math.exp(beta["sigma"]), None),
        lambda *_: math.exp(beta["D"]),
        lambda j: (1 - male, male),
        lambda j, i: {"f": 0, "m": 1}.get(SEXES[i]),
    )
    expected = twin.loglik()
    for j, session in enumerate(survey.sessions):
        false = ratio * twin.seen(j).sum()
        for i in np.flatnonzero(np.bincount(session.animal) == 1):
            record = session.first_detection[i]
            there = session.effort[session.detector[record], session.occasion[record]]
            share = {"f": 1 - male, "m": male, None: 1}[SEXES[i]] * there / session.effort.sum()
            expected += math.log1p(false * share / twin.joint(j, i).sum())
        expected -= false
    assert value == pytest.approx(expected, abs=1e-7)


def simulated(**detection):
    return rc.simulate_survey(
        population={"density": 0.6},
        design={"columns": 10, "spacing": 150, "occasions": 8},
        detection={"lambda0": 0.2, "sigma": 100, **detection},
        seed=3,
    ).survey


def test_misreads_are_found_and_density_is_put_right():
    survey, mask = simulated(misreads=0.15), {"buffer": 450, "spacing": 75}
    plain, fit = rc.fit_spatial(survey, **mask), rc.fit_spatial(survey, misreads=True, **mask)
    assert fit.estimate("D").lower < 0.6 < fit.estimate("D").upper < plain.estimate("D").lower
    assert fit.estimate("misread").lower > 0.2
    assert "N_realised" not in set(fit.estimates.parameter)
    for adjust in (inflate, array_variance):
        with pytest.raises(rc.InputError, match="would count the false animals"):
            adjust(fit)


def test_the_spread_between_animals_is_found_and_saved(tmp_path):
    fit = rc.fit_spatial(simulated(animal_cv=0.8), model="lambda0 ~ hn", buffer=450, spacing=75)
    spread = fit.estimate("sd_lambda0")
    assert 0.3 < spread.lower < math.sqrt(math.log1p(0.8**2)) < spread.upper
    assert fit.estimate("D").lower < 0.6 < fit.estimate("D").upper
    rc.save_fit(fit, tmp_path / "fit.json")
    again = rc.load_fit(tmp_path / "fit.json")
    assert again.likelihood(again.optimum.theta)[0] == pytest.approx(fit.loglik)


@pytest.fixture(scope="module")
def varied():
    survey, where = simulated(animal_cv=0.8), {"buffer": 450, "spacing": 90}
    return rc.fit_spatial(survey, model="lambda0 ~ hn", **where)


def test_the_posterior_of_the_spread_is_the_plain_sum(varied):
    """With sigma fixed: the likelihood given n, over p, times the stated priors."""
    survey, settings = varied.survey, {"model": "lambda0 ~ hn", "fixed": {"sigma": 100}}
    posterior = rc.fit_posterior(survey, mask=varied.masks, **settings)
    assert posterior.details["priors"]["lambda0.hn"].startswith("normal(0, 0.75) from 0")
    spec = specify(survey, conditional=True, **settings)
    likelihood, weights, values = SpatialLikelihood(survey, varied.masks, spec), [], []
    for rate, sd in product(np.linspace(-2.9, -1.1, 25), np.linspace(0.03, 1.47, 25)):
        theta = np.linalg.solve(likelihood.layout.basis, [rate, sd])
        p = math.exp(likelihood.parts(theta).log_seen[0]) / varied.masks[0].area
        prior = -math.log(math.cosh(rate)) - (sd / 0.75) ** 2 / 2
        weights.append(likelihood(theta)[0] + prior - math.log(p))
        values.append((sd, (survey.n_animals + 1) / p - 1))
    means = softmax(weights) @ np.array(values)
    for name, mean in zip(("sd_lambda0", "N"), means, strict=True):
        row = posterior.estimate(name)
        assert row.estimate == pytest.approx(mean, abs=0.02 * row.se)


def test_two_spreads_are_reported_with_the_larger_positive(varied):
    model = ["lambda0 ~ hn", "sigma ~ hn"]
    posterior = rc.fit_posterior(varied.survey, mask=varied.masks, model=model, draws=100)
    draws = posterior.draws
    assert draws["beta.sigma.hn"].min() < 0 < draws["beta.lambda0.hn"].min()
    assert draws["sd_sigma"].to_numpy() == pytest.approx(draws["beta.sigma.hn"].abs())
    assert posterior.estimate("sd_lambda0").lower < 0.7 < posterior.estimate("sd_lambda0").upper


def test_what_follows_a_fit_knows_that_a_spread_may_be_0(varied):
    row, wide = varied.estimate("sd_lambda0"), inflate(varied, 100).estimate("sd_lambda0")
    assert (wide.lower, wide.se) == (0, pytest.approx(10 * row.se))
    plain = rc.fit_spatial(varied.survey, mask=varied.masks, detection="hazard-halfnormal")
    assert "boundary" in ratio_test(plain, varied, ("plain", "hn")).note
    with pytest.raises(rc.InputError, match="latent mixture"):
        pilot_values(varied, {})
    assert varied.with_findings().likelihood is varied.likelihood


def test_an_animal_keeps_its_spread_through_the_sessions():
    made = rc.simulate_survey(
        population=OpenPopulation(density=6, sessions=5, phi=0.85, f=0.15),
        design={"columns": 7, "spacing": 40, "occasions": 1, "detector": "count"},
        detection={"lambda0": 1.0, "sigma": 25, "animal_cv": 0.8},
        seed=1,
    )
    fit = rc.fit_open(made.survey, buffer=100, spacing=25, model="lambda0 ~ hn")
    for row, truth in ((fit.estimate("sd_lambda0"), 0.703), (fit.estimate("phi"), 0.85)):
        assert abs(row.estimate - truth) < 3 * row.se < 0.3


def test_a_column_called_hn_keeps_its_meaning():
    session = grid_survey(1)[0].sessions[0]
    detectors = replace(session.detectors, covariates={"hn": session.detectors.xy[:, 0]})
    survey = rc.Survey((replace(session, detectors=detectors),))
    assert specify(survey, model="g0 ~ hn").n_classes == 1


@pytest.mark.parametrize(
    ("fit", "settings", "words"),
    [
        (rc.fit_spatial, {"model": "sigma ~ hn:b"}, "term of its own"),
        (rc.fit_spatial, {"misreads": True, "conditional": True}, "--misreads is not offered"),
        (rc.fit_open, {"model": "phi ~ hn", "periods": 2}, "phi formula: 'hn'"),
        (rc.fit_grouped, {"model": "sigma ~ hn"}, "uses hn"),
    ],
)
def test_what_is_not_offered_is_refused_by_name(fit, settings, words):
    with pytest.raises(rc.InputError, match=words):
        fit(grid_survey(1)[0], **settings)
