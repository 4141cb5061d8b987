"""Profile-likelihood intervals.

A limit is the extreme of a quantity over the coefficients whose log-likelihood is within a given
drop of the maximum. It is found directly, by quasi-Newton steps to the extreme of the quadratic
model, which costs about as much as one maximisation.
"""

import math
from collections.abc import Callable

import numpy as np

from recapture.data.columns import Array
from recapture.errors import FitError
from recapture.inference.bounds import Bounds
from recapture.inference.links import Z95
from recapture.inference.optimise import Objective, Optimum
from recapture.inference.steps import updated

Quantity = Callable[[Array], tuple[float, Array]]
"""A function of the coefficients, on a scale where 1 is a large step, and its gradient."""

ROUGH = 4e-3  # a last step that gains this little is within a tenth of an SE
_FARTHEST = 16  # in Wald half-widths
_LONGEST_STEP = 1.0
_PATIENCE = 20  # steps, after which a rougher limit will do


def linear(row: Array, offset: float = 0.0) -> Quantity:
    return lambda theta: (float(row @ theta) + offset, row)


def profile_limits(
    objective: Objective, optimum: Optimum, row: Array
) -> tuple[float | None, float | None]:
    """95% limits of `row @ theta`: where the best log-likelihood is 1.92 below the maximum.

    A limit is None where the likelihood never falls that far.
    """
    se = optimum.se(row)
    if not se:
        return None, None

    def checked(theta: Array) -> tuple[float, Array]:
        value, gradient = objective(theta)
        if value > optimum.loglik + 1e-3:
            raise FitError("Profiling found a higher maximum than the fit's. Simplify the model.")
        return value, gradient

    lower, upper = (
        profile_limit(checked, optimum, linear(row), side, farthest=_FARTHEST * Z95 * se)
        for side in (-1, 1)
    )
    return lower, upper


def profile_limit(
    objective: Objective,
    optimum: Optimum,
    quantity: Quantity,
    side: int,
    drop: float = Z95**2 / 2,
    *,
    start: Optimum | None = None,
    tolerance: float = 1e-7,
    farthest: float = math.log(1e4),
) -> float | None:
    """The least (`side` -1) or greatest (+1) `quantity` within `drop` of the maximum.

    Args:
        start: another peak to search from, where the likelihood has a second ridge.
        tolerance: a last step that changes the log-likelihood by less is taken on trust.
        farthest: a limit beyond this distance from the estimate does not exist, and is None.
    """
    start = start or optimum
    bounds = optimum.bounds or Bounds.none(len(start.theta))
    theta, value, gradient, metric = start.theta, start.loglik, start.gradient, start.metric
    floor, centre = optimum.loglik - drop, quantity(optimum.theta)[0]
    reach, pull = _LONGEST_STEP, 0.0
    for attempt in range(150):
        level, slope = quantity(theta)
        if side * (level - centre) > farthest and value >= floor:
            return None
        step, pull = bounds.step(theta, gradient, metric, side * slope, value - floor, pull)
        enough = tolerance if attempt < _PATIENCE else ROUGH * (1 + attempt // _PATIENCE) ** 2
        if attempt and step @ metric @ step < 2 * enough:
            level = quantity(theta + step)[0]
            return level if value > floor - 0.5 and abs(level - centre) < farthest else None
        longest = np.abs(step).max()
        there = bounds.clip(theta + step * min(1.0, reach / (longest + 1e-12)))
        trial, trial_gradient = objective(there)
        if trial > min(value, floor - max(drop, 2.0)) and np.isfinite(trial_gradient).all():
            metric = updated(metric, there - theta, gradient - trial_gradient, damping=0.2)
            theta, value, gradient = there, trial, trial_gradient
            reach = min(2 * reach, _LONGEST_STEP * 0.97**attempt)
        else:
            reach = 0.4 * min(reach, longest)
    return None
