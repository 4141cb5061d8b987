"""Runs the sweep for one graph on one mask."""

import math
from functools import partial

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import TILE
from recapture.kernels.threads import run_parts, thread_limit
from recapture.spatial.detection import CURVE_FALL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.bounds import DONE, UNDERFLOW, finish, prepare
from recapture.spatial.integrals.evaluator import Evaluator
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.sweep import sweep
from recapture.spatial.model import SpatialModel
from recapture.spatial.tiles import tiles_of

_ROW_FALL = -math.log(1e-6)  # skipped cells provably hold less; in practice, a thousand times less
_ROUGH_FALLS = (13.0, 6.0)  # of curves and rows, while a maximum is still far off
_WORK_PER_THREAD = 60_000  # in half-normal columns x tiles: less does not repay waking a thread
_NO_SLOPES = np.zeros((0, 0, TILE))
_NO_RESULTS = np.zeros((0, 0))


class Integrator(Evaluator):
    """Each row's log integral over the mask, and its gradient. A uniform density counts as 1.

    Attributes:
        matters: (anything, coefficients) whose product with `theta` is all that it depends on.
    """

    def __init__(
        self,
        builder: GraphBuilder,
        model: SpatialModel,
        j: int,
        jacobian: Array | None = None,
        curves: Array | None = None,
    ) -> None:
        super().__init__(builder, model, j, jacobian, curves)
        self.matters, self._slopes = self.spread, None
        if not model.is_uniform:
            density = model.density_rows(j)[0]
            self._sloping = np.flatnonzero(density.any(axis=0))
            self._slopes = density[:, self._sloping].T
            self.matters = np.vstack([self.spread, np.eye(self.spread.shape[1])[self._sloping]])
        self._curves = np.zeros(len(self.graph.used), t.CURVE)
        self._discs = np.zeros(len(self.graph.order), t.DISC)
        self._discs["margin"] = 5.0 + math.log(len(self.mask))
        self._scales = t.Scales(0.0, 0.0, 0.0, 0.0)
        self._wanted: tuple[int, bool] | None = (1, False)

    def use(self, step: int, rough: bool) -> None:
        """From now on, sum over cells `step` apart, and if `rough`, leave out more far ones."""
        self._wanted = (step, rough)

    def _take_up(self, step: int, rough: bool) -> None:
        graph, rows, tiles = self.graph, len(self._discs), tiles_of(self.mask, step)
        curve_fall, row_fall = _ROUGH_FALLS if rough else (CURVE_FALL, _ROW_FALL)
        self._discs["margin"] += row_fall - self._scales.row_fall
        self.tiles, self._wanted = tiles, None
        self._scales = t.Scales(curve_fall, row_fall, 0.0, math.log(tiles.mask.area))
        slopes, log_weight = _NO_SLOPES, tiles.log_area
        if self._slopes is not None:
            slopes, log_weight = tiles.scatter(self._slopes), log_weight.copy()
        cost = 1 if graph.separable else 5
        work = (cost * len(graph.columns) + 3 * (len(graph.surfaces) + rows)) * len(tiles)
        parts = min(len(tiles) // 16, work // _WORK_PER_THREAD)
        parts = min(parts, thread_limit()) if parts > 1 else 1
        self._density = t.TiledDensity(
            tiles.spacing, tiles.blocks, tiles.shares(parts), log_weight, slopes
        )
        sums = np.empty((parts, rows, t.SLOPES + len(self.matters)))
        self._state = t.State(self._curves, self._discs, sums, self.matters)

    def move_to(self, theta: Array, links: Array) -> None:
        """`links` is (curves, 3)."""
        if self._wanted:
            self._take_up(*self._wanted)
        self.follow(theta, links)
        self._links = links
        if self._slopes is not None:
            log_weight, slopes = self._density.log_weight, self._density.slopes
            sloped = theta[self._sloping] @ slopes.reshape(len(slopes), log_weight.size)
            np.add(self.tiles.log_area, sloped.reshape(log_weight.shape), out=log_weight)
            top = float(log_weight.max())  # taken out, so that products cannot overflow
            log_weight -= top
            self._scales = self._scales._replace(taken_out=top, total=math.log(len(self.mask)))

    def __call__(self, theta: Array, links: Array) -> tuple[Array, Array]:
        """(rows,) log integrals and (rows, coefficients) gradients."""
        results = np.empty((len(self._discs), 1 + self.spread.shape[1]))
        self.write(theta, links, results)
        return results[:, 0], results[:, 1:]

    def write(self, theta: Array, links: Array, results: Array) -> None:
        """The same, side by side in `results`."""
        self.move_to(theta, links)
        task = t.PRODUCTS if self.shape is None else t.LOGS
        for _ in range(3):  # once more as logs, and once more with margins known to suffice
            outcome = self._sweep(self.graph, t.NO_SUMS, task, results)
            if outcome == DONE:
                break
            task = t.LOGS if outcome == UNDERFLOW else task

    def by_cell(self, layer: Array, offset: Array, layers: int) -> Array:
        """(layers, cells) sums of exp(log integrand + offset), at the last parameters used.

        Each row adds to its `layer`, or to none if that is negative. Rows with detections must have
        been integrated there, which sizes their discs.
        """
        found = np.zeros((layers, len(self.tiles), TILE))
        sums = t.CellSums(layer, offset + self._scales.taken_out, found)
        self._sweep(self.without_slopes(), sums, t.LAYERS, _NO_RESULTS)
        return self.tiles.gather(found)

    def _sweep(self, graph: t.Graph, cell_sums: t.CellSums, task: int, results: Array) -> int:
        state, scales, parts = self._state, self._scales, len(self._density.shares)
        if parts == 1:
            return self._run(graph, cell_sums, task, results, 0)
        if not prepare(graph, state, self._links, scales.curve_fall) and task == t.PRODUCTS:
            task = t.LOGS
        run_parts(partial(self._run, graph, cell_sums, task, results), parts)
        if task == t.LAYERS:
            return DONE
        return finish(graph, state, task == t.PRODUCTS, scales, results)

    def _run(
        self, graph: t.Graph, cell_sums: t.CellSums, task: int, results: Array, part: int
    ) -> int:
        memory = (graph, self._density, self._state, self.scratch(), cell_sums, t.NO_REQUESTS)
        return sweep(self.shape, *memory, task, part, self._links, self._scales, results)
