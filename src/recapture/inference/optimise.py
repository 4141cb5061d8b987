"""Maximise a log-likelihood that comes with its exact gradient.

Quasi-Newton steps start from a Hessian by differences of the gradient, and the maximum is
confirmed with a fresh one, which also gives the covariance. SciPy's optimisers can do neither, and
need several times as many evaluations. Parameters must be on a scale where 1 is a large step, as
links and `Design` make them.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from recapture.data.columns import Array
from recapture.inference.bounds import Bounds

Objective = Callable[[Array], tuple[float, Array]]
"""Log-likelihood and gradient. Outside the parameter space the value is -inf."""

GAIN_TOLERANCE = 1e-8  # log-likelihood left to gain: estimates are within 0.0002 SE of the maximum
FLAT = 2e-3  # curvature below this, an SE above 22 on the link scale, carries no information
_WEAK = 0.5  # curvature below this is measured again, by central differences
_KINK_GAIN = 0.01
_NEAR_GAIN = 0.15
_LONGEST_STEP = 2.0
_STEPS_PER_ROUND = 60
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where the search ended. `information` is minus the Hessian there.

    Coefficients that ended on one of their `bounds` are held there, and have no standard error.
    """

    theta: Array
    loglik: float
    gradient: Array
    information: Array
    converged: bool
    bounds: Bounds | None = field(default=None, repr=False, metadata={"saved": False})

    @cached_property
    def interior(self) -> Array:
        """Which coefficients are off their bounds."""
        if self.bounds is None:
            return np.ones(len(self.theta), bool)
        return self.bounds.interior(self.theta)

    @cached_property
    def metric(self) -> Array:
        """`information` made positive, for taking steps."""
        values, vectors = np.linalg.eigh(self.information)
        return (vectors * np.maximum(np.abs(values), 0.1)) @ vectors.T

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        if self.bounds is None:
            values, vectors = np.linalg.eigh(self.information)
            return values, vectors
        values, vectors = np.linalg.eigh(self.information[np.ix_(self.interior, self.interior)])
        return values, np.eye(len(self.theta))[:, self.interior] @ vectors

    @property
    def least_curvature(self) -> float:
        return min(self._spectrum[0].tolist(), default=math.inf)

    @cached_property
    def flat(self) -> Array:
        """Columns span the directions that the data do not determine: boundaries and ridges."""
        values, vectors = self._spectrum
        return vectors[:, values < FLAT]

    @cached_property
    def covariance(self) -> Array:
        """The inverse information, with flat directions held fixed."""
        values, vectors = self._spectrum
        return np.dot(vectors / np.where(values < FLAT, math.inf, values), vectors.T)

    def se(self, slope: Array) -> float | None:
        """Delta-method SE of a function with gradient `slope`; None if it is not estimable."""
        if self.bounds is not None and not (slope := slope * self.interior).any():
            return None
        if self.flat.size and np.linalg.norm(slope @ self.flat) > 0.01 * np.linalg.norm(slope):
            return None
        return math.sqrt(max(self.covariance.dot(slope).dot(slope), 0.0))


def maximise(
    objective: Objective,
    start: Array,
    information: Array | None = None,
    *,
    bounds: Bounds | None = None,
    tolerance: float = GAIN_TOLERANCE,
) -> Optimum:
    """Climb from `start`. A rough `information` there saves measuring it.

    An objective with kinks, or that leaves out small terms, needs a `tolerance` of about their
    size. The differences behind the Hessian grow with it.
    """
    theta = np.array(start, dtype=float) if bounds is None else bounds.clip(start)
    value, gradient = objective(theta)
    if not _is_finite(value, gradient):
        return Optimum(theta, -math.inf, gradient, np.zeros((len(theta),) * 2), False, bounds)
    if information is None:
        information = measure_information(objective, theta, gradient, bounds, tolerance)
    inverse = _positive_inverse(information, floor=0.1)
    for _ in range(_ROUNDS):
        before = value
        theta, value, gradient, _ = _climb(
            objective, theta, value, gradient, inverse, tolerance, bounds
        )
        information = measure_information(objective, theta, gradient, bounds, tolerance)
        if bounds is not None:  # a bound ends every ridge, so one need not be followed to its end
            end = Optimum(theta, value, gradient, information, True, bounds)
            if bounds.step(theta, gradient, end.metric)[0] @ gradient < 100 * tolerance:
                return end
            inverse = _positive_inverse(information, floor=0.1)
            continue
        end = Optimum(theta, value, gradient, information, True)
        if end.least_curvature < _WEAK:
            information = measure_information(objective, theta, tolerance=tolerance)
            end = Optimum(theta, value, gradient, information, True)
        values, vectors = end._spectrum
        if end.least_curvature < -FLAT:  # a saddle: leave it along the rising direction
            moved = _leave_saddle(objective, theta, value, vectors[:, 0])
            theta, value, gradient = moved or (theta, value, gradient)
        else:
            along = gradient.dot(vectors)
            gain = 0.5 * along.dot(along / np.maximum(values, 1e-5))
            # On a kink the gradient is not 0, but no step gains anything.
            is_stuck = tolerance > GAIN_TOLERANCE and value - before < tolerance
            if gain < (_KINK_GAIN if is_stuck else 0.0) + 10 * tolerance:
                return end
        inverse = _positive_inverse(information, floor=1e-7)
    return Optimum(theta, value, gradient, information, False, bounds)


def refine(objective: Objective, near: Optimum, tolerance: float = 1e-6) -> Optimum:
    """The maximum of `objective` from that of a close copy, whose Hessian and bounds it keeps.

    It takes two or three evaluations, where `maximise` adds one for every coefficient.
    """
    bounds = near.bounds
    theta = near.theta if bounds is None else bounds.clip(near.theta)
    value, gradient = objective(theta)
    if not _is_finite(value, gradient):
        return Optimum(theta, -math.inf, gradient, near.information, False, bounds)
    first = np.linalg.inv(near.metric)
    theta, value, gradient, _ = _climb(objective, theta, value, gradient, first, tolerance, bounds)
    converged = bool(_newton(theta, gradient, first, bounds) @ gradient < 100 * tolerance)
    return Optimum(theta, value, gradient, near.information, converged, bounds)


class Guide(Protocol):
    """What a model knows that shortens a long climb."""

    def information(self, theta: Array, /) -> Array:
        """Roughly minus the Hessian, not negative, and free once `theta` has been evaluated."""

    def has_arrived(self, theta: Array, value: float, /) -> bool:
        """Whether the rest of the way is known."""


def approach(
    objective: Objective,
    start: Array,
    information: Array | None = None,
    tolerance: float = 1e-4,
    guide: Guide | None = None,
) -> Optimum:
    """Climb until about `tolerance` is left to gain, confirming nothing: a start for `maximise`."""
    value, gradient = objective(start)
    if not _is_finite(value, gradient):
        return Optimum(start, -math.inf, gradient, np.eye(len(start)), False)
    if information is None:
        information = measure_information(objective, start, gradient)
    inverse = _positive_inverse(information, floor=0.5)
    theta, value, gradient, inverse = _climb(
        objective, start, value, gradient, inverse, tolerance, guide=guide
    )
    return Optimum(theta, value, gradient, _positive_inverse(inverse, floor=1e-12), False)


def maximise_from(objective: Objective, starts: Iterable[Array]) -> Optimum:
    """The best maximum over several starts. Only the winner is climbed to full precision."""
    best = max((approach(objective, start) for start in starts), key=lambda end: end.loglik)
    return maximise(objective, best.theta)


def measure_information(
    objective: Objective,
    theta: Array,
    gradient: Array | None = None,
    bounds: Bounds | None = None,
    tolerance: float = GAIN_TOLERANCE,
) -> Array:
    """Minus the Hessian: by one-sided differences from `gradient`, or central ones without it."""
    rows = np.zeros((len(theta), len(theta)))
    for j, unit in enumerate(np.eye(len(theta))):
        if gradient is None:
            step = max(1e-4, 200 * tolerance)
            down, up = objective(theta - step * unit)[1], objective(theta + step * unit)[1]
            rows[j] = (down - up) / (2 * step)
        elif bounds is None or bounds.free[j]:
            step = 200 * tolerance
            step = -step if bounds is not None and theta[j] + step > bounds.upper[j] else step
            rows[j] = (gradient - objective(theta + step * unit)[1]) / step
    if bounds is not None:
        rows[:, ~bounds.free] = 0.0
    rows = 0.5 * (rows + rows.T)
    return np.where(np.isfinite(rows), rows, 0.0)


def _is_finite(value: float, gradient: Array) -> bool:
    return math.isfinite(value + sum(gradient.tolist()))


def _newton(theta: Array, gradient: Array, inverse: Array, bounds: Bounds | None) -> Array:
    if bounds is None:
        return inverse.dot(gradient)
    return bounds.step(theta, gradient, np.linalg.pinv(inverse, 0.0, hermitian=True))[0]


def _positive_inverse(information: Array, floor: float) -> Array:
    from recapture.inference.steps import invert  # loads Numba, which reading a fit does not need

    inverse = np.array(information, float, order="C")
    # Its trace is at least 1 over the least curvature, which shows that the floor is idle.
    if invert(inverse, 0.0) and floor * sum(inverse.diagonal().tolist()) < 1:
        return inverse
    values, vectors = np.linalg.eigh(information)
    return np.dot(vectors / np.maximum(np.abs(values), floor), vectors.T)


def _climb(
    objective: Objective,
    theta: Array,
    value: float,
    gradient: Array,
    inverse: Array,
    tolerance: float = GAIN_TOLERANCE,
    bounds: Bounds | None = None,
    guide: Guide | None = None,
) -> tuple[Array, float, Array, Array]:
    from recapture.inference.steps import invert, learn

    inverse, work, is_far = inverse.copy(), np.empty(len(theta)), True
    for _ in range(_STEPS_PER_ROUND):
        step = _newton(theta, gradient, inverse, bounds)
        gain = 0.5 * float(step.dot(gradient))
        if gain < tolerance or (guide and guide.has_arrived(theta, value)):
            break
        is_far = is_far and gain > _NEAR_GAIN
        if (longest := max(map(abs, step.tolist()))) > _LONGEST_STEP:
            step *= _LONGEST_STEP / longest
        found = _line_search(objective, theta, value, gradient, step, bounds)
        if found is None:
            break
        step, change = found[0] - theta, gradient - found[2]
        expected = 0.5 * float(step.dot(gradient)) ** 2 / gain if bounds is None else math.nan
        theta, value, gradient = found
        change = change if bounds is None else change * bounds.free
        if guide and is_far:  # the curvature of earlier places no longer holds
            fresh = guide.information(theta)
            inverse, expected = fresh if invert(fresh, _WEAK) else inverse, math.nan
        learn(inverse, step, change, expected, work)
    return theta, value, gradient, inverse


def _line_search(
    objective: Objective,
    theta: Array,
    value: float,
    gradient: Array,
    step: Array,
    bounds: Bounds | None,
) -> tuple[Array, float, Array] | None:
    rounding = 1e-13 * abs(value)
    for _ in range(25):
        slope = float(step.dot(gradient))
        there = theta + step if bounds is None else bounds.clip(theta + step)
        trial, trial_gradient = objective(there)
        if not _is_finite(trial, trial_gradient):
            step = 0.3 * step
        elif trial >= value + 1e-4 * slope - rounding:
            return there, trial, trial_gradient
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
