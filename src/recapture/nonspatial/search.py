"""Find the maximum of a likelihood of histories."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.errors import FitError, InputError
from recapture.inference.optimise import Objective, Optimum, maximise, maximise_from
from recapture.nonspatial.model import Likelihood
from recapture.nonspatial.routines import FULL, PROFILED, best_f0s

_NONE_MISSED = 1e-9  # stands for f0 = 0, whose logarithm is infinite
_IMPOSSIBLE = "These captures are impossible under the fixed values. Check --fix."


def search(likelihood: Likelihood) -> Optimum:
    """The maximum. f0 is first profiled out: it then costs no steps and has no boundary to find."""
    if likelihood.layout.size == 0:
        raise InputError("Every parameter is fixed, so there is nothing to estimate.")
    if likelihood.mode == FULL:
        optimum = _search_full(likelihood)
    else:
        optimum = _climb(likelihood, likelihood.starts())
    if not optimum.converged:
        raise FitError(
            "The search for the maximum did not converge. The data may be too sparse for this "
            "model: try fewer terms."
        )
    return optimum


def _climb(objective: Objective, starts: list[Array]) -> Optimum:
    several = len(starts) > 1
    optimum = maximise_from(objective, starts) if several else maximise(objective, starts[0])
    if optimum.loglik == -math.inf:
        raise InputError(_IMPOSSIBLE)
    return optimum


def _search_full(likelihood: Likelihood) -> Optimum:
    cells, block = likelihood.cells, likelihood.layout.slices["f0"]
    matrix = np.ascontiguousarray(cells.matrix[:, : block.start])

    def profile(theta: Array) -> tuple[float, Array]:
        value, gradient = likelihood.at(matrix @ theta + cells.offset, PROFILED)
        return value, gradient @ matrix

    theta = np.zeros(likelihood.layout.size)
    starts = [start[: block.start] for start in likelihood.starts()]
    if block.start:
        theta[: block.start] = _climb(profile, starts).theta
    elif not math.isfinite(profile(starts[0])[0]):
        raise InputError(_IMPOSSIBLE)
    log_zero = likelihood.chain(cells.eta(theta), PROFILED)[2]
    f0 = best_f0s(likelihood.caught, np.minimum(log_zero, -1e-300))
    if "f0" in likelihood.model.formulas:
        target = np.log(np.minimum(f0, 100 * likelihood.caught) + 0.5)
        theta[block] = np.linalg.lstsq(cells.matrix[cells.index("f0"), block], target)[0]
        fresh = [np.append(start, theta[block]) for start in starts]
        return _climb(likelihood, [theta, *fresh])
    theta[block] = np.log(np.maximum(f0, _NONE_MISSED))
    # This is the maximum already. A huge information stops the first step, and saves measuring it.
    return maximise(likelihood, theta, 1e12 * np.eye(len(theta)))
