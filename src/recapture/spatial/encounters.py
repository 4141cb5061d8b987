"""The encounter model cell by cell: what every population model is built on.

Formulas, curves, distances, detector types and effort end here. Where only sums over the whole
mask are needed, `spatial.likelihood` gives them sooner, from the same surfaces.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import TILE
from recapture.spatial.detection import CURVE_FALL
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.evaluator import Evaluator
from recapture.spatial.integrals.graph import GraphBuilder
from recapture.spatial.integrals.histories import HistoryWriter, history_constants
from recapture.spatial.integrals.sweep import sweep
from recapture.spatial.model import SpatialModel
from recapture.spatial.tiles import tiles_of

_SCALES = t.Scales(CURVE_FALL, 0.0, 0.0, 0.0)


class History(NamedTuple):
    """log Pr(this animal's detections in the session | its centre and class)."""

    session: int
    animal: int
    class_: int = 0


class Missed(NamedTuple):
    """log Pr(no detection in the session | centre), for a profile of individual covariates."""

    session: int
    profile: int = 0
    class_: int = 0


class Hazard(NamedTuple):
    """Hazard x effort x trials before capture, over `detectors` and `occasions` (None is all)."""

    session: int
    detectors: Sequence[int] | None = None
    occasions: Sequence[int] | None = None
    profile: int = 0
    class_: int = 0


Row = History | Missed | Hazard


class Encounters:
    """The values of `rows` in mask cells, and the gradient of any weighted sum of them.

    `theta` starts with the model's coefficients; what follows them is ignored. Where it is too
    extreme to compute, the results are NaN. Not for two threads at once.

    Args:
        cells: for each row, the distinct cells of its session's mask that are wanted. None is all.

    Attributes:
        bounds: row r has the entries from `bounds[r]` up to `bounds[r + 1]`.
    """

    def __init__(
        self,
        model: SpatialModel,
        rows: Sequence[Row],
        cells: Sequence[Array | None] | None = None,
    ) -> None:
        self.model, self.rows = model, rows
        everywhere = [np.arange(len(mask)) for mask in model.masks]
        self.cells = [
            everywhere[row.session] if own is None else own
            for row, own in zip(rows, [None] * len(rows) if cells is None else cells, strict=True)
        ]
        self.bounds = np.cumsum([0, *map(len, self.cells)])
        self._parts = []
        for group in model.session_groups():
            for c in range(model.spec.n_classes):
                own = [r for r, row in enumerate(rows) if row.class_ == c and row.session in group]
                if own:
                    self._parts.append(_Part(self, own))

    def __call__(self, theta: Array) -> Array:
        """(entries,)"""
        links = self.model.hazard_links(theta[: self.model.layout.size])
        if links is None:
            return np.full(self.bounds[-1], np.nan)
        values = np.empty(self.bounds[-1])
        for part in self._parts:
            if isinstance(part.entries, slice):  # a view, which saves a copy
                part.values(theta, links, values[part.entries])
            else:
                values[part.entries] = part.values(theta, links, None)
        return values

    def gradient(self, theta: Array, weights: Array) -> Array:
        """(the model's coefficients,) gradient of `weights @ self(theta)`."""
        return self.row_gradients(theta, weights).sum(axis=0)

    def row_gradients(self, theta: Array, weights: Array) -> Array:
        """(rows, the model's coefficients): each row's part of `gradient`."""
        theta = theta[: self.model.layout.size]
        links = self.model.hazard_links(theta)
        gradients = np.full((len(self.rows), len(theta)), np.nan)
        if links is None:
            return gradients
        for part in self._parts:
            gradients[part.rows] = part.gradients(theta, links, weights[part.entries])
        return gradients


class _Part(Evaluator):
    """The rows of one class in sessions that share a mask."""

    def __init__(self, whole: Encounters, rows: list[int]) -> None:
        model, j = whole.model, whole.rows[rows[0]].session
        detectors = model.survey.sessions[j].detectors
        builder = GraphBuilder(model.spec.function, detectors, model.spec.by_path)
        written, constants = _write(builder, model, [whole.rows[r] for r in rows])
        super().__init__(builder, model, j)

        tiles, sizes = tiles_of(self.mask), np.diff(whole.bounds)[rows]
        self.rows = rows
        self.entries: Array | slice = slice(whole.bounds[rows[0]], whole.bounds[rows[-1] + 1])
        if rows[-1] - rows[0] >= len(rows):
            shift = whole.bounds[rows] - (np.cumsum(sizes) - sizes)
            self.entries = np.repeat(shift, sizes) + np.arange(sizes.sum())
        tile, lane = np.divmod(tiles.cells[np.concatenate([whole.cells[r] for r in rows])], TILE)
        # A pair is a row on a tile. They go by block, then in the graph's order, then by tile.
        turn = np.argsort(self.graph.order)[written].argsort(kind="stable")
        visit = tiles.block[tile] * len(rows) + np.repeat(np.argsort(turn), sizes)
        pairs, pair = _ranks(visit * TILE + tiles.bit[tile])
        self._places = pair * TILE + lane
        visit, bit = np.divmod(pairs, TILE)
        first = np.flatnonzero(np.diff(visit, prepend=-1))
        visits, owner = np.zeros(len(first), t.VISIT), turn[visit % len(rows)]
        visits["owner"], visits["row"], visits["first"] = owner[first], written[owner[first]], first
        visits["tiles"] = np.bitwise_or.reduceat(1 << bit, first)
        starts = np.searchsorted(visit[first] // len(rows), np.arange(len(tiles.blocks) + 1))
        self._visits, self._constants = (starts, visits), constants[owner, None]
        self._values, self._weights = np.zeros((2, len(pairs), TILE))
        self._tiled = t.TiledDensity(
            tiles.spacing, tiles.blocks, tiles.shares(1), tiles.log_area, np.zeros((0, 0, TILE))
        )
        curves, nothing = np.zeros(len(self.graph.used), t.CURVE), np.zeros(0, t.DISC)
        self._state = t.State(curves, nothing, np.zeros((1, 0, 0)), self.spread)

    def values(self, theta: Array, links: Array, out: Array | None) -> Array:
        self._run(theta, links, self._values, np.zeros((0, 0)))
        self._values += self._constants
        return self._values.take(self._places, out=out, mode="clip")

    def gradients(self, theta: Array, links: Array, weights: Array) -> Array:
        gradients = np.zeros((len(self.rows), len(self.spread)))
        if gradients.size:
            self._weights.reshape(-1)[self._places] = weights
            self._run(theta, links, self._weights, gradients)
        return gradients @ self.spread

    def _run(self, theta: Array, links: Array, cells: Array, gradients: Array) -> None:
        self.follow(theta, links)
        graph = self.graph if gradients.size else self.without_slopes()
        wanted = t.Requests(*self._visits, cells, gradients)
        memory = (graph, self._tiled, self._state, self.scratch(), t.NO_SUMS, wanted)
        sweep(self.shape, *memory, t.REQUESTS, 0, links, _SCALES, gradients)


def _write(builder: GraphBuilder, model: SpatialModel, rows: Sequence[Row]) -> tuple[Array, Array]:
    """The graph's row for each of `rows`, and what that leaves out."""
    written, constants = np.zeros(len(rows), np.int64), np.zeros(len(rows))
    for j in dict.fromkeys(row.session for row in rows):
        session, layout = model.survey.sessions[j], model.grids[j]
        writer = HistoryWriter(builder, session, model.curves[j][rows[0].class_], layout.settings)
        animals = {}
        for r, row in enumerate(rows):
            if row.session != j:
                continue
            if isinstance(row, History):
                animals[r] = row.animal
            elif isinstance(row, Missed):
                written[r] = writer.missed(row.profile)
            else:
                written[r] = writer.hazard(row.profile, row.detectors, row.occasions)
        if animals:
            own = np.array([*animals.values()])
            written[[*animals]] = writer.histories(own, layout.profiles)
            constants[[*animals]] = history_constants(session)[own]
    return builder.places[written], constants


def _ranks(keys: Array) -> tuple[Array, Array]:
    """Like `np.unique` with its inverse, but quick where equal keys come in runs."""
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    distinct, rank = np.unique(keys[starts], return_inverse=True)
    return distinct, np.repeat(rank, np.diff(starts, append=len(keys)))
