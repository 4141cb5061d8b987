"""Maximise a log-likelihood that comes with its exact gradient.

Quasi-Newton (BFGS) steps start from a Hessian by differences of the gradient, and the maximum is
confirmed with a fresh one, which also gives the covariance. SciPy's optimisers can do neither, and
need several times as many evaluations. Parameters must be on a scale where 1 is a large step, as
links and `Design` make them.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recapture.data.columns import Array

Objective = Callable[[Array], tuple[float, Array]]
"""Log-likelihood and gradient. Outside the parameter space the value is -inf."""

GAIN_TOLERANCE = 1e-8  # log-likelihood left to gain: estimates are within 0.0002 SE of the maximum
FLAT = 2e-3  # curvature below this, an SE above 22 on the link scale, carries no information
_WEAK = 0.5  # curvature below this is measured again, by central differences
_LONGEST_STEP = 2.0
_STEPS_PER_ROUND = 60
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the search ended. `information` is minus the Hessian there."""

    theta: Array
    loglik: float
    gradient: Array
    information: Array
    converged: bool

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self.information)
        return values, vectors

    @cached_property
    def flat(self) -> Array:
        """Columns span the directions that the data do not determine: boundaries and ridges."""
        values, vectors = self._spectrum
        return vectors[:, values < FLAT]

    @cached_property
    def covariance(self) -> Array:
        """The inverse information, with flat directions held fixed."""
        values, vectors = self._spectrum
        firm = values >= FLAT
        return (vectors[:, firm] / values[firm]) @ vectors[:, firm].T

    def se(self, slope: Array) -> float | None:
        """Delta-method SE of a function with gradient `slope`; None if it is not estimable."""
        if self.flat.size and np.linalg.norm(slope @ self.flat) > 0.01 * np.linalg.norm(slope):
            return None
        return math.sqrt(max(slope @ self.covariance @ slope, 0.0))


def maximise(objective: Objective, start: Array, information: Array | None = None) -> Optimum:
    """Climb from `start`. A rough `information` there saves measuring it."""
    theta = np.array(start, dtype=float)
    value, gradient = objective(theta)
    if not (math.isfinite(value) and np.isfinite(gradient).all()):
        return Optimum(theta, -math.inf, gradient, np.zeros((len(theta),) * 2), False)
    if information is None:
        information = measure_information(objective, theta, gradient)
    inverse = _positive_inverse(information, floor=0.1)
    for _ in range(_ROUNDS):
        theta, value, gradient, _ = _climb(objective, theta, value, gradient, inverse)
        information = measure_information(objective, theta, gradient)
        values, vectors = np.linalg.eigh(information)
        if values.min(initial=math.inf) < _WEAK:
            information = measure_information(objective, theta)
            values, vectors = np.linalg.eigh(information)
        if values.min(initial=0.0) < -FLAT:  # a saddle: leave it along the rising direction
            moved = _leave_saddle(objective, theta, value, vectors[:, 0])
            theta, value, gradient = moved or (theta, value, gradient)
        else:
            gain = 0.5 * np.sum((gradient @ vectors) ** 2 / np.maximum(values, 1e-5))
            if gain < 10 * GAIN_TOLERANCE:
                return Optimum(theta, value, gradient, information, True)
        inverse = _positive_inverse(information, floor=1e-7)
    return Optimum(theta, value, gradient, information, False)


def approach(
    objective: Objective, start: Array, information: Array | None = None, tolerance: float = 1e-4
) -> Optimum:
    """Climb until about `tolerance` is left to gain, confirming nothing: a start for `maximise`."""
    value, gradient = objective(start)
    if not (math.isfinite(value) and np.isfinite(gradient).all()):
        return Optimum(start, -math.inf, gradient, np.eye(len(start)), False)
    if information is None:
        information = measure_information(objective, start, gradient)
    inverse = _positive_inverse(information, floor=0.5)
    theta, value, gradient, inverse = _climb(objective, start, value, gradient, inverse, tolerance)
    return Optimum(theta, value, gradient, _positive_inverse(inverse, floor=1e-12), False)


def maximise_from(objective: Objective, starts: Iterable[Array]) -> Optimum:
    """The best maximum over several starts. Only the winner is climbed to full precision."""
    best = max((approach(objective, start) for start in starts), key=lambda end: end.loglik)
    return maximise(objective, best.theta)


def measure_information(objective: Objective, theta: Array, gradient: Array | None = None) -> Array:
    """Minus the Hessian: by forward differences from `gradient`, or central ones without it."""
    rows = np.empty((len(theta), len(theta)))
    for j, unit in enumerate(np.eye(len(theta))):
        if gradient is None:
            rows[j] = (objective(theta - 1e-4 * unit)[1] - objective(theta + 1e-4 * unit)[1]) / 2e-4
        else:
            rows[j] = (gradient - objective(theta + 2e-6 * unit)[1]) / 2e-6
    return np.where(np.isfinite(rows + rows.T), (rows + rows.T) / 2, 0.0)


def _positive_inverse(information: Array, floor: float) -> Array:
    values, vectors = np.linalg.eigh(information)
    return (vectors / np.maximum(np.abs(values), floor)) @ vectors.T


def _climb(
    objective: Objective,
    theta: Array,
    value: float,
    gradient: Array,
    inverse: Array,
    tolerance: float = GAIN_TOLERANCE,
) -> tuple[Array, float, Array, Array]:
    for _ in range(_STEPS_PER_ROUND):
        step = inverse @ gradient
        if step @ gradient < 2 * tolerance:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        found = _line_search(objective, theta, value, gradient, step)
        if found is None:
            break
        step, change = found[0] - theta, gradient - found[2]
        theta, value, gradient = found
        curvature = step @ change
        if curvature > 0:
            pulled = inverse @ change
            half = np.outer((0.5 + 0.5 * (change @ pulled) / curvature) * step - pulled, step)
            inverse = inverse + (half + half.T) / curvature
        else:
            inverse = 2 * inverse  # still convex along the step: be bolder
    return theta, value, gradient, inverse


def _line_search(
    objective: Objective, theta: Array, value: float, gradient: Array, step: Array
) -> tuple[Array, float, Array] | None:
    rounding = 1e-13 * abs(value)
    for _ in range(25):
        slope = step @ gradient
        trial, trial_gradient = objective(theta + step)
        if not (math.isfinite(trial) and np.isfinite(trial_gradient).all()):
            step = 0.3 * step
        elif trial >= value + 1e-4 * slope - rounding:
            return theta + step, trial, trial_gradient
        else:  # to the top of the parabola through what is known
            step = step * max(0.1, 0.5 * slope / (value + slope - trial))
    return None


def _leave_saddle(
    objective: Objective, theta: Array, value: float, direction: Array
) -> tuple[Array, float, Array] | None:
    for length in (0.5, -0.5, 0.05, -0.05):
        trial, gradient = objective(theta + length * direction)
        if trial > value and np.isfinite(gradient).all():
            return theta + length * direction, trial, gradient
    return None
