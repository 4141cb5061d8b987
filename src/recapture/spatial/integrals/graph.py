"""Collects surfaces and rows, keeping one copy of each, and lays them out for the sweep."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain

import numpy as np

from recapture.data import Detectors
from recapture.data.columns import Array, unique_rows
from recapture.spatial.detection import SHAPES, DetectionFunction
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.paths import NO_PATHS
from recapture.spatial.integrals.searches import point_columns, quadrature

Terms = Mapping[int, float]
"""A weighted sum of surfaces."""


class GraphBuilder:
    """Methods return the number of a surface or row. Equal ones get the same number.

    With `by_path`, detectors are told apart by number, so all sessions must have the same ones.
    """

    def __init__(self, function: DetectionFunction, detectors: Detectors, by_path: bool) -> None:
        self.function, self.traits, self.by_path = function, detectors.traits, by_path
        self.binary = detectors.trials is not None or (
            self.traits.binary and not self.traits.exclusive
        )
        self.rows: dict[tuple[int, ...], int] = {}
        self._surfaces: dict[Hashable, int] = {}
        self._kinds: list[int] = []
        self._terms: list[tuple[tuple[int, float], ...]] = []
        self._hazards: dict[int, tuple[Detectors, Array, Array, Array]] = {}
        self._detections: dict[int, tuple[float, float, float, int, int]] = {}

    def _surface(self, kind: int, key: Hashable, terms: tuple[tuple[int, float], ...] = ()) -> int:
        surface = self._surfaces.setdefault((kind, key), len(self._kinds))
        if surface == len(self._kinds):
            self._kinds.append(kind)
            self._terms.append(terms)
        return surface

    def hazards(self, detectors: Detectors, which: Array, curves: Array, effort: Array) -> int:
        """The summed hazard of detectors `which`, each with its own curve and effort."""
        order = np.lexsort((*detectors.xy[which].T, curves))  # the sweep shares work within runs
        which, curves, effort = which[order], curves[order], effort[order]
        places: Hashable = which.tobytes() if self.by_path else detectors.xy[which].tobytes()
        if detectors.is_search:
            places = (detectors, which.tobytes())
        surface = self._surface(t.HAZARDS, (places, curves.tobytes(), effort.tobytes()))
        self._hazards[surface] = (detectors, which, curves, effort)
        return surface

    def detection(self, k: int, x: float, y: float, curve: int, effort: float) -> int:
        """What a detection adds to a log-probability, leaving out log(effort)."""
        key = (x, y, effort if self.binary else 1.0, curve, k if self.by_path else 0)
        surface = self._surface(t.DETECTION, key)
        self._detections[surface] = key
        return surface

    def combined(self, kind: int, hazards: Terms) -> int:
        terms = tuple(sorted(hazards.items()))
        return self._surface(kind, terms, terms)

    def row(self, terms: Terms) -> int:
        """A detection's weight is the number of times that it was made."""
        base = {s: weight for s, weight in terms.items() if s not in self._detections}
        finds = [s for s in terms if s not in base for _ in range(round(terms[s]))]
        return self.row_on(self.combined(t.BASE, base), finds)

    def row_on(self, base: int, detections: Iterable[int]) -> int:
        return self.rows.setdefault((base, *sorted(detections)), len(self.rows))

    def build(
        self, origin: Array, jacobian: Array, resistance: slice, panel: float
    ) -> tuple[t.Graph, Array, Array]:
        """The graph, the curves it uses, and the map from its directions to the coefficients.

        `jacobian` is (curves, 3, coefficients). Coefficients that act alike on these curves, as an
        intercept and a class effect do within that class, share one direction. Those of
        `resistance` come last.
        """
        counts, columns, curves = self._columns(panel)
        columns[:, t.X : t.Y + 1] -= origin
        columns[:, t.CENTRE_X : t.CENTRE_Y + 1] -= origin
        used, curves = np.unique(curves, return_inverse=True)
        effects = jacobian[used].transpose(2, 0, 1)
        acting = np.flatnonzero(effects.any(axis=(1, 2)))
        first, direction = unique_rows(effects[acting].reshape(len(acting), 3 * len(used)))
        directions = np.ascontiguousarray(effects[acting[first]].transpose(1, 0, 2))
        spread = np.zeros((len(first), jacobian.shape[2]))
        spread[direction, acting] = 1.0
        spread = np.vstack([spread, np.eye(jacobian.shape[2])[resistance]])
        resisting = np.zeros((len(used), len(spread) - len(first), 3))
        directions = np.concatenate([directions, resisting], axis=1)

        term_counts, term_surface, term_weight = self._all_terms()
        surfaces = np.arange(len(self._kinds))
        moves = np.zeros((len(surfaces), len(spread)), bool)
        moves[:, len(first) :] = True
        column, p = np.nonzero(directions[curves].any(axis=2))
        moves[np.repeat(surfaces, counts)[column], p] = True
        owner = np.repeat(surfaces, term_counts[: len(surfaces)])
        for _ in range(2):  # hazards, what is made of them, and bases
            term, p = np.nonzero(moves[term_surface[: len(owner)]])
            moves[owner[term], p] = True
        shape, column_start = self.function.shape, _starts(counts)
        graph = t.Graph(
            shape=SHAPES.index(shape),
            separable=shape.separable and not self.by_path,
            log_concave=shape.log_concave,
            third_is_length=bool(shape.third and shape.third.is_length),
            probability=self.function.is_probability,
            binary=self.binary,
            outline=self.traits.shape == "polygon",
            kind=np.array(self._kinds, np.int64),
            column_start=column_start,
            columns=columns,
            column_curve=curves,
            column_bells=_bells(columns, curves) + 2 * len(self.rows),
            column_run=_runs(columns, curves, column_start, self.traits.shape == "point"),
            term_start=_starts(term_counts),
            term_surface=term_surface,
            term_weight=term_weight,
            jacobian=directions,
            moves=moves,
            by_path=self.by_path,
            **NO_PATHS,
        )
        return graph, used, spread

    def _all_terms(self) -> tuple[Array, Array, Array]:
        """The number of terms of each surface and then row, and each term's surface and weight."""
        pairs = np.array(list(chain.from_iterable(self._terms)), dtype=float).reshape(-1, 2)
        listed = np.fromiter(chain.from_iterable(self.rows), np.int64)
        # A row begins with a base, which differs from all detections. Its repeats are merged.
        is_new = np.ones(len(listed) + 1, bool)
        is_new[1:-1] = listed[1:] != listed[:-1]
        row_starts = _starts([*map(len, self.rows)])
        is_new[row_starts] = True
        runs = np.flatnonzero(is_new)
        row_starts = np.searchsorted(runs, row_starts)
        return (
            np.concatenate([[*map(len, self._terms)], row_starts[1:] - row_starts[:-1]]),
            np.concatenate([pairs[:, 0].astype(np.int64), listed[runs[:-1]]]),
            np.concatenate([pairs[:, 1], runs[1:] - runs[:-1]]),
        )

    def _columns(self, panel: float) -> tuple[Array, Array, Array]:
        """Columns per surface, then all columns and their curves in the order of the surfaces."""
        finds = np.array(list(self._detections.values())).reshape(-1, 5)
        owners = [np.array(list(self._detections), np.int64)]
        blocks = [point_columns(finds[:, :2], finds[:, 2])]
        blocks[0][:, t.DETECTOR] = finds[:, 4]
        curves = [finds[:, 3].astype(np.int64)]
        for surface, (detectors, which, curve, effort) in self._hazards.items():
            if detectors.is_search:
                shapes = [quadrature(detectors, panel)[k] for k in which]
                sizes = [len(shape) for shape in shapes]
                block, curve = (
                    np.vstack([np.empty((0, t.COLUMN_FIELDS)), *shapes]),
                    np.repeat(curve, sizes),
                )
                block[:, t.WEIGHT] *= np.repeat(effort, sizes)
            else:
                block = point_columns(detectors.xy[which], effort)
                block[:, t.DETECTOR] = which
            owners.append(np.full(len(block), surface))
            blocks.append(block)
            curves.append(curve)
        owner = np.concatenate(owners)
        order = np.argsort(owner, kind="stable")
        counts = np.bincount(owner, minlength=len(self._kinds))
        return counts, np.concatenate(blocks)[order], np.concatenate(curves)[order]


def _starts(counts: Array | list[int]) -> Array:
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def _runs(columns: Array, curves: Array, surface_starts: Array, are_sorted: bool) -> Array:
    is_new = np.ones(len(columns) + 1, bool)
    if are_sorted:
        is_new[1:-1] = (columns[1:, t.Y] != columns[:-1, t.Y]) | (curves[1:] != curves[:-1])
        is_new[surface_starts] = True
    runs = np.empty((len(columns), 2), np.int64)
    runs[:, t.RUN] = is_new[:-1].cumsum() - 1
    runs[:, t.RUN_END] = is_new.nonzero()[0][runs[:, t.RUN] + 1]
    return runs


def _bells(columns: Array, curves: Array) -> Array:
    keys = columns[:, t.X : t.Y + 1] + 1j * (2 * curves[:, None] + np.arange(2))
    return np.unique(keys.ravel(), return_inverse=True)[1].reshape(-1, 2)
