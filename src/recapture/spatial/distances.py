"""Where distances from detectors to mask cells come from: a line, a path, or the user's table."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from recapture.data import Detectors, Mask, Session, Survey
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.spatial.least_cost import PathFinder, regions

if TYPE_CHECKING:
    import pandas as pd

    from recapture.spatial.spec import Spec

DistanceTable: TypeAlias = "pd.DataFrame | Mapping[str, ArrayLike] | Array"
"""Metres, with a row per mask cell and a column per detector: by name, or an array in order."""

_SLACK = 1.1  # paths are followed this much further, so that they serve while sigma changes
_OFF_THE_MASK = 2.0  # cell widths
_MISPLACED = 3.0  # cell widths
_NEAR_CELLS = 50
_KILOMETRES = 0.02


class Paths(NamedTuple):
    """The cells within reach of each detector. Detector k has entries `start[k]` to `start[k + 1]`.

    `slopes` is (entries, resistance coefficients): the derivatives of log distance.
    """

    start: Array
    cell: Array
    metres: Array
    slopes: Array

    @property
    def detector(self) -> Array:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def table(self, cells: int) -> Array:
        """(detectors, cells) metres, infinite where out of reach."""
        table = np.full((len(self.start) - 1, cells), np.inf)
        table[self.detector, self.cell] = self.metres
        return table


class DistanceSource(Protocol):
    def within(self, reach: float, resistance: Array) -> Paths:
        """To every cell up to `reach` metres away, and perhaps to more."""


class StraightLines:
    """The kernels work these out for themselves. This serves those who want them as `Paths`."""

    def __init__(self, detectors: Detectors, mask: Mask) -> None:
        self._xy, self._mask, self._tree = detectors.xy, mask, _cell_tree(mask)

    def within(self, reach: float, resistance: Array) -> Paths:
        near = self._tree.query_ball_point(self._xy, reach)
        cell, sizes = np.fromiter(chain.from_iterable(near), np.int64), [len(n) for n in near]
        metres = np.hypot(*(self._mask.xy[cell] - np.repeat(self._xy, sizes, axis=0)).T)
        return Paths(np.cumsum([0, *sizes]), cell, metres, np.zeros((len(cell), 0)))


class GivenDistances:
    def __init__(self, sessions: Sequence[Session], mask: Mask) -> None:
        _require_likely(sessions[0].detectors, mask)
        table = np.array([mask.distances[name] for name in sessions[0].detectors.names])
        k, cell = np.nonzero(np.isfinite(table))
        start = np.searchsorted(k, np.arange(len(table) + 1))
        self._paths = Paths(start, cell.copy(), table[k, cell], np.zeros((len(k), 0)))
        for session in sessions:
            for a, b in pairwise(session.first_detection):
                if not np.isfinite(table[session.detector[a:b]]).all(axis=0).any():
                    raise InputError(
                        f"{session.place(a)}: by the table of distances, "
                        "no mask cell can reach all the detectors of this animal. Correct the "
                        "table or the record."
                    )

    def within(self, reach: float, resistance: Array) -> Paths:
        return self._paths


class HabitatPaths:
    """Least-cost paths through the mask, from the cell nearest each detector.

    Args:
        design: (cells, coefficients) of log resistance.
    """

    def __init__(self, sessions: Sequence[Session], mask: Mask, design: Array) -> None:
        self._design = np.ascontiguousarray(design)
        origins = _origins(sessions, mask)
        self._finder = PathFinder(mask, origins)
        self._finder.keep_together(_visited_together(sessions))
        self._require_ways(sessions, regions(mask)[origins])
        self._last: tuple[float, bytes, Paths] | None = None

    def within(self, reach: float, resistance: Array) -> Paths:
        key, last = resistance.tobytes(), self._last
        if not (last and last[1] == key and reach <= last[0] <= 2 * reach):
            limit = reach * (1.0 if len(resistance) else _SLACK)
            self._last = last = (limit, key, Paths(*self._finder(limit, self._design, resistance)))
        return last[2]

    @staticmethod
    def _require_ways(sessions: Sequence[Session], region: Array) -> None:
        for session in sessions:
            first = session.detector[session.first_detection[session.animal]]
            for j in np.flatnonzero(region[session.detector] != region[first])[:1]:
                raise InputError(
                    f"{session.place(j)}: no path through the mask leads here from detector "
                    f"{session.detectors.names[first[j]]!r}, where the same animal was detected. "
                    "One of them is on an island of habitat. Join the two in the mask, correct "
                    "the record, or use --distance straight."
                )


def distance_source(
    spec: "Spec", sessions: Sequence[Session], mask: Mask, resistance: Array
) -> DistanceSource:
    """For `sessions` that have the same detectors."""
    if spec.distance == "habitat":
        return HabitatPaths(sessions, mask, resistance)
    if spec.distance == "table":
        return GivenDistances(sessions, mask)
    return StraightLines(sessions[0].detectors, mask)


def with_distances(survey: Survey, masks: Sequence[Mask], spec: "Spec") -> tuple[Mask, ...]:
    """The masks, holding the user's table if there is one."""
    if spec.distance != "table":
        return tuple(masks)
    if spec.distances is not None and not all(mask.distances for mask in masks):
        if any(each.topic == "mask redrawn" for mask in masks for each in mask.findings):
            raise InputError(
                "The mask had to be redrawn as upright squares, so the rows of --distances no "
                "longer match its cells. Give a mask of such squares in the detectors' metres."
            )
        columns = distance_columns(
            spec.distances, (n for s in survey.sessions for n in s.detectors.names)
        )
        filled = {mask: replace(mask, distances=columns) for mask in set(masks)}
        masks = [filled[mask] for mask in masks]
    for session, mask in zip(survey.sessions, masks, strict=True):
        for name in (n for n in session.detectors.names if n not in mask.distances):
            raise InputError(
                f"The table of distances has no column for detector {name!r}. Give --distances a "
                "column for each detector, headed by its name, and a row for each cell of --mask."
            )
    return tuple(masks)


def distance_columns(table: DistanceTable, detectors: Iterable[str]) -> dict[str, Any]:
    if hasattr(table, "items"):
        return {str(name): column for name, column in table.items()}
    names = dict.fromkeys(detectors)
    if np.ndim(table) != 2 or np.shape(table)[1] != len(names):
        raise InputError(
            f"The table of distances has the shape {np.shape(table)}. It needs a row for each mask "
            f"cell and a column for each of the {len(names)} detectors."
        )
    return dict(zip(names, np.transpose(table), strict=True))


def nearest_cells(detectors: Detectors, mask: Mask) -> tuple[Array, Array]:
    """Per detector, the straight distance to the nearest cell, and that cell."""
    return _cell_tree(mask).query(detectors.xy)


@lru_cache(maxsize=2)
def _cell_tree(mask: Mask) -> Any:
    from scipy.spatial import KDTree

    return KDTree(mask.xy)


def misplaced(detectors: Detectors, mask: Mask) -> Array:
    """The detectors whose nearest cell by the mask's table is not near them on the map."""
    gaps, wrong = nearest_cells(detectors, mask)[0], []
    for k, name in enumerate(detectors.names):
        column = mask.distances[name]
        nearest = np.hypot(*(mask.xy[column == column.min()] - detectors.xy[k]).T).min()
        wrong.append(nearest > 2 * gaps[k] + _MISPLACED * mask.spacing)
    return np.flatnonzero(wrong)


def stretch(detectors: Detectors, mask: Mask) -> float:
    """The usual ratio of the table's distance to the straight one, near the detectors."""
    near = np.arange(1, min(len(mask), _NEAR_CELLS) + 1)
    straight, cells = _cell_tree(mask).query(detectors.xy, near)
    given = np.array([mask.distances[n][k] for n, k in zip(detectors.names, cells, strict=True)])
    usable = (straight > 0) & (given > 0) & np.isfinite(given)
    return float(np.median(given[usable] / straight[usable])) if usable.any() else 1.0


def _require_likely(detectors: Detectors, mask: Mask) -> None:
    """A table for other cells, or in another unit, would give a plausible but wrong fit."""
    if len(wrong := misplaced(detectors, mask)) > len(detectors) / 2:
        raise InputError(
            f"The table of distances does not match the mask: for {len(wrong)} of "
            f"{len(detectors)} detectors, such as {detectors.names[wrong[0]]!r}, its nearest cell "
            "lies far from the detector. Put its rows in the mask's order (or add columns x and "
            "y), and head each column by its own detector."
        )
    if (ratio := stretch(detectors, mask)) < _KILOMETRES:
        raise InputError(
            f"The table's distances are about {ratio:.2g} of the straight ones, as if in "
            "kilometres or cells. Multiply them so that they are metres."
        )


def _origins(sessions: Sequence[Session], mask: Mask) -> Array:
    detectors = sessions[0].detectors
    gaps, cells = nearest_cells(detectors, mask)
    in_use = np.any([session.effort.any(axis=1) for session in sessions], axis=0)
    for k in np.flatnonzero(in_use & (gaps > _OFF_THE_MASK * mask.spacing))[:1]:
        raise InputError(
            f"Detector {detectors.names[k]!r} is {gaps[k]:,.0f} m from the nearest mask cell, so "
            "no path through the habitat starts there. Correct its position, or extend the mask."
        )
    return cells


def _visited_together(sessions: Sequence[Session]) -> set[tuple[int, int]]:
    """Pairs of detectors that detected the same animal."""
    pairs: set[tuple[int, int]] = set()
    for session in sessions:
        for visited in np.split(session.detector, session.first_detection[1:-1]):
            places = set(visited.tolist())
            pairs.update((a, b) for a in places for b in places if a != b)
    return pairs
