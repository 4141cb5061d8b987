"""The maximum at a fixed SD, found quickly, for averaging over models."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from recapture.data.columns import Array
from recapture.errors import FitError
from recapture.inference.optimise import Objective, Optimum, maximise
from recapture.inference.steps import updated
from recapture.spatial.effects.kinds import KINDS, RANGE, check_offered
from recapture.spatial.effects.likelihood import Marginal, typical_sigma
from recapture.spatial.likelihood import SpatialLikelihood

_PATIENCE = 30  # evaluations at one SD, beyond those for Hessians
_DIFFERENCE = 0.01
_SETTLED = 0.1
_NEAR = 0.05  # log-likelihood left to gain, within which a parabola is trusted
_HOPELESS = 6.0  # this far below an earlier log-likelihood, a model has no weight


def tracer(
    likelihood: SpatialLikelihood, optimum: Optimum, kind: str, reach: float = RANGE
) -> Callable[[float], Optimum]:
    """A function from an SD to the maximum over the coefficients of the plain `likelihood`.

    It is quickest with rising SDs. Each maximum has the plain model's layout and a log-likelihood
    on its scale. The variances of density's coefficients allow for the effects; those of others
    are rough, as is all of a maximum that lies 6 or more below an earlier one. One that was not
    found is not `converged`, and a search that drags on raises `FitError`.

    Args:
        optimum: the maximum of `likelihood`.
        reach: the range of correlated effects, in sigmas.

    Raises:
        InputError: `kind` is not offered with this model, or the survey is too large.
    """
    check_offered(likelihood.model.survey, likelihood.spec, kind)
    sigma = typical_sigma(likelihood.model, optimum.theta)
    marginal = Marginal(likelihood, kind, optimum.theta, sigma, rough=True)
    log_range = [math.log(reach * sigma)] if KINDS[kind].range else []
    density, known = likelihood.layout.slices.get("D", slice(0)), {0.0: optimum}
    # Wide patches of detectors also blur the intercept of detection, which follows density.
    watched = slice(density.stop + (kind == "detector-patches"))

    def maximum(sd: float) -> Optimum:
        calls = count()

        def objective(theta: Array) -> tuple[float, Array]:
            if next(calls) > _PATIENCE + 4 * len(theta):  # the approximation has a spike here
                raise FitError("The search did not reach a maximum.")
            value, gradient = marginal(np.array([*theta, sd * sd, *log_range]))
            return value, gradient[: len(theta)]

        floor = max(each.loglik for each in known.values()) - _HOPELESS
        end = known.get(sd) or _top(objective, _predicted(known, sd), watched, floor)
        if end.converged and not end.flat.size:
            known[sd] = end
        return end

    return maximum


def _predicted(known: dict[float, Optimum], sd: float) -> Optimum:
    """The nearest maximum, moved along the path through the nearest three."""
    nearest = sorted(known, key=lambda each: abs(each - sd))[:3]
    at, *along = (math.log1p(each**2) for each in (sd, *nearest))  # a nearly straight path
    weights = [math.prod((at - b) / (a - b) for b in along if b != a) for a in along]
    if max(weights) > 30:
        return known[nearest[0]]
    theta = np.array(weights) @ [known[each].theta for each in nearest]
    return replace(known[nearest[0]], theta=theta)


def _top(objective: Objective, near: Optimum, watched: slice, floor: float) -> Optimum:
    """Quasi-Newton steps, the last of which is taken on trust. Failing that, the full search.

    The Hessian is measured only along each `watched` coefficient's column of the covariance, which
    makes the error in its variance one of second order. Below `floor` not even that is done.
    """
    theta, (value, gradient) = near.theta, objective(near.theta)
    information = near.metric
    for steps in range(8 * np.isfinite(value)):
        step = np.linalg.solve(information, gradient)
        gain = float(step @ gradient) / 2
        near_enough = _NEAR if steps else _NEAR / 3  # the Hessian is still that of another SD
        if gain < near_enough and value + gain > floor:
            for unit in np.eye(len(theta))[watched]:
                information = _measured(objective, theta, gradient, information, unit)
            step = np.linalg.solve(information, gradient)
            gain = float(step @ gradient) / 2
        if gain < near_enough or (value + 2 * gain < floor and gain < 1):
            return Optimum(theta + step, value + gain, 0 * gradient, information, True)
        trial, slope = objective(theta + step)
        information = updated(information, step, gradient - slope)
        if trial > value:
            theta, value, gradient = theta + step, trial, slope
    start = theta if np.isfinite(value) else near.theta
    return maximise(objective, start, information, tolerance=2e-5)


def _measured(
    objective: Objective, theta: Array, gradient: Array, information: Array, unit: Array
) -> Array:
    """`information`, corrected until the column `unit` of its inverse has settled."""
    column = np.linalg.solve(information, unit)
    for _ in theta:
        step = _DIFFERENCE * column / np.linalg.norm(column)
        information = updated(information, step, gradient - objective(theta + step)[1])
        last, column = column, np.linalg.solve(information, unit)
        if (column - last) @ information @ (column - last) < _SETTLED * (column @ unit):
            break
    return information
