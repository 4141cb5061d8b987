"""Runs the sweep for one graph on one mask."""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import SIDE, TILE
from recapture.kernels.threads import run_parts, thread_limit
from recapture.spatial.detection import CURVE_FALL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.bounds import DONE, UNDERFLOW, finish, prepare
from recapture.spatial.integrals.evaluator import Evaluator, aligned
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.sweep import sweep
from recapture.spatial.model import SpatialModel
from recapture.spatial.tiles import Tiles, tiles_of

_ROW_FALL = -math.log(1e-6)  # skipped cells provably hold less; in practice, a thousand times less
_ROUGH_FALLS = (13.0, 6.0)  # of curves and rows, while a maximum is still far off
_WORK_PER_THREAD = 60_000  # in half-normal columns x tiles: less does not repay waking a thread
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
        self._discs = np.zeros((len(builder.rows), t.DISC_FIELDS))
        self._discs[:, t.MARGIN] = 5.0 + math.log(len(self._mask))
        self._falls = (0.0, 0.0)
        self._log_scale = 0.0
        self._scratch: list[t.Scratch] = []
        self.use(tiles_of(self._mask))

    def use(self, tiles: Tiles, rough: bool = False) -> None:
        """Sum over `tiles` from now on: the same mask, perhaps thinned."""
        falls = _ROUGH_FALLS if rough else (CURVE_FALL, _ROW_FALL)
        self._discs[:, t.MARGIN] += falls[1] - self._falls[1]
        self.tiles, self._falls = tiles, falls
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
        cost = 1 if graph.separable else 5
        work = (cost * len(graph.columns) + 3 * (len(graph.kind) + rows)) * len(self.tiles)
        parts = min(thread_limit(), len(self.tiles.strips) // 3, work // _WORK_PER_THREAD)
        self._parts = max(parts, 1)
        if self._parts > len(self._scratch):
            self._spread = np.vstack([self.spread, np.eye(self.spread.shape[1])[self._sloping]])
            self._peaks = np.empty((self._parts, rows))
            self._sums = aligned(self._parts, rows, t.MOMENTS + len(self._spread), SIDE)
            self._scratch = [
                self.scratch_for(graph, peak, sums)
                for peak, sums in zip(self._peaks, self._sums, strict=True)
            ]
        self._found = self._peaks[: self._parts], self._sums[: self._parts]

    def __call__(self, theta: Array, links: Array) -> tuple[Array, Array]:
        """(rows,) log integrals and (rows, coefficients) gradients; `links` is (curves, 3)."""
        results = np.empty((len(self._discs), 1 + self.spread.shape[1]))
        self.write(theta, links, results)
        return results[:, 0], results[:, 1:]

    def write(self, theta: Array, links: Array, results: Array) -> None:
        """The same, side by side in `results`."""
        if self.follow(theta, links):
            self._scratch, self._parts = [], 0
        if len(self._sloping):
            log_weight, slopes = self._density.log_weight, self._density.slopes
            sloped = theta[self._sloping] @ slopes.reshape(len(slopes), -1)
            np.add(self.tiles.log_area, sloped.reshape(log_weight.shape), out=log_weight)
            self._log_scale = log_weight.max()  # taken out, so that products cannot overflow
            log_weight -= self._log_scale
            self._log_total = math.log(len(self.tiles.mask))
        if not self._parts:
            self._share_out()
        graph, curves, discs, links = self.graph, self.curves, self._discs, links.take(self.used, 0)
        scales = (self._log_scale, self._log_total, self._falls[1])
        allowed = graph.separable
        for _ in range(3):  # once more as logs, and once more with margins known to suffice
            products = prepare(graph, links, curves, discs, self._falls[0]) and allowed
            self._sweep(_NO_SUMS, products)
            state = finish(
                graph, curves, discs, *self._found, products, scales, self._spread, results
            )
            if state == DONE:
                break
            allowed = allowed and state != UNDERFLOW

    def by_cell(self, layer: Array, offset: Array, layers: int) -> Array:
        """(layers, cells) sums of exp(log integrand + offset), at the last parameters used.

        Each row adds to its `layer`, or to none if that is negative.
        """
        found = np.zeros((layers, len(self.tiles), TILE))
        self._sweep(t.CellSums(layer, offset + self._log_scale, found), False)
        return self.tiles.gather(found)

    def _sweep(self, cell_sums: t.CellSums, products: bool) -> None:
        shared, parts = (self.graph, self._density, self.curves, self._discs), self._parts
        if parts == 1:
            sweep(*shared, self._scratch[0], cell_sums, products, 0, 1)
        else:
            run_parts(
                lambda j: sweep(*shared, self._scratch[j], cell_sums, products, j, parts), parts
            )
