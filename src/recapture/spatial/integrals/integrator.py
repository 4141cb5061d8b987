"""Runs the sweep for one graph on one mask."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import TILE
from recapture.kernels.threads import run_parts, thread_limit
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.evaluator import Evaluator, scratch_for
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.sweep import finish, prepare, sweep
from recapture.spatial.model import SpatialModel
from recapture.spatial.tiles import Tiles, tiles_of

_WORK_PER_THREAD = 25_000  # in half-normal columns x tiles: less does not repay waking a thread
_NO_SUMS = t.CellSums(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0, TILE)))


class Integrator(Evaluator):
    """Each row's log integral over the mask, and its gradient. A uniform density counts as 1."""

    def __init__(
        self, builder: GraphBuilder, model: SpatialModel, j: int, jacobian: Array | None = None
    ) -> None:
        super().__init__(builder, model, j, jacobian)
        density = None if model.is_uniform else model.density_rows(j)[0]
        self._sloping = np.flatnonzero([] if density is None else density.any(axis=0))
        self._slopes = None if density is None else density[:, self._sloping].T
        self._discs = np.zeros((len(builder.rows), 5))
        self._discs[:, t.MARGIN] = 19.0 + math.log(len(self._mask))
        self._scratch: list[t.Scratch] = []
        self.use(tiles_of(self._mask))

    def use(self, tiles: Tiles) -> None:
        """Sum over `tiles` from now on: the same mask, perhaps thinned."""
        self.tiles = tiles
        slopes = np.zeros((0, len(tiles), TILE))
        log_weight = tiles.log_area
        if self._slopes is not None:
            slopes, log_weight = tiles.scatter(self._slopes), log_weight.copy()
        self._density = t.TiledDensity(
            tiles.spacing, tiles.corners, tiles.strips, log_weight, slopes
        )
        self._log_total = math.log(tiles.mask.area)
        self._parts = 0

    def _share_out(self) -> None:
        """Choose the number of threads, and give each its working memory."""
        graph, rows = self.graph, len(self._discs)
        cost = 1 if graph.separable and not graph.outline else 5
        work = (cost * len(graph.columns) + 3 * (len(graph.kind) + rows)) * len(self.tiles)
        parts = min(thread_limit(), len(self.tiles.strips) // 3, work // _WORK_PER_THREAD)
        self._parts = max(parts, 1)
        if self._parts <= len(self._scratch):
            return
        self._spread = np.vstack([self.spread, np.eye(self.spread.shape[1])[self._sloping]])
        self._peaks = np.empty((self._parts, rows))
        self._sums = np.empty((self._parts, rows, 1 + len(self._spread)))
        self._scratch = [
            scratch_for(graph, peak, sums)
            for peak, sums in zip(self._peaks, self._sums, strict=True)
        ]

    def __call__(self, theta: Array, links: Array) -> tuple[Array, Array]:
        """(rows,) log integrals and (rows, coefficients) gradients; `links` is (curves, 3)."""
        if self.follow(theta, links):
            self._scratch, self._parts = [], 0
        if len(self._sloping):
            log_weight = self._density.log_weight
            log_weight[:] = self.tiles.log_area + np.tensordot(
                theta[self._sloping], self._density.slopes, 1
            )
            self._log_total = log_weight.max() + math.log(len(self.tiles.mask))
        if not self._parts:
            self._share_out()
        peaks, sums = self._peaks[: self._parts], self._sums[: self._parts]
        result = np.empty(sums.shape[1:])
        for _ in range(2):  # a second pass has margins known to suffice
            prepare(self.graph, links[self.used], self.curves, self._discs)
            self._sweep(_NO_SUMS)
            if finish(peaks, sums, self._log_total, self._discs, result):
                break
        return result[:, 0], result[:, 1:] @ self._spread

    def by_cell(self, layer: Array, offset: Array, layers: int) -> Array:
        """(layers, cells) sums of exp(log integrand + offset), at the last parameters used.

        Each row adds to its `layer`, or to none if that is negative.
        """
        cell_sums = t.CellSums(layer, offset, np.zeros((layers, len(self.tiles), TILE)))
        self._sweep(cell_sums)
        return self.tiles.gather(cell_sums.layers)

    def _sweep(self, cell_sums: t.CellSums) -> None:
        shared, parts = (self.graph, self._density, self.curves, self._discs), self._parts
        run_parts(lambda part: sweep(*shared, self._scratch[part], cell_sums, part, parts), parts)
