"""Bias and coverage of density with random effects, and the error of the Laplace approximation.

    python validation/effects.py coverage [SURVEYS] [BREACH:KIND:DETECTOR:STRENGTH ...]
    python validation/effects.py laplace [SURVEYS]

The surveys are those of the study `breaches`, with about 100 animals. Each model and the plain one
are fitted to the same surveys, on cells one sigma wide. A failed fit counts as a miss.
"""

import math
import sys

import numpy as np
from landscape import scores
from scipy.special import logsumexp

import recapture as rc
from recapture.spatial.effects.kinds import KINDS
from recapture.spatial.effects.laplace import correlation
from recapture.study import load_study

SEED = 11
MASK = {"buffer": 450, "spacing": 100, "detection": "hazard-halfnormal"}
OWN = {
    "detectors": "detectors-differ",
    "detector-patches": "detector-patches",
    "liking": "favourite-places",
    "density": "patchy-density",
}
ROWS = [f"{breach}:{kind}:cameras:mild" for kind, breach in OWN.items()]
ROWS += [f"{OWN[kind]}:{kind}:traps:mild" for kind in OWN if kind != "liking"]
ROWS += [f"none:{kind}:cameras:mild" for kind in OWN]
DRAWS = 1000


def surveys(breach, detector, strength, count):
    """Each survey with its true density, and the true SD of the log multipliers."""
    levels = {"breach": breach, "detector": detector, "strength": strength}
    (scenario,) = load_study("breaches").select({**levels, "animals": 100, "also": "none"})
    detection = scenario.detection
    cv = max(detection.detector_cv, detection.liking_cv, scenario.population.density_cv)
    made = [scenario.simulate(seed=SEED, replicate=r + 1) for r in range(count)]
    return [each.survey for each in made], made[0].truth["D"], math.sqrt(math.log1p(cv**2))


def limits(survey, kind):
    """Of density, and of the SD."""
    try:
        fit = rc.fit_spatial(survey, random=kind, **MASK)
    except (rc.FitError, rc.InputError):
        return np.full((2, 3), np.nan)
    rows = fit.estimate("D"), fit.estimate(KINDS[kind].sd if kind else "D")
    return np.array([(row.estimate, row.lower, row.upper or np.inf) for row in rows], float)


def coverage(count=200, *rows):
    print(
        "| Truth | Detector | `--random` | Median bias | Coverage | Failed | Plain bias | "
        "Plain coverage | Plain failed | Width | True SD | Median SD | Its coverage |"
    )
    print("|---|---|---|" + "--:|" * 10)
    for row in rows or ROWS:
        breach, kind, detector, strength = row.split(":")
        made, density, sd = surveys(breach, detector, strength, int(count))
        own, plain = (np.array([limits(each, k) for each in made]) for k in (kind, None))
        widths = [np.log(each[:, 0, 2] / each[:, 0, 1]) for each in (own, plain)]
        held = np.mean((own[:, 1, 1] <= sd) & (sd <= own[:, 1, 2]))
        print(
            f"| {breach} | {detector} | {kind} | {scores(own[:, 0], density)} | "
            f"{scores(plain[:, 0], density)} | {np.nanmedian(widths[0] / widths[1]):.2f} | "
            f"{sd:.2f} | {np.nanmedian(own[:, 1, 0]):.2f} | {held:.3f} |",
            flush=True,
        )


def sampled(fit, points):
    """How far the log-likelihood at each of `points` lies above its Laplace approximation.

    By importance sampling from the approximating normal, with the same antithetic draws for all.
    """
    marginal, size = fit.marginal, fit.likelihood.layout.size
    (laplace,) = marginal.integrals
    given, sites = laplace.given, len(laplace.given.sites)
    normal = np.random.default_rng(SEED).standard_normal((DRAWS // 2, sites))
    normal = np.vstack([normal, -normal])
    for point in points:
        marginal(point)
        sd, prior = math.sqrt(point[size]), np.eye(sites)
        if len(point) > size + 1:
            prior = np.linalg.inv(correlation(given, math.exp(point[-1]))[0])
        factor = np.linalg.cholesky(prior + sd**2 * given.information())
        w = np.vstack([laplace.mode, laplace.mode + np.linalg.solve(factor.T, normal.T).T])
        logs = np.array([given(sd * each - sd**2 / 2)[0] for each in w])
        logs -= (w @ prior * w).sum(axis=1) / 2
        yield logsumexp(logs[1:] - logs[0] + (normal**2).sum(axis=1) / 2) - math.log(DRAWS)


def laplace(count=8):
    """The slope of the error, times the covariance, is what it does to an estimate."""
    print("| `--random` | Surveys | Mean SD | Error in log-likelihood | In D | Largest | In SD |")
    print("|---|" + "--:|" * 6)
    for kind in ("detectors", "detector-patches", "density"):
        found = []
        for survey in surveys(OWN[kind], "cameras", "mild", int(count))[0]:
            fit = rc.fit_spatial(survey, random=kind, **MASK)
            joint, size = fit.joint, fit.likelihood.layout.size
            if (sd := math.sqrt(joint.theta[size])) < 0.2:
                continue
            steps = 0.01 * joint.covariance[[0, size]]
            here, *moved = sampled(fit, [joint.theta, *(joint.theta + steps)])
            by_density, by_variance = (here - np.array(moved)) / 0.01
            found.append((sd, -here, by_density, by_variance / (2 * sd**2)))
        mean, largest = np.mean(found, axis=0), np.abs(found)[:, 2].max()
        print(
            f"| {kind} | {len(found)} | {mean[0]:.2f} | {mean[1]:+.2f} | {mean[2]:+.1%} | "
            f"{largest:.1%} | {mean[3]:+.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    {"coverage": coverage, "laplace": laplace}[sys.argv[1]](*sys.argv[2:])
