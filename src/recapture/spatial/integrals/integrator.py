"""Runs the sweep for one graph on one mask."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import TILE
from recapture.kernels.threads import run_parts, thread_limit
from recapture.spatial.detection import HALFNORMAL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.separable import FACTORS_SHAPE
from recapture.spatial.integrals.sweep import finish, prepare, sweep
from recapture.spatial.tiles import Tiles

_WORK_PER_THREAD = 25_000  # in half-normal columns x tiles: less does not repay waking a thread
_TOO_FINE = 2.0  # a search is laid out afresh once sigma is this many times what it resolves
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
        self._builder, self._jacobian = builder, jacobian
        self._sloping = np.flatnonzero([] if density is None else density.any(axis=0))
        self._slopes = None if density is None else density[:, self._sloping].T
        self._discs = np.zeros((len(builder.rows), 5))
        self._discs[:, t.MARGIN] = 19.0 + math.log(len(tiles.mask))
        self._scratch: list[t.Scratch] = []
        self.use(tiles)
        self._lay_out(0.0 if builder.traits.shape == "point" else tiles.spacing)

    def use(self, tiles: Tiles) -> None:
        """Sum over `tiles` from now on: the same mask, perhaps thinned."""
        self.tiles = tiles
        slopes = np.zeros((0, len(tiles), TILE))
        log_weight = tiles.log_area
        if self._slopes is not None:
            slopes, log_weight = tiles.scatter(self._slopes), log_weight.copy()
        self._ground = t.Ground(tiles.spacing, tiles.corners, tiles.strips, log_weight, slopes)
        self._log_total = math.log(tiles.mask.area)
        self._parts = 0

    def _lay_out(self, sigma: float) -> None:
        """Build the graph, with the quadrature of a search fine enough for `sigma` or more."""
        self._resolved = sigma
        panel = sigma * (2.0 if self._builder.function.shape == HALFNORMAL else 0.5)
        graph, self._used, spread = self._builder.build(
            self.tiles.mask.origin, self._jacobian, panel
        )
        self._graph = graph
        self._spread = np.vstack([spread, np.eye(spread.shape[1])[self._sloping]])
        self._curves = np.empty((len(self._used), 8))
        self._scratch, self._parts = [], 0

    def _share_out(self) -> None:
        """Choose the number of threads, and give each its working memory."""
        graph, rows = self._graph, len(self._discs)
        surfaces, directions = graph.moves.shape
        dearness = 1 if graph.shape == HALFNORMAL and not graph.outline else 5
        work = (dearness * len(graph.columns) + 3 * (surfaces + rows)) * len(self.tiles)
        parts = min(thread_limit(), len(self.tiles.strips) // 3, work // _WORK_PER_THREAD)
        self._parts = max(parts, 1)
        if self._parts <= len(self._scratch):
            return
        self._peaks = np.empty((self._parts, rows))
        self._sums = np.empty((self._parts, rows, 1 + len(self._spread)))
        self._scratch = [
            t.Scratch(
                planes=_aligned(surfaces, 1 + directions, TILE),
                factors=_aligned(*FACTORS_SHAPE),
                stamp=np.empty(surfaces, np.int64),
                needed=np.empty(surfaces, np.int64),
                strip_rows=np.empty(rows, np.int64),
                tile_rows=np.empty(rows, np.int64),
                strip_start=np.empty(surfaces + 1, np.int64),
                strip_columns=np.empty(len(graph.columns), np.int64),
                peak=peak,
                sums=sums,
            )
            for peak, sums in zip(self._peaks, self._sums, strict=True)
        ]

    def __call__(self, theta: Array, links: Array) -> tuple[Array, Array]:
        """(rows,) log integrals and (rows, coefficients) gradients; `links` is (curves, 3)."""
        if self._resolved > 0:
            sigma = max(math.exp(links[self._used, 1].min()), self.tiles.mask.spacing / 4)
            if not self._resolved <= sigma < _TOO_FINE * self._resolved:
                self._lay_out(0.75 * sigma)
        if len(self._sloping):
            log_weight = self._ground.log_weight
            log_weight[:] = self.tiles.log_area + np.tensordot(
                theta[self._sloping], self._ground.slopes, 1
            )
            self._log_total = log_weight.max() + math.log(len(self.tiles.mask))
        if not self._parts:
            self._share_out()
        peaks, sums = self._peaks[: self._parts], self._sums[: self._parts]
        result = np.empty(sums.shape[1:])
        for _ in range(2):  # a second pass has margins known to suffice
            prepare(self._graph, links[self._used], self._curves, self._discs)
            self._sweep(_NO_PAINTING)
            if finish(peaks, sums, self._log_total, self._discs, result):
                break
        return result[:, 0], result[:, 1:] @ self._spread

    def paint(self, layer: Array, offset: Array, layers: int) -> Array:
        """(layers, cells) sums of exp(log integrand + offset), at the last parameters used.

        Each row adds to its `layer`, or to none if that is negative.
        """
        painting = t.Painting(layer, offset, np.zeros((layers, len(self.tiles), TILE)))
        self._sweep(painting)
        return self.tiles.gather(painting.layers)

    def _sweep(self, painting: t.Painting) -> None:
        shared, parts = (self._graph, self._ground, self._curves, self._discs), self._parts
        run_parts(lambda part: sweep(*shared, self._scratch[part], painting, part, parts), parts)


def _aligned(*shape: int) -> Array:
    """Memory that starts on a cache line: vector loads that straddle two take twice as long."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    skip = -memory.ctypes.data // 8 % 8
    return memory[skip : skip + size].reshape(shape)
