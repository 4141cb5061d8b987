"""Posteriors with a shared density or with covariates of individuals, against plain sums."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import recapture as rc
from tests.bayes.surveys import as_sessions, simulate, weighed


def chances(session, mask, g0, sigma=70):
    """For each g0, Pr(detected) and the log probability of each history."""
    counts = np.zeros((session.n_animals, len(session.detectors)))
    np.add.at(counts, (session.animal, session.detector), 1)
    squares = ((session.detectors.xy[:, None] - mask.xy) ** 2).sum(axis=2)
    p = g0[:, None, None] * np.exp(-squares / (2 * sigma**2))
    logs = counts @ np.log(p) + (session.n_occasions - counts) @ np.log1p(-p)
    missed = np.exp(session.n_occasions * np.log1p(-p).sum(axis=1)).mean(axis=1)
    return 1 - missed, special.logsumexp(logs, axis=2) - np.log(len(mask))


def assert_moments(row, weights, mean, variance=0.0):
    centre = (weights * mean).sum()
    sd = np.sqrt((weights * ((mean - centre) ** 2 + variance)).sum())
    assert row.estimate == pytest.approx(centre, abs=0.02 * sd)
    assert row.se == pytest.approx(sd, rel=0.02)


def test_a_trend_in_density_is_the_plain_sum():
    parts = [simulate(seed, size) for seed, size in ((1, 20), (2, 30), (3, 55))]
    survey, mask = as_sessions(*parts), parts[0].mask
    options = {"model": "D ~ Session", "fixed": {"g0": 0.25, "sigma": 70}, "per": "km2"}
    fit = rc.fit_posterior(survey, mask=mask, prior="D.Session ~ normal(0, 1)", **options)
    p = chances(survey.sessions[0], mask, np.array([0.25]))[0][0]
    middle, slope = np.linspace(10, 80, 200)[:, None], np.linspace(-0.5, 1.5, 200)
    expected = np.array([middle * np.exp(slope * (j - 1)) for j in range(3)])
    n = np.array([session.n_animals for session in survey.sessions])
    logs = stats.poisson.logpmf(n[:, None, None], expected * p).sum(axis=0)
    weights = special.softmax(logs - slope**2 / 2)
    for j, session in enumerate(survey.sessions):
        missed, levels = expected[j] * (1 - p), {"session": session.name}
        assert_moments(fit.estimate("D", **levels), weights, 100 * expected[j] / mask.area)
        assert_moments(fit.estimate("N", **levels), weights, n[j] + missed, missed)
    assert fit.draws["N[session=s3]"].mean() == pytest.approx(fit.rows[5].estimate, rel=0.01)
    assert not fit.warnings
    assert "--augment" in rc.fit_posterior(survey, mask=mask, augment=40, **options).warnings[0]


def test_a_fixed_density_leaves_a_poisson_number_missed():
    simulation = simulate()
    session, mask = simulation.survey.sessions[0], simulation.mask
    fit = rc.fit_posterior(simulation.survey, mask=mask, fixed={"D": 0.5, "sigma": 70})
    g0 = np.linspace(0.02, 0.7, 200)
    p, histories = chances(session, mask, g0)
    weights = special.softmax(histories.sum(axis=1) - 0.5 * mask.area * p)
    missed = 0.5 * mask.area * (1 - p)
    assert_moments(fit.estimate("g0"), weights, g0)
    assert_moments(fit.estimate("N"), weights, session.n_animals + missed, missed)
    assert (fit.estimate("D").estimate, fit.estimate("D").se) == (0.5, 0)


def test_a_covariate_of_individuals_is_the_plain_sum(tmp_path):
    """The shares of the five weights are drawn from their prior, given the numbers seen."""
    simulation, rng = simulate(size=40), np.random.default_rng(1)
    session, mask = weighed(simulation.survey.sessions[0]), simulation.mask
    prior = ["g0 ~ uniform(0.05, 0.5)", "g0.weight ~ normal(0, 0.5)"]
    options = {"model": "g0 ~ weight", "fixed": {"sigma": 70}, "prior": prior, "augment": 5000}
    fit = rc.fit_posterior(rc.Survey((session,)), mask=mask, draws=2000, **options)
    values, kind, counts = np.unique(
        session.covariates["weight"], return_inverse=True, return_counts=True
    )
    grid, n, size = np.linspace(-7, 4, 441), session.n_animals, 200_000
    p, histories = chances(session, mask, special.expit(grid))
    middle, slope = special.logit(rng.uniform(0.05, 0.5, size)), rng.normal(0, 0.5, size)
    eta = middle[:, None] + slope[:, None] * (values - values.mean())
    shares, each = rng.dirichlet(counts, size), np.interp(eta, grid, p)
    logs = sum(np.interp(eta[:, k], grid, histories[:, i]) for i, k in enumerate(kind))
    inverse = (shares / each).sum(axis=1)
    weights = special.softmax(logs - np.log(each) @ counts + np.log(inverse))
    missed = (n + 1) * (inverse - 1)
    mean = weights @ (n + missed)
    sd = np.sqrt(weights @ ((n + missed - mean) ** 2 + missed * inverse))
    assert fit.estimate("N").estimate == pytest.approx(mean, abs=0.05 * sd)
    assert fit.estimate("N").se == pytest.approx(sd, rel=0.05)
    assert fit.coefficients[1].beta == pytest.approx(weights @ slope, abs=0.01)
    rc.save_fit(fit, tmp_path / "fit.json")
    assert rc.load_fit(tmp_path / "fit.json").draws.equals(fit.draws)


def test_covariates_need_animals_in_every_session():
    simulation = simulate()
    session = weighed(simulation.survey.sessions[0])
    empty = rc.Session(session.detectors, 3, [], [], [], name="none")
    with pytest.raises(rc.InputError, match="'none' detected no animal"):
        rc.fit_posterior(rc.Survey((session, empty)), mask=simulation.mask, model="g0 ~ weight")
    unknown = replace(session, covariates={"weight": [np.nan, *range(session.n_animals - 1)]})
    with pytest.raises(rc.InputError, match="weight is unknown for this animal"):
        rc.fit_posterior(rc.Survey((unknown,)), mask=simulation.mask, model="g0 ~ weight")
