"""The No-U-Turn sampler (Hoffman & Gelman 2014), with multinomial draws along a trajectory.

It moves in coordinates where the posterior has unit covariance. That covariance starts from the
curvature at the mode and is learned from all chains together, so a short warm-up is enough.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.progress import track

Density = Callable[[Array], tuple[float, Array, Array]]
"""At a point: the log density, its gradient, and further values to keep with the draw."""

_WINDOWS = (30, 50, 70)  # warm-up iterations a chain between updates of the covariance
_LAST_WINDOW = 40
_ACCEPTANCE = 0.85
_MAX_DEPTH = 8
_DIVERGENCE = 1000.0  # an error in the energy this large means that the step is unstable


@dataclass(frozen=True, eq=False)
class Chains:
    points: Array  # (chains, draws, d)
    values: Array  # (chains, draws, k)
    divergent: Array  # (chains, draws)
    evaluations: int = 0


class _State(NamedTuple):
    point: Array
    log_density: float
    gradient: Array
    values: Array


class _End(NamedTuple):
    state: _State
    momentum: Array


class _Tree(NamedTuple):
    near: _End
    far: _End
    chosen: _State
    log_weight: float
    momentum: Array  # summed over the trajectory


def sample(
    density: Density,
    mode: Array,
    axes: Array,
    chains: int,
    draws: int,
    rng: np.random.Generator,
) -> Chains:
    """`draws` draws in each of `chains` chains that start scattered widely about `mode`.

    The columns of `axes` span about one SD.
    """
    walker = _Walker(density, axes, rng)
    states = [walker.scattered(mode) for _ in range(chains)]
    for length in _WINDOWS:
        visited = walker.tune(states, length)
        walker.learn(visited[len(visited) // 4 :])
    walker.tune(states, _LAST_WINDOW)
    kept, divergent = [], []
    for step in track(range(chains * draws), "Sampling"):
        chain = step // draws
        states[chain] = walker.move(states[chain])
        kept.append(states[chain])
        divergent.append(walker.diverged)
    return Chains(
        np.reshape([state.point for state in kept], (chains, draws, -1)),
        np.reshape([state.values for state in kept], (chains, draws, -1)),
        np.reshape(divergent, (chains, draws)),
        walker.evaluations,
    )


class _Walker:
    def __init__(self, density: Density, axes: Array, rng: np.random.Generator) -> None:
        self.density, self.axes, self.rng = density, axes, rng
        self.step = 0.7
        self.evaluations = 0
        self.diverged = False
        self._energy = 0.0
        self._accepted: list[float] = []

    def at(self, point: Array) -> _State:
        self.evaluations += 1
        return _State(point, *self.density(point))

    def scattered(self, mode: Array) -> _State:
        """Twice as far out as a draw would be, so that R-hat can tell if chains fail to meet."""
        for reach in (2.0, 1.0, 0.3):
            state = self.at(mode + reach * self.axes @ self.rng.standard_normal(len(mode)))
            if math.isfinite(state.log_density):
                return state
        return self.at(mode)

    def tune(self, states: list[_State], length: int) -> Array:
        """Advance every chain while adapting the step by dual averaging. Returns their points."""
        centre, shortfall, average = math.log(2 * self.step), 0.0, 0.0
        visited = []
        for t in range(1, length * len(states) + 1):
            chain = t % len(states)
            states[chain] = self.move(states[chain])
            visited.append(states[chain].point)
            acceptance = sum(self._accepted) / len(self._accepted)
            shortfall += (_ACCEPTANCE - acceptance - shortfall) / (t + 10)
            log_step = centre - math.sqrt(t) / 0.1 * shortfall
            average += (log_step - average) * t**-0.75
            self.step = math.exp(log_step)
        self.step = math.exp(average)
        return np.array(visited)

    def learn(self, points: Array) -> None:
        """Blend the covariance of `points` with the one in use, worth 5 draws a dimension."""
        share = len(points) / (len(points) + 5 * len(self.axes))
        seen = np.atleast_2d(np.cov(points.T))
        self.axes = np.linalg.cholesky(share * seen + (1 - share) * self.axes @ self.axes.T)

    def move(self, state: _State) -> _State:
        momentum = self.rng.standard_normal(len(state.point))
        self._energy = 0.5 * float(momentum @ momentum) - state.log_density
        self._accepted, self.diverged = [], False
        ends = [_End(state, momentum)] * 2
        log_weight = 0.0
        for depth in range(_MAX_DEPTH):
            side = int(self.rng.random() < 0.5)
            tree = self._grow(ends[side], self.step if side else -self.step, depth)
            if tree is None:
                break
            if math.log1p(-self.rng.random()) < tree.log_weight - log_weight:
                state = tree.chosen
            if _turns(_Tree(ends[1 - side], ends[side], state, log_weight, momentum), tree):
                break
            log_weight = float(np.logaddexp(log_weight, tree.log_weight))
            ends[side], momentum = tree.far, momentum + tree.momentum
        return state

    def _grow(self, start: _End, step: float, depth: int) -> _Tree | None:
        """2^depth steps on from `start`; None if they turn back or diverge."""
        if depth == 0:
            return self._leapfrog(start, step)
        first = self._grow(start, step, depth - 1)
        second = first and self._grow(first.far, step, depth - 1)
        if first is None or second is None or _turns(first, second):
            return None
        log_weight = float(np.logaddexp(first.log_weight, second.log_weight))
        later = self.rng.random() < math.exp(second.log_weight - log_weight)
        chosen = second.chosen if later else first.chosen
        return _Tree(first.near, second.far, chosen, log_weight, first.momentum + second.momentum)

    def _leapfrog(self, start: _End, step: float) -> _Tree | None:
        momentum = start.momentum + 0.5 * step * (start.state.gradient @ self.axes)
        state = self.at(start.state.point + step * (self.axes @ momentum))
        with np.errstate(over="ignore", invalid="ignore"):
            momentum = momentum + 0.5 * step * (state.gradient @ self.axes)
            log_weight = self._energy + state.log_density - 0.5 * float(momentum @ momentum)
        if not log_weight > -_DIVERGENCE:
            self._accepted.append(0.0)
            self.diverged = True
            return None
        self._accepted.append(math.exp(min(log_weight, 0.0)))
        end = _End(state, momentum)
        return _Tree(end, end, state, log_weight, momentum)


def _turns(first: _Tree, second: _Tree) -> bool:
    """Whether the joined trajectory turns back, as a whole or across the join."""
    spans = (
        (first.near, second.far, first.momentum + second.momentum),
        (first.near, second.near, first.momentum + second.near.momentum),
        (first.far, second.far, first.far.momentum + second.momentum),
    )
    return any(a.momentum @ total <= 0 or b.momentum @ total <= 0 for a, b, total in spans)
