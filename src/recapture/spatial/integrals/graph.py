"""Collects surfaces and rows, keeping one copy of each, and lays them out for the sweep."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import chain, repeat
from typing import Any

import numpy as np

from recapture.data import Detectors
from recapture.data.columns import Array
from recapture.spatial.detection import SHAPES, DetectionFunction
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.searches import point_columns, quadrature

Terms = Mapping[int, float]
"""A weighted sum of surfaces."""

_Point = tuple[float, float, float, int, int]  # x, y, weight, detector and curve


class GraphBuilder:
    """Methods return the number of a surface or row. Equal ones get the same number.

    Detections count down from -1, and other surfaces up from 0. With `by_path`, detectors are told
    apart by number, so all sessions must have the same ones.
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
        self._sites: dict[int, _Point] = {}
        self._detections: dict[_Point, int] = {}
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

    def detections(self, k: Array, xy: Array, curves: Array, effort: Array) -> list[int]:
        """What each detection adds to a log-probability, leaving out log(effort)."""
        weights = effort.tolist() if self.binary else repeat(1.0)
        numbers = k.tolist() if self.by_path else repeat(0)
        known = self._detections
        points = zip(*xy.T.tolist(), weights, numbers, curves.tolist(), strict=False)
        return [known.setdefault(point, ~len(known)) for point in points]

    def combined(self, kind: int, hazards: Terms) -> int:
        terms = tuple(sorted(hazards.items()))
        return self._surface(kind, terms, terms)

    def row(self, terms: Terms) -> int:
        """A detection's weight is the number of times that it was made."""
        base = self.combined(t.BASE, {s: weight for s, weight in terms.items() if s >= 0})
        finds = sorted(s for s in terms if s < 0 for _ in range(round(terms[s])))
        return self.rows.setdefault((base, *finds), len(self.rows))

    def rows_on(self, bases: Iterable[int], detections: Iterable[tuple[int, ...]]) -> list[int]:
        """Each row's detections must be in order."""
        rows = self.rows
        pairs = zip(bases, detections, strict=True)
        return [rows.setdefault((base, *finds), len(rows)) for base, finds in pairs]

    def fields(self, origin: Array, panel: float) -> dict[str, Any]:
        """Those of a `Graph` that are known without the coefficients. Add nothing afterwards.

        `panel` is the length of a search's panels.
        """
        if panel not in self._fields:
            shared = next(iter(self._fields.values()), None) or self._structure()
            self._fields[panel] = shared | self._columns(origin, panel)
        return self._fields[panel]

    def _structure(self) -> dict[str, Any]:
        shape, surfaces = self.function.shape, len(self._kinds) + len(self._detections)
        pairs = np.fromiter(chain.from_iterable(chain.from_iterable(self._terms)), float)
        listed = np.fromiter(chain.from_iterable(self.rows), np.int64)
        # A row begins with a base, which differs from all detections. Its repeats are merged.
        is_new = np.ones(len(listed) + 1, bool)
        np.not_equal(listed[1:], listed[:-1], out=is_new[1:-1])
        is_new[:-1] |= (is_base := listed >= 0)
        runs = is_new.nonzero()[0]
        sizes = [0, *map(len, self._terms), *repeat(0, len(self._detections))]
        row_starts = is_base[runs[:-1]].nonzero()[0]
        ends = np.concatenate([row_starts[1:], [len(runs) - 1]]) + len(pairs) // 2
        return {
            "shape": SHAPES.index(shape),
            "separable": shape.separable and not self.by_path,
            "log_concave": shape.log_concave,
            "third_is_length": bool(shape.third and shape.third.is_length),
            "probability": self.function.is_probability,
            "binary": self.binary,
            "outline": self.traits.shape == "polygon",
            "by_path": self.by_path,
            "term_start": np.concatenate([np.array(sizes).cumsum(), ends]),
            "term_surface": np.concatenate(
                [pairs[::2].astype(np.int64), listed[runs[:-1]] % surfaces]
            ),
            "term_weight": np.concatenate([pairs[1::2], runs[1:] - runs[:-1]]),
            "order": listed[is_base].argsort(kind="stable"),
        }

    def _columns(self, origin: Array, panel: float) -> dict[str, Any]:
        """Sites come first, then detections, then the sums over detectors."""
        listed = chain(self._sites.values(), reversed(self._detections))
        points = np.fromiter(chain.from_iterable(listed), float).reshape(-1, 5)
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
        surfaces = np.full((len(own) + len(self._detections), 3), t.DETECTION)
        surfaces[: len(own)] = own
        surfaces[len(own) :, 1:] = np.arange(len(self._sites), len(points))[:, None] + (0, 1)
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
