"""The algebra of a quasi-Newton step, compiled where it is much of the time of a small fit."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import bare, kernel


@bare
@kernel
def invert(matrix: Array, shift: float) -> bool:
    """Add `shift` to the diagonal and invert, in place. False if that is not positive definite."""
    size = matrix.shape[0]
    for k in range(size):
        matrix[k, k] += shift
    for k in range(size):
        if not 0.0 < matrix[k, k] < math.inf:
            return False
        pivot, matrix[k, k] = 1.0 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                share, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= share * matrix[k, j]
    return True


@bare
@kernel
def learn(inverse: Array, step: Array, change: Array, expected: float, work: Array) -> None:
    """Update `inverse` in place, for a `step` along which the gradient fell by `change`.

    `expected` is the `step @ change` that it foretold, or NaN. The update of rank one keeps what
    earlier steps taught, and is taken where it changes no curvature fivefold. Otherwise it is BFGS.
    """
    size, curvature, pull = len(step), 0.0, 0.0
    for i in range(size):
        work[i] = 0.0
        for j in range(size):
            work[i] += inverse[i, j] * change[j]
        curvature, pull = curvature + step[i] * change[i], pull + work[i] * change[i]
    gap = curvature - pull
    is_mild = abs(gap) > 1e-6 * curvature and 0.2 < (expected - curvature) / gap < 5.0
    for i in range(size):
        for j in range(size):
            if not curvature > 0:  # still convex along the step: be bolder
                inverse[i, j] *= 2.0
            elif is_mild:
                inverse[i, j] += (step[i] - work[i]) * (step[j] - work[j]) / gap
            else:
                both = step[i] * step[j] * (1.0 + pull / curvature)
                inverse[i, j] += (both - (step[i] * work[j] + step[j] * work[i])) / curvature


def updated(metric: Array, step: Array, change: Array, damping: float = 0.0) -> Array:
    """BFGS for the information itself, where a search needs that and not its inverse.

    With Powell's `damping`, no curvature falls below that share of what it was. Without it, a step
    along which the likelihood is convex teaches nothing.
    """
    pushed = metric @ step
    expected, found = step @ pushed, step @ change
    if damping and found < damping * expected:
        weight = (1 - damping) * expected / (expected - found)
        change, found = weight * change + (1 - weight) * pushed, damping * expected
    if expected < 1e-14 or not found > 0:
        return metric
    return metric + np.outer(change / found, change) - np.outer(pushed / expected, pushed)
