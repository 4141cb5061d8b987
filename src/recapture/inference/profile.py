"""Profile-likelihood intervals."""

import numpy as np

from recapture.data.columns import Array
from recapture.errors import FitError
from recapture.inference.links import Z95
from recapture.inference.optimise import Objective, Optimum, maximise

_FARTHEST = 16  # in Wald half-widths


def profile_limits(
    objective: Objective, optimum: Optimum, row: Array
) -> tuple[float | None, float | None]:
    """95% limits of `row @ theta`: where the best log-likelihood is 1.92 below the maximum.

    A limit is None where the likelihood never falls that far.
    """
    from scipy.linalg import null_space
    from scipy.optimize import brentq

    se = optimum.se(row)
    if not se:
        return None, None
    free = null_space(row[None, :])
    ridge = optimum.covariance @ row / se**2  # how the other coefficients follow, to first order
    information = free.T @ optimum.information @ free

    def excess(shift: float) -> float:
        def constrained(others: Array) -> tuple[float, Array]:
            value, gradient = objective(optimum.theta + shift * ridge + free @ others)
            return value, gradient @ free

        best = maximise(constrained, np.zeros(free.shape[1]), information)
        if best.loglik > optimum.loglik + 1e-3:
            raise FitError("Profiling found a higher maximum than the fit's. Simplify the model.")
        return min(optimum.loglik - best.loglik, 1e6) - Z95**2 / 2

    def limit(half_width: float) -> float | None:
        inner, outer = 0.0, half_width
        while excess(outer) < 0:
            inner, outer = outer, 2 * outer
            if outer / half_width > _FARTHEST:
                return None
        return float(row @ optimum.theta + brentq(excess, inner, outer, xtol=1e-5 * se))

    return limit(-Z95 * se), limit(Z95 * se)
