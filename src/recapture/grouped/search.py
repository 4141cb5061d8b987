"""Maximise within bounds, and find profile-likelihood limits.

Solitary animals, equal groups, and cohesion of 0 or 1 all lie on the edge of the parameter space,
and a profile has to be able to leave that edge. Links that push it to infinity cannot, so
parameters here keep their bounds. Both searches take quasi-Newton steps on one quadratic model.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.inference.optimise import Objective, Optimum

Target = Callable[[Array], tuple[float, Array]]
"""A function of the parameters, on a scale where 1 is a large step, and its gradient."""

_GAIN = 1e-6  # log-likelihood left to gain at a maximum
_LIMIT_GAIN = 4e-3  # a last step this small is taken on trust: it is within a tenth of an SE
_DIFFERENCE = 2e-4
_LONGEST_STEP = 1.0
_FARTHEST = math.log(1e4)  # a limit beyond this factor from the estimate does not exist


class Box(NamedTuple):
    """Bounds on each parameter. Equal bounds fix it."""

    lower: Array
    upper: Array


class _Point(NamedTuple):
    theta: Array
    value: float
    gradient: Array


@dataclass(frozen=True, eq=False)
class Peak:
    """A maximum, from which limits are sought. `information` is minus the Hessian.

    `rival` is a second place to seek them from, where the likelihood may have another ridge.
    """

    objective: Objective
    box: Box
    point: _Point
    information: Array
    converged: bool
    rival: "Peak | None" = None

    @property
    def theta(self) -> Array:
        return self.point.theta

    @cached_property
    def interior(self) -> Array:
        return (self.theta > self.box.lower) & (self.theta < self.box.upper)

    @cached_property
    def optimum(self) -> Optimum:
        """Parameters at a bound are given no information, and so no standard error."""
        information = self.information * np.outer(self.interior, self.interior)
        return Optimum(*self.point, information, self.converged)

    @cached_property
    def _metric(self) -> Array:
        return _positive(self.information)

    def se(self, slope: Array) -> float | None:
        """The delta-method SE, with parameters at a bound held there."""
        slope = slope * self.interior
        return self.optimum.se(slope) if slope.any() else None

    def limit(self, target: Target, side: int, drop: float) -> float | None:
        """The least (`side` -1) or greatest (+1) `target` within `drop` of the maximum."""
        found = self._follow(self, target, side, drop)
        if found is None or self.rival is None:
            return found
        other = self._follow(self.rival, target, side, drop)
        return found if other is None or side * found > side * other else other

    def _follow(self, start: "Peak", target: Target, side: int, drop: float) -> float | None:
        here, metric, pull = start.point, start._metric, 0.0
        floor, centre = self.point.value - drop, target(self.theta)[0]
        reach = _LONGEST_STEP
        for attempt in range(150):
            level, slope = target(here.theta)
            if side * (level - centre) > _FARTHEST and here.value >= floor:
                return None
            step, pull = _step(here, metric, self.box, side * slope, here.value - floor, pull)
            if attempt and step @ metric @ step < 2 * _LIMIT_GAIN * (1 + attempt // 20) ** 2:
                level = target(here.theta + step)[0]
                found = here.value > floor - 0.5 and abs(level - centre) < _FARTHEST
                return level if found else None
            longest = np.abs(step).max()
            there = _move(
                self.objective, here, step * min(1.0, reach / (longest + 1e-12)), self.box
            )
            if there.value > min(here.value, floor - max(drop, 2.0)):
                metric, here = _update(metric, here, there), there
                reach = min(2 * reach, _LONGEST_STEP * 0.97**attempt)
            else:
                reach = 0.4 * min(reach, longest)
        return None


def find_peak(objective: Objective, start: Array, box: Box) -> Peak:
    """Climb from `start`, and confirm the maximum with a fresh Hessian."""
    theta = np.clip(start, box.lower, box.upper)
    here = _Point(theta, *objective(theta))
    if not math.isfinite(here.value):
        return Peak(objective, box, here, np.zeros((len(theta),) * 2), False)
    information = _measure(objective, here, box)
    for _ in range(6):
        here = _climb(objective, here, _positive(information), box)
        information = _measure(objective, here, box)
        step, _ = _step(here, _positive(information), box)
        if step @ here.gradient < 100 * _GAIN:
            return Peak(objective, box, here, information, True)
    return Peak(objective, box, here, information, False)


def refine_peak(rough: Peak, objective: Objective) -> tuple[Peak, float]:
    """The maximum of `objective` from that of a close copy, with its Hessian; and the gain."""
    start = _Point(rough.theta, *objective(rough.theta))
    if not math.isfinite(start.value):
        return Peak(objective, rough.box, start, rough.information, False), math.inf
    here = _climb(objective, start, rough._metric, rough.box)
    converged = bool(_step(here, rough._metric, rough.box)[0] @ here.gradient < 100 * _GAIN)
    return Peak(objective, rough.box, here, rough.information, converged), here.value - start.value


def _climb(objective: Objective, here: _Point, metric: Array, box: Box) -> _Point:
    for _ in range(60):
        step, _ = _step(here, metric, box)
        if step @ here.gradient < 2 * _GAIN:
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(12):
            there = _move(objective, here, step, box)
            if there.value > here.value:
                break
            slope = step @ here.gradient
            step *= max(0.2, 0.5 * slope / (here.value + slope - there.value))
        else:
            break
        metric, here = _update(metric, here, there), there
    return here


def _step(
    here: _Point,
    metric: Array,
    box: Box,
    aim: Array | None = None,
    slack: float = 0.0,
    pull: float = 0.0,
) -> tuple[Array, float]:
    """The step to the top of the quadratic model, or as far along `aim` as costs `slack`.

    Also returns the Lagrange multiplier of that cost, to be passed back as `pull`.
    """
    aim = np.zeros_like(here.theta) if aim is None else aim
    down, up = box.lower - here.theta, box.upper - here.theta
    force = here.gradient + pull * aim
    held = (down == 0) & (force <= 0) & (aim <= 0) | (up == 0) & (force >= 0) & (aim >= 0)
    held |= down == up
    forced = np.zeros_like(aim)
    while True:
        free = ~held
        pushed = metric @ forced
        sides = np.array([here.gradient - pushed, aim]) * free
        rise, along = _solve(metric * np.outer(free, free) + np.diag(held), sides.T).T
        spare = 2 * (slack + forced @ (here.gradient - pushed / 2)) + sides[0] @ rise
        spread = sides[1] @ along
        pull = math.sqrt(max(spare, 0.0) / spread) if spread > 1e-12 else 0.0
        step = forced + rise + pull * along
        allowed = np.minimum(np.maximum(step, down), up)
        beyond = np.flatnonzero((allowed != step) & free)
        if not len(beyond):
            return allowed, pull
        first = beyond[np.argmin(allowed[beyond] / step[beyond])]
        held[first], forced[first] = True, allowed[first]


def _solve(metric: Array, sides: Array) -> Array:
    try:
        return np.linalg.solve(metric, sides)
    except np.linalg.LinAlgError:  # many damped updates along a ridge can leave no curvature
        return np.linalg.lstsq(metric, sides)[0]


def _move(objective: Objective, here: _Point, step: Array, box: Box) -> _Point:
    theta = here.theta + step
    theta = np.where(theta < box.lower + 1e-13, box.lower, theta)
    theta = np.where(theta > box.upper - 1e-13, box.upper, theta)
    return _Point(theta, *objective(theta))


def _update(metric: Array, here: _Point, there: _Point) -> Array:
    """BFGS, with Powell's damping to keep the metric positive where the likelihood is convex."""
    step, change = there.theta - here.theta, here.gradient - there.gradient
    pushed = metric @ step
    expected, found = step @ pushed, step @ change
    if expected < 1e-14:
        return metric
    if found < 0.2 * expected:
        weight = 0.8 * expected / (expected - found)
        change, found = weight * change + (1 - weight) * pushed, 0.2 * expected
    return metric + np.outer(change / found, change) - np.outer(pushed / expected, pushed)


def _measure(objective: Objective, here: _Point, box: Box) -> Array:
    """Minus the Hessian, by differences of the gradient that stay inside the box."""
    free = box.lower < box.upper
    rows = np.zeros((len(free),) * 2)
    for j in np.flatnonzero(free):
        theta = here.theta.copy()
        step = _DIFFERENCE if theta[j] + _DIFFERENCE <= box.upper[j] else -_DIFFERENCE
        theta[j] += step
        value, gradient = objective(theta)
        if math.isfinite(value):
            rows[j] = free * (here.gradient - gradient) / step
    return (rows + rows.T) / 2


def _positive(information: Array) -> Array:
    values, vectors = np.linalg.eigh(information)
    return (vectors * np.maximum(np.abs(values), 0.1)) @ vectors.T
