"""The maximum at each of a few fixed SDs, found quickly, for averaging over models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.inference.optimise import Objective, Optimum, maximise, measure_information
from recapture.spatial.effects.kinds import KINDS
from recapture.spatial.effects.likelihood import Marginal
from recapture.spatial.likelihood import SpatialLikelihood

RANGE = 3.0  # sigmas
_DIFFERENCES = 2e-5  # as a tolerance of the optimiser: steps of 0.004
_NEAR = 0.3  # log-likelihood left to gain, within which a parabola is trusted


def trace(
    likelihood: SpatialLikelihood,
    optimum: Optimum,
    kind: str,
    sds: Sequence[float],
    reach: float = RANGE,
) -> list[Optimum]:
    """For each of the rising `sds`, the maximum over the coefficients of the plain `likelihood`.

    Each has the plain model's layout, a log-likelihood on its scale, and a covariance that allows
    for the effects. One that was not found is not `converged`.

    Args:
        optimum: the maximum of `likelihood`.
        reach: the range of correlated effects, in sigmas.

    Raises:
        InputError: `kind` is not offered with this model, or the survey is too large.
    """
    marginal = Marginal(likelihood, optimum.theta, kind, rough=True)
    range_ = reach * marginal.sigma if KINDS[kind].range else None
    known, found = {0.0: optimum}, []
    for sd in sds:

        def objective(theta: Array, sd: float = sd) -> tuple[float, Array]:
            value, gradient = marginal(theta, sd, range_)
            return value, gradient[:-2]

        end = known.get(sd) or _top(objective, _predicted(known, sd))
        found.append(end)
        if end.converged and not end.flat.size:
            known[sd] = end
    return found


def _predicted(known: dict[float, Optimum], sd: float) -> Optimum:
    """The last maximum, moved on along the path so far, which is nearly straight in sd^2."""
    *earlier, (last, near) = known.items()
    if not earlier:
        return near
    before, far = earlier[-1]
    onward = min((sd**2 - last**2) / (last**2 - before**2), 3.0)
    return replace(near, theta=near.theta + onward * (near.theta - far.theta))


def _top(objective: Objective, near: Optimum) -> Optimum:
    """Newton steps, the last of which is taken on trust. Failing that, the full search."""
    theta, (value, gradient) = near.theta, objective(near.theta)
    metric, is_fresh = near.metric, False
    for _ in range(6):
        if not np.isfinite(value):
            break
        step = np.linalg.solve(metric, gradient)
        if step @ gradient / 2 < _NEAR or is_fresh:
            information = measure_information(objective, theta, gradient, tolerance=_DIFFERENCES)
            end = Optimum(theta, value, gradient, information, True)
            if np.linalg.eigvalsh(information)[0] < 0.5:
                break
            metric, step = information, end.covariance @ gradient
            if (gain := step @ gradient / 2) < _NEAR:
                return Optimum(theta + step, value + gain, 0 * gradient, information, True)
        trial, slope = objective(theta + step)
        is_fresh = not trial > value
        if not is_fresh:
            theta, value, gradient = theta + step, trial, slope
    start = theta if np.isfinite(value) else near.theta
    return maximise(objective, start, metric, tolerance=_DIFFERENCES)
