"""Simulation-based calibration (Talts et al. 2018). Run with `-m slow -s` to see the figures.

If the truth is drawn from the prior, its rank among draws from a correct posterior is uniform.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import recapture as rc
from recapture.simulate import Design, Detection, Population, observe

M, SIGMA_MAX = 60, 200
SITE = Design(columns=5, spacing=100, buffer=200, mask_columns=24, occasions=2).site(None, None)
PASSES, FAILS = 0.001, 1e-6  # of the smallest p-value


def spatial(rng, twins=False):
    """With `twins` animals go about in pairs, which the fitted model knows nothing of."""
    truth = {"N": rng.integers(M + 1), "g0": rng.random(), "sigma": SIGMA_MAX * rng.random()}
    group = np.arange(truth["N"]) // (1 + twins)
    centres = SITE.mask.xy[rng.integers(len(SITE.mask), size=M)]
    population = replace(Population(centres[group], group), cohesion=float(twins))
    detection = Detection(g0=truth["g0"], sigma=truth["sigma"])
    survey = observe(population, SITE, detection, rng).survey
    return truth, survey if survey.n_animals else None, {"mask": SITE.mask, "sigma_max": SIGMA_MAX}


def closed(rng, model="p ~ 1", spread=0.0):
    """With `spread` animals differ in p, which the fitted model knows nothing of."""
    size, logit = rng.integers(M + 1), np.full(5, special.logit(rng.random()))
    if model == "p ~ t":
        logit[1:] += rng.normal(0, 1.5, 4)
    captures = rng.random((size, 5)) < special.expit(logit + rng.normal(0, spread, (size, 1)))
    names = {"p": 0} if model == "p ~ 1" else {"p[t=1]": 0, "p[t=5]": 4}
    truth = {"N": size} | {name: special.expit(logit[t]) for name, t in names.items()}
    histories = rc.Histories(captures[captures.any(axis=1)]) if captures.any() else None
    return truth, histories, {"model": model}


def least_p_value(simulate, replicates, draws=25, method="auto", **keywords):
    """Leaving out empty data sets is harmless, since it selects on the data alone."""
    rng, ranks = np.random.default_rng(6), []
    while len(ranks) < replicates:
        truth, data, options = simulate(rng, **keywords)
        if data is None or data.n_animals == M:
            continue
        fit = rc.fit_posterior(
            data, augment=M, draws=draws, seed=len(ranks), method=method, **options
        )
        drawn = fit.draws[list(truth)].to_numpy()[:: draws // 25]
        below, ties = (f(drawn, list(truth.values())).sum(axis=0) for f in (np.less, np.equal))
        ranks.append((below + rng.random(len(truth)) * (ties + 1)) / (len(drawn) + 1))
    counts = [np.histogram(column, 10, (0, 1))[0] for column in np.transpose(ranks)]
    p_values = stats.chisquare(counts, axis=1).pvalue
    inside = (np.abs(np.array(ranks) - 0.5) < 0.475).mean(axis=0)
    for name, p, share in zip(truth, p_values, inside, strict=True):
        print(f"{simulate.__name__} {keywords} {name}: p = {p:.2g}, {share:.1%} in the central 95%")
    return p_values.min()


def test_a_short_calibration_tells_the_right_model_from_a_wrong_one():
    assert least_p_value(closed, 120) > PASSES
    assert least_p_value(closed, 120, spread=2.0) < FAILS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "replicates", "keywords"),
    [
        (spatial, 1000, {}),
        (closed, 1000, {}),
        (spatial, 200, {"method": "independence", "draws": 100}),
        (closed, 200, {"model": "p ~ t", "draws": 100}),
        (closed, 200, {"model": "p ~ t", "draws": 100, "method": "nuts"}),
    ],
)
def test_the_posterior_is_calibrated(simulate, replicates, keywords):
    assert least_p_value(simulate, replicates, **keywords) > PASSES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "keywords"), [(spatial, {"twins": True}), (closed, {"spread": 2.0})]
)
def test_a_wrong_model_is_not(simulate, keywords):
    assert least_p_value(simulate, 500, **keywords) < FAILS
