"""Runs the sweep for one graph on one mask."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import TILE
from recapture.kernels.threads import run_parts, thread_limit
from recapture.spatial.detection import HALFNORMAL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.sweep import finish, prepare, sweep
from recapture.spatial.tiles import Tiles

_WORK_PER_THREAD = 12_000  # (columns + rows) x tiles: less does not repay waking a thread
_NO_PAINTING = t.Painting(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0, TILE)))


class Integrator:
    """The log integral over the mask of every row in `builder`, and its gradient.

    Args:
        jacobian: (curves, 3, coefficients) derivatives of the curves' links.
        density: (cells, coefficients) design of log density, or None for a density of 1.
    """

    def __init__(
        self, builder: GraphBuilder, tiles: Tiles, jacobian: Array, density: Array | None
    ) -> None:
        self._builder, self._tiles, self._jacobian = builder, tiles, jacobian
        self._sloping = np.flatnonzero([] if density is None else density.any(axis=0))
        slopes = np.zeros((0, len(tiles), TILE))
        if density is not None:
            slopes = tiles.scatter(density[:, self._sloping].T)
        self._ground = t.Ground(
            tiles.mask.spacing, tiles.corners, tiles.strips, tiles.log_area.copy(), slopes
        )
        self._log_total = math.log(tiles.mask.area)
        self._discs = np.zeros((len(builder.rows), 5))
        self._discs[:, t.MARGIN] = 24.0 + math.log(len(tiles.mask))
        self._resolved = math.inf  # the smallest sigma that the quadrature of a search suits
        if builder.traits.shape == "point":
            self._lay_out(0.0)

    def _lay_out(self, sigma: float) -> None:
        self._resolved = sigma
        panel = sigma * (2.0 if self._builder.function.shape == HALFNORMAL else 0.5)
        graph, self._used, spread = self._builder.build(
            self._tiles.mask.origin, self._jacobian, panel
        )
        self._graph = graph
        self._spread = np.vstack([spread, np.eye(spread.shape[1])[self._sloping]])
        self._curves = np.empty((len(self._used), 8))
        rows, (surfaces, directions) = len(self._discs), graph.moves.shape
        work = (len(graph.columns) + rows) * len(self._tiles)
        parts = max(1, min(thread_limit(), len(self._tiles.strips) // 3, work // _WORK_PER_THREAD))
        self._peaks = np.empty((parts, rows))
        self._sums = np.empty((parts, rows, 1 + len(self._spread)))
        sizes = (surfaces, surfaces, rows, rows, surfaces + 1, len(graph.columns))
        self._scratch = [
            t.Scratch(
                _aligned(surfaces, 1 + directions),
                *(np.empty(size, np.int64) for size in sizes),  # type: ignore[call-arg]
                self._peaks[part],
                self._sums[part],
            )
            for part in range(parts)
        ]

    def __call__(self, theta: Array, links: Array) -> tuple[Array, Array]:
        """(rows,) log integrals and (rows, coefficients) gradients; `links` is (curves, 3)."""
        if self._resolved > 0:
            sigma = max(math.exp(links[:, 1].min()), self._tiles.mask.spacing / 4)
            if sigma < self._resolved:
                self._lay_out(0.75 * sigma)
        if len(self._sloping):
            log_weight = self._ground.log_weight
            log_weight[:] = self._tiles.log_area + np.tensordot(
                theta[self._sloping], self._ground.slopes, 1
            )
            self._log_total = log_weight.max() + math.log(len(self._tiles.mask))
        result = np.empty(self._sums.shape[1:])
        for _ in range(2):  # a second pass has margins known to suffice
            prepare(self._graph, links[self._used], self._curves, self._discs)
            self._sweep(_NO_PAINTING)
            if finish(self._peaks, self._sums, self._log_total, self._discs, result):
                break
        return result[:, 0], result[:, 1:] @ self._spread

    def paint(self, layer: Array, offset: Array, layers: int) -> Array:
        """(layers, cells) sums of exp(log integrand + offset), at the last parameters used.

        Each row adds to its `layer`, or to none if that is negative.
        """
        painting = t.Painting(layer, offset, np.zeros((layers, len(self._tiles), TILE)))
        self._sweep(painting)
        return self._tiles.gather(painting.layers)

    def _sweep(self, painting: t.Painting) -> None:
        shared, parts = (self._graph, self._ground, self._curves, self._discs), len(self._scratch)
        run_parts(lambda part: sweep(*shared, self._scratch[part], painting, part, parts), parts)


def _aligned(surfaces: int, planes: int) -> Array:
    """Tiles that start on cache lines: vector loads that straddle two take twice as long."""
    size = surfaces * planes * TILE
    memory = np.empty(size + 8)
    skip = -memory.ctypes.data // 8 % 8
    return memory[skip : skip + size].reshape(surfaces, planes, TILE)
