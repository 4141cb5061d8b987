"""Find the maximum of a likelihood of histories."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.errors import FitError, InputError
from recapture.inference.optimise import Objective, Optimum, approach, maximise, maximise_from
from recapture.nonspatial.likelihood import Likelihood
from recapture.nonspatial.routines import FULL, PROFILED, best_f0s
from recapture.nonspatial.walk import impossible
from recapture.progress import track

_NONE_MISSED = 1e-9  # stands for f0 = 0, whose logarithm is infinite
_IMPOSSIBLE = "These captures are impossible under the fixed values. Check --fix."
SAME = 0.01  # maxima whose log-likelihoods differ by less are one


def search(likelihood: Likelihood) -> Optimum:
    return maxima(likelihood)[0]


def maxima(likelihood: Likelihood) -> list[Optimum]:
    """The maximum; or, if the model compares its starts, where each of them leads, best first."""
    if likelihood.layout.size == 0:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    others: list[Optimum] = []
    if likelihood.mode == FULL:
        optimum = _search_full(likelihood)
    elif likelihood.compares_starts:
        optimum, *others = _from_each(likelihood)
    else:
        optimum = _climb(likelihood, likelihood.starts(), likelihood)
    if not optimum.converged:
        raise FitError(
            "The search for the maximum did not converge. The data may be too sparse for this "
            "model: try fewer terms."
        )
    return [optimum, *others]


def _refusal(likelihood: Likelihood) -> InputError:
    return InputError(impossible(likelihood, likelihood.starts()[0]) or _IMPOSSIBLE)


def _climb(objective: Objective, starts: list[Array], likelihood: Likelihood) -> Optimum:
    several = len(starts) > 1
    optimum = maximise_from(objective, starts) if several else maximise(objective, starts[0])
    if optimum.loglik == -math.inf:
        raise _refusal(likelihood)
    return optimum


def _from_each(likelihood: Likelihood) -> list[Optimum]:
    """A start that seems to end lower is climbed to full precision before that is believed."""
    ends = [approach(likelihood, start) for start in track(likelihood.starts(), "Searching")]
    ends = sorted((end for end in ends if end.loglik > -math.inf), key=lambda end: -end.loglik)
    if not ends:
        raise _refusal(likelihood)
    best = maximise(likelihood, ends[0].theta)
    others = (
        best if end.loglik > best.loglik - SAME else maximise(likelihood, end.theta)
        for end in ends[1:]
    )
    found = [best, *(end for end in others if end.converged or end.loglik > best.loglik + SAME)]
    top = max(end.loglik for end in found)
    return sorted(
        found, key=lambda end: (end.loglik < top - SAME or not end.converged, -end.loglik)
    )


def _search_full(likelihood: Likelihood) -> Optimum:
    """f0 is first profiled out: it then costs no steps and has no boundary to find."""
    cells, block = likelihood.cells, likelihood.layout.slices["f0"]
    matrix = np.ascontiguousarray(cells.matrix[:, : block.start])

    def profile(theta: Array) -> tuple[float, Array]:
        value, gradient = likelihood.at(matrix @ theta + cells.offset, PROFILED)
        return value, gradient @ matrix

    theta = np.zeros(likelihood.layout.size)
    starts = [start[: block.start] for start in likelihood.starts()]
    if block.start:
        theta[: block.start] = _climb(profile, starts, likelihood).theta
    elif not math.isfinite(profile(starts[0])[0]):
        raise _refusal(likelihood)
    log_zero = likelihood.chain(cells.eta(theta), PROFILED)[2]
    f0 = best_f0s(likelihood.caught, np.minimum(log_zero, -1e-300))
    if "f0" in likelihood.model.formulas:
        target = np.log(np.minimum(f0, 100 * likelihood.caught) + 0.5)
        theta[block] = np.linalg.lstsq(cells.matrix[cells.index("f0"), block], target)[0]
        fresh = [np.append(start, theta[block]) for start in starts]
        return _climb(likelihood, [theta, *fresh], likelihood)
    theta[block] = np.log(np.maximum(f0, _NONE_MISSED))
    # This is the maximum already. A huge information stops the first step, and saves measuring it.
    return maximise(likelihood, theta, 1e12 * np.eye(len(theta)))
