"""Bounds on coefficients, and steps that keep within them.

Some estimates lie on the edge of the parameter space (solitary animals, a cohesion of 1), and a
profile has to be able to leave that edge. A link that pushes the edge to infinity cannot.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array


class Bounds(NamedTuple):
    """The least and greatest value of each coefficient. Equal bounds fix it."""

    lower: Array
    upper: Array

    @classmethod
    def none(cls, size: int) -> "Bounds":
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    @property
    def free(self) -> Array:
        return self.lower < self.upper

    def interior(self, theta: Array) -> Array:
        return (theta > self.lower) & (theta < self.upper)

    def clip(self, theta: Array) -> Array:
        """`theta` within the bounds, and exactly on those that it is within rounding of."""
        theta = np.where(theta < self.lower + 1e-13, self.lower, theta)
        return np.where(theta > self.upper - 1e-13, self.upper, theta)

    def step(
        self,
        theta: Array,
        gradient: Array,
        information: Array,
        aim: Array | None = None,
        slack: float = 0.0,
        pull: float = 0.0,
    ) -> tuple[Array, float]:
        """The step to the top of the quadratic model, or as far along `aim` as costs `slack`.

        Also returns the Lagrange multiplier of that cost, to be passed back as `pull`.
        """
        aim = np.zeros_like(theta) if aim is None else aim
        down, up = self.lower - theta, self.upper - theta
        force = gradient + pull * aim
        held = (down == 0) & (force <= 0) & (aim <= 0) | (up == 0) & (force >= 0) & (aim >= 0)
        held |= down == up
        forced = np.zeros_like(aim)
        while True:
            free = ~held
            pushed = information @ forced
            sides = np.array([gradient - pushed, aim]) * free
            rise, along = _solve(information * np.outer(free, free) + np.diag(held), sides.T).T
            spare = 2 * (slack + forced @ (gradient - pushed / 2)) + sides[0] @ rise
            spread = sides[1] @ along
            pull = math.sqrt(max(spare, 0.0) / spread) if spread > 1e-12 else 0.0
            step = forced + rise + pull * along
            allowed = np.minimum(np.maximum(step, down), up)
            beyond = np.flatnonzero((allowed != step) & free)
            if not len(beyond):
                return allowed, pull
            first = beyond[np.argmin(allowed[beyond] / step[beyond])]
            held[first], forced[first] = True, allowed[first]


def _solve(information: Array, sides: Array) -> Array:
    try:
        return np.linalg.solve(information, sides)
    except np.linalg.LinAlgError:  # many damped updates along a ridge can leave no curvature
        return np.linalg.lstsq(information, sides)[0]
