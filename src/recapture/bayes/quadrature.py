"""Adaptive quadrature of a posterior in up to three dimensions, from few likelihood evaluations.

The density is a cheap function (priors, the bound on N) of a few costly but smooth ones (the log
likelihood, the chance of being detected). Only those are interpolated, by cubics through their
values and gradients at the corners of a cell, so a cell can be two standard deviations wide. Cells
spread out from the mode until no mass is left beyond them, which follows ridges and long tails,
and are halved where a quadratic interpolant disagrees with the cubic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.errors import FitError

Costly = Callable[[Array], tuple[Array, Array]]
"""At a point (d,): the smooth functions (k,) and their gradients (k, d)."""
LogDensity = Callable[[Array, Array], Array]
"""At points (P, d) where the smooth functions are (P, k): the log density (P,)."""

MAX_DIMENSIONS = 3
_WIDTH = 2.0  # of an unsplit cell, in standard deviations at the mode
_WIDEST_SD = 1.2  # on the unbounded scale; a flat top says nothing about the flanks
_SIDE = 1 << 8  # an unsplit cell in lattice units, so it can be halved eight times
_PROBES = 4  # points a side at which a cell is judged
_DISAGREEMENT = 2e-3  # share of the mass on which the interpolants may differ in one cell
_TAIL = 5e-6  # share of the mass that the next cell out may hold
_MAX_EVALUATIONS = 20_000


class Cell(NamedTuple):
    corner: tuple[int, ...]
    side: int


class _Probe(NamedTuple):
    """What is known of a cell. Masses are logarithms."""

    data: Array  # (corners * (1 + d), k): value and gradient at each corner, in cell units
    mass: float
    doubt: float
    beyond: list[float]  # for each of the 2 d faces, a bound on the mass in the next cell


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells that hold the mass. A point is `origin + axes @ lattice coordinates`."""

    origin: Array
    axes: Array
    corners: Array
    sides: Array
    data: Array
    mass: Array
    log_density: LogDensity
    evaluations: int

    def points(self, per_side: int) -> tuple[Array, Array, Array]:
        """The midpoint rule: points (P, d), the smooth functions there (P, k), weights (P,)."""
        d = len(self.origin)
        offsets, cubic, _ = _rule(d, per_side)
        lattice = self.corners[:, None] + self.sides[:, None, None] * offsets
        points = self.origin + lattice.reshape(-1, d) @ self.axes.T
        values = (cubic @ self.data).reshape(len(points), -1)
        log_weights = self.log_density(points, values)
        log_weights = log_weights + np.repeat(d * np.log(self.sides), len(offsets))
        weights = np.exp(log_weights - log_weights.max())
        return points, values, weights / weights.sum()

    def scatter(
        self, chosen: Array, per_side: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """A random point in the patch around each of `points(per_side)[chosen]`, with values."""
        d = len(self.origin)
        offsets = _rule(d, per_side)[0]
        cell, within = np.divmod(chosen, len(offsets))
        place = offsets[within] + rng.uniform(-0.5, 0.5, (len(chosen), d)) / per_side
        lattice = self.corners[cell] + self.sides[cell, None] * place
        values = np.einsum("pb,pbk->pk", _bases(place)[0], self.data[cell])
        return self.origin + lattice @ self.axes.T, values

    def variation(self) -> Array:
        """(k,): how much each smooth function changes along the side of a typical cell."""
        d = len(self.origin)
        slopes = self.data.reshape(len(self.data), 2**d, 1 + d, -1)[:, :, 1:]
        return self.mass @ np.abs(slopes).max(axis=2).mean(axis=1)


def integrate(costly: Costly, log_density: LogDensity, mode: Array, information: Array) -> Grid:
    """Cover the density with cells. `information` is minus its Hessian at `mode`."""
    curvatures, directions = np.linalg.eigh(information)
    spreads = np.maximum(curvatures, _WIDEST_SD**-2) ** -0.5
    axes = directions * spreads * (_WIDTH / _SIDE)
    # Turned off the axes of symmetry, so that no parameter takes only a few distinct values.
    search = _Search(costly, log_density, mode, axes @ _turn(len(mode)))
    fresh = [Cell(corner, _SIDE) for corner in product((-_SIDE, 0), repeat=len(mode))]
    while fresh:
        search.add(fresh)
        fresh = search.next_cells()
    return search.grid()


class _Search:
    def __init__(self, costly: Costly, log_density: LogDensity, origin: Array, axes: Array) -> None:
        self.costly, self.log_density, self.origin, self.axes = costly, log_density, origin, axes
        self.d = len(origin)
        self.nodes: dict[tuple[int, ...], Array] = {}
        self.leaves: dict[Cell, _Probe] = {}
        self.covered: set[tuple[int, ...]] = set()

    def add(self, cells: list[Cell]) -> None:
        d = self.d
        self.covered.update(cell.corner for cell in cells if cell.side == _SIDE)
        corners = np.array([cell.corner for cell in cells])
        sides = np.array([cell.side for cell in cells])
        vertices = corners[:, None] + sides[:, None, None] * _vertices(d)
        data = np.array([[self._node(tuple(v)) for v in cell] for cell in vertices.tolist()])
        data[:, :, 1:] *= sides[:, None, None, None]
        broken = ~np.isfinite(data).all(axis=(1, 2, 3))
        flat = np.where(broken[:, None, None], 0.0, data.reshape(len(cells), -1, data.shape[-1]))

        offsets, cubic, quadratic = _rule(d, _PROBES)
        lattice = corners[:, None] + sides[:, None, None] * offsets
        fine, rough = self._density(
            np.stack([lattice, lattice]), np.stack([cubic @ flat, quadratic @ flat])
        )
        peak = np.maximum(fine, rough).max(axis=1, keepdims=True).clip(-1e300)
        fine, rough = np.exp(fine - peak), np.exp(rough - peak)
        volume = peak[:, 0] + d * np.log(sides)
        with np.errstate(divide="ignore"):
            mass = volume + np.log(fine.mean(axis=1))
            doubt = volume + np.log(np.abs(fine - rough).mean(axis=1))
            beyond = peak + d * np.log(_SIDE) + np.log(fine[:, _faces(d)].mean(axis=2))
        if broken.any():
            # The likelihood underflows at a corner. Such cells are dropped, so their errors add up
            # rather than cancel: the doubt is ten times what the other corners suggest they hold.
            known = self._density(vertices[broken], data[broken, :, 0]).max(axis=1)
            doubt[broken] = known + d * np.log(sides[broken]) + np.log(10)
            mass[broken] = beyond[broken] = -np.inf
        probes = map(_Probe, flat, mass.tolist(), doubt.tolist(), beyond.tolist())
        self.leaves.update(zip(cells, probes, strict=True))

    def next_cells(self) -> list[Cell]:
        """Halves of the cells in doubt, and the neighbours into which mass runs on."""
        total = np.logaddexp.reduce([probe.mass for probe in self.leaves.values()])
        doubtful, tail = total + np.log(_DISAGREEMENT), total + np.log(_TAIL)
        fresh: dict[Cell, None] = {}
        for cell, probe in list(self.leaves.items()):
            if probe.doubt > doubtful and cell.side > 1:
                del self.leaves[cell]
                half = cell.side // 2
                for corner in product(*((c, c + half) for c in cell.corner)):
                    fresh[Cell(corner, half)] = None
            elif max(probe.beyond) > tail:
                for face, mass in enumerate(probe.beyond):
                    if mass > tail:
                        probe.beyond[face] = -np.inf  # settled for good
                        if (corner := _across(cell, face)) not in self.covered:
                            fresh[Cell(corner, _SIDE)] = None
        return list(fresh)

    def grid(self) -> Grid:
        mass = np.array([probe.mass for probe in self.leaves.values()])
        if not np.isfinite(mass.max()):
            raise FitError("The likelihood is zero around the posterior mode. Widen the priors.")
        mass = np.exp(mass - np.logaddexp.reduce(mass))
        keep = mass > 1e-8
        return Grid(
            self.origin,
            self.axes,
            np.array([cell.corner for cell in self.leaves])[keep],
            np.array([cell.side for cell in self.leaves])[keep],
            np.array([probe.data for probe in self.leaves.values()])[keep],
            mass[keep],
            self.log_density,
            len(self.nodes),
        )

    def _node(self, vertex: tuple[int, ...]) -> Array:
        if vertex not in self.nodes:
            if len(self.nodes) >= _MAX_EVALUATIONS:
                raise FitError(
                    "The posterior is too irregular for quadrature. Use --method nuts, narrower "
                    "priors or a finer mask."
                )
            values, gradients = self.costly(self.origin + self.axes @ vertex)
            self.nodes[vertex] = np.concatenate([values[None], (gradients @ self.axes).T])
        return self.nodes[vertex]

    def _density(self, lattice: Array, values: Array) -> Array:
        points = self.origin + lattice.reshape(-1, self.d) @ self.axes.T
        with np.errstate(invalid="ignore"):
            density = self.log_density(points, values.reshape(len(points), -1))
        return np.where(np.isnan(density), -np.inf, density).reshape(lattice.shape[:-1])


def _across(cell: Cell, face: int) -> tuple[int, ...]:
    """The corner of the unsplit cell that lies just across a face."""
    axis, upper = divmod(face, 2)
    place = list(cell.corner)
    place[axis] += cell.side if upper else -1
    return tuple(c // _SIDE * _SIDE for c in place)


@cache
def _turn(d: int) -> Array:
    """A fixed rotation by a few degrees about every axis."""
    skew = 0.08 * (np.tri(d) - np.tri(d).T)
    return np.linalg.solve(np.eye(d) + skew, np.eye(d) - skew)


@cache
def _vertices(d: int) -> Array:
    return np.array(list(product((0, 1), repeat=d)))


@cache
def _faces(d: int) -> Array:
    """(2 d, points): the probes that lie next to each face."""
    index = np.arange(_PROBES**d).reshape((_PROBES,) * d)
    return np.array([index.take(end, axis).ravel() for axis in range(d) for end in (0, -1)])


@cache
def _rule(d: int, per_side: int) -> tuple[Array, Array, Array]:
    offsets = np.array(list(product((np.arange(per_side) + 0.5) / per_side, repeat=d)))
    return offsets, *_bases(offsets)


def _bases(places: Array) -> tuple[Array, Array]:
    """Weights of corner values and gradients at `places` (P, d) in the unit cell.

    The first set reproduces every cubic (Adini's element), the second every quadratic.
    """
    step = places[:, None] - _vertices(places.shape[1])
    away = np.abs(step)
    blend = (1 - away).prod(axis=2, keepdims=True)
    value = 1 + (away * (1 - 2 * away)).sum(axis=2, keepdims=True)
    cubic = blend * np.concatenate([value, step * (1 - away)], axis=2)
    quadratic = blend * np.concatenate([np.ones_like(value), step / 2], axis=2)
    return cubic.reshape(len(places), -1), quadratic.reshape(len(places), -1)
