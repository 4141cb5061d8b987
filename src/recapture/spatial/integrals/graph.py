"""Collects surfaces and rows, keeping one copy of each, and lays them out for the sweep."""

from array import array
from collections.abc import Hashable, Mapping
from functools import cached_property
from itertools import accumulate, chain
from typing import Any

import numpy as np

from recapture.data import Detectors
from recapture.data.columns import Array
from recapture.spatial.detection import SHAPES, DetectionFunction
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.bags import Kinds, kinds_of
from recapture.spatial.integrals.searches import point_columns, quadrature

Terms = Mapping[int, float]
"""A weighted sum of surfaces."""

_Point = tuple[float, float, float, int, int]  # x, y, weight, detector and curve


class GraphBuilder:
    """Methods return the number of a surface or row. Equal surfaces get the same number.

    With `by_path`, detectors are told apart by number, so all sessions must have the same ones.
    """

    def __init__(self, function: DetectionFunction, detectors: Detectors, by_path: bool) -> None:
        self.function, self.traits, self.by_path = function, detectors.traits, by_path
        self.binary = detectors.trials is not None or (
            self.traits.binary and not self.traits.exclusive
        )
        self._rows = array("q")
        self._surfaces: dict[Hashable, int] = {}
        self._kinds: list[int] = []
        self._terms: list[tuple[tuple[int, float], ...]] = []
        self._hazards: dict[int, tuple[Detectors, Array, Array, Array]] = {}
        self._sites: dict[int, _Point] = {}
        self._detections: list[Array] = []
        self._fields: dict[float, dict[str, Any]] = {}

    def _surface(self, kind: int, key: Hashable, terms: tuple[tuple[int, float], ...] = ()) -> int:
        surface = self._surfaces.setdefault((kind, key), len(self._kinds))
        if surface == len(self._kinds):
            self._kinds.append(kind)
            self._terms.append(terms)
        return surface

    def hazards(self, detectors: Detectors, which: Array, curves: Array, effort: Array) -> int:
        """The summed hazard of detectors `which`, each with its own curve and effort."""
        xy = detectors.xy.take(which, 0)
        order = np.lexsort((xy[:, 0], xy[:, 1], curves))  # the sweep shares work within runs
        which, curves, effort = which[order], curves[order], effort[order]
        places: Hashable = which.tobytes() if self.by_path else xy.take(order, 0).tobytes()
        if detectors.is_search:
            places = (detectors, which.tobytes())
        surface = self._surface(t.HAZARDS, (places, curves.tobytes(), effort.tobytes()))
        self._hazards[surface] = (detectors, which, curves, effort)
        return surface

    def site(self, detectors: Detectors, k: int, curve: int, effort: float = 1.0) -> int:
        """The same for one detector."""
        if detectors.is_search:
            return self.hazards(detectors, np.array([k]), np.array([curve]), np.array([effort]))
        x, y = detectors.xy[k].tolist()
        point = (x, y, effort, k if self.by_path else 0, curve)
        surface = self._surface(t.HAZARDS, point)
        self._sites[surface] = point
        return surface

    def detections(self, k: Array, xy: Array, curves: Array, effort: Array) -> int:
        """List some, for rows to take. Returns the number of the first.

        What each adds to a log-probability leaves out log(effort).
        """
        points = np.empty((len(k), 5))
        points[:, :2], points[:, 2] = xy, effort if self.binary else 1.0
        points[:, 3], points[:, 4] = k if self.by_path else 0.0, curves
        self._detections.append(points)
        return sum(map(len, self._detections)) - len(points)

    def combined(self, kind: int, hazards: Terms) -> int:
        terms = tuple(sorted(hazards.items()))
        return self._surface(kind, terms, terms)

    def row(self, base: Terms, first: int = 0, end: int = 0) -> int:
        """With the detections from `first` up to `end`."""
        self._rows.extend((self.combined(t.BASE, base), first, end))
        return len(self._rows) // 3 - 1

    def rows_on(self, rows: Array) -> Array:
        """Many at once, each given as its BASE, first and end."""
        before = len(self._rows) // 3
        self._rows.frombytes(rows.tobytes())
        return np.arange(before, before + len(rows))

    @cached_property
    def _kinds_of_row(self) -> Kinds:
        return kinds_of(np.array(self._rows).reshape(-1, 3), self._points)

    @cached_property
    def _points(self) -> Array:
        return np.concatenate(self._detections) if self._detections else np.zeros((0, 5))

    @property
    def places(self) -> Array:
        """For each row that was added, its row in the graph. Add nothing afterwards."""
        return self._kinds_of_row.of_bag

    def fields(self, origin: Array, panel: float) -> dict[str, Any]:
        """Those of a `Graph` that are known without the coefficients. Add nothing afterwards.

        `panel` is the length of a search's panels.
        """
        if panel not in self._fields:
            shared = next(iter(self._fields.values()), None) or self._structure()
            self._fields[panel] = shared | self._columns(origin, panel)
        return self._fields[panel]

    def _structure(self) -> dict[str, Any]:
        shape, rows = self.function.shape, self._kinds_of_row
        pairs = np.fromiter(chain.from_iterable(chain.from_iterable(self._terms)), float)
        starts = [*accumulate(map(len, self._terms), initial=0)]
        starts += starts[-1:] * len(rows.first_item)
        bases, members = rows.member[rows.start[:-1]], rows.member + len(self._kinds)
        members[rows.start[:-1]] = bases
        return {
            "shape": SHAPES.index(shape),
            "separable": shape.separable and not self.by_path,
            "log_concave": shape.log_concave,
            "third_is_length": bool(shape.third and shape.third.is_length),
            "probability": self.function.is_probability,
            "binary": self.binary,
            "outline": self.traits.shape == "polygon",
            "by_path": self.by_path,
            "term_start": np.concatenate([starts, rows.start[1:] + starts[-1]]),
            "term_surface": np.concatenate([pairs[::2].astype(np.int64), members]),
            "term_weight": np.concatenate([pairs[1::2], rows.times]),
            "order": bases.argsort(kind="stable"),
        }

    def _columns(self, origin: Array, panel: float) -> dict[str, Any]:
        """Sites come first, then detections, then the sums over detectors."""
        points = self._points.take(self._kinds_of_row.first_item, 0)
        if self._sites:
            points = np.concatenate([[*self._sites.values()], points])
        blocks = [point_columns(points[:, :2], points[:, 2], points[:, 3])]
        curves, end = [points[:, 4].astype(np.int64)], len(points)
        own = [(kind, 0, 0) for kind in self._kinds]
        for j, surface in enumerate(self._sites):
            own[surface] = (t.HAZARDS, j, j + 1)
        for surface, (detectors, which, curve, effort) in self._hazards.items():
            if detectors.is_search:
                shapes = [quadrature(detectors, panel)[k] for k in which]
                sizes = [len(shape) for shape in shapes]
                block = np.vstack([np.empty((0, t.COLUMN_FIELDS)), *shapes])
                block[:, t.WEIGHT] *= effort.repeat(sizes)
                curve = curve.repeat(sizes)
            else:
                block = point_columns(detectors.xy.take(which, 0), effort, which)
            own[surface], end = (t.HAZARDS, end, end + len(block)), end + len(block)
            blocks.append(block)
            curves.append(curve)
        finds = np.arange(len(self._sites), len(points))
        surfaces = np.empty((len(own) + len(finds), 3), np.int64)
        surfaces[: len(own)], rest = own, surfaces[len(own) :].T
        rest[t.KIND], rest[t.FIRST_COLUMN], rest[t.END_COLUMN] = t.DETECTION, finds, finds + 1
        columns, curve = np.concatenate(blocks), np.concatenate(curves)
        shift = np.zeros(t.COLUMN_FIELDS)
        shift[t.X : t.Y + 1] = shift[t.CENTRE_X : t.CENTRE_Y + 1] = origin
        is_used = np.bincount(curve) > 0
        return {
            "surfaces": surfaces,
            "columns": columns - shift,
            "column_curve": (is_used.cumsum() - 1)[curve],
            "used": is_used.nonzero()[0],
        }
