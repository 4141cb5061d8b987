"""Quadrature, the sampler and the summaries, on distributions whose answers are known."""

import numpy as np
import pytest
from scipy import special, stats

from recapture.bayes import convergence, nuts, quadrature, summary
from recapture.bayes.augmentation import Augmented
from recapture.inference.optimise import maximise

SHAPE = 1.5


def banana(z):
    """exp(z0) is gamma; each further coordinate is normal about a parabola in z0."""
    off = (z[1:] - 0.2 * z[0] ** 2) / 0.5
    value = SHAPE * z[0] - np.exp(z[0]) - 0.5 * off @ off
    return value, np.append(SHAPE - np.exp(z[0]) + 0.8 * z[0] * off.sum(), -off / 0.5)


def cover(density, d):
    def costly(z):
        value, gradient = density(z)
        return np.array([value]), gradient[None]

    mode = maximise(density, np.zeros(d))
    return quadrature.integrate(costly, lambda _, v: v[:, 0], mode.theta, mode.information)


@pytest.mark.parametrize(("d", "per_side", "most"), [(1, 64, 20), (2, 8, 150), (3, 6, 900)])
def test_quadrature_follows_a_skewed_and_curved_ridge(d, per_side, most):
    grid = cover(banana, d)
    z, _, weights = grid.points(per_side)
    got, truth = summary.of_points(np.exp(z[:, 0]), weights, random=False), stats.gamma(SHAPE)
    assert got[:2] == pytest.approx((truth.mean(), truth.std()), rel=0.005)
    assert got[2:5] == pytest.approx(truth.ppf(summary.LEVELS), rel=0.02)
    assert got.mode == pytest.approx(SHAPE - 1, abs=0.01 * truth.std())
    square = special.polygamma(1, SHAPE) + special.digamma(SHAPE) ** 2
    assert weights @ z[:, 1:] == pytest.approx(np.full(d - 1, 0.2 * square), abs=0.005)
    assert grid.evaluations <= most


def test_quadrature_closes_in_on_where_the_likelihood_underflows():
    def cliff(z):
        return (-0.5 * z @ z, -z) if z[0] < 1 else (-np.inf, z * np.nan)

    z, _, weights = cover(cliff, 2).points(8)
    assert weights @ z[:, 0] == pytest.approx(stats.truncnorm(-np.inf, 1).mean(), abs=0.02)


def test_quadrature_draws_come_from_the_density():
    grid, rng = cover(banana, 2), np.random.default_rng(0)
    weights = grid.points(8)[2]
    z, values = grid.scatter(rng.choice(len(weights), 4000, p=weights), 8, rng)
    assert stats.kstest(np.exp(z[:, 0]), stats.gamma(SHAPE).cdf).pvalue > 0.01
    assert np.abs(values[:, 0] - [banana(point)[0] for point in z]).mean() < 0.01


def test_the_sampler_finds_the_density_and_not_its_neighbour():
    mode = maximise(banana, np.zeros(3))
    rng = np.random.default_rng(0)
    run = nuts.sample(lambda z: (*banana(z), z[:1]), mode.theta, mode.information, 4, 750, rng)
    thinned = np.exp(run.values[:, ::3]).ravel()
    assert stats.kstest(thinned, stats.gamma(SHAPE).cdf).pvalue > 0.01
    assert stats.kstest(thinned, stats.gamma(SHAPE + 0.3).cdf).pvalue < 0.001
    off = run.points[..., 1] - 0.2 * run.points[..., 0] ** 2
    assert off.std() == pytest.approx(0.5, rel=0.06)
    assert convergence.rhat(run.points[..., 0]) < 1.02


@pytest.mark.parametrize("kind", ["mixing", "sticky", "apart", "counts"])
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_rhat_and_effective_size_match_arviz(kind):
    arviz = pytest.importorskip("arviz")
    chains = np.random.default_rng(1).normal(size=(4, 501))
    for t in range(1, 501):
        chains[:, t] += (0.9 if kind == "sticky" else 0.2) * chains[:, t - 1]
    chains = {"apart": chains + np.eye(4, 1), "counts": chains.round()}.get(kind, chains)
    assert convergence.rhat(chains) == pytest.approx(arviz.rhat(chains), abs=1e-4)
    assert convergence.effective_size(chains) == pytest.approx(arviz.ess(chains), rel=0.01)


def test_a_constant_has_no_rhat():
    assert convergence.rhat(np.ones((4, 50))) is None
    assert convergence.effective_size(np.ones((4, 50))) is None


def plain_sum(n, limit, logit):
    """log of C(N, n) p^n (1 - p)^(N - n) for each N from n to M, and each p."""
    return stats.binom.logpmf(n, np.arange(n, limit + 1), special.expit(logit)[:, None])


@pytest.mark.parametrize(("n", "limit"), [(0, 30), (3, 120), (30, 40), (30, 30), (400, 9000)])
def test_the_sum_over_n_matches_the_plain_sum(n, limit):
    logit, population = np.array([-12.0, -6, -3, 0, 2, 9]), Augmented(n, limit)
    want = special.logsumexp(plain_sum(n, limit, logit), axis=1)
    np.testing.assert_allclose(population.log_total(logit), want, rtol=1e-5, atol=1e-9)
    slopes = (population.log_total(logit + 1e-5) - population.log_total(logit - 1e-5)) / 2e-5
    got = np.array([population.log_total_and_slope(x) for x in logit])
    np.testing.assert_allclose(got, np.transpose([want, slopes]), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("n", "limit", "centre"), [(3, 120, -3), (30, 40, -2), (30, 300, 5), (400, 40_000, -3)]
)
def test_the_distribution_of_n_and_its_draws_match_the_plain_mixture(n, limit, centre):
    rng, population = np.random.default_rng(0), Augmented(n, limit)
    logit = rng.normal(centre, 0.3, 100)
    plain = special.softmax(plain_sum(n, limit, logit), axis=1).mean(axis=0)
    want = summary.of_counts(np.arange(n, limit + 1), plain)
    got = summary.of_counts(*population.distribution(logit, np.full(100, 0.01)))
    assert got[:6] == pytest.approx(want[:6], rel=0.003)
    draws = population.draw(np.repeat(logit, 100), rng)
    assert n <= draws.min() <= draws.max() <= limit
    assert draws.mean() == pytest.approx(want.mean, abs=0.04 * want.sd)


def test_a_mode_on_a_bound_stays_there():
    x = (np.arange(2000) + 0.5) / 2000
    assert summary.of_points(x, x / x.sum(), random=False).mode > 0.99
