"""The independence sampler and its emulator, on densities whose answers are known."""

import numpy as np
import pytest
from scipy import special, stats

import recapture as rc
from recapture.bayes import independence
from recapture.bayes.convergence import effective_size
from recapture.bayes.emulator import Emulator


def run(log_density, d=2):
    def densities(points):
        return log_density(points), points[:, :1]

    return independence.sample(densities, np.zeros(d), np.eye(d), 4, 500, np.random.default_rng(1))


def test_a_skewed_and_bent_density_is_drawn_from():
    """exp(x) is gamma(2), and y is normal about x^2 / 2."""
    chains = run(lambda z: 2 * z[:, 0] - np.exp(z[:, 0]) - (z[:, 1] - z[:, 0] ** 2 / 2) ** 2 / 2)
    x, y = chains.points.reshape(-1, 2).T
    assert effective_size(chains.points[..., 0]) > 1000
    assert stats.kstest(np.exp(x[::3]), stats.gamma(2).cdf).pvalue > 0.01
    assert stats.kstest((y - x**2 / 2)[::3], "norm").pvalue > 0.01
    assert np.array_equal(chains.values[..., 0], chains.points[..., 0])


def test_a_density_that_no_mixture_fits_is_given_up():
    assert run(lambda z: -1e4 * (np.linalg.norm(z, axis=1) - 1) ** 2, d=6) is None


def test_nuts_then_takes_over(monkeypatch):
    monkeypatch.setattr(independence, "sample", lambda *_: None)
    histories = rc.Histories([[1, 0], [0, 1], [1, 1]], [25, 25, 25])
    fit = rc.fit_posterior(histories, method="independence", chains=2, draws=200)
    assert fit.details["method"] == "nuts"
    assert fit.estimate("N").estimate == pytest.approx(101, abs=3)


@pytest.mark.parametrize("ripple", [0.0, 0.1])
def test_the_emulator_is_used_only_where_it_is_accurate(ripple):
    def costly(z):
        value = special.log_expit(z).sum() - z @ z / 2 + ripple * np.sin(40 * z[0])
        slope = special.expit(-z) - z + ripple * 40 * np.cos(40 * z[0]) * np.eye(3)[0]
        return np.array([value, z[0]]), np.array([slope, np.eye(3)[0]])

    emulator = Emulator(
        costly, lambda _, v: v[:, 0], lambda p: np.ones(len(p), bool), np.full(3, 0.4), np.eye(3)
    )
    rng = np.random.default_rng(1)
    for size in (70, 70, 140, 600):
        points = 0.4 + rng.standard_t(7, (size, 3))
        found = emulator(points)[0]
    exact = np.array([costly(z)[0][0] for z in points])
    assert np.sqrt(np.average((found - exact) ** 2, weights=np.exp(exact))) < 0.02
    assert emulator.is_trusted == (emulator.evaluations < 400) == (not ripple)
