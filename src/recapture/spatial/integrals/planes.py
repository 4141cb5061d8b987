"""Reading and writing a surface's planes: its value on the current tile, then its derivatives."""

import math
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.tables import Graph

Tile = tuple[float, float, float]  # x and y of the first cell, and the spacing


@inlined
def gap(position: float, first: float, spacing: float) -> float:
    """Distance along one axis from a position to the nearest cell of a tile."""
    half = 0.5 * (lanes.SIDE - 1) * spacing
    beyond = math.fabs(position - first - half) - half
    return beyond if beyond > 0.0 else 0.0


@inlined
def extent(graph: Graph, curves: Array, j: int) -> float:
    """How far from its centre column j can matter, in a straight line."""
    radius = graph.columns[j, t.RADIUS]
    return radius if graph.by_path else radius + curves[graph.column_curve[j], t.REACH]


@inlined
def put(
    graph: Graph, planes: Array, surface: int, c: int, terms: tuple[Any, ...], add: bool
) -> None:
    """Set, or `add` to, a surface from a value and its derivatives by the links of curve c."""
    value, by_intercept, by_sigma, by_z = terms
    first, jacobian = surface * planes.shape[1], graph.jacobian
    lanes.store(planes, first, value + lanes.load(planes, first) if add else value)
    for p in range(jacobian.shape[1]):
        if graph.moves[surface, p]:
            change = jacobian[c, p, 0] * by_intercept + jacobian[c, p, 1] * by_sigma
            if jacobian[c, p, 2] != 0.0:
                change += jacobian[c, p, 2] * by_z
            at = first + 1 + p
            lanes.store(planes, at, change + lanes.load(planes, at) if add else change)


@inlined
def weighted_sum(graph: Graph, planes: Array, item: int, plane: int) -> Any:
    """The terms of a surface or row: their value (plane 0) or one derivative."""
    result = lanes.fill(0.0)
    for term in range(graph.term_start[item], graph.term_start[item + 1]):
        surface = graph.term_surface[term]
        if plane == 0 or graph.moves[surface, plane - 1]:
            at = surface * planes.shape[1] + plane
            result += graph.term_weight[term] * lanes.load(planes, at)
    return result
